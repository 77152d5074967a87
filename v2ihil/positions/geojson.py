"""Writes tracks as GeoJSON (RFC 7946), in flat memory."""

import json
from collections.abc import Mapping
from itertools import groupby
from typing import BinaryIO, NamedTuple

import numpy as np

from v2ihil.config import Config
from v2ihil.core.arrays import Records
from v2ihil.core.errors import InputError
from v2ihil.core.records import Result, Status
from v2ihil.geometry.earth import Earth

_HELD_POINTS = 100_000
_PAUSE_S = 30.0


class _Point(NamedTuple):
    time_s: float
    longitude_deg: float
    latitude_deg: float
    status: int
    warnings: int


class GeoJsonWriter:
    """A feature for each stretch in which a vehicle is placed with one status and one set of
    warnings, so that a map can draw a guess or a warned position differently."""

    def __init__(self, file: BinaryIO, config: Config) -> None:
        earth = Earth.of(config)
        if earth is None or config.road.motion == "free":
            raise InputError(
                "GeoJSON holds latitude and longitude. Set [road] origin_deg and motion = "
                '"road", or write CSV.'
            )
        self._file, self._earth, self._separator = file, earth, b"\n"
        self._stretches: dict[str, list[_Point]] = {}
        self._held = 0
        self._warned: dict[str, dict[int, tuple[float, int]]] = {}
        """The time and flags of each unit's last decision on a vehicle that has had a warning."""
        self._slack_s = (config.corridor.clock_bound_s + config.sounding.period_s) * (
            config.unit_count > 1
        )
        file.write(b'{"type": "FeatureCollection", "v2ihil:version": 2, "features": [')

    def _end(self, name: str) -> None:
        stretch = self._stretches.pop(name, [])
        self._held -= len(stretch)
        self._warned.pop(name, None)
        for (status, warnings), alike in groupby(stretch, lambda point: point[3:]):
            points = list(alike)
            line = [point[1:3] for point in points]
            shape, coordinates = ("LineString", line) if len(line) > 1 else ("Point", line[0])
            feature = {
                "type": "Feature",
                "properties": {
                    "vehicle": name,
                    "status": Status(int(status)).name.lower(),
                    "warnings": warnings,
                    "times_s": [point.time_s for point in points],
                },
                "geometry": {"type": shape, "coordinates": coordinates},
            }
            self._file.write(self._separator + json.dumps(feature).encode())
            self._separator = b",\n"

    def _of_all_units(self, name: str, unit: int, point: _Point) -> int:
        """In a corridor, a point has the warnings of every unit that detects the car just then."""
        if not point.warnings and name not in self._warned:
            return 0
        warned, warnings = self._warned.setdefault(name, {}), 0
        warned[unit] = point.time_s, point.warnings
        for time_s, flags in warned.values():
            warnings |= flags if abs(point.time_s - time_s) <= self._slack_s else 0
        return warnings

    def _end_all(self) -> None:
        for name in list(self._stretches):
            self._end(name)

    def write(self, decisions: Records, names: Mapping[int, str] | None = None) -> None:
        """`names` has the vehicles that are known by more than their number."""
        degrees = self._earth.to_degrees(decisions["x_m"], decisions["y_m"]).round(8)  # 1 mm
        points = np.c_[decisions["time_s"], degrees[:, ::-1]]
        is_placed = np.isin(decisions["status"], (Status.TRACKING, Status.COASTING))
        is_placed &= np.isfinite(points).all(axis=1)
        vehicles = [(names or {}).get(each, str(each)) for each in decisions["vehicle"].tolist()]
        statuses, flags, units = (decisions[key].tolist() for key in ("status", "warnings", "unit"))
        for index in np.flatnonzero(decisions["result"] < Result.LATE).tolist():
            name = vehicles[index]
            point = _Point._make((*points[index].tolist(), statuses[index], flags[index]))
            stretch = self._stretches.get(name)
            apart_s = point.time_s - stretch[-1].time_s if stretch else 0
            # Units that detect a car at about one instant give one point.
            if stretch and -self._slack_s < apart_s <= 0:
                if warnings := self._of_all_units(name, units[index], point):
                    stretch[-1] = stretch[-1]._replace(warnings=stretch[-1].warnings | warnings)
                continue
            if stretch and not (is_placed[index] and 0 <= apart_s <= _PAUSE_S):
                self._end(name)
            if is_placed[index]:
                if warnings := self._of_all_units(name, units[index], point):
                    point = point._replace(warnings=warnings)
                self._stretches.setdefault(name, []).append(point)
                self._held += 1
        if self._held > _HELD_POINTS:
            self._end_all()

    def finish(self) -> None:
        self._end_all()
        self._file.write(b"\n]}\n")
