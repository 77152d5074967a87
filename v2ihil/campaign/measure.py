"""What a campaign measures. Each metric is a ratio of two totals, kept for each drive."""

from typing import Literal

import numpy as np

from v2ihil.beams import Codebook
from v2ihil.beams.lane import served_radius_m
from v2ihil.core.arrays import BoolArray, ComplexArray, FloatArray, Records
from v2ihil.sim.channel import mean_power_mw, noise_power_mw
from v2ihil.sim.motion import Cars
from v2ihil.sim.scene import Scene, Truth
from v2ihil.sim.score import Score, wrapped

OUTAGE_GAIN = 0.03
NMSE_LEAST_X_M, NMSE_LEAST_SPEED_MPS = 5.0, 1.0
"""The paper divides by x and by speed, and the mean of 1 / x^2 across zero is infinite."""

Kind = Literal["mean", "root", "share", "event"]
"""A root is that of a mean square. A share is one of steps, and an event befalls a whole drive."""

METRICS: dict[str, Kind] = {
    "rmse_x_m": "root",
    "rmse_speed_mps": "root",
    "rmse_psi_rad": "root",
    "nmse_x": "mean",
    "nmse_speed": "mean",
    "lost": "event",
    "covered": "share",
    "gain": "share",
    "rate_bps_hz": "mean",
    "outage": "share",
    "los_gain": "share",
    "los_rate_bps_hz": "mean",
    "los_outage": "share",
    "switches_per_s": "mean",
    "rmse_y_m": "root",
    "rmse_psi_row_rad": "root",
    "pointing_gain": "share",
    "covered_row": "share",
    "covered_x": "share",
    "covered_y": "share",
    "right_lane": "share",
    "tracking": "share",
    "warned": "share",
    "misled": "share",
}
SUMS = 5
"""Over drives, of a, b, a^2, a b and b^2, for a metric that is the sum of a over the sum of b."""


class Tally:
    """Totals of a scene whose cars are all present at every step. The first step is left out."""

    def __init__(self, scene: Scene, codebook: Codebook) -> None:
        self._config = config = scene.config
        self._weights, self._unit = codebook.weights, scene.unit
        self._row_of_label = np.zeros(1 << 16, np.uint16)
        self._row_of_label[codebook.labels] = np.arange(len(codebook))
        self._has_lanes, self._radius_m = scene.lanes is not None, None
        if scene.lanes and not config.scene.lanes_y_m:
            self._radius_m = served_radius_m(config, scene.lanes)
        cars = scene.traffic.cars
        self._score = Score(cars, config.array.antennas, config.array.rows)
        self._totals = {name: np.zeros((2, cars)) for name in METRICS}
        self._beam: Records | None = None

    def add(self, truth: Truth, decisions: Records) -> None:
        self._score.add(truth, decisions)
        if self._beam is not None:
            self._add_errors(truth, decisions)
            self._add_link(truth, self._weights[self._row_of_label[self._beam]])
            switched = decisions["beam"] != self._beam
            self._count("switches_per_s", switched / self._config.sounding.period_s)
        self._beam = decisions["beam"]

    def _count(self, name: str, values: Records, where: BoolArray | bool = True) -> None:
        totals = self._totals[name]
        totals[0] += values * where
        totals[1] += where

    def _add_errors(self, truth: Truth, decisions: Records) -> None:
        for angle in ("psi_rad", "psi_row_rad")[: 1 + (self._config.array.rows > 1)]:
            self._count(f"rmse_{angle}", wrapped(decisions[angle] - getattr(truth, angle)) ** 2)
        if self._config.road.motion == "free":
            return
        # A lane may be listed either way, so the sign of a speed along it means nothing.
        speed_mps = np.abs(decisions["speed_mps"]) if self._has_lanes else decisions["speed_mps"]
        for field, estimate, name, least in (
            ("x_m", decisions["x_m"], "nmse_x", NMSE_LEAST_X_M),
            ("speed_mps", speed_mps, "nmse_speed", NMSE_LEAST_SPEED_MPS),
        ):
            true = getattr(truth.cars, field)
            squared = (estimate - true) ** 2
            self._count(f"rmse_{field}", squared)
            self._count(name, squared / np.maximum(true**2, least**2), np.abs(true) >= least)

    def _is_served(self, cars: Cars) -> BoolArray:
        """On the part of the road that the codebook is for."""
        road, pose = self._config.road, self._unit.pose
        if self._radius_m is None:
            return (road.start_m <= cars.x_m) & (cars.x_m <= road.end_m)
        is_near: BoolArray = np.hypot(cars.x_m - pose.x_m, cars.y_m - pose.y_m) <= self._radius_m
        return is_near if cars.lane is None else is_near & (cars.lane >= 0)

    def _add_link(self, truth: Truth, beams: ComplexArray) -> None:
        """Under the beams that were chosen a step earlier."""
        config, is_served = self._config, self._is_served(truth.cars)
        direct = self._unit.line_of_sight(truth.cars.x_m, truth.cars.y_m)
        for prefix, channel, scale_mw in (
            ("", truth.channel.astype(np.complex128), 1.0),
            ("los_", self._unit.receive(direct)[1], mean_power_mw(config, direct.range_m[:, 0])),
        ):
            received = np.abs(np.vecdot(channel, beams)).astype(float) ** 2
            gain = received / (np.vecdot(channel, channel).real.astype(float) + 1e-300)
            snr = received * scale_mw / noise_power_mw(config)
            self._count(f"{prefix}gain", gain, is_served)
            self._count(f"{prefix}rate_bps_hz", np.log2(1 + snr), is_served)
            self._count(f"{prefix}outage", gain < OUTAGE_GAIN, is_served)

    def sums(self) -> FloatArray:
        score = self._score
        totals = {**self._totals, **score.ratios(), "lost": (score.lost, np.ones_like(score.lost))}
        a, b = np.array([totals[name] for name in METRICS]).transpose(1, 0, 2)
        return np.asarray(np.stack([a, b, a * a, a * b, b * b], axis=1).sum(axis=2))
