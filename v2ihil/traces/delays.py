"""Reduces wideband channel estimates to a snapshot of the first strong path.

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

STRONG = 0.1
"""Of the strongest path's power: 3 dB over the highest sidelobe of the delay transform."""
FALSE_PATHS = 1e-3
"""The chance that noise passes for a path in a sounding."""
_OVERSAMPLING = 2


def _occupied(estimates: ComplexArray) -> ComplexArray:
    """The band in order of frequency, less its guards and the gaps of a comb of pilots."""
    count = estimates.shape[-1]
    estimates = np.where(np.isnan(estimates).all(axis=1, keepdims=True), 0, estimates)
    used = np.flatnonzero(estimates.any(axis=(0, 1)))
    if len(used) < 2:
        return estimates
    gaps = np.diff(used, prepend=used[-1] - count)
    # In the order of an FFT's bins the widest gap, the guard band, is in the middle.
    start = used[gaps.argmax() if gaps.max() > max(count / 32, 2 * gaps.min()) else 0]
    offsets = (used - start) % count
    return estimates[..., (start + np.arange(0, offsets.max() + 1, np.gcd.reduce(offsets))) % count]


def _profile(response: ComplexArray) -> FloatArray:
    """Soundings x delays: the power above the noise, in units of the most that noise reaches."""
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
    return np.asarray(profile)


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


def first_path(estimates: ComplexArray) -> ComplexArray:
    """From soundings x elements x subcarriers, which are evenly spaced, to soundings x elements."""
    with np.errstate(all="ignore"):  # a sounding with NaN stays NaN, and is refused later
        band = _occupied(estimates)
        count = band.shape[-1]
        points = fft.next_fast_len(_OVERSAMPLING * count)
        peaks = np.abs(band).max(axis=(1, 2), keepdims=True)
        response = fft.ifft(band / np.where(peaks > 0, peaks, 1), points)
        turns = np.nan_to_num(_first_peak(_profile(response)))[:, None] / points
        weights = np.exp(2j * np.pi * turns * (np.arange(count) - (count - 1) / 2)) / count
        return np.asarray((band @ weights.astype(np.complex64)[..., None])[..., 0], np.complex64)
