"""Writes tracks as GeoJSON (RFC 7946), in flat memory."""

import json
from collections.abc import Mapping
from typing import BinaryIO

import numpy as np

from v2ihil.config import Config
from v2ihil.core.arrays import Records
from v2ihil.core.errors import InputError
from v2ihil.core.records import Result, Status
from v2ihil.geometry.earth import Earth

_HELD_POINTS = 100_000
_PAUSE_S = 30.0
_Point = tuple[float, float, float]
"""Time, longitude and latitude."""


class GeoJsonWriter:
    """A LineString for each stretch in which a vehicle is tracked, with the time of each point."""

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
        self._slack_s = (config.corridor.clock_bound_s + config.sounding.period_s) * (
            config.unit_count > 1
        )
        file.write(b'{"type": "FeatureCollection", "v2ihil:version": 1, "features": [')

    def _end(self, name: str) -> None:
        points = self._stretches.pop(name, [])
        if not points:
            return
        line = [point[1:] for point in points]
        geometry = {"type": "LineString", "coordinates": line}
        feature = {
            "type": "Feature",
            "properties": {"vehicle": name, "times_s": [point[0] for point in points]},
            "geometry": geometry if len(line) > 1 else {"type": "Point", "coordinates": line[0]},
        }
        self._file.write(self._separator + json.dumps(feature).encode())
        self._separator, self._held = b",\n", self._held - len(points)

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
        for index in np.flatnonzero(decisions["result"] < Result.LATE).tolist():
            name, point = vehicles[index], tuple(points[index].tolist())
            stretch = self._stretches.get(name)
            # Units that hear a car at about one instant give one point.
            if stretch and -self._slack_s < point[0] - stretch[-1][0] <= 0:
                continue
            if stretch and not (is_placed[index] and 0 <= point[0] - stretch[-1][0] <= _PAUSE_S):
                self._end(name)
            if is_placed[index]:
                self._stretches.setdefault(name, []).append(point)
                self._held += 1
        if self._held > _HELD_POINTS:
            self._end_all()

    def finish(self) -> None:
        self._end_all()
        self._file.write(b"\n]}\n")
