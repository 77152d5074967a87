"""Where the cars really were: a table, an NMEA log or a GPX track."""

import logging
import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from v2ihil.config import Config
from v2ihil.core.arrays import FloatArray, IntArray
from v2ihil.core.errors import InputError
from v2ihil.files.text import first_characters
from v2ihil.geometry.earth import NEAR_M, place_on_site
from v2ihil.geometry.lanes import Lanes, read_lanes
from v2ihil.geometry.lines import nearest_points, with_gaps_filled
from v2ihil.geometry.points import group_rows, read_points
from v2ihil.geometry.pose import unit_places

ANY_VEHICLE = ""
"""The name of the one track of a log that names no vehicle."""
_GAP_S, _GAP_STEPS = 1.5, 3
"""Nothing is interpolated between fixes that are further apart than both of these."""
_SAME_TIME_S = 1e-6
_MAX_TIME_S = 1e12
_HIGHEST_ANTENNA_M = 10.0
"""A z_m that is further than this from the road's, where it passes the unit, is an altitude."""
_HIGHEST_ALTITUDE_M = 1e5
_SENTENCE = re.compile(r"\$[A-Z]{2}(RMC|GGA|GLL|GSV|GSA),")
_log = logging.getLogger(__name__)


def _same_number(name: str) -> str:
    """A spreadsheet writes vehicle 7 as 7.0."""
    return re.sub(r"^([0-9]+)[.,]0+$", r"\1", name)


def _runs(rows: FloatArray) -> list[FloatArray]:
    steps_s = np.diff(rows[:, 0])
    gap_s = max(_GAP_S, _GAP_STEPS * float(np.median(steps_s))) if len(steps_s) else _GAP_S
    return np.split(rows, np.flatnonzero(steps_s > gap_s) + 1)


def _velocities(run: FloatArray) -> FloatArray:
    if len(run) == 1:
        return np.zeros((1, 3))
    order = 2 if len(run) > 2 else 1
    return np.asarray(np.gradient(run[:, 1:], run[:, 0] - run[0, 0], axis=0, edge_order=order))  # type: ignore[call-overload]


class Truth:
    """Takes tracks of (time, x, y, z) rows in time order, on the trace's clock and in the site's
    frame. If no height is known, every z is NaN."""

    def __init__(self, path: Path, tracks: dict[str, FloatArray], offset_s: float = 0) -> None:
        self.path, self.offset_s = path, offset_s
        self.tracks = {name: rows[:, :3] for name, rows in tracks.items()}
        """Rows of time, x and y."""
        self.has_heights = not any(np.isnan(rows[0, 3]) for rows in tracks.values())
        self._numbers = {_same_number(name): number for number, name in enumerate(tracks)}
        runs = [run for rows in tracks.values() for run in _runs(np.nan_to_num(rows))]
        self._rows = np.concatenate(runs)
        self._velocities = np.concatenate([_velocities(run) for run in runs])
        self._run = np.repeat(np.arange(len(runs)), [len(run) for run in runs])
        # Complex numbers sort by real part first: by track, then by time.
        numbers = np.repeat(np.arange(len(tracks)), [len(rows) for rows in tracks.values()])
        self._keys = numbers + 1j * self._rows[:, 0]
        self.span_s = float(self._rows[:, 0].min()), float(self._rows[:, 0].max())

    def track_of(self, name: str) -> int:
        """The index in `tracks` of a vehicle of the trace, or -1."""
        return self._numbers.get(_same_number(name), self._numbers.get(ANY_VEHICLE, -1))

    def _of_names(self, names: Sequence[str], time_s: FloatArray) -> FloatArray:
        numbers = {name: self.track_of(name) for name in set(names)}
        return self.of_tracks(np.array([numbers[name] for name in names], int), time_s)

    def at(self, names: Sequence[str], time_s: FloatArray) -> FloatArray:
        """Rows of x and y of the vehicle `names[i]` at `time_s[i]`. NaN where the log has none."""
        return self._of_names(names, time_s)[:, :2]

    def heights_at(self, names: Sequence[str], time_s: FloatArray) -> FloatArray:
        """As `at`, for z. It is also NaN if neither the log nor the map has heights."""
        return (
            self._of_names(names, time_s)[:, 2] if self.has_heights else np.full(len(names), np.nan)
        )

    def of_tracks(self, tracks: IntArray, time_s: FloatArray) -> FloatArray:
        """Rows of x, y and z, which is 0 if no height is known.

        It is a cubic Hermite curve between fixes, since at 1 Hz a chord cuts a bend by decimetres.
        """
        time_s = np.nan_to_num(time_s, nan=np.inf).clip(-2 * _MAX_TIME_S, 2 * _MAX_TIME_S)
        before = np.searchsorted(self._keys, tracks + 1j * (time_s + _SAME_TIME_S), "right") - 1
        after = np.searchsorted(self._keys, tracks + 1j * (time_s - _SAME_TIME_S))
        is_known = (before >= 0) & (after < len(self._keys))
        before, after = before * is_known, after * is_known
        is_known &= (self._run[before] == self._run[after]) & (self._keys[after].real == tracks)
        step_s = self._rows[after, :1] - self._rows[before, :1]
        share = (time_s[:, None] - self._rows[before, :1]) / np.where(step_s, step_s, np.inf)
        start, chord = self._rows[before, 1:], self._rows[after, 1:] - self._rows[before, 1:]
        first, last = (step_s * self._velocities[end] - chord for end in (before, after))
        points = start + share * (chord + (1 - share) * ((1 - share) * first - share * last))
        return np.where(is_known[:, None], points, np.nan)


