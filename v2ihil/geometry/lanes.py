"""The lanes of a map: a CSV table, GeoJSON or a SUMO network."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from v2ihil.config import Config
from v2ihil.core.arrays import FloatArray
from v2ihil.core.errors import InputError
from v2ihil.files.tables import Columns
from v2ihil.files.text import first_characters
from v2ihil.geometry.geojson import read_geojson
from v2ihil.geometry.lines import SAME_POINT_M, Line, direction_of, nearest_points, with_gaps_filled
from v2ihil.geometry.points import group_rows, read_points
from v2ihil.geometry.pose import unit_places
from v2ihil.geometry.sumo import read_network

REACH_M = 500.0
"""A lane that comes no nearer to any unit is left out, so a map may be of a whole town."""
MAX_LANES = 4096
MAX_POINTS = 200_000
MAX_COORDINATE_M = 1e5
_LEAST_EXTENT_M = 0.5
_TURNING_BACK_RAD = 0.75 * np.pi
_STEEPEST_GRADE, _HIGHEST_STEP_M = 0.5, 1.0
"""No road rises by more than this step on top of this grade."""
_HEIGHT_SPACING_M = 0.5
_MOST_HEIGHT_POINTS = 1 << 12
"""Of one lane, when heights are looked up."""

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Lanes:
    names: tuple[str, ...]
    lines: tuple[FloatArray, ...]
    """Each centre line as rows of x and y in the site's frame."""
    heights_m: tuple[FloatArray, ...] = ()
    """The z of each line's points. Empty if the road is level."""
    one_way: tuple[bool, ...] = ()
    """Whether each lane is driven only in the order of its points. Empty if none is."""

    def height_at(self, points: FloatArray) -> FloatArray:
        """The z of the lane nearest each row of x and y, which must be finite."""
        if not self.heights_m:
            return np.zeros(len(points))
        from scipy.spatial import KDTree  # 0.2 s, which a level road does not pay

        dense = np.concatenate(list(map(_resampled, self.lines, self.heights_m)))
        return np.asarray(dense[KDTree(dense[:, :2]).query(points)[1], 2])


def _along_m(points: FloatArray) -> FloatArray:
    return np.append(0, np.hypot(*np.diff(points[:, :2], axis=0).T).cumsum())


def _resampled(line: FloatArray, heights_m: FloatArray) -> FloatArray:
    along_m = _along_m(line)
    count = min(int(along_m[-1] / _HEIGHT_SPACING_M) + 2, _MOST_HEIGHT_POINTS)
    at_m = np.linspace(0, along_m[-1], count)
    return np.stack([np.interp(at_m, along_m, each) for each in (*line.T, heights_m)], axis=1)


def _direction_of_rows(table: Columns, rows: list[int]) -> int:
    """Any row of a lane may say it, and the others may be empty."""
    words, found = table.texts.get("one_way", []), set[int]()
    for row in rows if words else ():
        if (direction := direction_of(words[row])) is None:
            raise table.error(row, "one_way", f"is {words[row][:40]!r}. Write 1, 0 or -1")
        found |= {direction} if words[row] else set()
        if len(found) > 1:
            raise table.error(row, "one_way", "changes within the lane. Split the lane there")
    return found.pop() if found else 0


def _read_table(path: Path, config: Config) -> list[Line]:
    table, points = read_points(path, config, (), ("lane", "one_way"), MAX_POINTS)
    groups = group_rows(table.texts.get("lane", ["0"] * len(points)))
    if 0 < np.ptp(points, axis=0).max() < _LEAST_EXTENT_M:
        raise InputError(
            f"{path}: is under {_LEAST_EXTENT_M} m across, so it is not in metres. If it is in "
            "degrees, name the columns latitude_deg and longitude_deg."
        )
    for name, rows in groups.items():
        if np.ptp(points[rows], axis=0).max() <= SAME_POINT_M:
            problem = f"lane {name[:40]!r} has only one point. Give a row for each of two or more"
            raise table.error(rows[0], "lane", problem)
    steps = np.diff(points @ (1, 1j))
    is_back = np.abs(np.angle(steps[1:] * steps[:-1].conj())) > _TURNING_BACK_RAD
    if "lane" not in table.texts and is_back.any():
        problem = "is missing, and the line turns back here. Add it, with a name for each lane"
        raise table.error(int(is_back.argmax()) + 1, "lane", problem)
    unknown = np.full(len(points), np.nan)
    points = np.c_[points, table.numbers.get("z_m", table.numbers.get("altitude_m", unknown))]
    return [
        Line.of(name, points[rows], _direction_of_rows(table, rows))
        for name, rows in groups.items()
    ]


