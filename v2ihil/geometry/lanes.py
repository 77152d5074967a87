"""The lanes of a map: a CSV table, GeoJSON or a SUMO network."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from v2ihil.config import Config
from v2ihil.core.arrays import FloatArray
from v2ihil.core.errors import InputError
from v2ihil.files.text import first_characters
from v2ihil.geometry.geojson import read_geojson
from v2ihil.geometry.points import group_rows, read_points
from v2ihil.geometry.pose import unit_places
from v2ihil.geometry.sumo import read_network

REACH_M = 500.0
"""A lane that comes no nearer to any unit is left out, so a map may be of a whole town."""
MAX_LANES = 4096
MAX_POINTS = 200_000
MAX_COORDINATE_M = 1e5
_SAME_POINT_M = 1e-3
_LEAST_EXTENT_M = 0.5
_TURNING_BACK_RAD = 0.75 * np.pi

NamedLine = tuple[str, FloatArray]


@dataclass(frozen=True, eq=False)
class Lanes:
    names: tuple[str, ...]
    lines: tuple[FloatArray, ...]
    """Each centre line as rows of x and y in the site's frame."""
    heights_m: tuple[FloatArray, ...] = ()
    """The z of each line's points. Empty if the road is level."""
    one_way: tuple[bool, ...] = ()
    """Whether each lane is driven only in the order of its points. Empty if none is."""


def _read_table(path: Path, config: Config) -> list[NamedLine]:
    table, points = read_points(path, config, (), "lane", MAX_POINTS)
    groups = group_rows(table.texts.get("lane", ["0"] * len(points)))
    if 0 < np.ptp(points, axis=0).max() < _LEAST_EXTENT_M:
        raise InputError(
            f"{path}: is under {_LEAST_EXTENT_M} m across, so it is not in metres. If it is in "
            "degrees, name the columns latitude_deg and longitude_deg."
        )
    for name, rows in groups.items():
        if np.ptp(points[rows], axis=0).max() <= _SAME_POINT_M:
            problem = f"lane {name[:40]!r} has only one point. Give a row for each of two or more"
            raise table.error(rows[0], "lane", problem)
    steps = np.diff(points @ (1, 1j))
    is_back = np.abs(np.angle(steps[1:] * steps[:-1].conj())) > _TURNING_BACK_RAD
    if "lane" not in table.texts and is_back.any():
        problem = "is missing, and the line turns back here. Add it, with a name for each lane"
        raise table.error(int(is_back.argmax()) + 1, "lane", problem)
    return [(name, points[rows]) for name, rows in groups.items()]


def map_format(path: Path) -> str:
    """By how the file starts, or else by its name."""
    named = "geojson" if path.suffix.lower().endswith("json") else "csv"
    return {"<": "sumo", "{": "geojson"}.get(first_characters(path, 4096)[:1], named)


def _without_repeats(line: FloatArray) -> FloatArray:
    steps_m = np.hypot(*np.diff(line, axis=0).T)
    return np.ascontiguousarray(line[np.append(True, steps_m > _SAME_POINT_M)])


def _distances_m(lines: list[FloatArray], place: complex) -> FloatArray:
    """To the nearest point of each line. All are done at once, since a town has very many."""
    ends = np.cumsum([len(line) for line in lines])
    with np.errstate(all="ignore"):
        starts = np.concatenate(lines) @ (1, 1j) - place
        steps = np.diff(starts, append=0)
        steps[ends - 1] = 0
        shares = np.nan_to_num(-(starts / steps).real).clip(0, 1)
        return np.fmin.reduceat(np.abs(starts + shares * steps), np.append(0, ends[:-1]))


def _near_a_unit(path: Path, lanes: list[NamedLine], places: list[complex]) -> list[NamedLine]:
    lines = [line for _, line in lanes]
    by_unit_m = np.array([_distances_m(lines, place) for place in places])
    distances_m, place = by_unit_m.min(axis=0), places[by_unit_m.min(axis=1).argmin()]
    near = [lane for lane, away_m in zip(lanes, distances_m, strict=True) if away_m <= REACH_M]
    if not near:
        raise InputError(
            f"{path}: is far from the unit: the nearest lane is {min(distances_m):,.0f} m from "
            f"({place.real:g}, {place.imag:g}), and one must be within {REACH_M:g} m. Place the "
            "unit with [[units]] x_m and y_m, or correct [road] origin_deg."
        )
    return near


def _check_limits(path: Path, lanes: list[NamedLine]) -> None:
    points = sum(len(line) for _, line in lanes)
    if len(lanes) > MAX_LANES or points > MAX_POINTS:
        raise InputError(
            f"{path}: has {len(lanes):,} lanes of {points:,} points near the unit, and the limits "
            f"are {MAX_LANES:,} and {MAX_POINTS:,}. Keep only the roads that the unit can see."
        )
    for name, line in lanes:
        if not np.abs(line).max() <= MAX_COORDINATE_M:
            raise InputError(
                f"{path}: lane {name[:40]!r} has a point over the limit of "
                f"{MAX_COORDINATE_M / 1e3:g} km from the origin. Correct it, or shorten the lane."
            )


def read_lanes(config: Config) -> Lanes | None:
    """The lanes of `[road] map`, or None where there is one straight lane or no road."""
    path = config.road.map
    if path is None:
        return None
    read = {"sumo": read_network, "geojson": read_geojson, "csv": _read_table}[map_format(path)]
    if lanes := read(path, config):
        lanes = _near_a_unit(path, lanes, unit_places(config))
    # SUMO joins two edges that meet in line by a lane of no length.
    lanes = [(name, kept) for name, line in lanes if len(kept := _without_repeats(line)) > 1]
    if not lanes:
        raise InputError(
            f"{path}: has no lane for cars. Give each as a line of two or more points."
        )
    _check_limits(path, lanes)
    return Lanes(*zip(*lanes, strict=True))
