"""The codebook that maximises the mean rate over a hold, for one site.

Beams shaped for single holds are picked greedily, and Lloyd's algorithm then alternates between
giving each hold its best beam and reshaping each beam for its holds.
"""

import numpy as np

from v2ihil.beams.aperture import Aperture
from v2ihil.beams.holds import Holds, sample_holds
from v2ihil.beams.lane import Lane
from v2ihil.beams.synthesis import ascend, design_aperture, shape
from v2ihil.config import Config
from v2ihil.core.arrays import ComplexArray, FloatArray, IntArray
from v2ihil.geometry.hardware import Hardware


def _peak_snr(config: Config, aperture: Aperture, lanes: list[Lane]) -> FloatArray:
    """At full gain in each direction: the geometric mean over the road that lies that way."""
    directions = np.hstack([lane.directions(lane.x_m) for lane in lanes])
    log_loss = 2 * np.log(np.concatenate([lane.ranges_m(lane.x_m) for lane in lanes]))
    together = np.zeros(len(log_loss), np.intp)
    (seen,) = aperture.histograms(directions, np.ones_like(log_loss), together)
    (total,) = aperture.histograms(directions, log_loss, together)
    mean = (total + 1e-9 * log_loss.max()) / (seen + 1e-9)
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


def _median_m(holds: Holds, members: IntArray) -> float:
    """Not the mean: the road's two ends can look alike and share a beam."""
    members = members[np.argsort(holds.order_m[members], kind="stable")]
    below = holds.weight[members].cumsum()
    return float(holds.order_m[members[np.searchsorted(below, below[-1] / 2)]])


def rate_beams(config: Config, hardware: Hardware, lanes: list[Lane], size: int) -> ComplexArray:
    aperture = design_aperture(hardware)
    holds, snr = sample_holds(config, aperture, lanes, size), _peak_snr(config, aperture, lanes)

    def mean_rate(gains: FloatArray, dwell: FloatArray) -> tuple[FloatArray, FloatArray]:
        received = snr * gains
        return np.sum(dwell * np.log1p(received), axis=1), dwell * snr / (1 + received)

    def rates(weights: ComplexArray) -> FloatArray:
        received = aperture.gains(weights)
        received *= snr
        return holds.dwell @ np.log1p(received, out=received).T

    candidates = max(min(5 * size, 768), 128, size)
    seeds = np.linspace(0, len(holds.order_m) - 1, candidates).round().astype(np.intp)
    weights = shape(aperture, holds.dwell[seeds], mean_rate, (0.8,), 12)
    picked = _pick_greedily(rates(weights), holds.weight, size)
    weights, order_m = weights[picked], holds.order_m[seeds[picked]]

    for _ in range(12 if size * aperture.cells < 1 << 18 else 3):
        choice = rates(weights).argmax(axis=1)
        used = np.unique(choice)
        groups = [np.flatnonzero(choice == beam) for beam in used]
        dwell = np.array([holds.weight[group] @ holds.dwell[group] for group in groups])
        dwell /= dwell.sum(axis=1, keepdims=True)
        weights[used], _ = ascend(aperture, weights[used], dwell, mean_rate, 10)
        order_m[used] = [_median_m(holds, group) for group in groups]
    return weights[np.argsort(order_m, kind="stable")]
