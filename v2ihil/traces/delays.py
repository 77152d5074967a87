"""Reduces wideband channel estimates to a snapshot of the first strong path, and its delay.

With H[m, k] the estimate of element m on subcarrier k of K, a delay t, in units of the inverse
bandwidth, gives

    h[m](t) = mean over k of H[m, k] exp(+j 2 pi (k - (K - 1) / 2) t / K)

and the power delay profile is P(t) = sum over m of |h[m](t)|^2. The line of sight is the shortest
path, so the snapshot is h at the earliest peak of P that is strong and stands clear of the noise.
That sum needs no calibration, but it gains only sqrt(M) on the noise. For a faint sounding P is
instead the power of the best beam at each delay, which gains M, wherever that stands out more.
"""

import numpy as np
from scipy import fft, special

from v2ihil.core.arrays import ComplexArray, FloatArray
from v2ihil.traces.snapshots import PathDelays

STRONG = 0.1
"""Of the strongest path's power: 3 dB over the highest sidelobe of the delay transform."""
FALSE_PATHS = 1e-3
"""The chance that noise passes for a path in a sounding."""
_OVERSAMPLING = 2
_LEAST_STD = 0.05
"""Of a delay, over the bandwidth. It allows for the interpolation, and for unresolved paths."""


def _occupied(estimates: ComplexArray) -> tuple[ComplexArray, int]:
    """The band in order of frequency, less its guards and a comb's gaps, and the comb's step."""
    count = estimates.shape[-1]
    estimates = np.where(np.isnan(estimates).all(axis=1, keepdims=True), 0, estimates)
    used = np.flatnonzero(estimates.any(axis=(0, 1)))
    if len(used) < 2:
        return estimates, 1
    gaps = np.diff(used, prepend=used[-1] - count)
    # In the order of an FFT's bins the widest gap, the guard band, is in the middle.
    start = used[gaps.argmax() if gaps.max() > max(count / 32, 2 * gaps.min()) else 0]
    offsets = (used - start) % count
    step = int(np.gcd.reduce(offsets))
    return estimates[..., (start + np.arange(0, offsets.max() + 1, step)) % count], step


def _profile(response: ComplexArray) -> tuple[FloatArray, FloatArray]:
    """Soundings x delays: the power above the noise, in units of the most that noise reaches, and
    in units of one element's noise."""
    _, elements, points = response.shape
    power = (response.real**2 + response.imag**2).sum(axis=1)
    # Noise alone gives a gamma distribution, and most delays hold nothing else.
    floor = np.maximum(np.median(power, axis=1), 1e-12 * power.max(axis=1))[:, None]
    median, reach = special.gammainccinv(elements, [0.5, FALSE_PATHS / points])
    noise = floor / median
    profile = (power - floor) / (noise * (reach - median))
    faint = np.flatnonzero(STRONG * profile.max(axis=1) < 1)
    beams = np.abs(fft.fft(response[faint], _OVERSAMPLING * elements, axis=1))
    reach = np.log(beams.shape[1] * points / FALSE_PATHS)
    steered = beams.max(axis=1) ** 2 / (elements * noise[faint] * reach)
    is_clearer = steered.max(axis=1) > profile[faint].max(axis=1)
    profile[faint[is_clearer]] = steered[is_clearer]
    return profile, (power - floor) / noise


def _first_peak(profile: FloatArray) -> FloatArray:
    """In points of the profile. Timing offsets wrap it round, so the half before the strongest
    path counts as earlier."""
    rows, points = np.arange(len(profile)), profile.shape[1]
    before, after = np.roll(profile, 1, axis=1), np.roll(profile, -1, axis=1)
    top = profile.max(axis=1, keepdims=True)
    is_path = (profile >= np.maximum(before, after)) & (profile >= np.clip(1, STRONG * top, top))
    lead = (profile.argmax(axis=1)[:, None] - np.arange(points)) % points
    peak = np.where(is_path & (lead < points / 2), lead, -1).argmax(axis=1)
    left, middle, right = (each[rows, peak] for each in (before, profile, after))
    curvature = left - 2 * middle + right
    return np.asarray(peak + 0.5 * (left - right) / np.where(curvature < 0, curvature, -np.inf))


def first_path(estimates: ComplexArray) -> tuple[ComplexArray, PathDelays]:
    """From soundings x elements x subcarriers, which are evenly spaced, to soundings x elements.

    With the SNR s of M elements together, a delay's variance is the Cramer-Rao bound for a sum of
    powers, 3 (1 + M / s) / (2 pi^2 s), in units of the inverse bandwidth.
    """
    with np.errstate(all="ignore"):  # a sounding with NaN stays NaN, and is refused later
        band, step = _occupied(estimates)
        _, elements, count = band.shape
        points = fft.next_fast_len(_OVERSAMPLING * count)
        peaks = np.abs(band).max(axis=(1, 2), keepdims=True)
        profile, snrs = _profile(fft.ifft(band / np.where(peaks > 0, peaks, 1), points))
        turns = np.nan_to_num(_first_peak(profile)) / points
        weights = np.exp(2j * np.pi * np.outer(turns, np.arange(count) - (count - 1) / 2)) / count
        snapshots = (band @ weights.astype(np.complex64)[..., None])[..., 0]

        at = np.arange(len(band)), np.rint(turns * points).astype(int) % points
        snr = np.maximum(snrs[at], 1)
        stds = np.sqrt(3 * (1 + elements / snr) / (2 * np.pi**2 * snr) + _LEAST_STD**2) / count
        delays = PathDelays(np.where(profile[at] >= 1, turns, np.nan) / step, stds / step, 1 / step)
        return np.asarray(snapshots, np.complex64), delays
