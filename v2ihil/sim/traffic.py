"""Recorded traffic, interpolated to the sounding period."""

import logging
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from pathlib import Path

import numpy as np

from v2ihil.config import Config
from v2ihil.core.arrays import FloatArray, IntArray
from v2ihil.core.errors import InputError
from v2ihil.files.units import likely_time_unit
from v2ihil.geometry.lanes import Lanes
from v2ihil.sim.motion import Cars
from v2ihil.sim.network import Network
from v2ihil.traces.trajectories import Tracks, read_trajectories, speeds

MAX_STEPS = 10**9
MAX_DISTANCE_M = 1e4
_SLOWEST_MPS, _FASTEST_MPS = 0.08, 60.0
"""Of believable traffic. Milliseconds that are read as seconds make any car slower."""
_STANDSTILL_MPS = 0.1
_ABSENCE_S, _ABSENCE_STEPS = 60.0, 10
"""A car whose rows are further apart than both of these has left the road in between."""
_STEPS_AT_ONCE = 256
_SLACK_STEPS = 1e-4
"""A double holds a Unix time to 0.2 microseconds."""
_log = logging.getLogger(__name__)


def vehicle_numbers(names: Sequence[str]) -> IntArray:
    """A name that is a number, as 7 or 7.0, keeps it. The others take the lowest that are free."""
    owners: dict[int, str] = {}
    for name in sorted(names, key=len):
        if (match := re.fullmatch(r"(0|[1-9][0-9]{0,9})(\.0)?", name)) and int(match[1]) < 1 << 32:
            owners.setdefault(int(match[1]), name)
    own = {name: number for number, name in owners.items()}
    free = (number for number in count() if number not in owners)
    return np.array([own[name] if name in own else next(free) for name in names], np.uint32)


def _warn_of_units(tracks: Tracks, source: Path, is_along_x: bool) -> None:
    along_m, across_m = np.sum([np.ptp(rows[:, 1:3], axis=0) for rows in tracks.values()], 0)
    moving_mps = speeds(tracks)
    if not len(moving_mps):
        return
    usual_mps, fast_mps = np.quantile(moving_mps, [0.5, 0.95], method="lower")
    if max(along_m, across_m) < 0.1:
        problem = (
            f"the cars move only {max(along_m, across_m):.3g} m. Give metres, or name columns of "
            "degrees latitude and longitude"
        )
    elif fast_mps < _SLOWEST_MPS:
        cure = likely_time_unit(1 / fast_mps, 1 / _SLOWEST_MPS)
        problem = f"the cars move at {fast_mps:.3g} m/s. {cure}"
    elif usual_mps > _FASTEST_MPS:
        sizes = {"ft": "feet", "cm": "centimetres", "mm": "millimetres"}
        unit = "ft" if usual_mps < 200 else "cm" if usual_mps < 5000 else "mm"
        problem = (
            f"the cars move at {usual_mps:.3g} m/s. The positions look like {sizes[unit]}. If so, "
            f"name the columns x_{unit} and y_{unit}"
        )
    elif is_along_x and across_m > 5 * along_m:
        problem = (
            f"the cars move {along_m:.3g} m in x and {across_m:.3g} m in y, so their angles "
            "hardly change. Lay the road along x, or give a [road] map"
        )
    else:
        return
    _log.warning("%s: %s.", source, problem)


def _stretches(tracks: Tracks, source: Path) -> list[tuple[str, FloatArray]]:
    """The runs of two or more rows in which a car stays on the road."""
    steps_s = np.concatenate([np.diff(rows[:, 0]) for rows in tracks.values()])
    if not len(steps_s):
        raise InputError(f"{source}: no vehicle has two positions. Give its whole path.")
    absence_s = max(_ABSENCE_S, _ABSENCE_STEPS * np.quantile(steps_s, 0.5, method="lower"))
    runs = [
        (name, run)
        for name, rows in tracks.items()
        for run in np.split(rows, np.flatnonzero(np.diff(rows[:, 0]) > absence_s) + 1)
    ]
    if lone := [name for name, run in runs if len(run) == 1]:
        _log.warning(
            "%s: vehicle %r has a single position, with no other near it in time, so that is left "
            "out (%d in all). Give its whole path.",
            *(source, lone[0][:40], len(lone)),
        )
    return [(name, run) for name, run in runs if len(run) > 1]


