"""A satellite fix, and the engine's report that it becomes."""

import math
from dataclasses import dataclass

import numpy as np

from v2ihil.config import Config
from v2ihil.core.arrays import Records
from v2ihil.core.errors import InputError
from v2ihil.core.records import REPORT, SATELLITE_FIX
from v2ihil.geometry.earth import place_on_site

POSITION_STD_M, _, SPEED_STD_MPS = SATELLITE_FIX
"""Of a fix that states none."""
_UNKNOWN_SPEED_STD_MPS = 20.0


@dataclass(frozen=True)
class Fix:
    """A car's own position (WGS 84). Deviations are standard deviations."""

    latitude_deg: float
    longitude_deg: float
    speed_mps: float | None = None
    course_deg: float | None = None
    """Of travel at positive speed, clockwise from north."""
    east_std_m: float = POSITION_STD_M
    north_std_m: float = POSITION_STD_M
    speed_std_mps: float = SPEED_STD_MPS
    correlation: float = 0.0
    """Of the errors east and north."""

    def _std_m(self, azimuth_deg: float) -> float:
        """sqrt(u' C u), for the unit vector u at that azimuth."""
        east = self.east_std_m * math.sin(math.radians(azimuth_deg))
        north = self.north_std_m * math.cos(math.radians(azimuth_deg))
        return math.sqrt(max(east**2 + north**2 + 2 * self.correlation * east * north, 0))

    def report(self, config: Config, time_s: float, vehicle: int = 0) -> Records:
        """One row of dtype REPORT, for `RadioClient.report` or `Engine.report_batch`.

        `time_s` is on the radio's clock, and `config` has `[road] origin_deg`.
        """
        if not (self.east_std_m >= 0 and self.north_std_m >= 0 and abs(self.correlation) <= 1):
            raise InputError("A fix needs deviations of 0 or more, and a correlation within 1.")
        ((x_m, y_m),) = place_on_site(config, self.latitude_deg, self.longitude_deg, "The fix")
        x_azimuth_deg = config.road.x_azimuth_deg
        if self.speed_mps is None:
            heading_rad, speed_mps, speed_std_mps = 0.0, 0.0, _UNKNOWN_SPEED_STD_MPS
        elif self.course_deg is None:  # as receivers report a car that stands or creeps
            heading_rad, speed_mps = 0.0, 0.0
            speed_std_mps = math.hypot(self.speed_mps, self.speed_std_mps)
        else:
            heading_rad = math.remainder(math.radians(x_azimuth_deg - self.course_deg), math.tau)
            speed_mps, speed_std_mps = self.speed_mps, self.speed_std_mps
        stds = self._std_m(x_azimuth_deg), self._std_m(x_azimuth_deg - 90), speed_std_mps
        return np.array([(vehicle, heading_rad, time_s, x_m, y_m, speed_mps, *stds)], REPORT)


def from_ellipse(major_m: float, minor_m: float, azimuth_deg: float) -> dict[str, float]:
    """The fields of a `Fix`, from an ellipse of one deviation whose major axis has that azimuth."""
    sine, cosine = math.sin(math.radians(azimuth_deg)), math.cos(math.radians(azimuth_deg))
    east_m = math.hypot(major_m * sine, minor_m * cosine)
    north_m = math.hypot(major_m * cosine, minor_m * sine)
    correlation = (major_m**2 - minor_m**2) * sine * cosine / (east_m * north_m)
    return {"east_std_m": east_m, "north_std_m": north_m, "correlation": correlation}
