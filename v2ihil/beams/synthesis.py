"""Shapes many beams at once, by gradient ascent over weights of unit norm."""

import math
from collections.abc import Callable

import numpy as np

from v2ihil.beams.aperture import Aperture, unit_rows
from v2ihil.core.arrays import ComplexArray, FloatArray
from v2ihil.geometry.hardware import Hardware

Objective = Callable[[FloatArray, FloatArray], tuple[FloatArray, FloatArray]]
"""From gains and targets (beams x cells) to each beam's merit and its slope in each gain."""

_BLOCK_CELLS = 1 << 16
_MOMENTUM = 0.6


def design_aperture(hardware: Hardware) -> Aperture:
    """A large array makes do with a coarser grid, and a small one needs a finer one."""
    antennas = len(hardware.positions)
    if hardware.rows > 1:
        return Aperture(hardware, max(3, math.isqrt(1024 // antennas)))
    return Aperture(hardware, max(4, min(512 // antennas, 64)))


def _chirp(targets: FloatArray, elements: int, spread: float) -> tuple[FloatArray, FloatArray]:
    """Along one axis: each target's centre, and each element's phase about the ramp to it.

    By stationary phase, element m steers to quantile (m + 1/2) / M of the target's energy.
    """
    points = targets.shape[1]
    psi_rad = np.linspace(-np.pi, np.pi, points, endpoint=False)
    quantiles = (np.arange(elements) + 0.5) / elements
    centres_rad = np.angle(targets @ np.exp(1j * psi_rad))
    slopes_rad = np.empty((len(targets), elements))
    for row, (target, centre_rad) in enumerate(zip(targets, centres_rad, strict=True)):
        shift = round(centre_rad * points / (2 * np.pi))
        below = np.roll(target, -shift).cumsum()
        steered_rad = np.interp(quantiles * below[-1], below, psi_rad + np.pi / points)
        slopes_rad[row] = spread * (steered_rad + 2 * np.pi * shift / points - centre_rad)
    return centres_rad, centres_rad[:, None] + slopes_rad.cumsum(axis=1)


def chirps(aperture: Aperture, targets: FloatArray, spread: float) -> ComplexArray:
    """Beams that are about as wide as their targets on each axis, times `spread`."""
    cells = targets.reshape(len(targets), aperture.row_points, aperture.points)
    psi_rad, along_rad = _chirp(cells.sum(axis=1), aperture.columns, spread)
    psi_row_rad, up_rad = _chirp(cells.sum(axis=2), aperture.rows, spread)
    phases_rad = along_rad[:, aperture.column] + (up_rad - up_rad[:, :1])[:, aperture.row]
    return unit_rows(aperture.steering(np.array([psi_rad, psi_row_rad])) * np.exp(1j * phases_rad))


def _feasible(aperture: Aperture, weights: ComplexArray) -> ComplexArray:
    """Where one chain feeds each element, a chain's elements all have the same amplitude."""
    feeds = aperture.hardware.feeds
    if feeds.sum(axis=0).max() == 1:
        by_chain = weights.reshape(len(weights), len(feeds), -1)
        amplitudes = np.abs(by_chain).mean(axis=2, keepdims=True)
        weights = (amplitudes * np.exp(1j * np.angle(by_chain))).reshape(weights.shape)
    return unit_rows(weights)


def _ascend_block(
    aperture: Aperture, weights: ComplexArray, targets: FloatArray, objective: Objective, steps: int
) -> tuple[ComplexArray, FloatArray]:
    def assess(trial: ComplexArray) -> tuple[FloatArray, ComplexArray]:
        field = aperture.field(trial)
        merit, slope = objective(field.real**2 + field.imag**2, targets)
        ascent = aperture.adjoint(slope * field)
        ascent -= trial * np.sum(trial.conj() * ascent, axis=1, keepdims=True)
        return merit, unit_rows(ascent)

    weights = _feasible(aperture, weights)
    merit, heading = assess(weights)
    stride = np.full((len(weights), 1), 0.05, np.float32)
    ascent = heading
    for _ in range(steps):
        trial = _feasible(aperture, weights + stride * heading)
        trial_merit, trial_ascent = assess(trial)
        better = (trial_merit > merit)[:, None]
        weights = np.where(better, trial, weights)
        ascent = np.where(better, trial_ascent, ascent)
        heading = unit_rows(ascent + _MOMENTUM * better * heading)
        merit = np.maximum(merit, trial_merit)
        stride = np.where(better, np.minimum(1.3 * stride, 0.5), 0.4 * stride)
    return weights, merit


def ascend(
    aperture: Aperture, weights: ComplexArray, targets: FloatArray, objective: Objective, steps: int
) -> tuple[ComplexArray, FloatArray]:
    """Improved weights and their merits. Each beam has its own stride, and never gets worse."""
    rows = max(1, _BLOCK_CELLS // aperture.cells)
    targets = targets.astype(np.float32, copy=False)
    blocks = [
        _ascend_block(aperture, weights[at : at + rows], targets[at : at + rows], objective, steps)
        for at in range(0, len(weights), rows)
    ]
    shaped, merits = zip(*blocks, strict=True)
    return np.concatenate(shaped), np.concatenate(merits)


def shape(
    aperture: Aperture,
    targets: FloatArray,
    objective: Objective,
    spreads: tuple[float, ...],
    steps: int,
) -> ComplexArray:
    """The best beam for each target, over starts from chirps of several spreads."""
    tries = [
        ascend(aperture, chirps(aperture, targets, spread), targets, objective, steps)
        for spread in spreads
    ]
    shaped, merits = zip(*tries, strict=True)
    best: ComplexArray = np.array(shaped)[np.argmax(merits, axis=0), np.arange(len(targets))]
    return best
