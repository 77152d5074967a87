"""What lasts for one drive and differs between drives. Each car of a scene is a drive of its own,
so that one run averages over antenna heights, grades, errors of pose and biases of reports."""

from dataclasses import replace
from functools import partial

import numpy as np

from v2ihil.config import Config
from v2ihil.config.scene import VehicleKind
from v2ihil.core.arrays import FloatArray
from v2ihil.geometry.pose import unit_places
from v2ihil.sim.motion import Cars
from v2ihil.sim.unit import Bearing, Sight, Unit


def _antennas_m(
    kinds: tuple[VehicleKind, ...], cars: int, random: np.random.Generator
) -> FloatArray:
    if not kinds:
        return np.zeros(cars)
    shares = np.array([kind.share for kind in kinds])
    chosen = random.choice(len(kinds), cars, p=shares / shares.sum())
    low_m, high_m = np.array([kind.antenna_m for kind in kinds])[chosen].T
    return np.asarray(random.uniform(low_m, high_m))


def _seen_askew(
    unit: Unit,
    moved_m: FloatArray,
    turned_rad: FloatArray,
    x_m: FloatArray,
    y_m: FloatArray,
    z_m: FloatArray | float = 0.0,
) -> Bearing:
    """The bearing that gives `unit` the wave that a moved, turned and tilted one would get."""
    east_m, north_m, up_m = moved_m
    azimuth_rad, elevation_rad, range_m = unit.bearing(x_m - east_m, y_m - north_m, z_m - up_m)
    mounting_rad = unit.pose.mounting_angle_rad
    level = np.cos(elevation_rad) * np.exp(1j * (azimuth_rad - mounting_rad - turned_rad[0]))
    # A panel that is tilted further down sees everything higher.
    section = (level.imag + 1j * np.sin(elevation_rad)) * np.exp(1j * turned_rad[1])
    return (
        mounting_rad + np.arctan2(section.real, level.real),
        np.arctan2(section.imag, np.hypot(section.real, level.real)),
        range_m,
    )


class Drives:
    """Each quantity has a random stream of its own, so that changing one leaves the others."""

    def __init__(self, config: Config, cars: int, random: np.random.Generator) -> None:
        scene, units = config.scene, config.unit_count
        for_antennas, for_grades, for_places, for_angles, for_reports = random.spawn(5)
        self._scene, self._level_x_m = scene, unit_places(config)[0].real
        self.antenna_m = _antennas_m(scene.vehicles, cars, for_antennas)
        self.grade = scene.grade + scene.grade_std * for_grades.standard_normal(cars)
        self.moved_m = scene.place_error_m * for_places.standard_normal((units, 3, cars))
        """Units x (x, y, height) x cars: the true place less the stated one."""
        self.turned_rad = scene.angle_error_rad * for_angles.standard_normal((units, 2, cars))
        """Units x (mounting angle, tilt) x cars."""
        errors_m = scene.report_bias_std_m * for_reports.standard_normal((cars, 2))
        self.report_bias_m = (errors_m + scene.report_bias_m) @ (1, 1j)

    def equip(self, cars: Cars) -> Cars:
        """Takes cars at the road's own height, and gives them their antennas and receivers."""
        antenna_m, grade = self.antenna_m[cars.index], self.grade[cars.index]
        return replace(
            cars,
            z_m=cars.z_m + antenna_m + grade * (cars.x_m - self._level_x_m),
            antenna_m=antenna_m,
            report_bias_m=self.report_bias_m[cars.index],
        )

    def sight(self, unit: Unit, index: int, cars: Cars) -> Sight:
        """How the unit of this index sees a place in the drive of each of these cars."""
        if not (self._scene.place_error_m or self._scene.angle_error_rad):
            return unit.bearing
        moved_m, turned_rad = self.moved_m[index], self.turned_rad[index]
        return partial(_seen_askew, unit, moved_m[:, cars.index], turned_rad[:, cars.index])
