"""The simulated roadside unit: the bearing of a place, and what a wave gives at each element.

Directions are an azimuth, from +x towards +y, and an elevation, both in the site's frame. The
engine works with vectors and shares none of this, so that an error of sign cannot cancel.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from v2ihil.config import Config
from v2ihil.config.scene import UnitFault
from v2ihil.core.arrays import ComplexArray, FloatArray
from v2ihil.geometry.hardware import Hardware
from v2ihil.geometry.pose import Pose

LIGHT_SPEED_MPS = 299_792_458.0
BACK_LOBE = 10**-2.5
"""The least power gain of a cosine element."""

Bearing = tuple[FloatArray, FloatArray, FloatArray]
"""Azimuth, elevation and range."""
Sight = Callable[[FloatArray, FloatArray, FloatArray | float], Bearing]
"""Gives the bearing of x, y and z."""


@dataclass(frozen=True)
class Paths:
    """Cars x paths. The first path is the line of sight."""

    gain: ComplexArray
    """At an isotropic element, in root milliwatts."""
    azimuth_rad: FloatArray
    elevation_rad: FloatArray
    range_m: FloatArray
    """The wavefront's radius of curvature."""
    length_m: FloatArray
    """From the car, or NaN where that is not known."""
    level: FloatArray
    """The amplitude with no fading, on any one scale for each car."""

    def strongest_length_m(self) -> FloatArray:
        return np.asarray(self.length_m[np.arange(len(self.level)), self.level.argmax(axis=1)])


def line_of_sight(azimuth_rad: FloatArray, elevation_rad: FloatArray, range_m: FloatArray) -> Paths:
    """One path for each bearing, with a gain of 1."""
    ones, range_m = np.ones((len(range_m), 1)), range_m[:, None]
    return Paths(ones + 0j, azimuth_rad[:, None], elevation_rad[:, None], range_m, range_m, ones)


def true_hardware(config: Config) -> Hardware:
    """The array as wired, with the scene's element errors. No calibration file is read.

    A scene that says nothing of the elements takes `[array] responses` for the truth.
    """
    scene, random = config.scene, np.random.default_rng(config.scene.array_seed)
    has_own = scene.phase_error_rad or scene.gain_error_db or scene.element_pattern == "cosine"
    if config.array.responses and not has_own:
        return Hardware.from_settings(config.array)
    phase, level = random.standard_normal((2, config.array.antennas))
    gains = np.exp(1j * scene.phase_error_rad * phase) * 10 ** (scene.gain_error_db * level / 20)
    return Hardware.from_settings(config.array, gains)


