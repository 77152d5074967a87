"""Pencil beams on an even grid, for a site of which nothing is assumed."""

import math

import numpy as np

from v2ihil.beams.aperture import Aperture, unit_rows
from v2ihil.config import Config
from v2ihil.config.site import ArraySettings
from v2ihil.core.arrays import ComplexArray, FloatArray
from v2ihil.geometry.hardware import Hardware
from v2ihil.geometry.pose import Pose


def _evenly(count: int, reach: float) -> FloatArray:
    """The middles of equal steps from -reach to reach."""
    return 2 * reach * ((np.arange(count) + 0.5) / count - 0.5)


def _grid(array: ArraySettings, size: int, only_visible: bool) -> FloatArray:
    """psi and psi_row of `size` beams, row after row, equally many to a beamwidth on both axes."""
    end_fire_rad = 2 * np.pi * np.array([array.spacing_wavelengths, array.row_spacing_wavelengths])
    wide_rad, high_rad = np.minimum(end_fire_rad, np.pi)

    def reaches_rad(rows_rad: FloatArray) -> FloatArray:
        chords = np.sqrt(1 - only_visible * (rows_rad / end_fire_rad[1]) ** 2)
        return np.asarray(np.minimum(end_fire_rad[0] * chords, wide_rad))

    shape = array.rows * high_rad / (array.columns * reaches_rad(_evenly(64, high_rad)).mean())
    rows = 1 if array.rows == 1 else min(max(round(math.sqrt(size * shape)), 1), size)
    rows_rad = _evenly(rows, high_rad)
    reach_rad = reaches_rad(rows_rad)
    counts = np.diff(np.rint(size * reach_rad.cumsum() / reach_rad.sum()), prepend=0).astype(int)
    psi_rad = np.concatenate(
        [_evenly(*each) for each in zip(counts, reach_rad, strict=True) if each[0]]
    )
    return np.array([psi_rad, rows_rad.repeat(counts)])


def pencil_beams(config: Config, hardware: Hardware, size: int, only_visible: bool) -> ComplexArray:
    """Symmetric about broadside, and numbered towards +x.

    The DFT grid of a planar array has corners that are no real direction. `only_visible` spends no
    beams on them.
    """
    directions = _grid(config.array, size, only_visible)
    if math.cos(Pose.of(config).mounting_angle_rad) < 0:
        directions[0] *= -1
    return unit_rows(Aperture(hardware).steering(directions))
