"""The road as the array sees it: each lane's directions and ranges, by distance along it."""

import math
from collections.abc import Iterator

import numpy as np

from v2ihil.beams.aperture import Aperture
from v2ihil.config import Config
from v2ihil.core.arrays import FloatArray
from v2ihil.geometry.directions import phase_steps
from v2ihil.geometry.lanes import Lanes
from v2ihil.geometry.pose import Pose

LANE_WIDTH_M = 3.5
_SIDE_LANE_SHARE = 0.5
"""The traffic of an unmapped lane on either side, against that of the lane in the settings."""
_MAP_STEP_M = 0.25
_LEAST_RANGE_M = 0.1
_STRETCHES_AT_ONCE = 64
_FURTHEST_M = 1e4
"""The limit of [road] start_m and end_m."""


class Lane:
    """The straight lane from start_m to end_m, cut at `x_m` into cells short in metres and angle.

    `x_m` counts from the foot of the unit. `aside_m` moves the lane in y.
    """

    def __init__(self, config: Config, aside_m: float = 0.0) -> None:
        self._config, self._pose = config, Pose.of(config)
        self.share = _SIDE_LANE_SHARE if aside_m else 1.0
        """Its cars in a metre, against those of other lanes."""
        self._y_m = config.road.lane_offset_m + aside_m
        across_m = math.hypot(self._y_m - self._pose.y_m, self._pose.height_m)
        self.range_m = max(across_m, _LEAST_RANGE_M)
        start_m, end_m = config.road.start_m - self._pose.x_m, config.road.end_m - self._pose.x_m
        start_rad, end_rad = math.atan2(start_m, self.range_m), math.atan2(end_m, self.range_m)
        count = _cuts(config) + 1
        by_angle = self.range_m * np.tan(np.linspace(start_rad, end_rad, count))
        self._cut(np.union1d(np.linspace(start_m, end_m, count), by_angle[1:-1]))
        self.landmarks_m: FloatArray = self.range_m * np.tan(np.linspace(-1.57, 1.57, 1024))
        """Places by which a direction that is off the road is given its turn in the codebook."""

    def _cut(self, x_m: FloatArray) -> None:
        array = self._config.array
        along_rad, up_rad = np.diff(self.directions(x_m))
        moved_rad = np.hypot(along_rad, up_rad * (array.rows > 1) * array.rows / array.columns)
        self.x_m, self.length_m = x_m, float(x_m[-1] - x_m[0])
        self.swept_rad: FloatArray = np.append(0, moved_rad.cumsum())
        """How far psi has moved, either way, since the start. psi_row counts by its beamwidth."""

    def _places(self, x_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        return x_m + self._pose.x_m, np.full(np.shape(x_m), self._y_m)

    def directions(self, x_m: FloatArray) -> FloatArray:
        """psi and psi_row, on a new first axis."""
        return np.array(phase_steps(self._config, *self._places(x_m)))

    def psi_rad(self, x_m: FloatArray) -> FloatArray:
        return np.asarray(self.directions(x_m)[0])

    def ranges_m(self, x_m: FloatArray) -> FloatArray:
        return _ranges_m(self._pose, *self._places(x_m))

    def order_m(self, x_m: FloatArray) -> FloatArray:
        """A coordinate, shared by all lanes, along which the beams are numbered."""
        return x_m

    def dwell(self, aperture: Aperture, starts_m: FloatArray, ends_m: FloatArray) -> FloatArray:
        """Stretches x cells: the share of each stretch's length that lies in each direction."""
        x_m = self.x_m
        starts_m = np.clip(starts_m, x_m[0], x_m[-1] - 1e-6)
        ends_m = np.clip(ends_m, starts_m + 1e-6, x_m[-1])
        first = np.maximum(np.searchsorted(x_m, starts_m, "right") - 1, 0)
        counts = np.searchsorted(x_m, ends_m) - first
        dwell = np.empty((len(first), aperture.cells), np.float32)
        for at in range(0, len(first), _STRETCHES_AT_ONCE):
            block = slice(at, at + _STRETCHES_AT_ONCE)
            stretch = np.repeat(np.arange(len(first))[block], counts[block])
            cut = first[stretch] + np.arange(len(stretch)) - np.searchsorted(stretch, stretch)
            low_m, high_m = np.clip([x_m[cut], x_m[cut + 1]], starts_m[stretch], ends_m[stretch])
            shares = (high_m - low_m) / (ends_m - starts_m)[stretch]
            directions = self.directions((low_m + high_m) / 2)
            dwell[block] = aperture.histograms(directions, shares, stretch - at)
        return dwell


class MappedLane(Lane):
    """A piece of a map's lane, given by points that are close together. `x_m` counts along it."""

    def __init__(self, config: Config, points: FloatArray) -> None:
        self._config, self._pose, self.share = config, Pose.of(config), 1.0
        steps_m = np.hypot(*np.diff(points, axis=0).T)
        self._points, self._along_m = points, np.append(0, steps_m.cumsum())
        turned_rad = np.append(0, (steps_m / self.ranges_m(self._along_m[1:])).cumsum())
        count = math.ceil(_cuts(config) * turned_rad[-1] / np.pi) + 1
        self._cut(np.interp(np.linspace(0, turned_rad[-1], count), turned_rad, self._along_m))
        self.landmarks_m = self.x_m[::16]

    def _places(self, x_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        east_m, north_m = (np.interp(x_m, self._along_m, part) for part in self._points.T)
        return east_m, north_m

    def order_m(self, x_m: FloatArray) -> FloatArray:
        """Along the array's rows."""
        (east_m, north_m), angle_rad = self._places(x_m), self._pose.mounting_angle_rad
        return east_m * math.cos(angle_rad) + north_m * math.sin(angle_rad)


def _cuts(config: Config) -> int:
    return max(2048, 16 * config.array.columns)


def _ranges_m(pose: Pose, x_m: FloatArray, y_m: FloatArray) -> FloatArray:
    across_m = np.hypot(y_m - pose.y_m, pose.height_m)
    return np.asarray(np.maximum(np.hypot(x_m - pose.x_m, across_m), _LEAST_RANGE_M))


def _feet(line: FloatArray, pose: Pose) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For each segment: its length, and how far along it and aside from it the unit stands."""
    points = line @ np.array([1, 1j]) - complex(pose.x_m, pose.y_m)
    lengths_m = np.maximum(np.abs(np.diff(points)), 1e-9)
    unit = -points[:-1] * np.diff(points).conj() / lengths_m
    return lengths_m, unit.real, unit.imag


def _distance_m(line: FloatArray, pose: Pose) -> float:
    lengths_m, along_m, aside_m = _feet(line, pose)
    return float(np.hypot(along_m - np.clip(along_m, 0, lengths_m), aside_m).min())


def _within(line: FloatArray, pose: Pose, radius_m: float) -> Iterator[FloatArray]:
    """The pieces of a line inside a circle about the unit, as points a step apart or less."""
    lengths_m, along_m, aside_m = _feet(line, pose)
    half_m = np.sqrt(np.maximum(radius_m**2 - aside_m**2, 0))
    corners_m = np.append(0, lengths_m.cumsum())
    spans_m = corners_m[:-1] + np.clip([along_m - half_m, along_m + half_m], 0, lengths_m)
    starts_m, ends_m = spans_m[:, spans_m[1] > spans_m[0]]
    is_first = starts_m > np.append(-1, ends_m[:-1]) + 1e-6
    for start_m, end_m in zip(starts_m[is_first], ends_m[np.roll(is_first, -1)], strict=True):
        if end_m - start_m < 1e-3:
            continue
        cuts_m = np.linspace(start_m, end_m, math.ceil((end_m - start_m) / _MAP_STEP_M) + 1)
        yield np.column_stack([np.interp(cuts_m, corners_m, part) for part in line.T])


def reach_m(config: Config) -> float:
    """How far the road runs from the unit. A corridor gives each unit a stretch about itself."""
    road, x_m = config.road, Pose.of(config).x_m
    before_m, after_m = x_m - road.start_m, road.end_m - x_m
    is_at_the_limit = max(-road.start_m, road.end_m) == _FURTHEST_M and min(before_m, after_m) >= 0
    if math.isclose(before_m, after_m) or is_at_the_limit:
        return max(before_m, after_m)
    return max(-road.start_m, road.end_m)


def served_radius_m(config: Config, lanes: Lanes) -> float:
    """A map is served as far from the unit as a straight lane at its nearest point would be."""
    pose = Pose.of(config)
    nearest_m = min(_distance_m(line, pose) for line in lanes.lines)
    return math.hypot(nearest_m, reach_m(config)) + _MAP_STEP_M


def _served_pieces(config: Config, lanes: Lanes) -> list[FloatArray]:
    pose, radius_m = Pose.of(config), served_radius_m(config, lanes)
    return [piece for line in lanes.lines for piece in _within(line, pose, radius_m)]


def at_the_origin(config: Config, lanes: Lanes | None) -> tuple[Config, Lanes | None]:
    """A corridor's unit and its stretch of road, moved to x = 0 and rounded to micrometres.

    Units that differ only by a shift along a straight road are then one site, to the bit.
    """
    x_m, road = Pose.of(config).x_m, config.road
    if not x_m or not math.isclose(x_m - road.start_m, road.end_m - x_m):
        return config, lanes
    if lanes:
        lines = tuple((piece - (x_m, 0)).round(6) + 0.0 for piece in _served_pieces(config, lanes))
        lanes = Lanes(("",) * len(lines), lines)
    half_m = max(round(road.end_m - x_m, 6), 1e-6)
    unit = config.units[0].model_dump(exclude_unset=True) | {"x_m": 0.0}
    return config.updated(units=[unit], road={"start_m": -half_m, "end_m": half_m}), lanes


def served_lanes(config: Config, lanes: Lanes | None) -> list[Lane]:
    """The road that the codebook serves.

    Without a map, a planar array also serves a lane to either side, as its beams resolve them.
    """
    if lanes is None:
        sides_m = (-LANE_WIDTH_M, LANE_WIDTH_M) if config.array.rows > 1 else ()
        return [Lane(config, aside_m) for aside_m in (0.0, *sides_m)]
    return [MappedLane(config, piece) for piece in _served_pieces(config, lanes)]