class Unit:
    """`config` is of this unit alone, and `pose` is the true one."""

    def __init__(
        self, config: Config, hardware: Hardware, faults: Sequence[UnitFault] = ()
    ) -> None:
        self.config, self.hardware, pose = config, hardware, Pose.of(config)
        for fault in faults:
            pose = Pose(
                pose.x_m + fault.x_error_m,
                pose.y_m + fault.y_error_m,
                pose.height_m + fault.height_error_m,
                pose.mounting_angle_rad + fault.mounting_error_rad,
                pose.tilt_rad + fault.tilt_error_rad,
            )
        self.pose, self.clock_offset_s = pose, sum(fault.clock_offset_s for fault in faults)
        self._silences_s = [fault.silent_s for fault in faults if fault.silent_s]
        self.has_cosine_elements = config.scene.element_pattern == "cosine"
        self._array, self._scene = config.array, config.scene
        row, column = np.divmod(hardware.positions, config.array.columns)
        self._row, self._column = row.astype(np.float32), column.astype(np.float32)

    def is_silent(self, time_s: float) -> bool:
        return any(start_s <= time_s + 1e-9 < end_s for start_s, end_s in self._silences_s)

    def bearing(self, x_m: FloatArray, y_m: FloatArray, z_m: FloatArray | float = 0.0) -> Bearing:
        """Of a place. z = 0 is a passenger car's antenna on the lane nearest the first unit."""
        east_m, north_m, up_m = x_m - self.pose.x_m, y_m - self.pose.y_m, z_m - self.pose.height_m
        return (
            np.arctan2(north_m, east_m),
            np.arctan2(up_m, np.hypot(east_m, north_m)),
            np.maximum(np.sqrt(east_m**2 + north_m**2 + up_m**2), 0.01),
        )

    def psi_rad(self, azimuth_rad: FloatArray, elevation_rad: FloatArray) -> FloatArray:
        """The phase step from column to column."""
        along = np.cos(elevation_rad) * np.cos(azimuth_rad - self.pose.mounting_angle_rad)
        return np.asarray(2 * np.pi * self._array.spacing_wavelengths * along)

    def psi_row_rad(self, azimuth_rad: FloatArray, elevation_rad: FloatArray) -> FloatArray:
        """The phase step from row to row."""
        up = self._cosine(azimuth_rad, elevation_rad, self.pose.tilt_rad - np.pi / 2)
        return 2 * np.pi * self._array.row_spacing_wavelengths * up

    def _cosine(
        self, azimuth_rad: FloatArray, elevation_rad: FloatArray, dip_rad: float
    ) -> FloatArray:
        """To the direction that is square to the rows and `dip_rad` below the horizon."""
        ahead = np.cos(elevation_rad) * np.sin(azimuth_rad - self.pose.mounting_angle_rad)
        return np.asarray(ahead * math.cos(dip_rad) - np.sin(elevation_rad) * math.sin(dip_rad))

    def receive(self, paths: Paths) -> tuple[ComplexArray, ComplexArray]:
        """Each path's gain after the element pattern, and their sum at each element."""
        gain, direction = paths.gain, (paths.azimuth_rad, paths.elevation_rad)
        if self.has_cosine_elements:
            facing = self._cosine(*direction, self.pose.tilt_rad)
            gain = gain * np.sqrt(np.maximum(facing, BACK_LOBE))
        phases = self.psi_rad(*direction).astype(np.float32)[..., None] * self._column
        if self._array.rows > 1:
            phases += self.psi_row_rad(*direction).astype(np.float32)[..., None] * self._row
        if self._scene.curved_wavefront:
            phases -= self._curvature_rad(phases, paths.range_m)
        waves = np.empty(phases.shape, np.complex64)
        waves.real, waves.imag = np.cos(phases), np.sin(phases)
        if self.hardware.responses is not None:
            waves *= self._measured(
                self.hardware.responses, self.psi_rad(*direction), self.psi_row_rad(*direction)
            )
        return gain, np.einsum("cp,cpm->cm", gain.astype(np.complex64), waves) * self.hardware.gains

    def raise_to(self, height_m: float) -> None:
        self.pose = replace(self.pose, height_m=height_m)

    def strong_paths_rad(self, paths: Paths, gains: ComplexArray) -> FloatArray:
        """Cars x paths x (psi, psi_row), or NaN for a path over 12 dB under the strongest."""
        direction, size = (paths.azimuth_rad, paths.elevation_rad), np.abs(gains)
        angles_rad = np.stack([self.psi_rad(*direction), self.psi_row_rad(*direction)], axis=-1)
        angles_rad[4 * size < size.max(axis=1, keepdims=True)] = np.nan
        return angles_rad

    def _curvature_rad(self, plane_rad: FloatArray, range_m: FloatArray) -> FloatArray:
        """What a spherical wave lags behind the plane one that it touches at the array's centre.

        In radians of the carrier, with d the range, e an element's place and u its part along the
        direction: sqrt(d^2 - 2 d u + e^2) - (d - u), rearranged so that nothing cancels.
        """
        array = self._array
        across = array.spacing_wavelengths * (self._column - self._column.mean())
        upward = array.row_spacing_wavelengths * (self._row - self._row.mean())
        u = plane_rad - plane_rad.mean(axis=-1, keepdims=True)
        aside = np.maximum((2 * np.pi) ** 2 * (across**2 + upward**2) - u**2, 0)
        ahead = 2 * np.pi * self._scene.carrier_hz / LIGHT_SPEED_MPS * range_m[..., None] - u
        return np.asarray(aside / (np.sqrt(ahead**2 + aside) + np.abs(ahead)), np.float32)

    def _measured(
        self, table: ComplexArray, psi_rad: FloatArray, psi_row_rad: FloatArray
    ) -> ComplexArray:
        """Bilinear in the table, whose axes both run from one end-fire direction to the other."""
        array, corners = self._array, []
        for count, turns in (
            (table.shape[0], psi_row_rad / (4 * np.pi * array.row_spacing_wavelengths)),
            (table.shape[1], psi_rad / (4 * np.pi * array.spacing_wavelengths)),
        ):
            below, share = np.divmod(np.clip(turns + 0.5, 0, 1) * (count - 1), 1)
            above = np.minimum(below + 1, count - 1)
            corners.append([(below.astype(int), 1 - share), (above.astype(int), share)])
        terms = (table[r, c] * (a * b)[..., None] for r, a in corners[0] for c, b in corners[1])
        return np.asarray(sum(terms))
