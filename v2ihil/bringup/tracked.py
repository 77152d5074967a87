"""What an ordinary recording shows. The tracker's beams rest on the source, so that is less."""

from dataclasses import dataclass

import numpy as np

from v2ihil.bringup import faults
from v2ihil.bringup.channels import misordered_beams
from v2ihil.bringup.direction import tolerance_rad
from v2ihil.bringup.findings import THE_REST, Remarks, listed
from v2ihil.bringup.gains import chain_phases, dead_chains
from v2ihil.bringup.layouts import Sighting, bearing_remarks, sight
from v2ihil.bringup.scan import unit_power
from v2ihil.bringup.spectrum import places_of
from v2ihil.bringup.survey import Survey
from v2ihil.core.arrays import ComplexArray, FloatArray, IntArray
from v2ihil.core.records import Status

_MAX_SOUNDINGS, _MAX_DIRECTIONS = 2000, 128
_LIT_SHARE = 0.2
"""Of the strongest chain. A weaker one has only a sidelobe on the source, whose phase is unsure."""


def _tracked_psi_rad(survey: Survey) -> FloatArray:
    """Rows of psi and psi_row. A line array has no psi_row."""
    assert survey.rows is not None
    decisions = survey.rows["decision"]
    decisions = decisions[decisions["status"] == Status.TRACKING]
    row_rad = decisions["psi_row_rad"] if survey.config.array.rows > 1 else np.zeros(len(decisions))
    return np.stack([decisions["psi_rad"], np.nan_to_num(row_rad)], axis=1)


def _has_moved(survey: Survey) -> bool:
    """Whether a steady track went one way, further than a fault would shift it."""
    psi_rad = _tracked_psi_rad(survey)
    if len(psi_rad) < 0.8 * len(survey.samples):
        return False
    parts = np.array_split(np.unwrap(psi_rad, axis=0), 8)
    steps_rad = np.diff([np.median(part, axis=0) for part in parts], axis=0)
    is_far = 4 * np.abs(np.median(steps_rad, axis=0)) > tolerance_rad(survey.config)
    return bool((is_far & (np.ptp(np.sign(steps_rad), axis=0) == 0)).any())


def _sight_track(survey: Survey, expected_rad: FloatArray) -> Sighting | None:
    """From where the track settled, if it did, on the array as the recording's settings had it."""
    assert survey.engine
    psi_rad = _tracked_psi_rad(survey)
    if len(psi_rad) < len(survey.samples) / 4:
        return None
    settled_rad = np.angle(np.mean(np.exp(1j * psi_rad[len(psi_rad) // 2 :]), axis=0))
    places = places_of(survey.config.array, survey.engine.hardware.positions)
    return sight(survey, np.exp(1j * places @ settled_rad), expected_rad)


@dataclass(frozen=True)
class _ChainFit:
    is_conjugated: bool
    offsets: ComplexArray | None
    """Each chain's phasor, 0 if its beams miss the source. None if the chains agree as they are."""


def _offsets_rad(survey: Survey) -> FloatArray:
    """All that is within the tolerance, nearest first."""
    array, reach_rad = survey.config.array, tolerance_rad(survey.config)
    most = _MAX_DIRECTIONS // 2 if array.rows == 1 else int(_MAX_DIRECTIONS**0.5 / 2)
    steps = np.minimum(most, 4 + (2 * reach_rad * (array.columns, array.rows)).astype(int))
    steps[1] *= array.rows > 1
    axes = [np.arange(-count, count + 1) / max(count, 1) for count in steps]
    offsets_rad = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2) * reach_rad
    return np.asarray(offsets_rad[np.argsort(np.linalg.norm(offsets_rad, axis=1))])


def _fit_chains(survey: Survey, places: IntArray, near_rad: list[FloatArray]) -> _ChainFit:
    """Compares the power that a wave explains as the chains are, conjugated, and freely turned."""
    survey = survey.part(slice(_MAX_SOUNDINGS))
    hardware, samples = survey.hardware, survey.samples.T.astype(complex)
    directions_rad = (_offsets_rad(survey)[:, None] + near_rad).reshape(-1, 2)
    waves = hardware.gains[:, None] * np.exp(1j * places @ directions_rad.T)
    received = survey.factors @ waves.astype(np.complex64)[survey.members]
    received *= hardware.chain_gains[:, None, None]
    received /= np.linalg.norm(received, axis=0) + 1e-12
    matched = (received.conj() * samples[..., None]).transpose(2, 0, 1)
    as_is = np.sum(np.abs(matched.sum(axis=1)) ** 2, axis=1).max()
    conjugated = np.sum(np.abs((received * samples[..., None]).sum(axis=0)) ** 2, axis=0).max()

    products = matched @ matched.conj().mT
    phasors = np.exp(1j * np.angle(np.linalg.eigh(products)[1][..., -1]))
    turned = np.einsum("dn,dnk,dk->d", phasors.conj(), products, phasors).real
    margin = (0.05 + 3 / np.sqrt(samples.shape[1])) * turned.max()
    if conjugated > max(as_is + margin, turned.max() - margin / 2):
        return _ChainFit(True, None)
    if turned.max() <= as_is + margin:
        return _ChainFit(False, None)
    best = np.argmax(turned >= 0.99 * turned.max())
    lit = np.sum(np.abs(received[..., best]) ** 2, axis=1) * np.any(samples, axis=1)
    return _ChainFit(False, phasors[best] * (lit >= _LIT_SHARE * lit.max()))


def tracked_remarks(survey: Survey, expected_rad: FloatArray) -> Remarks:
    yield from dead_chains(survey, unit_power(survey.samples)[1] == 0)
    if _has_moved(survey):
        yield "The angle, I and Q and all phases: the source moves. Record it standing still."
        return
    if finding := misordered_beams(survey):
        yield from (finding, THE_REST)
        return
    sighting = _sight_track(survey, expected_rad)
    if is_placed := sighting and sighting.best.is_right:
        places = places_of(survey.config.array, sighting.best.layout.positions)
        fit = _fit_chains(survey, places, [expected_rad])
    else:
        fit = _fit_chains(survey, survey.places, [expected_rad, -expected_rad])
    if sighting and (is_placed or not fit.is_conjugated):
        yield from bearing_remarks(survey, sighting, expected_rad)
    if fit.is_conjugated:
        yield faults.conjugation(survey)
    elif not sighting:
        yield faults.no_source(survey)
    elif fit.offsets is not None and is_placed:
        yield from chain_phases(survey, fit.offsets, np.zeros(1))
        if not fit.offsets.all():
            unlit = listed("chain", np.flatnonzero(fit.offsets == 0))
            yield f"The phase of {unlit}, whose beams miss the source. That cure may be partial."
    yield (
        "The tracker chose these beams. They hide elements and plans that are later than the front "
        "end says, and may hide swapped I and Q and the chains' order, gains and phases. Run live, "
        "or record with [sounding] survey = true."
    )