def _read_tracks(path: Path, config: Config) -> tuple[dict[str, FloatArray], bool]:
    """The tracks, and whether their heights are altitudes and not the site's z."""
    start = first_characters(path, 1 << 14)
    if start.startswith("<") or _SENTENCE.search(start):
        from v2ihil.positions import logs  # its parsers take 0.1 s to load

        rows = logs.read_gpx(path) if start.startswith("<") else logs.read_nmea(path)
        rows[:, 1:3] = place_on_site(config, rows[:, 1], rows[:, 2], path)
        return {ANY_VEHICLE: rows}, True
    table, points = read_points(path, config, ("time_s",), ("vehicle",))
    places = points @ (1, 1j)
    if (nearest_m := min(np.abs(places - unit).min() for unit in unit_places(config))) > NEAR_M:
        raise InputError(
            f"{path}: is far from the unit: {nearest_m / 1e3:,.0f} km at the nearest. Give metres "
            "in the site's frame, or latitude_deg and longitude_deg."
        )
    altitudes_m = table.numbers.get("altitude_m", np.full(len(points), np.nan))
    rows = np.c_[table.numbers["time_s"], points, table.numbers.get("z_m", altitudes_m)]
    groups = group_rows(table.texts.get("vehicle", [ANY_VEHICLE] * len(rows)))
    return {name: rows[indices] for name, indices in groups.items()}, "z_m" not in table.numbers


def _in_time_order(path: Path, name: str, rows: FloatArray) -> FloatArray:
    rows = rows[np.unique(rows[:, :3], axis=0, return_index=True)[1]]
    for time_s in rows[1:, 0][np.diff(rows[:, 0]) <= 2 * _SAME_TIME_S][:1]:
        raise InputError(
            f"{path}: {f'vehicle {name[:40]!r}' if name else 'the car'} is in two places at "
            f"{time_s:.15g} s. Give one position for each vehicle and time, with the fractions of "
            "a second, and a column vehicle if there are several."
        )
    if abs(rows[:, 0]).max() > _MAX_TIME_S:
        raise InputError(f"{path}: has times beyond {_MAX_TIME_S:g} s. Give them in seconds.")
    heights_m = np.where(np.abs(rows[:, 3]) <= _HIGHEST_ALTITUDE_M, rows[:, 3], np.nan)
    return np.column_stack([rows[:, :3], with_gaps_filled(heights_m, rows[:, 0])])


def level_heights(
    tracks: list[FloatArray], are_altitudes: bool, config: Config, lanes: Lanes | None
) -> None:
    """Makes the heights the site's z, in place. A track that has none gets the road's.

    Altitudes have a datum of their own. The usual vehicle is taken to be on the road's own height
    where it passes the site's level point, and the others keep their differences from it.
    """
    has_own = [not np.isnan(rows[0, 3]) for rows in tracks]
    lanes = lanes or Lanes((), ())
    if not (any(has_own) or lanes.heights_m):
        return
    ends = np.cumsum([len(rows) for rows in tracks])
    road_m = np.split(lanes.height_at(np.concatenate(tracks)[:, 1:3]), ends[:-1])
    pairs = zip(tracks, road_m, has_own, strict=True)
    over_road = [np.c_[rows[:, 1:3], rows[:, 3] - z_m] for rows, z_m, is_own in pairs if is_own]
    datum_m = 0.0
    if over_road:
        passing_m = float(
            np.median(nearest_points(over_road, complex(*config.level_point_m))[:, 1])
        )
        datum_m = passing_m if are_altitudes or abs(passing_m) > _HIGHEST_ANTENNA_M else 0.0
    for rows, z_m, is_own in zip(tracks, road_m, has_own, strict=True):
        rows[:, 3] = rows[:, 3] - datum_m if is_own else z_m


def read_truth(
    path: Path,
    config: Config,
    offset_s: float = 0,
    vehicle: str | None = None,
    lanes: Lanes | None = None,
) -> Truth:
    """`offset_s` is added to the log's times. `vehicle` says whose a log of one car is.

    `lanes` stands in for the settings' map, whose heights serve where the log has none.
    """
    if not math.isfinite(offset_s) or abs(offset_s) > _MAX_TIME_S:
        raise InputError(f"--truth-offset {offset_s} is not a time. Give seconds.")
    tracks, are_altitudes = _read_tracks(path, config)
    if vehicle is not None:
        if len(tracks) > 1:
            raise InputError(f"{path}: names its vehicles itself. Leave out --truth-vehicle.")
        tracks = {vehicle: next(iter(tracks.values()))}
    if lone := [name[:40] for name, rows in tracks.items() if len(rows) == 1]:
        _log.warning("%s: vehicle %r has one position, which holds for one instant.", path, lone[0])
    shift = (offset_s, 0, 0, 0)
    tracks = {name: _in_time_order(path, name, rows) + shift for name, rows in tracks.items()}
    level_heights(list(tracks.values()), are_altitudes, config, lanes or read_lanes(config))
    return Truth(path, tracks, offset_s)