def map_format(path: Path) -> str:
    """By how the file starts, or else by its name."""
    named = "geojson" if path.suffix.lower().endswith("json") else "csv"
    return {"<": "sumo", "{": "geojson"}.get(first_characters(path, 4096)[:1], named)


def _near_a_unit(path: Path, lanes: list[Line], places: list[complex]) -> list[Line]:
    lines = [lane.points for lane in lanes]
    by_unit_m = np.array([nearest_points(lines, place)[:, 0] for place in places])
    distances_m, place = by_unit_m.min(axis=0), places[by_unit_m.min(axis=1).argmin()]
    near = [lane for lane, away_m in zip(lanes, distances_m, strict=True) if away_m <= REACH_M]
    if not near:
        raise InputError(
            f"{path}: is far from the unit: the nearest lane is {min(distances_m):,.0f} m from "
            f"({place.real:g}, {place.imag:g}), and one must be within {REACH_M:g} m. Place the "
            "unit with [[units]] x_m and y_m, or correct [road] origin_deg."
        )
    return near


def _check_limits(path: Path, lanes: list[Line]) -> None:
    points = sum(len(lane.points) for lane in lanes)
    if len(lanes) > MAX_LANES or points > MAX_POINTS:
        raise InputError(
            f"{path}: has {len(lanes):,} lanes of {points:,} points near the unit, and the limits "
            f"are {MAX_LANES:,} and {MAX_POINTS:,}. Keep only the roads that the unit can see."
        )
    for name, line, _ in lanes:
        if not np.abs(line[:, :2]).max() <= MAX_COORDINATE_M:
            raise InputError(
                f"{path}: lane {name[:40]!r} has a point over the limit of "
                f"{MAX_COORDINATE_M / 1e3:g} km from the origin. Correct it, or shorten the lane."
            )


def _heights_m(path: Path, lanes: list[Line], level_point: complex) -> tuple[FloatArray, ...]:
    """From the nearest lane that has any. One that has none is level with that."""
    lines = [lane.points.copy() for lane in lanes]
    for lane, line in zip(lanes, lines, strict=True):
        along_m = _along_m(line)
        line[:, 2] = with_gaps_filled(
            line[:, 2].clip(-MAX_COORDINATE_M / 2, MAX_COORDINATE_M / 2), along_m
        )
        if (
            np.abs(np.diff(line[:, 2])) > _HIGHEST_STEP_M + _STEEPEST_GRADE * np.diff(along_m)
        ).any():
            _log.warning(
                "%s: lane %r is steeper than any road, so the map is taken to be level. Give its "
                "heights in metres, and leave out those that are not known.",
                path,
                lane.name[:40],
            )
            return ()
    distances_m, nearest_m = nearest_points(lines, level_point).T
    level_m = nearest_m[np.where(np.isnan(nearest_m), np.inf, distances_m).argmin()]
    heights_m = tuple(np.nan_to_num(line[:, 2] - level_m) for line in lines)
    return heights_m if any(map(np.any, heights_m)) else ()


def read_lanes(config: Config) -> Lanes | None:
    """The lanes of `[road] map`, or None where there is one straight lane or no road."""
    path = config.road.map
    if path is None:
        return None
    read = {"sumo": read_network, "geojson": read_geojson, "csv": _read_table}[map_format(path)]
    if lanes := read(path, config):
        lanes = _near_a_unit(path, lanes, unit_places(config))
    # SUMO joins two edges that meet in line by a lane of no length.
    lanes = [lane for lane in lanes if len(lane.points) > 1]
    if not lanes:
        raise InputError(
            f"{path}: has no lane for cars. Give each as a line of two or more points."
        )
    _check_limits(path, lanes)
    names, points, one_way = zip(*lanes, strict=True)
    lines = tuple(np.ascontiguousarray(line[:, :2]) for line in points)
    heights_m = _heights_m(path, lanes, complex(*config.level_point_m))
    return Lanes(names, lines, heights_m, one_way if any(one_way) else ())
