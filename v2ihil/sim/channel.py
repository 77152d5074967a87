"""The paths from each car to the array."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from v2ihil.config import Config
from v2ihil.core.arrays import ComplexArray, FloatArray
from v2ihil.sim.motion import Cars

LIGHT_SPEED_MPS = 299_792_458.0


@dataclass(frozen=True)
class Paths:
    """Cars x paths. The first path is the line of sight. Gains are in root milliwatts."""

    gain: ComplexArray
    psi_rad: FloatArray


class Channel(Protocol):
    def paths(self, cars: Cars, random: np.random.Generator) -> Paths: ...


def complex_normal(random: np.random.Generator, *shape: int) -> ComplexArray:
    """Circular, of unit variance."""
    parts = random.standard_normal((*shape, 2), np.float32) * np.float32(0.5**0.5)
    return parts.view(np.complex64)[..., 0]


def psi_of_bearing(
    config: Config, azimuth_rad: FloatArray, elevation_rad: FloatArray
) -> FloatArray:
    """The phase step between elements. Azimuth counts from +x towards +y."""
    array = config.array
    cosine = np.cos(elevation_rad) * np.cos(azimuth_rad - array.mounting_angle_rad)
    psi_rad: FloatArray = 2 * np.pi * array.spacing_wavelengths * cosine
    return psi_rad


def psi_of_place(config: Config, x_m: FloatArray, y_m: FloatArray) -> FloatArray:
    elevation_rad = np.arctan2(config.road.rsu_height_m, np.hypot(x_m, y_m))
    return psi_of_bearing(config, np.arctan2(y_m, x_m), elevation_rad)


def range_of_place(config: Config, x_m: FloatArray, y_m: FloatArray) -> FloatArray:
    range_m: FloatArray = np.sqrt(x_m**2 + y_m**2 + config.road.rsu_height_m**2)
    return np.maximum(range_m, 0.01)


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

    def __init__(self, config: Config, cars: int) -> None:
        self._config = config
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

    def paths(self, cars: Cars, random: np.random.Generator) -> Paths:
        config, scene, count = self._config, self._config.scene, len(cars.index)
        direct_m = range_of_place(config, cars.x_m, cars.y_m)
        lengths, directions, losses_db = (
            [direct_m],
            [psi_of_place(config, cars.x_m, cars.y_m)],
            [0.0],
        )
        for reflector in scene.reflectors:
            x_m, y_m = np.full(count, reflector.x_m), np.full(count, reflector.y_m)
            lengths.append(
                np.hypot(cars.x_m - x_m, cars.y_m - y_m) + range_of_place(config, x_m, y_m)
            )
            directions.append(psi_of_place(config, x_m, y_m))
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
        gain *= np.sqrt(mean_power_mw(config, direct_m) / (k_factor + 1))[:, None]
        directions.append(psi_of_bearing(config, random.uniform(0, np.pi, count), np.zeros(count)))
        return Paths(gain, np.column_stack(directions))


def impair(paths: Paths, config: Config, time_s: float) -> Paths:
    """Applies the scene's blockages and the car's carrier offset."""
    gain = paths.gain * np.exp(2j * np.pi * config.scene.carrier_offset_hz * time_s)
    for blockage in config.scene.blockages:
        if 0 <= time_s - blockage.start_s + 1e-9 < blockage.duration_s:
            gain[:, : None if blockage.all_paths else 1] *= 10 ** (-blockage.loss_db / 20)
    return Paths(gain, paths.psi_rad)
