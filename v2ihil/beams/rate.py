"""The codebook that maximises the mean rate over a hold, for one site.

A hold is the stretch of road that a car covers while one beam is in force. A sample of holds stands
for the traffic. Beams shaped for single holds are picked greedily, and Lloyd's algorithm then
alternates between giving each hold its best beam and reshaping each beam for its holds.
"""

from dataclasses import dataclass

import numpy as np

from v2ihil.beams.aperture import Aperture
from v2ihil.beams.lane import Lane
from v2ihil.beams.synthesis import climb, design_aperture, shape
from v2ihil.config import Config
from v2ihil.core.arrays import ComplexArray, FloatArray, IntArray
from v2ihil.geometry.hardware import Hardware

_POINTING_STD_BEAMS = 0.06
"""The error of the track that the beams allow for, in widths of 2 pi / M."""
_STRAY_SHARE = 0.03
"""The weight of cars that stand in any direction at all, so that none is left without a beam."""
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class _Holds:
    dwell: FloatArray
    """Holds x points: the share of the hold spent in each direction."""
    weight: FloatArray
    x_m: FloatArray


def _driven(config: Config, aperture: Aperture, lane: Lane, count: int) -> _Holds:
    """Cars anywhere on the road at any speed in range, sampled densely where psi moves fast."""
    road = config.road
    progress = (lane.x_m - road.start_m) / (road.end_m - road.start_m)
    progress += lane.swept_rad / max(lane.swept_rad[-1], 1e-12)
    cuts_m = np.interp(np.linspace(0, progress[-1], count + 1), progress, lane.x_m)
    x_m = (cuts_m[1:] + cuts_m[:-1]) / 2
    speeds_mps = np.interp(
        np.arange(count) * _GOLDEN % 1, [0, 1], [road.min_speed_mps, road.max_speed_mps]
    )
    half_m = speeds_mps * config.beams.hold_steps * config.sounding.period_s / 2
    ends_m = np.clip([x_m - half_m, x_m + half_m], road.start_m, road.end_m).T
    dwell = np.empty((count, aperture.points), np.float32)
    for row, (start_m, end_m) in zip(dwell, ends_m, strict=True):
        row[:] = aperture.histogram(*lane.stretch(start_m, end_m))
    return _Holds(dwell, np.diff(cuts_m) / (road.end_m - road.start_m), x_m)


def _stray(aperture: Aperture, lane: Lane, count: int) -> _Holds:
    psi_rad = lane.visible_rad * ((2 * np.arange(count) + 1) / count - 1)
    dwell = np.array([aperture.histogram(each, np.ones(1)) for each in psi_rad[:, None]], "f4")
    endless_m = lane.range_m * np.tan(np.linspace(-1.57, 1.57, 1024))
    nearest = np.abs(lane.psi_rad(endless_m) - psi_rad[:, None]).argmin(axis=1)
    return _Holds(dwell, np.full(count, _STRAY_SHARE / count), endless_m[nearest])


def _traffic(config: Config, aperture: Aperture, lane: Lane, size: int) -> _Holds:
    driven = _driven(config, aperture, lane, max(min(24 * size, 3000), 1000, size))
    stray = _stray(aperture, lane, min(4 * aperture.antennas, 512))
    dwell = np.concatenate([driven.dwell, stray.dwell])
    std_rad = _POINTING_STD_BEAMS * 2 * np.pi / aperture.antennas
    blur = np.exp(-0.5 * (std_rad * np.arange(aperture.points // 2 + 1)) ** 2).astype(np.float32)
    for block in np.array_split(dwell, 16):
        block[:] = np.maximum(np.fft.irfft(np.fft.rfft(block) * blur, aperture.points), 0)
    weight = np.append(driven.weight, stray.weight).astype(np.float32)
    return _Holds(dwell, weight, np.append(driven.x_m, stray.x_m))


def _peak_snr(config: Config, aperture: Aperture, lane: Lane) -> FloatArray:
    """At full gain in each direction: the geometric mean over the road that lies that way."""
    psi_rad = lane.psi_rad(lane.x_m)
    log_loss = 2 * np.log(np.hypot(lane.x_m, lane.range_m))
    seen = aperture.histogram(psi_rad, np.ones_like(psi_rad))
    mean = (aperture.histogram(psi_rad, log_loss) + 1e-9 * log_loss.max()) / (seen + 1e-9)
    snr: FloatArray = aperture.antennas * 10 ** (config.beams.design_snr_db / 10) * np.exp(-mean)
    return snr.astype(np.float32)


def _pick_greedily(rates: FloatArray, weight: FloatArray, size: int) -> IntArray:
    """The columns of holds x candidates that, one by one, add most to the mean best rate."""
    best = np.zeros(len(rates), np.float32)
    benefit = weight.astype(np.float64) @ rates
    picked = np.empty(size, np.intp)
    for turn in range(size):
        picked[turn] = column = benefit.argmax()
        served = np.flatnonzero(rates[:, column] > best)
        before, after = best[served, None], rates[served, column, None]
        benefit -= weight[served].astype(np.float64) @ (
            np.clip(rates[served], before, after) - before
        )
        best[served] = after[:, 0]
        benefit[column] = -np.inf
    return picked


def _median_m(holds: _Holds, members: IntArray) -> float:
    """Not the mean: the road's two ends can look alike and share a beam."""
    members = members[np.argsort(holds.x_m[members], kind="stable")]
    below = holds.weight[members].cumsum()
    return float(holds.x_m[members[np.searchsorted(below, below[-1] / 2)]])


def rate_beams(config: Config, hardware: Hardware, size: int) -> ComplexArray:
    aperture, lane = design_aperture(hardware), Lane(config)
    holds, snr = _traffic(config, aperture, lane, size), _peak_snr(config, aperture, lane)

    def mean_rate(gains: FloatArray, dwell: FloatArray) -> tuple[FloatArray, FloatArray]:
        received = snr * gains
        return np.sum(dwell * np.log1p(received), axis=1), dwell * snr / (1 + received)

    def rates(weights: ComplexArray) -> FloatArray:
        return holds.dwell @ np.log1p(snr * aperture.gains(weights)).T

    candidates = max(min(5 * size, 768), 128, size)
    seeds = np.linspace(0, len(holds.x_m) - 1, candidates).round().astype(np.intp)
    weights = shape(aperture, holds.dwell[seeds], mean_rate, (0.8,), 12)
    picked = _pick_greedily(rates(weights), holds.weight, size)
    weights, x_m = weights[picked], holds.x_m[seeds[picked]]

    for _ in range(12 if size * aperture.points < 1 << 18 else 3):
        choice = rates(weights).argmax(axis=1)
        used = np.unique(choice)
        groups = [np.flatnonzero(choice == beam) for beam in used]
        dwell = np.array([holds.weight[group] @ holds.dwell[group] for group in groups])
        dwell /= dwell.sum(axis=1, keepdims=True)
        weights[used], _ = climb(aperture, weights[used], dwell, mean_rate, 10)
        x_m[used] = [_median_m(holds, group) for group in groups]
    return weights[np.argsort(x_m, kind="stable")]
