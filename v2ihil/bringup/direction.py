"""Reads the source's direction out of the elements' response."""

from dataclasses import dataclass

import numpy as np

from v2ihil.bringup.source import reach_rad
from v2ihil.bringup.spectrum import Grid
from v2ihil.config import Config
from v2ihil.core.arrays import ComplexArray, FloatArray, IntArray
from v2ihil.scoring import wrapped

TOLERANCE_RAD = np.radians(3)
"""How far a source near broadside may be from where it is said to be."""
_PLACING_STD_RAD = np.radians(0.5)
_POINTS_A_BEAM = 8


def tolerance_rad(config: Config) -> FloatArray:
    return np.asarray(reach_rad(config) * TOLERANCE_RAD)


@dataclass(frozen=True)
class Direction:
    psi_rad: FloatArray
    """psi and psi_row."""
    std_rad: FloatArray
    """Huge along an axis on which no group has two elements."""
    coherence: float
    """The share of the full gain that beams at `psi_rad` reach, group by group."""

    def is_at(self, config: Config, expected_rad: FloatArray) -> bool:
        misses_rad = np.abs(wrapped(self.psi_rad - expected_rad))
        return bool((misses_rad <= tolerance_rad(config) + 3 * self.std_rad).all())

    def joined_with(self, config: Config, placed_rad: FloatArray) -> "Direction":
        """Weighs in where the source is said to be, unless that is out of the question."""
        placed, own = (reach_rad(config) * _PLACING_STD_RAD) ** 2, self.std_rad**2
        gap_rad = wrapped(placed_rad - self.psi_rad)
        kept = np.where(gap_rad**2 < 16 * (own + placed), placed / (own + placed), 1)
        return Direction(self.psi_rad + (1 - kept) * gap_rad, np.sqrt(own * kept), self.coherence)


def coherence(elements: ComplexArray, places: IntArray, psi_rad: FloatArray) -> FloatArray:
    """`elements` is groups x members, and each group may have a phase of its own."""
    waves = np.exp(1j * np.tensordot(psi_rad, places, (-1, -1)))
    sums = np.abs(np.vecdot(waves, elements)).sum(axis=-1)
    return np.asarray((sums / (np.abs(elements).sum() or 1)) ** 2)


def find_direction(
    elements: ComplexArray, places: IntArray, config: Config, expected_rad: FloatArray
) -> Direction:
    """Of directions that fit about equally, as for interleaved groups, the nearest one wins."""
    grid, weights = Grid.of(config.array, _POINTS_A_BEAM), np.abs(elements)
    groups = zip(elements.conj(), places, strict=True)
    curve = np.sum([np.abs(grid.outputs(group[None], at)) for group, at in groups], axis=0)
    curve = curve.reshape(grid.shape) ** 2
    around = np.max([np.roll(curve, step, axis) for step in (-1, 1) for axis in (0, 1)], axis=0)
    is_peak = (curve >= (1 - 1e-5) * around) & (curve >= 0.93 * curve.max())
    peaks_rad = grid.psi_rad(np.flatnonzero(is_peak))
    psi_rad = peaks_rad[np.linalg.norm(wrapped(peaks_rad - expected_rad), axis=1).argmin()]
    for axis in (0, 1, 0):
        near_rad = np.tile(psi_rad, (33, 1))
        near_rad[:, axis] += np.linspace(-2 * np.pi, 2 * np.pi, 33) / grid.shape[axis]
        psi_rad = near_rad[coherence(elements, places, near_rad).argmax()]
    peak = float(coherence(elements, places, psi_rad))

    # The standard error of a weighted least-squares slope of phase against place.
    shares = weights[..., None] / (weights.sum() or 1)
    centres = np.sum(shares * places, axis=1) / np.maximum(shares.sum(axis=1), 1e-12)
    lever = np.sum(shares * (places - centres[:, None]) ** 2, axis=(0, 1))
    scatter = -np.log(np.clip(peak, 1e-3, 1 - 1e-4))
    std_rad = np.sqrt(scatter / np.maximum(lever * np.count_nonzero(weights), 1e-12))
    return Direction(np.where(std_rad > np.pi, expected_rad, psi_rad), std_rad, peak)


def from_the_most(phasors: ComplexArray) -> FloatArray:
    """Phases, counted from the one that most others agree with. A phasor of 0 has phase 0."""
    live = phasors != 0
    between = np.angle(phasors[None] * phasors[live, None].conj()) * live
    return np.asarray(between[np.abs(between).sum(axis=1).round(6).argmin()])