class RecordedTraffic:
    """Tracks of (time, x, y, z) rows, interpolated without overshoot.

    On a straight lane the heading is 0, and the speed is that along x. With `follows_heading`
    they are those of the path.
    """

    lanes: Lanes | None = None
    """Set it, and each car is told which of these it is in."""

    def __init__(
        self, tracks: Tracks, period_s: float, source: Path, *, follows_heading: bool = False
    ) -> None:
        if not max(np.abs(rows[:, 1:]).max() for rows in tracks.values()) <= MAX_DISTANCE_M:
            raise InputError(
                f"{source}: has positions over {MAX_DISTANCE_M:g} m from the unit. Name their unit "
                "in the header, as in x_mm, or place the unit with [scene] unit_x_m and unit_y_m."
            )
        if not max(np.abs(rows[:, 0]).max() for rows in tracks.values()) < 1e20:
            raise InputError(f"{source}: has times beyond 1e20 s. Correct them.")
        _warn_of_units(tracks, source, not follows_heading)
        stretches = _stretches(tracks, source)
        indices = {name: at for at, name in enumerate(dict(stretches))}
        self.names, self.cars = list(indices), len(indices)
        self.numbers = vehicle_numbers(self.names)
        self._car_of_stretch = np.array([indices[name] for name, _ in stretches])
        self._period_s, self._follows_heading = period_s, follows_heading
        start_s = min(rows[0, 0] for _, rows in stretches)
        self._stretches = [rows - (start_s, 0, 0, 0) for _, rows in stretches]
        spans = np.array([rows[[0, -1], 0] for rows in self._stretches]) / period_s
        if spans.max() > MAX_STEPS:
            raise InputError(
                f"{source}: spans over {MAX_STEPS:,} periods. Name the times' unit in the header, "
                "as in time_us, or split the file."
            )
        self._first = np.ceil(spans[:, 0] - _SLACK_STEPS).astype(int)
        self._last = np.floor(spans[:, 1] + _SLACK_STEPS).astype(int)
        self.steps = int(self._last.max())
        if not (self._last > self._first).any():
            raise InputError(f"{source}: lasts under one period. Give time in seconds.")

    @classmethod
    def read(cls, path: Path, config: Config) -> "RecordedTraffic":
        tracks, on_map = read_trajectories(path, config), bool(config.road.map)
        return cls(tracks, config.sounding.period_s, path, follows_heading=on_map)

    @property
    def named(self) -> dict[int, str]:
        """The vehicles that are not known by their number alone."""
        pairs = zip(self.numbers.tolist(), self.names, strict=True)
        return {number: name for number, name in pairs if name != str(number)}

    def _steps(self) -> Iterator[tuple[float, IntArray, FloatArray]]:
        """Each time at which a car is on the road, the cars, and derivatives x (x, y, z) x cars."""
        first = 0
        paths: dict[int, Callable[..., FloatArray]] = {}
        while first <= self.steps:
            first = max(first, self._first[self._last >= first].min())
            steps = np.arange(first, first := first + _STEPS_AT_ONCE)
            active = np.flatnonzero((self._first < first) & (self._last >= steps[0]))
            present = (steps >= self._first[active, None]) & (steps <= self._last[active, None])
            paths = {at: paths.get(at) or self._path(at) for at in active.tolist()}
            times_s = steps * self._period_s
            motion = np.array([[path(times_s, nu) for nu in range(3)] for path in paths.values()])
            for step in np.flatnonzero(present.any(axis=0)):
                here = present[:, step]
                cars = self._car_of_stretch[active[here]]
                yield times_s[step], cars, motion[here, :, step].transpose(1, 2, 0)

    def _path(self, stretch: int) -> Callable[..., FloatArray]:
        from scipy.interpolate import PchipInterpolator  # 0.5 s, which a refusal does not wait for

        rows = self._stretches[stretch]
        return PchipInterpolator(rows[:, 0], rows[:, 1:])

    def drive(self, random: np.random.Generator) -> Iterator[Cars]:
        """Steps in which the road is empty are left out."""
        headings_rad, network = np.zeros(self.cars), Network(self.lanes) if self.lanes else None
        for time_s, cars, motion in self._steps():
            (place, velocity, accel), z_m = motion[:, :2], motion[0, 2]
            if self._follows_heading:
                moves = np.hypot(*velocity) > _STANDSTILL_MPS
                headings_rad[cars[moves]] = np.arctan2(velocity[1, moves], velocity[0, moves])
            heading_rad = headings_rad[cars]
            ahead = np.array([np.cos(heading_rad), np.sin(heading_rad)])
            speed_mps, accel_mps2 = (velocity * ahead).sum(axis=0), (accel * ahead).sum(axis=0)
            lane = np.array([network.lane_at(at) for at in (1, 1j) @ place]) if network else None
            yield Cars(
                time_s, cars, place[0], place[1], speed_mps, accel_mps2, heading_rad, lane, z_m
            )
