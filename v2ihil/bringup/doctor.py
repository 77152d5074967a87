"""Says what is wrong with a front end, from soundings of a source at a known angle."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from v2ihil.bringup import faults
from v2ihil.bringup.direction import (
    Direction,
    find_direction,
    from_the_most,
    tolerance_rad,
    wrapped,
)
from v2ihil.bringup.faults import Finding, listed
from v2ihil.bringup.response import FINE_ERROR, Response, measure
from v2ihil.bringup.scan import Wave, find_wave, unit_power
from v2ihil.bringup.source import Place, source_psi_rad
from v2ihil.bringup.survey import Survey, Trace, read_survey, survey_live
from v2ihil.bringup.tracked import fit_chains, has_moved, track_direction
from v2ihil.config import Config
from v2ihil.core.arrays import BoolArray, ComplexArray, FloatArray

_CHAIN_PHASE_RAD, _ELEMENT_PHASE_RAD = np.radians(15), np.radians(30)
_MAX_LOSS_DB = 0.3
_MIN_COHERENCE = 0.4
_VAGUE_ERROR = 0.1
_FEW_SOUNDINGS = 200
"""Below this, the halves of a survey of noise may agree by chance."""
_MORE = "Record for longer, or make the source stronger."


@dataclass(frozen=True)
class Diagnosis:
    soundings: int
    findings: tuple[Finding, ...]
    unchecked: tuple[str, ...]
    """What these soundings cannot show, and how to check it."""


Remarks = Iterator[Finding | str]
"""A string is something that could not be checked."""


def _dead_chains(survey: Survey, is_dead: BoolArray) -> Remarks:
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


def _no_source(survey: Survey) -> Finding:
    hints = ["Check that the source is on and stands still, and record for longer."]
    if survey.engine:
        hints.append("Check that the front end applies each plan's codes, in the wired order.")
    if survey.config.pilot.kind != "none":
        hints.append("Check [pilot], and [sounding] swap_iq: a mirrored pilot is not heard.")
    return Finding("no_source", f"The soundings show no steady source. {' '.join(hints)}")


def _bearing(survey: Survey, seen: Direction, expected_rad: float) -> Remarks:
    config, verdict = survey.config, seen.verdict(survey.config, expected_rad)
    where = seen.describe(config, expected_rad)
    if verdict == "mirrored":
        value = not config.array.reversed
        alike = " Swapped I and Q look the same here." * (
            not survey.engine or config.array.phase_bits == 1
        )
        yield Finding(
            "reversed_array",
            f"The angle is mirrored: {where}, as if the elements ran the other way.{alike} "
            f"Set [array] reversed = {str(value).lower()}.",
            {"array": {"reversed": value}},
        )
    elif verdict == "elsewhere":
        hint = " Chain phases also move a track: run live to tell." * (not survey.is_probed)
        yield Finding(
            "wrong_angle",
            f"The angle is wrong: {where}. Check where the source stands, and [array] "
            f"spacing_wavelengths, mounting_angle_rad and element_order.{hint}",
        )
    elif abs(wrapped(2 * expected_rad)) < 2 * tolerance_rad(config) + 6 * seen.std_rad:
        yield "A mirrored angle: at this angle the source and its mirror image look alike. Move it."


def _chain_phases(survey: Survey, phasors: ComplexArray, doubt_rad: FloatArray) -> Remarks:
    offsets_rad = from_the_most(phasors)
    chains = np.flatnonzero(np.abs(offsets_rad) > _CHAIN_PHASE_RAD + doubt_rad)
    if len(chains):
        total_rad = wrapped(offsets_rad + np.angle(survey.hardware.chain_gains))
        phases = [round(phase, 3) + 0.0 for phase in total_rad.tolist()]
        degrees = ", ".join(f"{np.degrees(offsets_rad[chain]):+.0f}" for chain in chains)
        yield Finding(
            "chain_phase",
            f"The phase of {listed('chain', chains)} is off by {degrees} degrees. Set [array] "
            f"chain_phases_rad = {phases}, and check again whenever the radio restarts.",
            {"array": {"chain_phases_rad": phases}},
        )
    elif len(phasors) > 1 and doubt_rad.max() > np.radians(45):
        yield f"Chain phases: they are too uncertain. {_MORE}"


def _elements(
    survey: Survey, response: Response, flat: ComplexArray, is_dead: BoolArray
) -> Remarks:
    """flat: the elements, with the wave and their groups' phases taken out. 0 if not heard."""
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
    doubt_rad = 4 * np.sqrt(response.error) / np.maximum(np.abs(flat), 1e-9)
    stray = np.flatnonzero(np.abs(errors_rad) > _ELEMENT_PHASE_RAD + doubt_rad)
    if len(stray) or loss_db > _MAX_LOSS_DB + 8 * response.error:
        rms_deg = np.degrees(np.sqrt(np.mean(errors_rad[flat != 0] ** 2)))
        most = f", most of all in {listed('element', stray)}" * (0 < len(stray) < len(flat) / 2)
        yield Finding(
            "element_phases",
            f"The elements' phases are off by {rms_deg:.0f} degrees RMS{most}, which costs "
            f"{loss_db:.1f} dB. Check [array] element_order, then run `v2ihil calibrate`.",
        )


