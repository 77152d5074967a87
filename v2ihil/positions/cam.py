"""ETSI Cooperative Awareness Messages (EN 302 637-2, protocol version 2), one in a UDP datagram.

The encoding is unaligned PER. Everything that a fix needs comes before the first field of
variable length, so it stands at a fixed bit.
"""

import errno
import logging
import socket
import time
from collections.abc import Mapping
from contextlib import suppress

from v2ihil.config.service import AccessSettings
from v2ihil.core.errors import InputError, RunError
from v2ihil.positions.fix import Fix, from_ellipse
from v2ihil.positions.source import Counts, Received, parse_address
from v2ihil.scoring import ELLIPSE_STDS, INTERVAL_STDS
from v2ihil.stream.access import require_local, whom_a_port_admits

_FIELDS = {  # first bit, width, lower bound, and the value that means "unavailable"
    "station": (16, 32, 0, None),
    "time_ms": (48, 16, 0, None),
    "is_extended": (67, 1, 0, None),
    "latitude": (76, 31, -900_000_000, 900_000_001),
    "longitude": (107, 32, -1_800_000_000, 1_800_000_001),
    "major": (139, 12, 0, 4095),
    "minor": (151, 12, 0, 4095),
    "major_azimuth": (163, 12, 0, 3601),
    "container": (199, 2, 0, None),
    "heading": (208, 12, 0, 3601),
    "heading_confidence": (220, 7, 1, 127),
    "speed": (227, 14, 0, 16383),
    "speed_confidence": (241, 7, 1, 127),
}
_START = b"\2\2"
_LEAST_BYTES = 26
_LEAST_VEHICLE_BYTES = 41
_OUT_OF_RANGE = 126
"""As a confidence, it says that the speed or the heading is not valid."""
_EPOCH_S = 1_072_915_200 - 5
"""The Unix time of 2004, less the leap seconds since, which the time of a CAM counts."""
_WRAP_S = 65.536
_DATAGRAMS_AT_ONCE = 256
_log = logging.getLogger(__name__)


class NoFixError(ValueError):
    """The arguments are the kind of message, and the cause."""


def _fields(data: bytes) -> dict[str, int]:
    """Those that are available."""
    if not data.startswith(_START):
        raise NoFixError("malformed", "does not start with 02 02. Send the bare CAM, version 2")
    bits = int.from_bytes(data[:32].ljust(32, b"\0"))
    fields = {}
    for name, (first, width, lowest, unavailable) in _FIELDS.items():
        if (value := lowest + (bits >> 256 - first - width) % (1 << width)) != unavailable:
            fields[name] = value
    if len(data) >= _LEAST_BYTES and (fields["is_extended"] or fields["container"]):
        raise NoFixError("no vehicle", "is a roadside unit's, or has an unknown extension")
    if len(data) < _LEAST_VEHICLE_BYTES:
        raise NoFixError("malformed", "is cut short. Send one whole CAM in each datagram")
    if any(value > (_FIELDS[name][3] or value) for name, value in fields.items()):
        raise NoFixError("malformed", "has a value out of range. Encode it as unaligned PER")
    if not {"latitude", "longitude"} <= fields.keys():
        raise NoFixError("no fix", "has no position")
    return fields


def decode(data: bytes, now_s: float) -> Received:
    """The station stands as the vehicle. `now_s` is Unix time."""
    fields, stated = _fields(data), dict[str, float]()
    if "major" in fields:
        is_whole = {"minor", "major_azimuth"} <= fields.keys()
        axes_cm = fields["major"], fields["minor" if is_whole else "major"]
        major_m, minor_m = (max(each, 1) / 100 / ELLIPSE_STDS for each in axes_cm)
        stated |= from_ellipse(major_m, minor_m, fields.get("major_azimuth", 0) / 10)
    # Stacks that lack a speed send zeros. A car that does stand shows it by its positions.
    is_placeholder = not (fields.get("speed") or fields.get("heading"))
    if "speed" in fields and not is_placeholder and fields.get("speed_confidence") != _OUT_OF_RANGE:
        stated["speed_mps"] = fields["speed"] / 100
        if "speed_confidence" in fields:
            stated["speed_std_mps"] = fields["speed_confidence"] / 100 / INTERVAL_STDS
    # The heading is that of the velocity, so a car that reverses has a positive speed too.
    if "heading" in fields and fields.get("heading_confidence") != _OUT_OF_RANGE:
        stated["course_deg"] = fields["heading"] / 10
    fix = Fix(fields["latitude"] / 1e7, fields["longitude"] / 1e7, **stated)
    age_s = (now_s - _EPOCH_S - fields["time_ms"] / 1000 + _WRAP_S / 2) % _WRAP_S - _WRAP_S / 2
    return Received(fields["station"], fix, age_s)


class CamSource:
    """`stations` gives the vehicle of each station that is wanted. Empty: all, by their own IDs."""

    def __init__(
        self, address: str, stations: Mapping[int, int], access: AccessSettings, counts: Counts
    ) -> None:
        host, port = parse_address(address, "--cam")
        try:
            require_local(host, "--cam", access)
        except InputError:
            raise InputError(
                f"--cam listens on {host!r}, where any machine can move a track. Use 127.0.0.1, "
                "or set [access] allow_unauthenticated = true."
            ) from None
        self._stations, self._counts = stations, counts
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        try:
            self._socket.bind((host, port))
        except OSError as error:
            self.close()
            kind = RunError if error.errno == errno.EADDRINUSE else InputError
            raise kind(f"--cam: cannot bind {address}: {error.strerror}. Choose another.") from None
        self._socket.setblocking(False)
        self.port: int = self._socket.getsockname()[1]
        admits = whom_a_port_admits(host)
        _log.info("Listening for CAMs on UDP port %d of %s, from %s.", self.port, host, admits)

    def read(self) -> list[Received]:
        fixes = []
        with suppress(BlockingIOError):
            for _ in range(_DATAGRAMS_AT_ONCE):
                try:
                    station, fix, age_s = decode(self._socket.recv(2048), time.time())
                except NoFixError as error:
                    self._counts.skip(error.args[0], f"A datagram on --cam {error.args[1]}.")
                    continue
                if self._stations and station not in self._stations:
                    self._counts.skip("other station", f"No --station names {station}.")
                else:
                    fixes.append(Received(self._stations.get(station, station), fix, age_s))
        return fixes

    def close(self) -> None:
        self._socket.close()
