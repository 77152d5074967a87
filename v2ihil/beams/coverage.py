"""Pencil beams for the directions that a codebook serves badly, from which a reflection may come.

The candidates are the thinnest lattice whose half-power contours leave no gap: evenly spaced for a
line array, and hexagonal for a planar one. Only those that fill a hole are kept. The lattice has
about 1.13 beams for each element of a line and 2 for each of a planar array.
"""

import math

import numpy as np

from v2ihil.beams.aperture import MAX_PLANAR_CELLS, Aperture, unit_rows
from v2ihil.core.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from v2ihil.geometry.hardware import Hardware

_HALF_POWER = 0.5
_MAX_POINTS_PER_ELEMENT = 64
_BEAMS_AT_ONCE = 64


def _half_power_rad(elements: int) -> float:
    """The offset in psi at which the array factor of a uniform line has half its peak power."""
    turns = np.linspace(1 / elements, 0, 1000)
    power = (np.sinc(elements * turns) / np.sinc(turns)) ** 2
    return 2 * np.pi * float(np.interp(_HALF_POWER, power, turns))


def lattice_beams(hardware: Hardware) -> ComplexArray:
    """Row after row over a whole turn of psi and psi_row, with alternate rows staggered.

    In units of the half-power radius, rows h apart leave no gap if the beams of a row are at most
    2 sqrt(h (2 - h)) apart, and h = 3/2 needs the fewest beams. The number of rows is even, so that
    the stagger goes on where psi_row wraps.
    """
    aperture, rows, height = Aperture(hardware), 1, 1.0
    if aperture.rows > 1:
        radii_in_a_turn = 2 * np.pi / _half_power_rad(aperture.rows)
        rows = 2 * math.ceil(radii_in_a_turn / 3)
        height = radii_in_a_turn / rows
    step_rad = 2 * math.sqrt(height * (2 - height)) * _half_power_rad(aperture.columns)
    columns = math.ceil(2 * np.pi / step_rad)
    row, column = np.divmod(np.arange(rows * columns), columns)
    turns = np.array([(column + 0.5 + row % 2 / 2) / columns, (row + 0.5) / rows])
    blocks = np.array_split(2 * np.pi * turns - np.pi, 1 + len(row) // _BEAMS_AT_ONCE, axis=1)
    return np.concatenate([unit_rows(aperture.steering(block)) for block in blocks])


def _holes(aperture: Aperture, gain: FloatArray) -> BoolArray:
    """The cells that hold a real direction, and in which `gain` is 3 dB below a matched beam's."""
    half_cell_rad = np.pi / np.array([[aperture.points], [aperture.row_points]])
    end_fire_rad = 2 * np.pi * np.array(aperture.hardware.spacings_wavelengths)[:, None]
    cosines = np.maximum(np.abs(aperture.directions) - half_cell_rad, 0) / end_fire_rad
    is_weak = gain < _HALF_POWER * aperture.matched_gains()
    return np.asarray(is_weak & (np.hypot(*cosines) <= 1))


def _strongest(aperture: Aperture, weights: ComplexArray) -> tuple[IntArray, FloatArray]:
    """The best beam in each cell, and its gain."""
    beam, gain = np.zeros(aperture.cells, np.intp), np.zeros(aperture.cells, np.float32)
    for first in range(0, len(weights), _BEAMS_AT_ONCE):
        gains = aperture.gains(weights[first : first + _BEAMS_AT_ONCE])
        is_better = gains.max(axis=0) > gain
        beam[is_better] = first + gains[:, is_better].argmax(axis=0)
        gain[is_better] = gains[:, is_better].max(axis=0)
    return beam, gain


def filling_holes(hardware: Hardware, weights: ComplexArray, candidates: ComplexArray) -> IntArray:
    """The candidates, in order, that are the strongest of all beams in some hole of `weights`."""
    axes = 1 + (hardware.rows > 1)
    density = int((MAX_PLANAR_CELLS / len(hardware.positions)) ** (1 / axes))
    aperture = Aperture(hardware, min(density, _MAX_POINTS_PER_ELEMENT))
    _, served = _strongest(aperture, weights)
    candidate, offered = _strongest(aperture, candidates)
    return np.unique(candidate[_holes(aperture, served) & (offered > served)])
