"""Compares the chains' and the elements' gains and phases with what the settings say."""

import numpy as np

from v2ihil.bringup import faults
from v2ihil.bringup.direction import Direction, find_direction, from_the_most
from v2ihil.bringup.findings import MORE, Finding, Remarks, cured, listed, rounded, signed
from v2ihil.bringup.layouts import MIN_COHERENCE, bearing_remarks, sight
from v2ihil.bringup.response import FINE_ERROR, Response
from v2ihil.bringup.spectrum import places_of
from v2ihil.bringup.survey import Survey
from v2ihil.core.arrays import BoolArray, ComplexArray, FloatArray
from v2ihil.scoring import wrapped

_CHAIN_PHASE_RAD, _ELEMENT_PHASE_RAD = np.radians(15), np.radians(30)
_CHAIN_GAIN_DB, _ELEMENT_GAIN_DB = 1.5, 4.5
_MAX_LOSS_DB = 0.3


def dead_chains(survey: Survey, is_dead: BoolArray) -> Remarks:
    members, off = survey.members, survey.hardware.gains == 0
    is_own = len(members) > 1
    chains = np.flatnonzero(is_dead & ~(off[members].all(axis=1) & is_own))
    if not len(chains):
        return
    message = (
        f"Nothing of the source comes through {listed('chain', chains)}. Check cable and gain."
    )
    dead = (
        sorted({*survey.config.array.dead_elements, *members[chains].ravel().tolist()})
        if is_own
        else []
    )
    if dead and len(dead) <= members.size - 2:
        cure = f" To go on without, set [array] dead_elements = {dead}."
        yield Finding("dead_chain", message + cure, {"array": {"dead_elements": dead}})
    else:
        yield Finding("dead_chain", message)


def gain_offsets_db(survey: Survey, response: Response) -> FloatArray:
    """Of each chain, against the settings and against the median chain. 0 for a dead one."""
    members, hardware = survey.members, survey.hardware
    is_live = ~response.dead_elements(survey.groups) & (hardware.gains != 0)
    received, expected = (
        np.sum(np.abs(gains * is_live)[members] ** 2, axis=1) * np.abs(chains) ** 2
        for gains, chains in (
            (response.elements, response.chains),
            (hardware.gains, hardware.chain_gains if survey.engine else np.ones(1)),
        )
    )
    is_known = (received > 0) & (expected > 0)
    offsets_db = np.zeros(len(received))
    levels_db = 10 * np.log10(received[is_known] / expected[is_known])
    if is_known.any():
        offsets_db[is_known] = levels_db - np.quantile(levels_db, 0.5, method="higher")
    return offsets_db


def chain_gains_db(survey: Survey, offsets_db: FloatArray) -> list[float]:
    """The setting that takes these offsets in."""
    return rounded(np.clip(offsets_db + (survey.config.array.chain_gains_db or 0), -60, 60), 1)


def weak_chains(survey: Survey, response: Response, is_clipped: BoolArray) -> Remarks:
    offsets_db = gain_offsets_db(survey, response) * ~is_clipped
    uncertainty_db = 20 * np.log10(1 + 4 * np.sqrt(response.error / survey.members.shape[1]))
    limit_db = uncertainty_db + (_CHAIN_GAIN_DB if survey.engine else _ELEMENT_GAIN_DB)
    if (is_off := np.abs(offsets_db) > limit_db).any():
        message = (
            f"The gain of {listed('chain', np.flatnonzero(is_off))} is "
            f"{signed(offsets_db[is_off])} dB against the others. Check cables and gains."
        )
        if survey.engine:
            gains_db = chain_gains_db(survey, offsets_db)
            yield cured("weak_chain", message, "array", chain_gains_db=gains_db)
        else:
            yield Finding("weak_chain", f"{message} Then run `v2ihil calibrate`.")


def chain_phases(survey: Survey, phasors: ComplexArray, uncertainty_rad: FloatArray) -> Remarks:
    offsets_rad = from_the_most(phasors)
    chains = np.flatnonzero(np.abs(offsets_rad) > _CHAIN_PHASE_RAD + uncertainty_rad)
    if len(chains):
        total_rad = wrapped(offsets_rad + np.angle(survey.hardware.chain_gains))
        message = (
            f"The phase of {listed('chain', chains)} is off by "
            f"{signed(np.degrees(offsets_rad[chains]))} degrees. It may change whenever the radio "
            "restarts."
        )
        yield cured("chain_phase", message, "array", chain_phases_rad=rounded(total_rad, 3))
    elif len(phasors) > 1 and uncertainty_rad.max() > np.radians(45):
        yield f"Chain phases: they are too uncertain. {MORE}"


