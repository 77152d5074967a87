"""What the soundings hold beside the source and the noise: a DC offset, or a second wave."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from v2ihil.bringup.direction import Direction, find_direction
from v2ihil.bringup.findings import Finding, listed, signed
from v2ihil.bringup.receiver import Chains
from v2ihil.bringup.response import FINE_ERROR, Response, measure
from v2ihil.bringup.scan import find_wave, unit_power
from v2ihil.bringup.source import in_words
from v2ihil.bringup.spectrum import Grid
from v2ihil.bringup.survey import MIN_SOUNDINGS, Survey
from v2ihil.core.arrays import ComplexArray, FloatArray

_DC_SURE, _DC_POWER = 20, 0.5
"""Times the estimate's variance, and times the noise."""
_WAVE_SURE, _WAVE_POWER = 6, 0.01
"""In standard deviations, and of the source's power."""
_MAX_SOUNDINGS = 3000


def dc_in(survey: Survey, wave: ComplexArray) -> ComplexArray:
    """Probes average any source out, so the mean is DC. In snapshots it may be a locked source.

    It is DC there only if what varies is one wave, which differs from it and is more like `wave`.
    """
    mean = survey.samples.mean(axis=0, dtype=complex)
    if survey.engine:
        return np.asarray(mean)
    varying, scales = unit_power(survey.samples - mean)
    powers, vectors = np.linalg.eigh(varying.T @ varying.conj() / len(varying))
    main = vectors[:, -1] * scales
    main, unit = (each / (np.linalg.norm(each) or 1) for each in (main, mean))
    is_wave = powers[-1] > 1.2 * (1 + np.sqrt(len(mean) / len(varying))) ** 2
    is_other = abs(np.vdot(main, unit)) ** 2 < 0.9
    return np.asarray(
        mean * (is_wave and is_other and abs(wave @ main.conj()) > abs(wave @ unit.conj()))
    )


def dc_offset(survey: Survey, response: Response, mean: ComplexArray) -> Iterator[Finding]:
    """`mean` is already out of the samples. Generalised least squares rids it of the source."""
    outputs = response.outputs(survey) * ~response.is_dead[:, None]
    live = np.flatnonzero(unit_power(survey.samples)[1] * np.abs(mean))
    if not len(live):
        return
    chains = Chains.fit(outputs[live], survey.samples.T[live])
    weights = len(survey.samples) * np.eye(len(live))
    covariance = np.linalg.inv(weights - (chains.outputs * chains.doubt) @ chains.outputs.conj().T)
    offsets = mean[live] / np.sqrt(chains.noises) + covariance @ chains.residues.sum(axis=1)
    powers = np.abs(offsets) ** 2
    if (is_dc := powers > np.maximum(_DC_SURE * np.diag(covariance).real, _DC_POWER)).any():
        yield Finding(
            "dc_offset",
            f"There is a DC offset in {listed('chain', live[is_dc])}, of "
            f"{signed(10 * np.log10(powers[is_dc]))} dB against the noise. Turn on the radio's DC "
            "correction, or tune it away from the pilot.",
        )


def _wave_scores(
    survey: Survey, response: Response, base: ComplexArray, grid: Grid
) -> tuple[FloatArray, FloatArray]:
    """Soundings x points: the score for a second wave b, which is `base` shifted in direction.

    With C the covariance without it, the score is |b^H C^-1 y|^2 - b^H C^-1 b, less the part that
    more noise would explain. Also gives the sum that a wave of the source's power would make.
    """
    live = np.flatnonzero(~response.is_dead)
    outputs = survey.outputs(response.elements)[live]
    chains = Chains.fit(outputs, survey.samples.T[live])
    scales = np.vecdot(outputs, chains.outputs) / np.vecdot(outputs, outputs)
    shape, residues, doubt = (len(survey.samples), grid.size), chains.residues, chains.doubt
    heard, shared = np.zeros((2, *shape), np.complex64)
    power = np.zeros(shape, np.float32)
    for index, chain in enumerate(live):
        members = survey.members[chain % len(survey.members)]
        weights = survey.factors[chain] * base[members] * scales[index]
        other = grid.outputs(weights, survey.places[members])
        heard += other * residues[index, :, None].conj().astype(np.complex64)
        shared += other * chains.outputs[index, :, None].conj().astype(np.complex64)
        power += np.abs(other) ** 2
    apart = power - np.abs(shared) ** 2 * doubt[:, None]
    scores = np.abs(heard) ** 2 - apart
    of_noise = np.sum(np.abs(residues) ** 2 + np.abs(chains.outputs) ** 2 * doubt - 1, axis=0)
    scores -= np.outer(of_noise, of_noise @ scores / (of_noise @ of_noise + 1e-30))
    return scores, np.sum(apart**2, axis=0) * power.sum(axis=0) / apart.sum(axis=0)


