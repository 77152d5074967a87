"""Where the cars are, step by step."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from v2ihil.config import Config
from v2ihil.core.arrays import BoolArray, ComplexArray, FloatArray, IntArray


@dataclass(frozen=True)
class Cars:
    """The cars that are on the road at one instant."""

    time_s: float
    index: IntArray
    x_m: FloatArray
    y_m: FloatArray
    speed_mps: FloatArray
    accel_mps2: FloatArray
    heading_rad: FloatArray
    """Of travel at positive speed."""
    lane: IntArray | None = None
    """The index of each car's lane in the tracker's map, or -1. None where that is not known."""
    z_m: FloatArray | float = 0.0
    """Of the antenna. A traffic gives the road's part, and the scene adds the rest."""
    antenna_m: FloatArray | float = 0.0
    """Over a passenger car's."""
    report_bias_m: ComplexArray | complex = 0j
    """The lasting error of its reports, as x + j y."""

    def part(self, rows: slice | BoolArray | IntArray) -> "Cars":
        cut: dict[str, Any] = {
            name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        return replace(self, **cut)


class Traffic(Protocol):
    cars: int
    numbers: IntArray
    """The vehicle number of each car."""
    steps: int
    """The last step's number. Steps count from 0."""

    def drive(self, random: np.random.Generator) -> Iterator[Cars]: ...


class Copies:
    """Several of the same traffic at once, so that one run gives each its own noise."""

    def __init__(self, traffic: Traffic, copies: int) -> None:
        self._traffic, self._copies, self.steps = traffic, copies, traffic.steps
        self.cars = traffic.cars * copies
        self.numbers: IntArray = np.arange(self.cars, dtype=np.uint32)

    def drive(self, random: np.random.Generator) -> Iterator[Cars]:
        firsts = self._traffic.cars * np.arange(self._copies)[:, None]
        for cars in self._traffic.drive(random):
            copied = cars.part(np.tile(np.arange(len(cars.index)), self._copies))
            yield replace(copied, index=(firsts + cars.index).ravel())


class PaperTraffic:
    """t <- A t + b alpha + c, with one constant acceleration for each car."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self.cars = config.scene.cars
        self.numbers: IntArray = np.arange(self.cars, dtype=np.uint32)
        self.steps = max(1, round(config.scene.duration_s / config.sounding.period_s))

    def drive(self, random: np.random.Generator) -> Iterator[Cars]:
        scene, period_s, count = self._config.scene, self._config.sounding.period_s, self.cars
        lane_m = self._config.road.lane_offset_m if scene.start_y_m is None else scene.start_y_m
        index, heading = np.arange(count), np.full(count, scene.steering_angle_rad)
        side = np.where(scene.both_directions & (index % 2 == 1), -1.0, 1.0)
        x = side * (scene.start_x_m + scene.start_spread_m * random.random(count))
        y, speed = np.full(count, lane_m), side * scene.speed_mps
        accel = scene.accel_std_per_s * abs(scene.speed_mps) * random.standard_normal(count)
        # The noise is stated for the paper's 10 ms, and a random walk grows with the root of time.
        noise_mps = scene.speed_noise_mps * np.sqrt(period_s / 0.01)
        for step in range(self.steps + 1):
            yield Cars(step * period_s, index, x, y, speed, accel, heading)
            noise = noise_mps * random.standard_normal((3, count))
            mean_speed = speed + 0.5 * period_s * accel
            x = x + period_s * np.cos(heading) * (mean_speed + noise[0])
            y = y + period_s * np.sin(heading) * (mean_speed + noise[1])
            speed = speed + period_s * accel + noise[2]
