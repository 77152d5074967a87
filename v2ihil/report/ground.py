"""The site from above, as the page and the terminal both draw it. Points are complex: x + jy."""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from v2ihil.config import Config
from v2ihil.config.chosen import each_unit
from v2ihil.core.arrays import BoolArray, ComplexArray, FloatArray, Records
from v2ihil.geometry.directions import phase_steps
from v2ihil.geometry.lanes import Lanes
from v2ihil.geometry.pose import Pose
from v2ihil.scoring import ELLIPSE_STDS

_HALF_POWER_RAD = 2.783
"""N elements are 3 dB down where the phase step is this, over N, from the one they steer at."""
_TURNS_RAD = np.geomspace(1e-4, math.pi / 2, 200)
_BEYOND_THE_CAR = 1.15


class Box(NamedTuple):
    low: complex
    high: complex

    @classmethod
    def around(cls, points: ComplexArray, margin_m: complex) -> "Box":
        points = points[np.isfinite(points)]
        low, high = (complex(edge(points.real), edge(points.imag)) for edge in (np.min, np.max))
        return cls(low - margin_m, high + margin_m)

    @property
    def size(self) -> complex:
        return self.high - self.low

    def holds(self, points: ComplexArray) -> BoolArray:
        above, below = points - self.low, self.high - points
        return np.asarray(np.min([above.real, above.imag, below.real, below.imag], axis=0) >= 0)


def places(decisions: Records) -> ComplexArray:
    return np.asarray(decisions["x_m"] + 1j * decisions["y_m"])


def ellipse(decision: Records, points: int = 65) -> ComplexArray:
    """Holds the car with 95% probability. It is a line along x where y has no stated deviation."""
    x_std_m, y_std_m, rho = np.nan_to_num(
        [float(decision[name]) for name in ("x_std_m", "y_std_m", "xy_correlation")], posinf=0
    )
    turn_rad = np.linspace(0, math.tau, points)
    lag_rad = math.acos(np.clip(rho, -1, 1))
    ring = x_std_m * np.cos(turn_rad) + 1j * y_std_m * np.cos(turn_rad - lag_rad)
    return np.asarray(places(decision) + ELLIPSE_STDS * ring)


def spaced(line: ComplexArray, step_m: float) -> ComplexArray:
    """Points along a line, at most so far apart, and at most 20,000."""
    along_m = np.append(0, np.abs(np.diff(line)).cumsum())
    at_m = np.linspace(0, along_m[-1], min(2 + int(along_m[-1] / step_m), 20_000))
    return np.asarray(np.interp(at_m, along_m, line))


class Mast(NamedTuple):
    """One unit."""

    name: str
    config: Config
    pose: Pose

    @property
    def place(self) -> complex:
        return complex(self.pose.x_m, self.pose.y_m)

    @property
    def is_measured(self) -> bool:
        return self.config.sounding.kind == "powers"

    def beam(self, car: complex, is_measured: bool) -> ComplexArray:
        """A sector from the unit: where a beam that is steered at the car has half its power, at
        the car's range. Measured beams have widths of their own, so theirs is a line."""
        array, offset = self.config.array, car - self.place
        edges_rad = [0.0, 0.0]
        if not is_measured:
            arcs = self.place + offset * np.exp(1j * np.outer((-1, 1), np.append(0, _TURNS_RAD)))
            psi, psi_row = phase_steps(self.config, arcs.real, arcs.imag)
            rows = array.rows if array.rows > 1 else 0
            off_rad = np.hypot(array.columns * (psi - psi[0, 0]), rows * (psi_row - psi_row[0, 0]))
            is_inside = np.minimum.accumulate(off_rad[:, 1:] <= _HALF_POWER_RAD, axis=1)
            edges_rad = (is_inside * _TURNS_RAD).max(axis=1)
        arc = np.exp(1j * np.linspace(-edges_rad[0], edges_rad[1], 17))
        return np.asarray(self.place + np.pad(_BEYOND_THE_CAR * offset * arc, 1))


class Ground:
    def __init__(self, config: Config, lanes: Lanes | None) -> None:
        road, self.config, self.is_corridor = config.road, config, config.unit_count > 1
        alone = each_unit(config)
        self.units = [Mast(each.unit_names[0], each, Pose.of(each)) for each in alone]
        self.places: ComplexArray = np.array([unit.place for unit in self.units])
        self.is_mapped, self.is_free = lanes is not None, road.motion == "free"
        self.map = lanes
        self.lanes: list[ComplexArray] = [line @ (1, 1j) for line in lanes.lines] if lanes else []
        if not lanes and not self.is_free:
            ends_m = (
                min(each.road.start_m for each in alone),
                max(each.road.end_m for each in alone),
            )
            self.lanes = [np.array(ends_m) + 1j * road.lane_offset_m]

    def away_m(self, points: ComplexArray) -> FloatArray:
        """From the nearest unit."""
        return np.asarray(reduce(np.fmin, (np.abs(points - place) for place in self.places)))
