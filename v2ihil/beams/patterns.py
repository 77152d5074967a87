"""Measured beam patterns: a table of each beam's power against the angle from broadside."""

import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain
from os import PathLike
from pathlib import Path

import numpy as np

from v2ihil.beams.aperture import MAX_PLANAR_CELLS, POINTS_PER_ELEMENT
from v2ihil.beams.circle import (
    FRONT_DEG,
    MIN_ANGLES,
    Circle,
    angles_across_a_beam,
    serves_behind,
    signed_deg,
)
from v2ihil.beams.powers import ANY_BEAM, PowerColumns, beam_columns
from v2ihil.config import Config
from v2ihil.config.site import ArraySettings
from v2ihil.core.arrays import BoolArray, FloatArray, IntArray
from v2ihil.core.errors import InputError
from v2ihil.files.tables import Table, open_table
from v2ihil.files.units import warn_if_radians

MAX_CELLS = 1 << 23
MAX_DIRECTIONS = 1 << 17
MIN_POINTS, MAX_POINTS = 256, 8192
_AZIMUTH_POINTS_PER_PSI_POINT = 4
"""At broadside and half a wavelength, psi turns pi times as fast as the azimuth."""
WIDE = 1.5
"""A beam's mean power over the typical beam's, where all have the same peak."""

_log = logging.getLogger(__name__)

Cuts = dict[float, dict[float, FloatArray]]
"""The beams' powers by elevation and then by azimuth, in degrees."""


@dataclass(frozen=True, eq=False)
class Patterns:
    """What a power-only tracker needs to know of an array's beams."""

    gains: FloatArray
    """Points x beams, float32, with a peak of 1. Row k is psi = -pi + 2 pi k / points."""
    labels: IntArray
    """The index by which each beam is known outside."""
    rows: int = 1
    """For a planar array, `gains` stacks this many tables, for psi_row = -pi + 2 pi row / rows."""
    is_circle: bool = False
    """The beams also serve directions behind the array. Row k of each table is then the azimuth
    -pi + 2 pi k / points in place of psi. It counts from broadside towards rising psi."""

    def __len__(self) -> int:
        return len(self.labels)


def read_patterns(
    path: str | PathLike[str],
    config: Config,
    decibels: bool | None = None,
    *,
    only_front: bool = False,
) -> Patterns:
    """Reads `angle_deg, beam_0, beam_1, ...`, with the rows in any order and at any steps.

    A planar array's table also has `elevation_deg`. `decibels` states the unit of the powers
    where the header does not. With `only_front`, not even a circle of panels is kept whole.
    """
    file = Path(path)
    with open_table(file, ("angle_deg", ANY_BEAM)) as table:
        columns, labels = beam_columns(table)
        beams = PowerColumns(table, columns, decibels, header_wins=True)
        cuts = _read_cuts(table, beams, len(labels))
    if config.array.rows > 1 and len(cuts) > 1:
        gains, rows, is_circle = _on_planar_grid(file, cuts, config.array, only_front)
    else:
        (gains, is_circle), rows = _on_line_grid(file, cuts, config.array, only_front), 1
    if not np.ptp(gains, axis=0).any():
        raise InputError(f"{file}: no beam's power changes with the angle. Check the measurement.")
    if beams.decibels and gains.max() < 2 * gains.min():
        raise InputError(
            f"{file}: read as decibels, all its powers lie within 3 dB, so they look linear. "
            "End each beam's name with _lin."
        )
    beams.warn_of_unit(gains)
    peaks = np.max([powers for cut in cuts.values() for powers in cut.values()], axis=0)
    if np.ptp(peaks) < 0.01 * peaks.max():
        gains = _on_one_scale(file, gains)
    return Patterns(np.ascontiguousarray(gains / gains.max(), np.float32), labels, rows, is_circle)