def _array(survey: Survey, response: Response, expected_rad: float) -> Remarks:
    """Compares the response with a plane wave on the array that the settings describe."""
    config, hardware, members = survey.config, survey.hardware, survey.members
    is_sub = len(members) > 1 and survey.engine is not None
    undone = response.elements * np.exp(-1j * np.angle(hardware.gains)) * (hardware.gains != 0)
    if is_sub:
        undone = undone * np.repeat(hardware.chain_gains.conj(), members.shape[1])
    groups = survey.groups
    seen = find_direction(undone[groups], hardware.positions[groups], config, expected_rad)
    if not survey.engine:
        # A calibration is conjugated along with the samples, and not by reversing the array.
        other = (response.elements * np.exp(1j * np.angle(hardware.gains))).conj() * (undone != 0)
        mirror = find_direction(other[groups], hardware.positions[groups], config, expected_rad)
        is_mended = config.sounding.swap_iq != config.sounding.conjugate
        is_mirrored = seen.verdict(config, expected_rad) == "mirrored"
        if mirror.coherence > seen.coherence * (0.99 if is_mended and is_mirrored else 1.01):
            yield faults.conjugation(survey)
            undone, seen = other, mirror

    is_plane = seen.coherence >= _MIN_COHERENCE
    if is_sub and len(groups) == 1:  # one element a chain: chain phases and direction are one thing
        is_plane = is_plane and seen.coherence > 0.97
    if survey.engine and config.array.phase_bits == 1 and (~response.is_dead).sum() == 1:
        yield "The angle and the elements: one chain of 1-bit shifters cannot tell left from right."
        return
    if is_plane:
        yield from _bearing(survey, seen, expected_rad)
        is_mirrored = seen.verdict(config, expected_rad) == "mirrored"
        best = seen.joined_with(config, -expected_rad if is_mirrored else expected_rad)
    else:
        yield "The angle: the elements' phases are too far off to show one."
        best = Direction(expected_rad, 0, 0)

    flat = undone * np.exp(-1j * best.psi_rad * hardware.positions)
    doubt_rad = np.full(len(response.chains), 4 * np.sqrt(response.error / members.shape[1]))
    doubt_rad += response.error  # a fit to too few soundings errs more than its halves show
    if is_sub:
        sums = flat[members].sum(axis=1)
        centres = hardware.positions[members].mean(axis=1)
        yield from _chain_phases(survey, sums, doubt_rad + 3 * best.std_rad * np.ptp(centres))
        flat = (flat[members] * np.exp(-1j * np.angle(sums))[:, None]).ravel()
    elif survey.engine:
        yield from _chain_phases(survey, response.chains * hardware.chain_gains.conj(), doubt_rad)
    if response.error > FINE_ERROR:
        yield f"Single elements: they are too uncertain. {_MORE}"
    else:
        yield from _elements(survey, response, flat, response.dead_elements() & (undone != 0))


