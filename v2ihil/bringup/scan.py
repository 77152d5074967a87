"""Looks for a plane wave in probe soundings, whichever plan was really on the array.

A probe's response to a wave is as good as random, so the samples correlate with it only under the
right plan, direction and sense of I and Q. Products of two chains cancel the channel's phase, and
the size of their correlation does not depend on the chains' own phases.
"""

from dataclasses import dataclass

import numpy as np

from v2ihil.bringup.survey import Survey
from v2ihil.core.arrays import ComplexArray, FloatArray, IntArray

LAGS = np.arange(-2, 17)
"""In periods: by how much the array may be behind the plan that a sounding names."""
_CHUNK = 512


@dataclass(frozen=True)
class Wave:
    psi_rad: float
    is_conjugated: bool
    lag: int
    """Of most soundings."""
    longest_lag: int
    """Of any sizeable share of them."""


def plans_at(survey: Survey, lag: int) -> IntArray:
    """The plan that was named `lag` periods before each sounding."""
    time_s = np.maximum.accumulate(survey.time_s)
    then_s = time_s - (lag - 0.5) * np.median(np.diff(time_s))
    rows = np.maximum(np.searchsorted(time_s, then_s) - 1, 0)
    return survey.plans[rows] if lag else survey.plans


def unit_power(samples: ComplexArray) -> tuple[ComplexArray, FloatArray]:
    """Each chain scaled to unit power, and the scales. A chain that is stuck at a value gives 0."""
    varies = (samples != samples[0]).any(axis=0) | (samples == samples[0]).all()
    wide = samples.astype(complex) * varies
    scales = np.sqrt(np.mean(np.abs(wide) ** 2, axis=0))
    return (wide / np.where(scales > 0, scales, 1)).astype(np.complex64), scales


def _responses(survey: Survey, factors: ComplexArray, chain: int, points: int) -> ComplexArray:
    """Plans x points: what a chain puts out for a wave at psi = 2 pi point / points."""
    from scipy.fft import ifft  # unlike NumPy's, it stays in single precision

    members = survey.members[chain % len(survey.members)]
    gains = survey.hardware.gains[members]
    spread = np.zeros((factors.shape[1], points), np.complex64)
    spread[:, survey.hardware.positions[members]] = factors[chain] * gains
    return np.asarray(ifft(spread, norm="forward") / (np.linalg.norm(gains) or 1), np.complex64)


def _scores(survey: Survey, points: int) -> tuple[FloatArray, int]:
    """Chi-squared for (as they are, conjugated) x lags x points, and its degrees of freedom."""
    samples, scales = unit_power(survey.samples)
    samples /= np.sqrt(1 + np.mean(np.abs(samples) ** 2, axis=1, keepdims=True))  # tames fading
    chains = np.flatnonzero(scales).tolist()
    pairs = sorted(
        {(min(n, k), max(n, k)) for n, k in zip(chains, np.roll(chains, 1), strict=True)}
    )
    pairs = sorted({*pairs, *((n, n) for n in chains if survey.members.shape[1] > 1)})

    # A sounding counts for a lag only if its plan there differs from that of the next shorter lag.
    plans = np.unique(survey.plans)
    lagged = np.searchsorted(plans, [plans_at(survey, lag) for lag in LAGS.tolist()])
    counts = lagged != lagged[np.arange(len(LAGS)) - np.sign(LAGS)]
    counts[LAGS == 0] = True
    slots = (lagged + len(plans) * np.arange(len(LAGS))[:, None])[counts]
    factors = survey.gains_under(plans)

    scores, freedom = np.zeros((2, len(LAGS), points)), 0
    for n, k in pairs:
        products = samples[:, n] * samples[:, k].conj()
        sums = np.zeros(len(LAGS) * len(plans), np.complex64)
        np.add.at(sums, slots, np.broadcast_to(products - products.mean(), counts.shape)[counts])
        by_plan = sums.reshape(len(LAGS), -1)
        by_plan = np.concatenate([by_plan, by_plan.conj()]) if n != k else by_plan
        matched = np.zeros((len(by_plan), points), np.complex64)
        for first in range(0, len(plans), _CHUNK):
            part = slice(first, first + _CHUNK)
            one = _responses(survey, factors[:, part], n, points)
            other = one if n == k else _responses(survey, factors[:, part], k, points)
            matched += by_plan[:, part] @ (one.conj() * other - np.float32(n == k))
        energy = np.sum(np.abs(by_plan) ** 2, axis=1, keepdims=True) + 1e-12
        scores += (1 + (n != k)) * (np.abs(matched) ** 2 / energy).reshape(-1, len(LAGS), points)
        freedom += 1 + (n != k)
    return scores, freedom


def find_wave(survey: Survey) -> Wave | None:
    """None if there is no source, or if the array is too far from its calibration to form beams."""
    points = 4 * survey.config.array.antennas
    scores, freedom = _scores(survey, points)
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
    return Wave(
        2 * np.pi * int(point) / points, is_conjugated, int(LAGS[lag]), int(LAGS[seen].max())
    )
