"""What a campaign measures. Each metric is a ratio of two totals, kept for each drive."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from v2ihil.beams import Codebook
from v2ihil.beams.lane import served_radius_m
from v2ihil.config import Config
from v2ihil.core.arrays import BoolArray, ComplexArray, FloatArray, IntArray, Records
from v2ihil.scoring import angle_errors
from v2ihil.sim.channel import mean_power_mw, noise_power_mw
from v2ihil.sim.motion import Cars
from v2ihil.sim.scene import Scene, Truth
from v2ihil.sim.service import Answer, Beams, ServiceScore
from v2ihil.sim.unit import line_of_sight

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
SERVICE_METRICS: dict[str, Kind] = dict.fromkeys(
    ("position_error_m", "handovers", "air_time", "loss_db", "unit_loss_db"), "mean"
)
ALL_METRICS = METRICS | SERVICE_METRICS
SUMS = 5
"""Over drives, of a, b, a^2, a b and b^2, for a metric that is the sum of a over the sum of b."""


def has_service_metrics(config: Config) -> bool:
    """Other campaigns keep the columns that they have always had."""
    return bool(config.unit_count > 1 or config.scene.traffic or config.scene.rays)


class Tally:
    """Totals for each car of a scene. Its first step is left out."""

    def __init__(self, scene: Scene, codebooks: Sequence[Codebook], settle_s: float) -> None:
        self._config, self._units = scene.config, scene.units
        road, self._radius_m = scene.config.road, None
        self._has_lanes = bool(scene.lanes or (scene.file and road.map) or scene.config.scene.rays)
        if scene.lanes and not scene.config.scene.lanes_y_m and len(scene.units) == 1:
            self._radius_m = served_radius_m(scene.config, scene.lanes)
        self._is_all_served = len(scene.units) > 1 or bool(scene.file and road.map)
        self._has_service = more = has_service_metrics(scene.config)
        beams = {unit: Beams(book.weights, book.labels) for unit, book in enumerate(codebooks)}
        self._score = ServiceScore(scene, beams, settle_s, with_losses=more, by_car=more)
        self._totals = {name: np.zeros((2, scene.traffic.cars)) for name in METRICS}

    def add_step(self, answers: Sequence[Answer]) -> None:
        first = answers[0][0]
        served = self._score.add_step(first.all_units or [first], answers)
        for truth, decisions in served.decisions:
            self._add_errors(truth, decisions)
        for truth, weights in served.links:
            self._add_link(truth, weights)

    def _count(
        self, name: str, cars: IntArray, values: Records, where: BoolArray | bool = True
    ) -> None:
        total, count = self._totals[name]
        rows = cars if self._has_service else slice(None)  # which is faster
        total[rows] += values * where
        count[rows] += where

    def _add_errors(self, truth: Truth, decisions: Records) -> None:
        cars, rows = truth.cars.index, self._units[truth.unit].config.array.rows
        errors = angle_errors(decisions, truth.psi_rad, truth.psi_row_rad, rows)
        for angle, error_rad in errors.items():
            self._count(f"rmse_{angle}", cars, error_rad**2)
        if self._config.road.motion == "free":
            return
        # A lane may be listed either way, so the sign of a speed along it means nothing.
        for field, name, least in (
            ("x_m", "nmse_x", NMSE_LEAST_X_M),
            ("speed_mps", "nmse_speed", NMSE_LEAST_SPEED_MPS),
        ):
            estimate, true = decisions[field], getattr(truth.cars, field)
            if field == "speed_mps" and self._has_lanes:
                estimate, true = np.abs(estimate), np.abs(true)
            squared = (estimate - true) ** 2
            self._count(f"rmse_{field}", cars, squared)
            self._count(name, cars, squared / np.maximum(true**2, least**2), np.abs(true) >= least)

    def _is_served(self, cars: Cars) -> BoolArray | bool:
        """On the part of the road that the codebook is for."""
        road, pose = self._config.road, self._units[0].pose
        if self._is_all_served:
            return True
        if self._radius_m is None:
            return (road.start_m <= cars.x_m) & (cars.x_m <= road.end_m)
        is_near: BoolArray = np.hypot(cars.x_m - pose.x_m, cars.y_m - pose.y_m) <= self._radius_m
        return is_near if cars.lane is None else is_near & (cars.lane >= 0)

    def _add_link(self, truth: Truth, beams: ComplexArray) -> None:
        """Under the beams that were chosen a step earlier."""
        config, is_served = self._config, self._is_served(truth.cars)
        unit, cars = self._units[truth.unit], truth.cars.index
        direct = line_of_sight(*truth.bearing.T)
        for prefix, channel, scale_mw in (
            ("", truth.channel.astype(np.complex128), 1.0),
            ("los_", unit.receive(direct)[1], mean_power_mw(config, direct.range_m[:, 0])),
        ):
            received = np.abs(np.vecdot(channel, beams)).astype(float) ** 2
            gain = received / (np.vecdot(channel, channel).real.astype(float) + 1e-300)
            snr = received * scale_mw / noise_power_mw(config)
            self._count(f"{prefix}gain", cars, gain, is_served)
            self._count(f"{prefix}rate_bps_hz", cars, np.log2(1 + snr), is_served)
            self._count(f"{prefix}outage", cars, gain < OUTAGE_GAIN, is_served)

    def sums(self) -> FloatArray:
        score = self._score
        medians_m = np.full(len(score.steps), np.nan)
        if self._has_service:
            medians_m = score.position_errors_m(0.5)
        own = {
            "rate_bps_hz": self._totals["rate_bps_hz"],
            "lost": (score.lost, np.ones_like(score.lost)),
            "switches_per_s": (score.switched / self._config.sounding.period_s, score.steps),
            "position_error_m": (np.nan_to_num(medians_m), np.isfinite(medians_m)),
        }
        totals = {**self._totals, **score.ratios(), **own}
        a, b = np.array([totals[name] for name in ALL_METRICS]).transpose(1, 0, 2)
        return np.asarray(np.stack([a, b, a * a, a * b, b * b], axis=1).sum(axis=2))
