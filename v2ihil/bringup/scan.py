"""Looks for a plane wave in probe soundings, whichever plan was really on the array.

A probe's response to a wave is as good as random, so the samples correlate with it only under the
right plan, direction and sense of I and Q. Products of two chains cancel the channel's phase, and
the size of their correlation does not depend on the chains' own phases.
"""

from dataclasses import dataclass

import numpy as np

from v2ihil.bringup.spectrum import Grid
from v2ihil.bringup.survey import Survey
from v2ihil.core.arrays import ComplexArray, FloatArray, IntArray

LAGS = np.arange(-2, 17)
"""In periods: by how much the array may be behind the plan that a sounding names."""


@dataclass(frozen=True)
class Wave:
    psi_rad: FloatArray
    is_conjugated: bool
    lag: int
    """Of most soundings."""
    longest_lag: int
    """Of any sizeable share of them."""


def rows_at(survey: Survey, lag: int) -> IntArray:
    """The sounding that came `lag` periods before each."""
    time_s = np.maximum.accumulate(survey.time_s)
    then_s = time_s - (lag - 0.5) * np.median(np.diff(time_s))
    return np.maximum(np.searchsorted(time_s, then_s) - 1, 0) if lag else np.arange(len(time_s))


def lagged_slots(survey: Survey) -> IntArray:
    """Lags x soundings: the first sounding that names the plan of that lag, or -1.

    A sounding counts for a lag only if its plan there differs from that of the next shorter lag.
    """
    is_new = np.append(True, np.diff(survey.plans) != 0)
    first = np.flatnonzero(is_new)[np.cumsum(is_new) - 1]
    slots = first[[rows_at(survey, lag) for lag in LAGS.tolist()]]
    is_counted = slots != slots[np.arange(len(LAGS)) - np.sign(LAGS)]
    return np.where(is_counted | (LAGS == 0)[:, None], slots, -1)


def by_plan(values: ComplexArray, slots: IntArray) -> ComplexArray:
    """Lags x soundings: the values about their mean, summed for each plan, at unit energy."""
    sums = np.zeros((len(slots), len(values) + 1), values.dtype)
    np.add.at(sums, (np.arange(len(slots))[:, None], slots), values - values.mean())
    return np.asarray(sums[:, :-1] / (np.linalg.norm(sums[:, :-1], axis=1, keepdims=True) + 1e-6))


def unit_power(samples: ComplexArray) -> tuple[ComplexArray, FloatArray]:
    """Each chain scaled to unit power, and the scales. A chain that is stuck at a value gives 0."""
    varies = (samples != samples[0]).any(axis=0) | (samples == samples[0]).all()
    wide = samples.astype(complex) * varies
    scales = np.sqrt(np.mean(np.abs(wide) ** 2, axis=0))
    return (wide / np.where(scales > 0, scales, 1)).astype(np.complex64), scales


def chain_outputs(survey: Survey, grid: Grid, chain: int, soundings: slice) -> ComplexArray:
    """Soundings x points: what a chain puts out for each wave. Its mean power is 1."""
    members = survey.members[chain % len(survey.members)]
    gains = survey.hardware.gains[members]
    weights = survey.factors[chain, soundings] * (gains / (np.linalg.norm(gains) or 1))
    return grid.outputs(weights, survey.places[members])


def _scores(survey: Survey, grid: Grid) -> tuple[FloatArray, int]:
    """Chi-squared for (as they are, conjugated) x lags x points, and its degrees of freedom."""
    samples, scales = unit_power(survey.samples)
    samples /= np.sqrt(1 + np.mean(np.abs(samples) ** 2, axis=1, keepdims=True))  # tames fading
    chains = np.flatnonzero(scales).tolist()
    pairs = sorted(
        {(min(n, k), max(n, k)) for n, k in zip(chains, np.roll(chains, 1), strict=True)}
    )
    pairs = sorted({*pairs, *((n, n) for n in chains if survey.members.shape[1] > 1)})
    slots, scores, freedom = lagged_slots(survey), np.zeros((2, len(LAGS), grid.size)), 0
    for n, k in pairs:
        sums = by_plan(samples[:, n] * samples[:, k].conj(), slots)
        sums = np.concatenate([sums, sums.conj()]) if n != k else sums
        matched = np.zeros((len(sums), grid.size), np.complex64)
        for part in grid.chunks(len(samples)):
            one = chain_outputs(survey, grid, n, part)
            other = one if n == k else chain_outputs(survey, grid, k, part)
            matched += sums[:, part] @ (one.conj() * other - np.float32(n == k))
        scores += (1 + (n != k)) * (np.abs(matched) ** 2).reshape(-1, *scores.shape[1:])
        freedom += 1 + (n != k)
    return scores, freedom


def find_wave(survey: Survey) -> Wave | None:
    """None if there is no source, or if the array is too far from its calibration to form beams."""
    grid = Grid.of(survey.config.array)
    scores, freedom = _scores(survey, grid)
    # Chance alone stays below this at all lags and points, with room for tails that are not normal.
    chance = (freedom**0.5 + 6) ** 2
    # With one chain or real weights, the conjugate explains the samples equally well.
    best = scores.max(axis=(1, 2))
    is_conjugated = bool(best[1] > best[0] + max(chance - freedom, 0.1 * best[0]))
    scores = scores[int(is_conjugated)]
    lag, point = np.unravel_index(scores.argmax(), scores.shape)
    if scores[lag, point] < chance:
        return None
    # Scores grow with the square of a lag's share of the soundings.
    seen = scores[:, point] >= max(chance, 0.01 * scores[lag, point])
    return Wave(grid.psi_rad(int(point)), is_conjugated, int(LAGS[lag]), int(LAGS[seen].max()))
