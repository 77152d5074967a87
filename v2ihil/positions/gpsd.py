"""Fixes from gpsd's JSON protocol: TPV has the position, and GST its deviations."""

import json
import logging
import math
import socket
import time
from datetime import datetime
from typing import Any

from v2ihil.positions.fix import Fix, from_ellipse
from v2ihil.positions.source import Counts, Received, parse_address
from v2ihil.scoring import INTERVAL_STDS

_WATCH = b'?WATCH={"enable":true,"json":true};\n'
_MAX_LINE_BYTES = 1 << 16
_RETRY_S = 0.5
_SILENCE_S = 10.0
"""After this the connection is made anew, since a pulled cable closes nothing."""
_GST_LASTS_S = 10.0
_log = logging.getLogger(__name__)


def _number(message: dict[str, Any], name: str) -> float | None:
    value = message.get(name)
    if value is not None and (type(value) not in (int, float) or not abs(value) < 1e9):
        raise ValueError(f"{name} is not a number")
    return value


def _stated(message: dict[str, Any], east: str, north: str, stds: float) -> dict[str, float]:
    """A receiver that leaves a field empty can come out as 0."""
    east_m, north_m = _number(message, east) or 0, _number(message, north) or 0
    if min(east_m, north_m) <= 0:
        return {}
    return {"east_std_m": east_m / stds, "north_std_m": north_m / stds}


def _deviations(gst: dict[str, Any]) -> dict[str, float]:
    major_m, minor_m, azimuth_deg = (_number(gst, name) for name in ("major", "minor", "orient"))
    ellipse = {}
    if major_m and minor_m and min(major_m, minor_m) > 1e-6:
        minor_m = major_m if azimuth_deg is None else minor_m
        ellipse = from_ellipse(major_m, minor_m, azimuth_deg or 0)
    return ellipse | _stated(gst, "lon", "lat", 1)


class GpsdSource:
    """Connects when it is first read, and again whenever gpsd has gone."""

    def __init__(self, address: str, vehicle: int, counts: Counts) -> None:
        self._address, self._name = parse_address(address, "--gpsd"), f"gpsd at {address}"
        self._vehicle, self._counts = vehicle, counts
        self._socket: socket.socket | None = None
        self._unread, self._is_missed = b"", False
        self._active_s = self._gst_s = -math.inf
        self._gst: dict[str, float] = {}
        self._last_time: object = None

    def _connect(self) -> None:
        self._active_s, self._unread = time.monotonic(), b""
        self._socket = socket.create_connection(self._address, _RETRY_S)
        self._socket.sendall(_WATCH)
        self._socket.setblocking(False)

    def _receive(self) -> bytes:
        idle_s = time.monotonic() - self._active_s
        try:
            if self._socket is None:
                if idle_s > _RETRY_S:
                    self._connect()
                return b""
            if not (data := self._socket.recv(_MAX_LINE_BYTES)):
                raise ConnectionError("it closed the connection")
        except BlockingIOError:
            if idle_s > _SILENCE_S:
                self._lose(f"nothing has come for {_SILENCE_S:g} s")
            return b""
        except (OSError, UnicodeError) as error:
            self._lose(getattr(error, "strerror", None) or str(error))
            return b""
        self._active_s = time.monotonic()
        return data

    def _lose(self, cause: str) -> None:
        if not self._is_missed:
            _log.warning("%s: %s. Check it and its receiver. Retrying.", self._name, cause)
        self._is_missed = True
        self.close()

    def _fix(self, tpv: dict[str, Any]) -> Received | None:
        latitude_deg, longitude_deg = _number(tpv, "lat"), _number(tpv, "lon")
        if tpv.get("mode") not in (2, 3) or latitude_deg is None or longitude_deg is None:
            self._counts.skip("no fix", f"{self._name} has no fix. Give its antenna the sky.")
            return None
        age_s, stamp = 0.0, tpv.get("time")
        if stamp is not None:
            age_s = time.time() - datetime.fromisoformat(stamp).timestamp()
            if stamp == self._last_time:  # gpsd may repeat a fix for each of its sentences
                return None
        # epx and epy are 95% bounds that gpsd guesses from the satellites' geometry.
        stated = _stated(tpv, "epx", "epy", INTERVAL_STDS)
        if self._gst and time.monotonic() - self._gst_s < _GST_LASTS_S:
            stated = self._gst
        motion = _number(tpv, "speed"), _number(tpv, "track")
        if self._is_missed:
            _log.info("%s gives fixes again.", self._name)
        self._last_time, self._is_missed = stamp, False
        return Received(self._vehicle, Fix(latitude_deg, longitude_deg, *motion, **stated), age_s)

    def read(self) -> list[Received]:
        *lines, self._unread = (self._unread + self._receive()).split(b"\n")
        self._unread = self._unread[:_MAX_LINE_BYTES]
        fixes = []
        for line in filter(bytes.strip, lines):
            try:
                message = json.loads(line)
                if message["class"] == "GST":
                    self._gst, self._gst_s = _deviations(message), time.monotonic()
                elif message["class"] == "TPV" and (received := self._fix(message)):
                    fixes.append(received)
            except (ValueError, TypeError, LookupError, OverflowError, RecursionError):
                problem = f"{self._name} sent {line[:40]!r}, which cannot be read"
                self._counts.skip("malformed", f"{problem}. Check that gpsd has that port.")
        return fixes

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None
