"""Reads recorded traffic into the site's frame: our own table, SUMO's, NGSIM's or highD's."""

import logging
import math
from pathlib import Path

import numpy as np

from v2ihil.config import Config
from v2ihil.core.arrays import FloatArray
from v2ihil.core.errors import InputError
from v2ihil.files.tables import ONLY_CAR, Columns, Table, open_table
from v2ihil.files.text import first_characters
from v2ihil.files.units import LENGTH
from v2ihil.geometry.earth import place_on_site
from v2ihil.geometry.lanes import map_format, read_lanes
from v2ihil.geometry.lines import with_gaps_filled
from v2ihil.geometry.points import HEIGHTS, group_rows
from v2ihil.geometry.sumo import Network
from v2ihil.positions.truth import level_heights
from v2ihil.traces.fcd import read_fcd

NGSIM_FRAME_HZ, HIGHD_FRAME_HZ = 10, 25

_log = logging.getLogger(__name__)
_METRES, _DEGREES = ("x_m", "y_m"), ("latitude_deg", "longitude_deg")
_REQUIRED = (
    "time_s or frame or frame_id or global_time",
    "x_m or latitude_deg or local_x",
    "y_m or longitude_deg or local_y",
)
_MOST_DEGREES_A_SECOND = 0.005
"""Over 250 m/s up to 60 degrees north, and less than SUMO's two decimals can show in metres."""

Tracks = dict[str, FloatArray]
"""Each vehicle's rows of time, x, y and z, in order of time."""


def _tracks(table: Columns, time_s: FloatArray, points: FloatArray) -> Tracks:
    unknown = np.full(len(time_s), np.nan)
    heights_m = table.numbers.get("z_m", table.numbers.get("altitude_m", unknown))
    rows, tracks = np.c_[time_s, points, heights_m, table.lines], {}
    for name, indices in group_rows(table.texts.get("vehicle", [ONLY_CAR] * len(rows))).items():
        track = rows[indices]
        track = track[np.argsort(track[:, 0], kind="stable")]
        repeated = np.flatnonzero(track[1:, 0] == track[:-1, 0]) + 1
        for row in repeated[(track[repeated, 1:3] != track[repeated - 1, 1:3]).any(axis=1)][:1]:
            raise InputError(
                f"{table.path}: row {track[row, 4]:.0f}: vehicle {name[:40]!r} is in two places at "
                f"{track[row, 0]:.15g} s. Keep one row for each vehicle and time, and name the "
                "vehicles in a column vehicle."
            )
        track = tracks[name] = np.delete(track, repeated, axis=0)[:, :4]
        track[:, 3] = with_gaps_filled(track[:, 3], track[:, 0])
    return tracks


def speeds(tracks: Tracks) -> FloatArray:
    """Of every step in which a car moves."""
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.concatenate([np.diff(track, axis=0) for track in tracks.values()])
        values = np.hypot(steps[:, 1], steps[:, 2]) / steps[:, 0]
    return np.asarray(values[values > 0])


def _middle(points: FloatArray) -> FloatArray:
    return np.asarray(points.min(axis=0) / 2 + points.max(axis=0) / 2)


def _placed(points: FloatArray, config: Config, is_centred: bool = False) -> FloatArray:
    """Counted from the scene's unit. A centred road has its middle on the lane, abreast of it."""
    x_m, y_m = _middle(points) - (0, config.road.lane_offset_m) if is_centred else (0, 0)
    scene = config.scene
    x_m = x_m if scene.unit_x_m is None else scene.unit_x_m
    y_m = y_m if scene.unit_y_m is None else scene.unit_y_m
    return np.asarray(points - (x_m, y_m))


def _from_degrees(
    path: Path, latitude: FloatArray, longitude: FloatArray, config: Config
) -> FloatArray:
    if config.road.origin_deg or config.road.map:
        return _placed(place_on_site(config, latitude, longitude, path), config)
    road = {"origin_deg": (latitude[0], longitude[0]), "x_azimuth_deg": 90}
    east_north = place_on_site(config.updated(str(path), road=road), latitude, longitude, path)
    places = east_north @ (1, 1j)
    axis_rad = np.angle(np.sum((places - places.mean()) ** 2)) / 2  # of the greatest spread
    places *= np.exp(-1j * axis_rad)
    _log.warning(
        "%s: is in latitude and longitude, and the site has no place on the Earth, so the road is "
        "laid along the lane. To keep it where it is, set [road] origin_deg, near [%.6f, %.6f], "
        "and x_azimuth_deg, near %.0f.",
        *(path, np.median(latitude), np.median(longitude), 90 - math.degrees(axis_rad)),
    )
    return _placed(np.c_[places.real, places.imag], config, is_centred=True)


