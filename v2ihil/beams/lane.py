"""The lane as the array sees it."""

import math

import numpy as np

from v2ihil.config import Config
from v2ihil.core.arrays import FloatArray


class Lane:
    """The road from start_m to end_m, cut at `x_m` into cells short in metres and in psi."""

    def __init__(self, config: Config) -> None:
        self._road, self._array = config.road, config.array
        self.range_m = math.hypot(self._road.lane_offset_m, self._road.rsu_height_m)
        self.visible_rad = min(np.pi, 2 * np.pi * self._array.spacing_wavelengths)
        start_m, end_m = self._road.start_m, self._road.end_m
        start_rad, end_rad = math.atan2(start_m, self.range_m), math.atan2(end_m, self.range_m)
        count = max(2048, 16 * self._array.antennas) + 1
        by_angle = self.range_m * np.tan(np.linspace(start_rad, end_rad, count))
        self.x_m: FloatArray = np.union1d(np.linspace(start_m, end_m, count), by_angle[1:-1])
        self.swept_rad: FloatArray = np.append(0, np.abs(np.diff(self.psi_rad(self.x_m))).cumsum())
        """How far psi has moved, either way, since the road's start."""

    def psi_rad(self, x_m: FloatArray) -> FloatArray:
        """2 pi spacing (x cos a + y sin a) / distance, not wrapped."""
        angle_rad = self._array.mounting_angle_rad
        along_m = x_m * math.cos(angle_rad) + self._road.lane_offset_m * math.sin(angle_rad)
        return 2 * np.pi * self._array.spacing_wavelengths * along_m / np.hypot(x_m, self.range_m)

    def stretch(self, start_m: float, end_m: float) -> tuple[FloatArray, FloatArray]:
        """Directions along a stretch, and the share of its length that each stands for."""
        end_m = max(end_m, start_m + 1e-6)
        first, last = np.searchsorted(self.x_m, [start_m, end_m])
        cuts_m = np.concatenate([[start_m], self.x_m[first:last], [end_m]])
        return self.psi_rad((cuts_m[1:] + cuts_m[:-1]) / 2), np.diff(cuts_m) / (end_m - start_m)
