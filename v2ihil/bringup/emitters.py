"""Finds a second emitter, or a source that does not stand still."""

from dataclasses import dataclass, replace

import numpy as np

from v2ihil.bringup.direction import Direction, find_direction
from v2ihil.bringup.findings import Finding
from v2ihil.bringup.receiver import Chains
from v2ihil.bringup.response import VAGUE_ERROR, Response, measure
from v2ihil.bringup.scan import find_wave
from v2ihil.bringup.source import in_words
from v2ihil.bringup.spectrum import Grid
from v2ihil.bringup.survey import MIN_SOUNDINGS, Survey
from v2ihil.core.arrays import ComplexArray, FloatArray
from v2ihil.scoring import wrapped

_WAVE_SURE, _WAVE_POWER = 6.0, 0.03
"""In standard deviations, and of the source's power. Diffuse scattering of 5% stays below that."""
_MAX_SOUNDINGS = 3000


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
    shape, residues, alpha_variance = (
        (len(survey.samples), grid.size),
        chains.residues,
        chains.alpha_variance,
    )
    matched, shared = np.zeros((2, *shape), np.complex64)
    power = np.zeros(shape, np.float32)
    for index, chain in enumerate(live):
        members = survey.members[chain % len(survey.members)]
        weights = survey.factors[chain] * base[members] * scales[index]
        other = grid.outputs(weights, survey.places[members])
        matched += other * residues[index, :, None].conj().astype(np.complex64)
        shared += other * chains.outputs[index, :, None].conj().astype(np.complex64)
        power += np.abs(other) ** 2
    apart = power - np.abs(shared) ** 2 * alpha_variance[:, None].astype(np.float32)
    scores = np.abs(matched) ** 2 - apart
    of_noise = np.sum(
        np.abs(residues) ** 2 + np.abs(chains.outputs) ** 2 * alpha_variance - 1, axis=0
    )
    scores -= np.outer(of_noise, of_noise @ scores / (of_noise @ of_noise + 1e-30))
    # The fitted noise has taken up the wave's mean, in each dimension that the source leaves free.
    mean = apart.mean(axis=0) + 1e-30
    information = np.sum(apart**2 - mean**2 / max(len(live) - 1, 1), axis=0)
    return scores, np.maximum(information, mean**2) * power.mean(axis=0) / mean


def _direction_of(survey: Survey, elements: ComplexArray, near_rad: FloatArray) -> Direction:
    groups = survey.groups
    plain = elements * np.sign(survey.hardware.gains).conj()
    return find_direction(plain[groups], survey.places[groups], survey.config, near_rad)


def _moved() -> Finding:
    message = "The source moved, or another came and went. Let one source stand still."
    return Finding("moving_source", message)


@dataclass(frozen=True)
class _Pair:
    responses: ComplexArray
    """2 x elements. They span those of the two waves."""
    evidence: FloatArray
    """For the second, in each sounding."""


def _probed_pair(survey: Survey, response: Response) -> _Pair | None:
    """The measured response is shifted, which needs no calibration. So is a plane wave, since the
    response may be a blend of two."""
    grid, gains = Grid.of(survey.config.array), survey.hardware.gains
    most = min(_MAX_SOUNDINGS, (1 << 22) // grid.size)
    survey = survey.part(slice(None, None, 1 + len(survey.samples) // most))
    best, pair = _WAVE_SURE, None
    for base in (response.elements, gains / np.sqrt(np.mean(np.abs(gains) ** 2))):
        scores, unit_sums = _wave_scores(survey, response, base, grid)
        sums = scores.sum(axis=0)
        sureness = sums / (np.linalg.norm(scores, axis=0) + 1e-30)
        is_wave = (sureness > _WAVE_SURE) & (sums > _WAVE_POWER * unit_sums)
        point = int(np.argmax(is_wave * sums / np.sqrt(unit_sums + 1e-30)))
        if is_wave[point] and sureness[point] > best:
            wave = base * np.exp(1j * survey.places @ grid.psi_rad(point))
            best, pair = (
                sureness[point],
                _Pair(np.array([response.elements, wave]), scores[:, point]),
            )
    return pair


def _snapshot_pair(survey: Survey) -> _Pair | None:
    """The covariance has a second eigenvalue above the rest, which is not one channel's noise."""
    samples = survey.samples.astype(complex)
    powers, vectors = np.linalg.eigh(samples.T @ samples.conj())
    if len(powers) < 3 or np.abs(vectors[:, -2]).max() ** 2 > 0.7:
        return None
    chance = (1 + np.sqrt(len(powers) / len(samples))) ** 2
    if powers[-2] - chance * powers[-3] <= max(_WAVE_POWER * powers[-1], 0.1 * powers[-2]):
        return None
    matched = np.abs(samples @ vectors[:, -2].conj()) ** 2
    return _Pair(vectors[:, -2:].T, matched - powers[-3] / len(samples))


def second_wave(
    survey: Survey, response: Response | None, expected_rad: FloatArray
) -> Finding | None:
    """A stationary emitter is there all through the survey. Otherwise the source has moved."""
    pair = response and _probed_pair(survey, response) if survey.engine else _snapshot_pair(survey)
    if not pair:
        return None
    parts = np.array_split(pair.evidence, 6)
    if any(
        part.mean() + 3 * part.std() / len(part) ** 0.5 < pair.evidence.mean() / 2 for part in parts
    ):
        return _moved()
    # Either wave may be the source, so the emitter is the one that has more left without it.
    source = (survey.hardware.gains * np.exp(1j * survey.places @ expected_rad))[survey.groups]
    both = pair.responses[:, survey.groups]
    both -= source * (np.vecdot(source, both) / (np.vecdot(source, source) + 1e-30))[..., None]
    left = both[np.linalg.norm(both, axis=(1, 2)).argmax()].ravel()
    psi_rad = _direction_of(survey, left, expected_rad).psi_rad
    return Finding(
        "standing_emitter",
        f"A second emitter stands near {in_words(survey.config, psi_rad, np.zeros(2))}, or a "
        "reflection comes from there. Turn it off or screen it, or give the source a pilot.",
    )


def movement(survey: Survey, expected_rad: FloatArray) -> Finding | None:
    """Whether the source passes through the middle of its way, as two rival emitters do not."""
    total, seen = len(survey.samples), []
    count = max(total // (3 if survey.engine else 24), MIN_SOUNDINGS)  # snapshots show it sooner
    for start in (0, (total - count) // 2, total - count):
        part = survey.part(slice(start, start + count))
        wave = find_wave(part) if survey.engine else None
        if survey.engine and not wave:
            return None
        response = measure(part, wave)
        error = response.shape_error if survey.members.shape[1] > 1 else response.error
        if error <= VAGUE_ERROR:
            seen.append(_direction_of(survey, response.elements, expected_rad))
        elif wave:  # the scan places it to about a sixth of a chain's beam
            seen.append(
                Direction(wave.psi_rad, 1 / (np.ptp(survey.places[survey.groups[0]], 0) + 1e-6), 0)
            )
        else:
            return None
    first, middle, last = seen
    if replace(first, std_rad=np.hypot(first.std_rad, last.std_rad)).is_at(
        survey.config, last.psi_rad
    ):
        return None
    half_rad, way_rad = (wrapped(each.psi_rad - first.psi_rad) for each in (middle, last))
    return _moved() if 0.2 < half_rad @ way_rad / (way_rad @ way_rad) < 0.8 else None
