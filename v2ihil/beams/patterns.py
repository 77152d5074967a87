"""Measured beam patterns: a table of each beam's power against the angle from broadside."""

import logging
import math
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from v2ihil.beams.powers import PowerColumns
from v2ihil.config import Config
from v2ihil.core.arrays import FloatArray, IntArray
from v2ihil.core.errors import InputError
from v2ihil.files.tables import open_table

MAX_CELLS = 1 << 23
MIN_ANGLES = 4
MIN_POINTS, MAX_POINTS = 256, 8192
WIDE = 1.5
"""A beam's mean power over the typical beam's, where all have the same peak."""

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Patterns:
    """What a power-only tracker needs to know of an array's beams."""

    gains: FloatArray
    """Points x beams, float32, with a peak of 1. Row k is psi = -pi + 2 pi k / points."""
    labels: IntArray
    """The index by which each beam is known outside."""
    rows: int = 1
    """For a planar array, `gains` stacks this many tables, for psi_row = -pi + 2 pi row / rows."""

    def __len__(self) -> int:
        return len(self.labels)


def read_patterns(
    path: str | PathLike[str], config: Config, decibels: bool | None = None
) -> Patterns:
    """Reads `angle_deg, beam_0, beam_1, ...`, with the rows in any order and at any steps.

    `decibels` states the unit of the powers where the header does not.
    """
    file = Path(path)
    with open_table(file, ("angle_deg",)) as table:
        angle = table.column("angle_deg")
        beams = PowerColumns(table, decibels, header_wins=True)
        by_angle: dict[float, FloatArray] = {}
        for row in table:
            if len(by_angle) * len(beams.labels) >= MAX_CELLS:
                problem = f"is past the limit of {MAX_CELLS:,} powers. Use fewer angles"
                raise table.error(row.line, problem)
            angle_deg, powers = table.number(row, angle), beams.read(row)
            if abs(angle_deg) > 360.001:
                problem = "the angle is over a full turn. Check its unit"
                raise table.error(row.line, problem, angle)
            if not np.array_equal(by_angle.setdefault(angle_deg, powers), powers):
                problem = "an earlier row has this angle and other powers. Keep one row an angle"
                raise table.error(row.line, problem, angle)

    angles_deg, measured = _in_front(file, by_angle)
    gains = _on_psi_grid(np.radians(angles_deg), measured, config.array.spacing_wavelengths)
    if not np.ptp(gains, axis=0).any():
        raise InputError(f"{file}: no beam's power changes with the angle. Check the measurement.")
    if beams.decibels and gains.max() < 2 * gains.min():
        raise InputError(
            f"{file}: read as decibels, all its powers lie within 3 dB, so they look linear. "
            "End each beam's name with _lin."
        )
    _warn_of_blind_spots(file, angles_deg, measured)
    peaks = np.max(list(by_angle.values()), axis=0)
    if np.ptp(peaks) < 0.01 * peaks.max():
        gains = _on_one_scale(file, gains)
    return Patterns(np.ascontiguousarray(gains / gains.max(), np.float32), beams.labels)


def _in_front(path: Path, by_angle: dict[float, FloatArray]) -> tuple[FloatArray, FloatArray]:
    """Sorted, and without what lies behind the array, where psi would repeat."""
    signed_deg = (np.array(list(by_angle)) + 180) % 360 - 180
    angles_deg, rows = np.unique(signed_deg, return_index=True)
    front = np.abs(angles_deg) <= 90.001
    if front.sum() < MIN_ANGLES:
        raise InputError(
            f"{path}: has {front.sum()} angles within 90 degrees of broadside, and needs "
            f"{MIN_ANGLES} or more. Count the angles from broadside."
        )
    lowest, highest = min(by_angle), max(by_angle)
    if max(-lowest, highest) < 6.3:
        raise InputError(
            f"{path}: its angles run from {lowest:g} to {highest:g}, so they look like radians. "
            "Write them in degrees."
        )
    if np.abs(angles_deg).max() > 100 and angles_deg[front][[0, -1]].prod() >= 0:
        raise InputError(
            f"{path}: its angles run from {lowest:g} to {highest:g}, so they seem to count from "
            "the array's axis. Count them from broadside."
        )
    return angles_deg[front], np.array(list(by_angle.values()))[rows[front]]


def _warn_of_blind_spots(path: Path, angles_deg: FloatArray, powers: FloatArray) -> None:
    """The tracker believes the table, so what that leaves out costs gain and nothing shows it."""
    gains = powers - powers.min(axis=0)
    peaks = gains.max(axis=0)
    is_strong = peaks > 0.3 * peaks.max()
    if np.median((gains > peaks / 2).sum(axis=0)[is_strong]) < 2:
        _log.warning(
            "%s: its angles are about a beam's width apart. Measure three or more across a beam.",
            path,
        )
    for edge in (0, -1):
        if abs(angles_deg[edge]) < 75 and (gains[edge] > 0.7 * peaks)[is_strong].any():
            _log.warning(
                "%s: it ends at %g degrees, inside a main lobe. Cars past that will be "
                "misplaced. Measure further.",
                path,
                angles_deg[edge],
            )


def _on_one_scale(path: Path, gains: FloatArray) -> FloatArray:
    """Undoes a scaling of each beam to its own peak. Every beam radiates about the same power,
    so a wide one cannot peak as high as a narrow one."""
    means = gains.mean(axis=0)
    excess = means / np.median(means)
    wide = excess > WIDE
    if wide.any():
        _log.warning(
            "%s: every beam has the same peak, as if each were scaled to its own. Lowering the "
            "%d wide ones to the others' mean power. Patterns on one scale track better.",
            path,
            wide.sum(),
        )
    return gains / np.where(wide, excess, 1)


def _on_psi_grid(angles_rad: FloatArray, powers: FloatArray, spacing: float) -> FloatArray:
    """Past the measured angles each beam falls, within one step, to its weakest power."""
    psi_rad = 2 * np.pi * spacing * np.sin(angles_rad)
    step_rad = float(np.median(np.diff(psi_rad)))
    wanted = 2 ** math.ceil(math.log2(2 * np.pi / max(step_rad, 1e-6)) + 1)
    points = max(min(wanted, MAX_POINTS, MAX_CELLS // powers.shape[1]), MIN_POINTS)
    # Where a wide spacing makes psi repeat, the turn around the middle of the table is kept.
    middle_rad = (psi_rad[0] + psi_rad[-1]) / 2
    grid_rad = (2 * np.pi * np.arange(points) / points - middle_rad) % (2 * np.pi)
    grid_rad += middle_rad - np.pi
    known_rad = np.r_[psi_rad[0] - step_rad, psi_rad, psi_rad[-1] + step_rad]
    return np.column_stack(
        [np.interp(grid_rad, known_rad, np.r_[beam.min(), beam, beam.min()]) for beam in powers.T]
    )