def _direction_of(survey: Survey, elements: ComplexArray, near_rad: FloatArray) -> Direction:
    groups = survey.groups
    plain = elements * np.sign(survey.hardware.gains).conj()
    return find_direction(plain[groups], survey.places[groups], survey.config, near_rad)


def _moved() -> Finding:
    message = "The source moved, or another came and went. Let one source stand still."
    return Finding("moving_source", message)


def second_wave(survey: Survey, response: Response, expected_rad: FloatArray) -> Finding | None:
    """A standing emitter is there in every third of the survey. Otherwise the source has moved.

    The measured response is shifted, which needs no calibration. So is a plane wave, since the
    response may be a blend of two.
    """
    grid, gains = Grid.of(survey.config.array), survey.hardware.gains
    most = min(_MAX_SOUNDINGS, (1 << 22) // grid.size)
    survey, waves = survey.part(slice(None, None, 1 + len(survey.samples) // most)), []
    for base in (response.elements, gains / np.sqrt(np.mean(np.abs(gains) ** 2))):
        scores, unit_sums = _wave_scores(survey, response, base, grid)
        sums = scores.sum(axis=0)
        sureness = (
            sums / (np.linalg.norm(scores, axis=0) + 1e-30) * (sums > _WAVE_POWER * unit_sums)
        )
        point = int(np.where(sureness > _WAVE_SURE, sums / np.sqrt(unit_sums), 0).argmax())
        wave = base * np.exp(1j * survey.places @ grid.psi_rad(point))
        waves.append((sureness[point], scores[:, point], wave))
    sure, steady, other = max(waves, key=lambda wave: wave[0])
    if not sure > _WAVE_SURE:
        return None
    thirds = [third.mean() for third in np.array_split(steady, 3)]
    if min(thirds) < np.mean(thirds) / 4:
        return _moved()
    # Either wave may be the source, so the emitter is the one that has more left without it.
    source = (gains * np.exp(1j * survey.places @ expected_rad))[survey.groups]
    both = np.array([response.elements, other])[:, survey.groups]
    both -= source * (np.vecdot(source, both) / (np.vecdot(source, source) + 1e-30))[..., None]
    left = both[np.linalg.norm(both, axis=(1, 2)).argmax()].ravel()
    psi_rad = _direction_of(survey, left, expected_rad).psi_rad
    return Finding(
        "standing_emitter",
        f"A second emitter stands near {in_words(survey.config, psi_rad, np.zeros(2))}, or a "
        "reflection comes from there. Turn it off or screen it, or give the source a pilot.",
    )


def movement(survey: Survey, expected_rad: FloatArray) -> Finding | None:
    """Compares the source's direction at the start and at the end. Snapshots show it sooner."""
    count, seen = max(len(survey.samples) // (3 if survey.engine else 24), MIN_SOUNDINGS), []
    for part in (survey.part(slice(count)), survey.part(slice(-count, None))):
        wave = find_wave(part) if survey.engine else None
        response = measure(part, wave)
        if wave or response.error < FINE_ERROR:
            seen.append(_direction_of(survey, response.elements, expected_rad))
    if len(seen) < 2:
        return None
    first = replace(seen[0], std_rad=np.hypot(seen[0].std_rad, seen[1].std_rad))
    return None if first.is_at(survey.config, seen[1].psi_rad) else _moved()
