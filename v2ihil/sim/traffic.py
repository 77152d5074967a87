"""Recorded traffic: trajectory tables and SUMO floating-car XML."""

import logging
import math
from collections.abc import Iterator
from pathlib import Path
from xml.parsers import expat

import numpy as np
from scipy.interpolate import PchipInterpolator

from v2ihil.config import Config
from v2ihil.core.arrays import FloatArray
from v2ihil.core.errors import InputError
from v2ihil.files.tables import MAX_LOADED_ROWS, read_columns
from v2ihil.files.text import open_text
from v2ihil.sim.motion import Cars

MAX_STEPS = 10**9
MAX_DISTANCE_M = 1e4
_STEPS_AT_ONCE = 256
_log = logging.getLogger(__name__)

Point = tuple[float, float, float, int]
"""Time, x, y and the line that gave them."""


def _read_table(path: Path) -> dict[str, list[Point]]:
    table = read_columns(path, ("time_s", "x_m", "y_m"), ("vehicle",))
    tracks: dict[str, list[Point]] = {}
    columns = [table.numbers[name].tolist() for name in ("time_s", "x_m", "y_m")]
    for name, *point in zip(table.texts["vehicle"], *columns, table.lines.tolist(), strict=True):
        tracks.setdefault(name, []).append(tuple(point))
    return tracks