def _read_cuts(table: Table, beams: PowerColumns, width: int) -> Cuts:
    angle, elevation = table.column("angle_deg"), table.find("elevation_deg")
    cuts: Cuts = {}
    for row in chain.from_iterable(table.blocks(min(MAX_DIRECTIONS, MAX_CELLS // width))):
        angle_deg, powers = table.number(row, angle), beams.read(row)
        elevation_deg = table.number(row, elevation) if elevation else 0
        if abs(angle_deg) > 360.001:
            raise table.error(row.line, "the angle is over a full turn. Check its unit", angle)
        if abs(elevation_deg) > 90.001:
            problem = "is over 90 degrees. Count it from broadside, and not from the zenith"
            raise table.error(row.line, problem, elevation)
        cut = cuts.setdefault(elevation_deg, {})
        if not np.array_equal(cut.setdefault(angle_deg, powers), powers):
            problem = "an earlier row has this angle and other powers. Keep one row an angle"
            raise table.error(row.line, problem, angle)
    return cuts


def _on_line_grid(
    path: Path, cuts: Cuts, array: ArraySettings, only_front: bool
) -> tuple[FloatArray, bool]:
    """The table, and whether it is over a circle."""
    level_deg = min(cuts, key=abs)
    if len(cuts) > 1:
        _log.warning("%s: only its elevation %g is used, as [array] rows = 1.", path, level_deg)
    cut = cuts[level_deg]
    angles_deg, rows = np.unique(signed_deg(np.array(list(cut))), return_index=True)
    measured = np.array(list(cut.values()))[rows]
    if not only_front and serves_behind(angles_deg, measured):
        circle = Circle(angles_deg, measured)
        _warn_of_blind_spots(path, angles_deg, measured, circle.edges)
        points = _points(math.radians(circle.step_deg), measured.shape[1])
        return circle.table(measured, points), True
    front = _in_front(path, angles_deg, min(cut), max(cut))
    angles_deg, measured = angles_deg[front], measured[front]
    edges = [edge for edge in (0, -1) if abs(angles_deg[edge]) < 75]
    _warn_of_blind_spots(path, angles_deg, measured, edges)
    spacing = array.spacing_wavelengths * math.cos(math.radians(level_deg))
    return _on_psi_grid(np.radians(angles_deg), measured, spacing), False


def _on_planar_grid(
    path: Path, cuts: Cuts, array: ArraySettings, only_front: bool
) -> tuple[FloatArray, int, bool]:
    """The stacked tables, their number, and whether they are over a circle. Outside the measured
    directions each beam has its weakest power.

    psi = 2 pi spacing cos(elevation) sin(azimuth), and psi_row = 2 pi row_spacing sin(elevation).
    """
    directions_deg = [((az + 180) % 360 - 180, el) for el, cut in cuts.items() for az in cut]
    warn_if_radians(path, "angle_deg or elevation_deg", directions_deg)
    powers = np.array([each for cut in cuts.values() for each in cut.values()])
    directions = np.array(directions_deg)
    is_circle = not only_front and serves_behind(directions[:, 0], powers)
    finer = _AZIMUTH_POINTS_PER_PSI_POINT if is_circle else 1
    rows, points = np.array([array.rows, finer * array.columns]) * POINTS_PER_ELEMENT
    while rows * points > min(finer * MAX_PLANAR_CELLS, MAX_CELLS // powers.shape[1]):
        rows, points = max(rows // 2, 8), max(points // 2, 8)
    up = (np.arange(rows)[:, None] / rows - 0.5) / array.row_spacing_wavelengths
    along = (np.arange(points) / points - 0.5) / array.spacing_wavelengths
    with np.errstate(invalid="ignore", divide="ignore"):  # NaN where no direction gives a cell
        elevation_rad = np.arcsin(up)
        azimuth_rad = np.arcsin(along / np.cos(elevation_rad))
    weakest = powers.min(axis=0)
    if is_circle:
        azimuth_rad = np.radians(_measured_azimuths_deg(directions[:, 0], powers, points))
        # What lies behind is repeated a turn away, so that the triangles cross the seam.
        behind = np.abs(directions[:, 0]) > FRONT_DEG
        repeated = directions[behind] - np.sign(directions[behind]) * [360, 0]
        directions, powers = np.vstack([directions, repeated]), np.vstack([powers, powers[behind]])
    gains = _interpolated(path, np.radians(directions), powers, azimuth_rad, elevation_rad)
    return np.where(np.isnan(gains), weakest, gains), int(rows), is_circle


def _measured_azimuths_deg(azimuths_deg: FloatArray, powers: FloatArray, points: int) -> FloatArray:
    """A circle's grid, with NaN in the arcs that were measured at no elevation."""
    distinct_deg, index = np.unique(azimuths_deg, return_inverse=True)
    envelope = np.zeros((len(distinct_deg), powers.shape[1]))
    np.maximum.at(envelope, index, powers)
    grid_deg = np.linspace(-180, 180, points, endpoint=False)
    return np.where(Circle(distinct_deg, envelope).is_left_out(grid_deg), np.nan, grid_deg)


def _interpolated(
    path: Path,
    known_rad: FloatArray,
    powers: FloatArray,
    azimuth_rad: FloatArray,
    elevation_rad: FloatArray,
) -> FloatArray:
    """Cells x beams. NaN outside the known directions, and where an angle is NaN."""
    from scipy.interpolate import LinearNDInterpolator
    from scipy.spatial import QhullError

    try:
        measured = LinearNDInterpolator(known_rad, powers)
    except QhullError:
        raise InputError(f"{path}: its directions lie on one line. Measure a grid.") from None
    gains = measured(np.nan_to_num(azimuth_rad, nan=9), np.nan_to_num(elevation_rad, nan=9))
    return np.asarray(gains).reshape(-1, powers.shape[1])


def _in_front(path: Path, angles_deg: FloatArray, lowest: float, highest: float) -> BoolArray:
    """Behind the array, psi would repeat. `lowest` and `highest` are as the file has them."""
    front = np.abs(angles_deg) <= FRONT_DEG
    if front.sum() < MIN_ANGLES:
        raise InputError(
            f"{path}: has {front.sum()} angles within 90 degrees of broadside, and needs "
            f"{MIN_ANGLES} or more. Count the angles from broadside."
        )
    if max(-lowest, highest) < 6.3:
        raise InputError(
            f"{path}: its angles run from {lowest:g} to {highest:g}, so they look like radians. "
            "Name the column angle_rad, or write degrees."
        )
    if np.abs(angles_deg).max() > 100 and angles_deg[front][[0, -1]].prod() >= 0:
        raise InputError(
            f"{path}: its angles run from {lowest:g} to {highest:g}, so they seem to count from "
            "the array's axis. Count them from broadside."
        )
    return front


def _warn_of_blind_spots(
    path: Path, angles_deg: FloatArray, powers: FloatArray, edges: Iterable[int]
) -> None:
    """The tracker believes the table, so what that leaves out costs gain and nothing shows it."""
    gains = powers - powers.min(axis=0)
    peaks = gains.max(axis=0)
    is_strong = peaks >= 0.3 * peaks.max()
    if peaks.any() and angles_across_a_beam(powers) < 2:
        _log.warning(
            "%s: its angles are about a beam's width apart. Measure three or more across a beam.",
            path,
        )
    for edge in edges:
        if (gains[edge] > 0.7 * peaks)[is_strong].any():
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


def _points(step_rad: float, beams: int) -> int:
    """In a turn: two or more for each step of the measurement, within the limits."""
    wanted: int = 2 ** math.ceil(math.log2(2 * np.pi / max(step_rad, 1e-6)) + 1)
    return max(min(wanted, MAX_POINTS, MAX_CELLS // beams), MIN_POINTS)


def _on_psi_grid(angles_rad: FloatArray, powers: FloatArray, spacing: float) -> FloatArray:
    """Past the measured angles each beam falls, within one step, to its weakest power."""
    psi_rad = 2 * np.pi * spacing * np.sin(angles_rad)
    step_rad = float(np.median(np.diff(psi_rad)))
    points = _points(step_rad, powers.shape[1])
    # Where a wide spacing makes psi repeat, the turn around the middle of the table is kept.
    middle_rad = (psi_rad[0] + psi_rad[-1]) / 2
    grid_rad = (2 * np.pi * np.arange(points) / points - middle_rad) % (2 * np.pi)
    grid_rad += middle_rad - np.pi
    known_rad = np.r_[psi_rad[0] - step_rad, psi_rad, psi_rad[-1] + step_rad]
    return np.column_stack(
        [np.interp(grid_rad, known_rad, np.r_[beam.min(), beam, beam.min()]) for beam in powers.T]
    )