def _tracked(survey: Survey, expected_rad: float) -> Remarks:
    yield from _dead_chains(survey, unit_power(survey.samples)[1] == 0)
    if has_moved(survey):
        yield "The angle, I and Q and all phases: the source moves. Record it standing still."
        return
    seen = track_direction(survey)
    verdict = seen.verdict(survey.config, expected_rad) if seen else None
    signs = [1] if verdict == "right" else [-1] if verdict == "mirrored" else [1, -1]
    fit = fit_chains(survey, [sign * expected_rad for sign in signs])
    if seen and (verdict != "elsewhere" or not fit.is_conjugated):
        yield from _bearing(survey, seen, expected_rad)
    if fit.is_conjugated:
        yield faults.conjugation(survey)
    elif not seen:
        yield _no_source(survey)
    elif fit.offsets is not None and verdict != "elsewhere":
        yield from _chain_phases(survey, fit.offsets, np.zeros(1))
        if not fit.offsets.all():
            unlit = listed("chain", np.flatnonzero(fit.offsets == 0))
            yield f"The phase of {unlit}, whose beams miss the source. That cure may be partial."
    yield (
        "The tracker chose these beams. They hide elements, weak chains and plans that are later "
        "than the front end says, and may hide swapped I and Q and chain phases. Run live, or "
        "record with [sounding] survey = true."
    )


def _probed(survey: Survey, wave: Wave | None, clipped: BoolArray, expected_rad: float) -> Remarks:
    response = measure(survey, wave)
    if response.is_conjugated:
        yield faults.conjugation(survey)
    is_vague = response.error > _VAGUE_ERROR
    if survey.engine and len(survey.samples) < _FEW_SOUNDINGS:
        is_vague = is_vague or response.error > FINE_ERROR / 4
    if is_vague and not wave:
        yield _no_source(survey)
        return
    is_stuck = unit_power(survey.samples)[1] == 0
    yield from _dead_chains(survey, is_stuck if is_vague else response.is_dead & ~clipped)
    if is_vague and len(is_stuck) > 1:
        yield f"Weak chains: they are too uncertain. {_MORE}"
    if survey.engine and response.is_dead.any() and (~response.is_dead).sum() == 1:
        yield "I and Q, and chain phases: they show only between two chains that work."
    if survey.engine and not wave:
        yield "Plans that are later than the front end says: calibrate first."
    yield from _array(survey, response, expected_rad)


def diagnose(
    trace: Trace | None = None,
    config: Config | None = None,
    *,
    angle_deg: float | None = None,
    at: Place | None = None,
    soundings: int | None = None,
    timeout_s: float = 30,
) -> Diagnosis:
    """Examines a recording or a trace of snapshots, or with no `trace` the live front end.

    The source stands at `angle_deg` from broadside, or `at` x and y on the road. Live, this takes
    the daemon's place until `soundings` have come, or none has for `timeout_s`.
    """
    config = config or Config()
    source_psi_rad(config, angle_deg, at)
    survey = (
        survey_live(config, soundings, timeout_s) if trace is None else read_survey(trace, config)
    )
    expected_rad = source_psi_rad(survey.config, angle_deg, at)
    shares = faults.clipped_shares(survey)
    wave = find_wave(survey) if survey.engine and survey.is_probed else None
    remarks = [
        *faults.clipping(shares),
        *(
            _probed(survey, wave, shares > 0, expected_rad)
            if survey.is_probed
            else _tracked(survey, expected_rad)
        ),
        *faults.lateness(survey, wave),
        *faults.losses(survey),
    ]
    if survey.config.pilot.kind != "none":
        remarks.append("Clipping: the pilot stage hides it. Look at the radio's own samples.")
    return Diagnosis(
        len(survey.samples),
        tuple(remark for remark in remarks if isinstance(remark, Finding)),
        tuple(remark for remark in remarks if isinstance(remark, str)),
    )