class _FloatingCarData:
    """Streams SUMO's `--fcd-output`."""

    def __init__(self, path: Path) -> None:
        self.tracks: dict[str, list[Point]] = {}
        self._path, self._time_s, self._points = path, 0.0, 0
        self._parser = expat.ParserCreate()
        self._parser.StartElementHandler = self._element
        self._parser.StartDoctypeDeclHandler = self._doctype
        with open_text(path) as file:
            try:
                self._parser.Parse(file.read(1 << 16).lstrip())
                while text := file.read(1 << 16):
                    self._parser.Parse(text)
                self._parser.Parse("", True)
            except expat.ExpatError as error:
                raise self._error(f"{expat.ErrorString(error.code)}. Let SUMO finish") from None
        if not self.tracks:
            raise InputError(f"{path}: has no <vehicle> elements. Write it with sumo --fcd-output.")

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self._path}: line {self._parser.CurrentLineNumber}: {problem}.")

    def _doctype(self, *_: object) -> None:
        raise self._error("floating-car data has no DOCTYPE. Remove it")

    def _number(self, attributes: dict[str, str], name: str) -> float:
        text = attributes.get(name, "")
        try:  # --human-readable-time writes [days:]hours:minutes:seconds
            parts = [float(part) for part in reversed(text.split(":", 3))]
            value = sum(
                part * unit for part, unit in zip(parts, (1, 60, 3600, 86400), strict=False)
            )
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self._error(f"{name}={text[:40]!r} is not a number. Write it as SUMO does")
        return value

    def _element(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "timestep":
            self._time_s = self._number(attributes, "time")
        elif tag == "vehicle":
            self._points += 1
            if self._points > MAX_LOADED_ROWS:
                raise self._error(f"is past the limit of {MAX_LOADED_ROWS:,} positions. Use fewer")
            if "id" not in attributes:
                raise self._error("a vehicle has no id. Write it with sumo --fcd-output")
            x_m, y_m = self._number(attributes, "x"), self._number(attributes, "y")
            point = (self._time_s, x_m, y_m, self._parser.CurrentLineNumber)
            self.tracks.setdefault(attributes["id"], []).append(point)


def _in_time_order(path: Path, name: str, points: list[Point]) -> FloatArray:
    rows = np.array(sorted(points))
    repeated = np.flatnonzero(np.diff(rows[:, 0]) == 0) + 1
    for row in repeated:
        if (rows[row, 1:3] != rows[row - 1, 1:3]).any():
            raise InputError(
                f"{path}: row {rows[row, 3]:.0f}: vehicle {name[:40]!r} is in two places at "
                f"{rows[row, 0]:g} s. Keep one row for each vehicle and time."
            )
    return np.delete(rows, repeated, axis=0)[:, :3]


class RecordedTraffic:
    """Tracks of (time, x, y) rows, interpolated to the sounding period without overshoot."""

    def __init__(self, tracks: dict[str, FloatArray], period_s: float, source: Path) -> None:
        tracks = {name: rows for name, rows in tracks.items() if len(rows) > 1}
        if not tracks:
            raise InputError(f"{source}: no vehicle has two positions. Give its whole path.")
        if max(np.abs(rows[:, 1:]).max() for rows in tracks.values()) > MAX_DISTANCE_M:
            raise InputError(
                f"{source}: has positions over {MAX_DISTANCE_M:g} m from the unit. Give metres, "
                "and place the unit with [scene] unit_x_m and unit_y_m."
            )
        self.names, self.cars, self._period_s = list(tracks), len(tracks), period_s
        start_s = min(rows[0, 0] for rows in tracks.values())
        self._spans = np.array([rows[[0, -1], 0] - start_s for rows in tracks.values()])
        if self._spans.max() / period_s > MAX_STEPS:
            raise InputError(f"{source}: spans over {MAX_STEPS:,} periods. Give time in seconds.")
        self.steps = int(self._spans.max() / period_s + 1e-6)
        if not self.steps:
            raise InputError(f"{source}: lasts under one period. Give time in seconds.")
        along_m, across_m = np.sum([np.ptp(rows[:, 1:], axis=0) for rows in tracks.values()], 0)
        if across_m > 5 * along_m or 0 < along_m < 0.1:
            _log.warning(
                "%s: the cars move %.3g m in x and %.3g m in y, so their angles hardly change. "
                "Give metres, with the road along x.",
                source,
                along_m,
                across_m,
            )
        self._paths = [PchipInterpolator(r[:, 0] - start_s, r[:, 1:]) for r in tracks.values()]

    @classmethod
    def read(cls, path: Path, config: Config) -> "RecordedTraffic":
        """A table has the unit at its origin. SUMO's road is centred on the configured lane."""
        with open_text(path) as file:
            is_xml = file.read(4096).lstrip().startswith("<")
        points = _FloatingCarData(path).tracks if is_xml else _read_table(path)
        tracks = {name: _in_time_order(path, name, rows) for name, rows in points.items()}
        x_m = y_m = 0.0
        if is_xml:
            every = np.concatenate(list(tracks.values()))
            _, x_m, y_m = (every.min(axis=0) + every.max(axis=0)) / 2
            y_m -= config.road.lane_offset_m
        scene = config.scene
        x_m = x_m if scene.unit_x_m is None else scene.unit_x_m
        y_m = y_m if scene.unit_y_m is None else scene.unit_y_m
        moved = {name: rows - (0, x_m, y_m) for name, rows in tracks.items()}
        return cls(moved, config.sounding.period_s, path)

    def drive(self, random: np.random.Generator) -> Iterator[Cars]:
        for first in range(0, self.steps + 1, _STEPS_AT_ONCE):
            times = np.arange(first, min(first + _STEPS_AT_ONCE, self.steps + 1)) * self._period_s
            slack_s = 1e-6 * self._period_s
            present = (times >= self._spans[:, :1] - slack_s) & (
                times <= self._spans[:, 1:] + slack_s
            )
            cars = np.flatnonzero(present.any(axis=1))
            # Cars x derivatives x times x (x, y)
            motion = np.array([[self._paths[car](times, nu) for nu in range(3)] for car in cars])
            motion = motion.reshape(len(cars), 3, len(times), 2)
            for step, time_s in enumerate(times):
                here = present[cars, step]
                place, velocity, accel = motion[here, :, step].transpose(1, 2, 0)
                along_road = np.zeros(here.sum())
                yield Cars(
                    time_s, cars[here], place[0], place[1], velocity[0], accel[0], along_road
                )