def _of_sumo(table: Columns, config: Config) -> Tracks:
    """With --fcd-output.geo, x is the longitude and y the latitude. Only the values show it."""
    time_s, x, y = (table.numbers[name] for name in ("time_s", *_METRES))
    points = np.c_[x, y]
    is_slow = 0 < speeds(_tracks(table, time_s, points)).max(initial=0) < _MOST_DEGREES_A_SECOND
    if is_slow and (np.abs(points) <= (180, 90)).all():
        return _tracks(table, time_s, _from_degrees(table.path, y, x, config))
    if config.road.map and map_format(config.road.map) == "sumo":
        points = Network(config.road.map).to_site(points, config)
    return _tracks(table, time_s, _placed(points, config, is_centred=not config.road.map))


def _of_highway(table: Columns, time_s: FloatArray, points: FloatArray, config: Config) -> Tracks:
    """These data sets count from the end of a stretch that is far longer than a unit's reach."""
    road, middle = config.road, _middle(points)
    is_centred = not road.map and not road.start_m <= middle[0] <= road.end_m
    if is_centred and config.scene.unit_x_m is None:
        _log.warning(
            "%s: the unit is put beside the middle of the road, at x = %.1f m. To put it "
            "elsewhere, set [scene] unit_x_m and unit_y_m.",
            *(table.path, middle[0]),
        )
    return _tracks(table, time_s, _placed(points, config, is_centred))


def _of_ngsim(table: Table, config: Config) -> Tracks:
    """Feet, with Local_Y along the road. A spreadsheet rounds Global_Time, so frames come first."""
    clock, rate_hz = (
        ("frame_id", NGSIM_FRAME_HZ) if table.find("frame_id") else ("global_time", 1e3)
    )
    table.column(clock)
    loaded = table.load(("local_y", "local_x", clock), ("vehicle",))
    numbers, foot = loaded.numbers, LENGTH["ft"]
    points = np.c_[numbers["local_y"], numbers["local_x"]] * (foot.times / foot.per)
    return _of_highway(loaded, numbers[clock] / rate_hz, points, config)


def _of_highd(table: Table, config: Config) -> Tracks:
    """x and y are a corner of the car's box, whose sides are its width and height."""
    loaded = table.load(("frame", *_METRES, "width", "height"), ("vehicle",))
    frame, x_m, y_m, along_m, across_m = loaded.numbers.values()
    points = np.c_[x_m + along_m / 2, y_m + across_m / 2]
    return _of_highway(loaded, frame / HIGHD_FRAME_HZ, points, config)


def _of_table(table: Table, config: Config) -> tuple[Tracks, bool]:
    """The tracks, and whether their heights are altitudes and not the site's z."""

    def has(*names: str) -> bool:
        return all(map(table.find, names))

    if has("local_x", "local_y") and not has(*_METRES):
        return _of_ngsim(table, config), False
    if has("frame", *_METRES, "width", "height") and not has("time_s"):
        return _of_highd(table, config), False
    in_degrees = has(*_DEGREES) and bool(config.road.origin_deg or not has(*_METRES))
    names = ("time_s", *(_DEGREES if in_degrees else _METRES))
    _, x, _ = map(table.column, names)
    is_sumo = has("timestep_time") or (has("id", "angle", "speed", "pos", "lane") and not x.unit)
    if is_sumo and not in_degrees:
        vehicle = table.column("vehicle").position
        rows = (row for row in table if row.cells[vehicle].strip())  # a step may have no car
        loaded = table.load((*names, "z_m"), ("vehicle",), rows=rows, sparse=HEIGHTS)
        if not len(loaded.lines):
            raise InputError(f"{table.path}: has no vehicles. Write it with sumo --fcd-output.")
        return _of_sumo(loaded, config), True
    loaded = table.load((*names, *HEIGHTS), ("vehicle",), sparse=HEIGHTS)
    time_s, first, second = (loaded.numbers[name] for name in names)
    points = (
        _from_degrees(table.path, first, second, config)
        if in_degrees
        else _placed(np.c_[first, second], config)
    )
    return _tracks(loaded, time_s, points), "z_m" not in loaded.numbers


def read_trajectories(path: Path, config: Config) -> Tracks:
    """A vehicle with no heights of its own gets those of the map, or else 0."""
    if first_characters(path, 4096).startswith("<"):
        tracks, are_altitudes = _of_sumo(read_fcd(path), config), True
    else:
        with open_table(path, _REQUIRED) as table:
            tracks, are_altitudes = _of_table(table, config)
    level_heights(list(tracks.values()), are_altitudes, config, read_lanes(config))
    for rows in tracks.values():
        rows[np.isnan(rows[:, 3]), 3] = 0
    return tracks
