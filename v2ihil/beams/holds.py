"""A sample of holds that stands for a site's traffic.

A hold is the stretch of road that a car covers while one beam is in force.
"""

import math
from dataclasses import dataclass

import numpy as np

from v2ihil.beams.aperture import Aperture
from v2ihil.beams.lane import Lane
from v2ihil.config import Config
from v2ihil.core.arrays import FloatArray
from v2ihil.geometry.pose import Pose

_POINTING_STD_BEAMS = 0.06
"""The error of the track that the beams allow for, in beamwidths of 2 pi / elements."""
_STRAY_SHARE = 0.03
"""The weight of cars that stand in any direction at all, so that none is left without a beam."""
_MAX_STRAYS = 512
_MAX_DWELL_CELLS = 1 << 24
"""Holds times cells, which bounds the memory."""
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Holds:
    dwell: FloatArray
    """Holds x cells: the share of the hold spent in each direction."""
    weight: FloatArray
    order_m: FloatArray
    """Where each lies, in the coordinate along which beams are numbered."""


def _driven(config: Config, aperture: Aperture, lanes: list[Lane], count: int) -> Holds:
    """Cars anywhere on the road at any speed in range, sampled densely where the angles move fast.

    The lanes are laid end to end, so the count does not grow with their number.
    """
    lengths_m = np.array([lane.length_m for lane in lanes])
    ends_m = lengths_m.cumsum()
    shifts_m = ends_m - [lane.x_m[-1] for lane in lanes]
    axis_m = np.concatenate([lane.x_m + shift for lane, shift in zip(lanes, shifts_m, strict=True)])
    swept_rad = np.concatenate([np.diff(lane.swept_rad, prepend=0) for lane in lanes]).cumsum()
    progress = axis_m / ends_m[-1] + swept_rad / max(swept_rad[-1], 1e-12)
    cuts_m = np.interp(np.linspace(0, progress[-1], count + 1), progress, axis_m)
    middles_m = (cuts_m[1:] + cuts_m[:-1]) / 2

    road, hold_s = config.road, config.beams.hold_steps * config.sounding.period_s
    speeds_mps = np.interp(
        np.arange(count) * _GOLDEN % 1, [0, 1], [road.min_speed_mps, road.max_speed_mps]
    )
    dwell = np.empty((count, aperture.cells), np.float32)
    weight, order_m = np.diff(cuts_m), np.empty(count)
    lane_of_hold = np.searchsorted(ends_m, middles_m)
    for number in np.unique(lane_of_hold):
        lane, holds = lanes[number], lane_of_hold == number
        x_m, half_m = middles_m[holds] - shifts_m[number], speeds_mps[holds] * hold_s / 2
        dwell[holds] = lane.dwell(aperture, x_m - half_m, x_m + half_m)
        order_m[holds] = lane.order_m(x_m)
        weight[holds] *= lane.share
    return Holds(dwell, weight / weight.sum(), order_m)


def _along_the_line(config: Config, aperture: Aperture) -> tuple[FloatArray, FloatArray]:
    """The directions and dwells of strays spread evenly over a line array's psi."""
    count = min(4 * aperture.antennas, _MAX_STRAYS)
    visible_rad = min(np.pi, 2 * np.pi * config.array.spacing_wavelengths)
    directions = np.outer([visible_rad, 0], (2 * np.arange(count) + 1) / count - 1)
    dwell = aperture.histograms(directions, np.ones(count), np.arange(count))
    return directions, dwell.astype(np.float32)


def _over_the_ground(config: Config, aperture: Aperture) -> tuple[FloatArray, FloatArray]:
    """Likewise for patches that tile what a planar array sees below the horizon."""
    array, tilt_rad = config.array, Pose.of(config).tilt_rad
    spacings = [[array.spacing_wavelengths], [array.row_spacing_wavelengths]]
    along, up = aperture.directions / (2 * np.pi * np.array(spacings))
    facing = np.sqrt(np.maximum(1 - along**2 - up**2, 0))
    height = up * math.cos(tilt_rad) - facing * math.sin(tilt_rad)
    is_visible = along**2 + up**2 <= 1
    cells = np.flatnonzero(is_visible & (height <= max(0, height[is_visible].min())))
    side = math.ceil(math.sqrt(len(cells) / _MAX_STRAYS))
    row, column = np.divmod(cells, aperture.points)
    patches = row // side * aperture.points + column // side
    _, patch, sizes = np.unique(patches, return_inverse=True, return_counts=True)
    dwell = np.zeros((len(sizes), aperture.cells), np.float32)
    dwell[patch, cells] = 1 / sizes[patch]
    return aperture.directions.astype(np.float32) @ dwell.T, dwell


def _stray(config: Config, aperture: Aperture, lanes: list[Lane]) -> Holds:
    directions, dwell = (_over_the_ground if aperture.rows > 1 else _along_the_line)(
        config, aperture
    )
    known = np.hstack([lane.directions(lane.landmarks_m) for lane in lanes])
    known_m = np.concatenate([lane.order_m(lane.landmarks_m) for lane in lanes])
    counts = np.array([1, aperture.rows > 1])
    nearest = [(counts @ np.abs(known - each[:, None])).argmin() for each in directions.T]
    return Holds(dwell, np.full(len(dwell), _STRAY_SHARE / len(dwell)), known_m[nearest])


def _blur(aperture: Aperture, dwell: FloatArray) -> None:
    """Convolves each hold, in place, with the normal error of the track's angles."""
    lags = np.arange(aperture.points // 2 + 1) / aperture.columns
    row_lags = np.fft.fftfreq(aperture.row_points, aperture.rows / aperture.row_points)[:, None]
    spread = (2 * np.pi * _POINTING_STD_BEAMS) ** 2 * (lags**2 + row_lags**2)
    kernel, shape = np.exp(-0.5 * spread).astype(np.float32), (aperture.row_points, aperture.points)
    for block in np.array_split(dwell.reshape(len(dwell), *shape), 16):
        block[:] = np.maximum(np.fft.irfft2(np.fft.rfft2(block) * kernel, shape), 0)


def sample_holds(config: Config, aperture: Aperture, lanes: list[Lane], beams: int) -> Holds:
    count = max(min(24 * beams, 3000, _MAX_DWELL_CELLS // aperture.cells), 1000, beams)
    parts = (_driven(config, aperture, lanes, count), _stray(config, aperture, lanes))
    dwell, weight, order_m = map(
        np.concatenate, zip(*(vars(p).values() for p in parts), strict=True)
    )
    _blur(aperture, dwell)
    return Holds(dwell, weight.astype(np.float32), order_m)