def _elements(
    survey: Survey, response: Response, flat: ComplexArray, is_dead: BoolArray
) -> Remarks:
    """flat: the elements, with the wave and their groups' phases taken out. 0 if not detected."""
    if (newly := np.flatnonzero(is_dead)).size:
        dead = sorted({*survey.config.array.dead_elements, *newly.tolist()})
        can_go_on = len(dead) <= len(flat) - 2
        yield Finding(
            "dead_elements",
            f"Nothing of the source comes through {listed('element', newly)}. "
            + (f"Set [array] dead_elements = {dead}." if can_go_on else "Check the array."),
            {"array": {"dead_elements": dead}} if can_go_on else {},
        )
    flat = flat * ~is_dead
    if not flat.any():
        return
    gain = abs(flat.sum()) ** 2 / np.abs(flat).sum() ** 2
    loss_db = -10 * np.log10(max(gain, 1e-3))
    errors_rad = np.angle(flat * flat.sum().conj()) * (flat != 0)
    uncertainty_rad = 4 * np.sqrt(response.error) / np.maximum(np.abs(flat), 1e-9)
    stray = np.flatnonzero(np.abs(errors_rad) > _ELEMENT_PHASE_RAD + uncertainty_rad)
    if len(stray) or loss_db > _MAX_LOSS_DB + 8 * response.error:
        rms_deg = np.degrees(np.sqrt(np.mean(errors_rad[flat != 0] ** 2)))
        most = f", most of all in {listed('element', stray)}" * (0 < len(stray) < len(flat) / 2)
        yield Finding(
            "element_phases",
            f"The elements' phases are off by {rms_deg:.0f} degrees RMS{most}, which costs "
            f"{loss_db:.1f} dB. Check [array] element_order, then run `v2ihil calibrate`.",
        )


def _is_conjugated(survey: Survey, response: Response, expected_rad: FloatArray) -> bool:
    """Of snapshots. A calibration is conjugated along with them, and not by reversing the array."""
    config, gains, places = survey.config, survey.hardware.gains, survey.places[None]
    seen, mirror = (
        find_direction(elements[None] * np.sign(gains).conj(), places, config, expected_rad)
        for elements in (response.elements, response.elements.conj())
    )
    is_mended = config.sounding.swap_iq != config.sounding.conjugate
    is_mirrored = mirror.is_at(config, expected_rad) and not seen.is_at(config, expected_rad)
    return mirror.coherence > seen.coherence * (0.99 if is_mended and is_mirrored else 1.01)


def undone(survey: Survey, elements: ComplexArray) -> ComplexArray:
    """The elements without the phases that the settings already allow for."""
    hardware, members = survey.hardware, survey.members
    phasors = np.sign(hardware.gains)
    if survey.engine and len(members) > 1:
        phasors = phasors * np.repeat(np.sign(hardware.chain_gains), members.shape[1])
    return elements * phasors.conj()


def array_remarks(survey: Survey, response: Response, expected_rad: FloatArray) -> Remarks:
    """Compares the response with a plane wave on the array that the settings describe."""
    config, hardware, members = survey.config, survey.hardware, survey.members
    if survey.engine and config.array.phase_bits == 1 and (~response.is_dead).sum() == 1:
        yield "The angle and the elements: one chain of 1-bit shifters cannot tell left from right."
        return
    elements = undone(survey, response.elements)
    if not survey.engine and _is_conjugated(survey, response, expected_rad):
        yield faults.conjugation(survey)
        elements = undone(survey, response.elements.conj())

    is_sub = len(members) > 1 and survey.engine is not None
    sighting = sight(survey, elements, expected_rad)
    # With one element a chain, chain phases and direction are one thing.
    least = 0.97 if is_sub and len(survey.groups) == 1 else MIN_COHERENCE
    if sighting.best.direction.coherence >= least:
        yield from bearing_remarks(survey, sighting, expected_rad)
        places = places_of(config.array, sighting.best.layout.positions)
        best = sighting.best.direction.joined_with(config, expected_rad)
    else:
        yield "The angle: the elements' phases are too far off to show one."
        places, best = survey.places, Direction(expected_rad, np.zeros(2), 0)

    flat = elements * np.exp(-1j * places @ best.psi_rad)
    uncertainty_rad = np.full(len(response.chains), 4 * np.sqrt(response.error / members.shape[1]))
    uncertainty_rad += response.error  # a fit to too few soundings errs more than its halves show
    if is_sub:
        sums = flat[members].sum(axis=1)
        lever = np.ptp(places[members].mean(axis=1), axis=0)
        yield from chain_phases(survey, sums, uncertainty_rad + 3 * best.std_rad @ lever)
        flat = (flat[members] * np.exp(-1j * np.angle(sums))[:, None]).ravel()
    elif survey.engine:
        yield from chain_phases(
            survey, response.chains * hardware.chain_gains.conj(), uncertainty_rad
        )
    if response.error > FINE_ERROR:
        yield f"Single elements: they are too uncertain. {MORE}"
    else:
        is_dead = response.dead_elements(survey.groups) & (elements != 0)
        yield from _elements(survey, response, flat, is_dead)
