"""Reads the source's direction, and each chain's and element's phase, out of a response."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from v2ihil.bringup.source import angle_deg_of
from v2ihil.config import Config
from v2ihil.core.arrays import ComplexArray, FloatArray, IntArray

TOLERANCE_RAD = np.radians(3)
"""How far a source near broadside may be from where it is said to be."""
_PLACING_STD_RAD = np.radians(0.5)

Verdict = Literal["right", "mirrored", "elsewhere"]


def wrapped(phase_rad: FloatArray | float) -> FloatArray:
    return np.asarray(np.angle(np.exp(1j * np.asarray(phase_rad))))


def tolerance_rad(config: Config) -> float:
    return float(2 * np.pi * config.array.spacing_wavelengths * TOLERANCE_RAD)


@dataclass(frozen=True)
class Direction:
    psi_rad: float
    std_rad: float
    coherence: float
    """The share of the full gain that beams at `psi_rad` reach, group by group."""

    def verdict(self, config: Config, expected_rad: float) -> Verdict:
        misses_rad = np.abs(wrapped(self.psi_rad - np.array([expected_rad, -expected_rad])))
        is_right, is_mirrored = misses_rad <= tolerance_rad(config) + 3 * self.std_rad
        return "right" if is_right else "mirrored" if is_mirrored else "elsewhere"

    def describe(self, config: Config, expected_rad: float) -> str:
        is_mirrored = self.verdict(config, expected_rad) == "mirrored"
        stated_deg = angle_deg_of(config, expected_rad, expected_rad)
        seen_deg = angle_deg_of(
            config, self.psi_rad, -expected_rad if is_mirrored else expected_rad
        )
        return f"the source at {stated_deg:.1f} degrees appears at {seen_deg:.1f}"

    def joined_with(self, config: Config, placed_rad: float) -> "Direction":
        """Weighs in where the source is said to be, unless that is out of the question."""
        placed = (2 * np.pi * config.array.spacing_wavelengths * _PLACING_STD_RAD) ** 2
        gap_rad, own = float(wrapped(placed_rad - self.psi_rad)), self.std_rad**2
        share = own / (own + placed) * (gap_rad**2 < 16 * (own + placed))
        return Direction(self.psi_rad + share * gap_rad, (own * (1 - share)) ** 0.5, self.coherence)


def find_direction(
    elements: ComplexArray, positions: IntArray, config: Config, expected_rad: float
) -> Direction:
    """Both are groups x members, and each group may have a phase of its own.

    Of directions that fit about equally, as they do for interleaved groups, the expected one wins.
    """
    points = 64 * config.array.antennas
    spread = np.zeros((len(elements), points), complex)
    np.put_along_axis(spread, positions, elements, axis=1)
    weights = np.abs(elements)
    curve = (np.abs(np.fft.fft(spread)).sum(axis=0) / (weights.sum() or 1)) ** 2
    peaks = (
        (curve >= np.roll(curve, 1)) & (curve >= np.roll(curve, -1)) & (curve >= 0.95 * curve.max())
    )
    centres = np.vecdot(weights, positions) / np.maximum(weights.sum(axis=1), 1e-12)
    lever = np.sum(weights * (positions - centres[:, None]) ** 2) * np.count_nonzero(weights)
    scatter = -np.log(np.clip(curve.max(), 1e-3, 1 - 1e-4))
    std_rad = float(np.sqrt(scatter * weights.sum() / max(lever, 1e-12)))
    found = [
        Direction(2 * np.pi * int(point) / points, std_rad, float(curve[point]))
        for point in np.flatnonzero(peaks)
    ]
    order = ("right", "mirrored", "elsewhere")
    return min(
        found, key=lambda one: (order.index(one.verdict(config, expected_rad)), -one.coherence)
    )


def from_the_most(phasors: ComplexArray) -> FloatArray:
    """Phases, counted from the one that most others agree with. A phasor of 0 has phase 0."""
    live = phasors != 0
    between = np.angle(phasors[None] * phasors[live, None].conj()) * live
    return np.asarray(between[np.abs(between).sum(axis=1).round(6).argmin()])
