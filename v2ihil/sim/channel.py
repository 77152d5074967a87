"""The paths from each car to the array."""

from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from v2ihil.config import Config
from v2ihil.config.scene import Blockage
from v2ihil.core.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from v2ihil.core.errors import InputError
from v2ihil.sim.motion import Cars
from v2ihil.sim.unit import LIGHT_SPEED_MPS, Bearing, Paths, Sight, Unit

SERVING = -1


class Channel(Protocol):
    def paths(
        self, cars: Cars, direct: Bearing, sight: Sight, random: np.random.Generator
    ) -> Paths: ...


def clipped(samples: ComplexArray, full_scale: float) -> ComplexArray:
    """As a pair of converters limits them: I and Q each by itself."""
    limits = -full_scale, full_scale
    return np.asarray(samples.real.clip(*limits) + 1j * samples.imag.clip(*limits))


def complex_normal(random: np.random.Generator, *shape: int) -> ComplexArray:
    """Circular, of unit variance."""
    parts = random.standard_normal((*shape, 2), np.float32) * np.float32(0.5**0.5)
    return parts.view(np.complex64)[..., 0]


def noise_power_mw(config: Config) -> float:
    return float(10 ** (config.scene.noise_dbm / 10))


def mean_power_mw(config: Config, range_m: FloatArray) -> FloatArray:
    """At one element: the paper's rho, times the noise power."""
    scene = config.scene
    if scene.element_snr_db is not None:
        return np.full_like(range_m, noise_power_mw(config) * 10 ** (scene.element_snr_db / 10))
    spreading = LIGHT_SPEED_MPS / scene.carrier_hz / (4 * np.pi * range_m)
    power_mw: FloatArray = 10 ** (scene.power_dbm / 10) * spreading**scene.path_loss_exponent
    return power_mw


class RicianChannel:
    """The paper's: a line of sight and one path at a uniform angle, plus any fixed reflectors."""

    def __init__(self, config: Config, unit: Unit, cars: int) -> None:
        self._config, self._unit = config, unit
        self._fading = np.zeros((cars, 1 + len(config.scene.reflectors)), complex)

    def _fade(self, cars: Cars, random: np.random.Generator) -> ComplexArray:
        scene, shape = self._config.scene, (len(cars.index), self._fading.shape[1])
        if scene.fading == "none":
            return np.ones(shape, complex)
        fresh = complex_normal(random, *shape)
        if scene.fading == "independent":
            return fresh
        from scipy.special import j0  # slow to import, and only needed here

        # Clarke's correlation over one period, as a first-order process.
        cycles = (
            cars.speed_mps * self._config.sounding.period_s * scene.carrier_hz / LIGHT_SPEED_MPS
        )
        before = self._fading[cars.index]
        kept = j0(2 * np.pi * cycles)[:, None] * (before != 0)
        self._fading[cars.index] = kept * before + np.sqrt(1 - kept**2) * fresh
        return self._fading[cars.index]

    def paths(
        self, cars: Cars, direct: Bearing, sight: Sight, random: np.random.Generator
    ) -> Paths:
        scene, count = self._config.scene, len(cars.index)
        bearings = np.empty((3, count, 2 + len(scene.reflectors)))
        bearings[:, :, 0], direct_m = direct, direct[2]
        lengths, losses_db = [direct_m], [0.0]
        for path, reflector in enumerate(scene.reflectors, 1):
            x_m, y_m = np.array([reflector.x_m]), np.array([reflector.y_m])
            bearings[:, :, path] = sight(x_m, y_m, 0.0)
            to_it_m = np.hypot(np.hypot(cars.x_m - x_m, cars.y_m - y_m), cars.z_m)
            lengths.append(to_it_m + bearings[2, :, path])
            losses_db.append(reflector.loss_db)
        # The phase follows each path's length, which is its Doppler shift.
        turns = np.column_stack(lengths) * scene.carrier_hz / LIGHT_SPEED_MPS
        steady = (
            self._fade(cars, random)
            * np.exp(-2j * np.pi * turns)
            / 10 ** (np.array(losses_db) / 20)
        )

        k_factor = 10 ** (scene.rician_k_db / 10)
        gain = np.column_stack([np.sqrt(k_factor) * steady, complex_normal(random, count)])
        gain *= np.sqrt(mean_power_mw(self._config, direct_m) / (k_factor + 1))[:, None]
        # The scattered path comes from the horizon, anywhere in front of the array.
        bearings[0, :, -1] = self._unit.pose.mounting_angle_rad + random.uniform(0, np.pi, count)
        bearings[1, :, -1], bearings[2, :, -1] = 0, direct_m
        level = np.tile([*10 ** (np.array(losses_db) / -20), 0], (count, 1))
        azimuth_rad, elevation_rad, range_m = bearings
        length_m = np.column_stack([*lengths, direct_m])
        return Paths(gain, azimuth_rad, elevation_rad, range_m, length_m, level)


class Impairments:
    """The scene's blockages and the cars' carrier offset, at one unit."""

    def __init__(self, config: Config, unit: int) -> None:
        self._offset_hz, self._unit = config.scene.carrier_offset_hz, unit
        self._blockages = [
            (blockage, victim)
            for blockage in config.scene.blockages
            if (victim := blocked_unit(config, blockage)) in (None, SERVING, unit)
        ]
        self._served: dict[int, BoolArray] = {}
        """For each blockage of the serving unit, the cars that this one served at its start."""

    def apply(self, paths: Paths, cars: Cars, serving: IntArray) -> Paths:
        gain = paths.gain * np.exp(2j * np.pi * self._offset_hz * cars.time_s)
        level = paths.level.copy()
        for number, (blockage, victim) in enumerate(self._blockages):
            if 0 <= cars.time_s - blockage.start_s + 1e-9 < blockage.duration_s:
                rows: slice | BoolArray = slice(None)
                if victim == SERVING:
                    rows = self._served.setdefault(number, serving == self._unit)[cars.index]
                blocked = rows, slice(None if blockage.all_paths else 1)
                gain[blocked] *= 10 ** (-blockage.loss_db / 20)
                level[blocked] *= 10 ** (-blockage.loss_db / 20)
        return replace(paths, gain=gain, level=level)


def blocked_unit(config: Config, blockage: Blockage) -> int | None:
    """An index, SERVING, or None for all."""
    if blockage.unit is None:
        return None
    try:
        return config.unit_index(blockage.unit)
    except InputError as error:
        if str(blockage.unit).strip().casefold() != "serving":
            raise InputError(f'[scene] blockages: {error} Give one, or "serving".') from None
    return SERVING if config.unit_count > 1 else None


def with_ground_reflection(paths: Paths, config: Config, sight: Sight, cars: Cars) -> Paths:
    """Adds the car's image under the road. It fades, and is blocked, with the line of sight."""
    scene = config.scene
    image_z_m = cars.z_m - 2 * (scene.antenna_height_m + cars.antenna_m)
    *direction, image_m = sight(cars.x_m, cars.y_m, image_z_m)
    direct_m = paths.range_m[:, 0]
    lag = np.exp(-2j * np.pi * (image_m - direct_m) * scene.carrier_hz / LIGHT_SPEED_MPS)
    gain = -scene.ground_reflection * direct_m / image_m * lag * paths.gain[:, 0]
    added = (
        gain,
        *direction,
        image_m,
        image_m,
        scene.ground_reflection * direct_m / image_m * paths.level[:, 0],
    )
    columns = zip(vars(paths).values(), added, strict=True)
    joined: list[Any] = [np.column_stack(pair) for pair in columns]
    return Paths(*joined)
