"""What a campaign measures. Each metric is a ratio of two totals, kept for each drive."""

from typing import Literal

import numpy as np

from v2ihil.beams import Codebook
from v2ihil.core.arrays import BoolArray, ComplexArray, FloatArray, Records
from v2ihil.sim.channel import mean_power_mw, noise_power_mw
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
}
SUMS = 5
"""Over drives, of a, b, a^2, a b and b^2, for a metric that is the sum of a over the sum of b."""


class Tally:
    """Totals of a scene whose cars are all present at every step. Step 0 is left out."""

    def __init__(self, scene: Scene, codebook: Codebook) -> None:
        self._config, self._hardware = scene.config, scene.hardware
        self._weights, self._unit = codebook.weights, scene.unit
        self._row_of_label = np.zeros(1 << 16, np.uint16)
        self._row_of_label[codebook.labels] = np.arange(len(codebook))
        cars = scene.traffic.cars
        self._score = Score(cars, scene.config.array.antennas)
        self._totals = {name: np.zeros((2, cars)) for name in METRICS}
        self._beam = np.zeros(cars, np.uint16)

    def add(self, truth: Truth, decisions: Records) -> None:
        self._score.add(truth, decisions)
        if truth.step:
            self._add_errors(truth, decisions)
            self._add_link(truth)
            switched = decisions["beam"] != self._beam
            self._count("switches_per_s", switched / self._config.sounding.period_s)
        self._beam = decisions["beam"]

    def _count(self, name: str, values: Records, where: BoolArray | bool = True) -> None:
        totals = self._totals[name]
        totals[0] += values * where
        totals[1] += where

    def _add_errors(self, truth: Truth, decisions: Records) -> None:
        self._count("rmse_psi_rad", wrapped(decisions["psi_rad"] - truth.psi_rad) ** 2)
        for field, name, least in (
            ("x_m", "nmse_x", NMSE_LEAST_X_M),
            ("speed_mps", "nmse_speed", NMSE_LEAST_SPEED_MPS),
        ):
            true = getattr(truth.cars, field)
            squared = (decisions[field] - true) ** 2
            self._count(f"rmse_{field}", squared)
            self._count(name, squared / np.maximum(true**2, least**2), np.abs(true) >= least)

    def _add_link(self, truth: Truth) -> None:
        """Under the beam that was chosen a step earlier, for the cars that are on the road."""
        config, cars = self._config, truth.cars
        on_road = (config.road.start_m <= cars.x_m) & (cars.x_m <= config.road.end_m)
        beams = self._weights[self._row_of_label[self._beam]]
        direct_mw = mean_power_mw(config, self._unit.bearing(cars.x_m, cars.y_m)[2])
        for prefix, channel, scale_mw in (
            ("", truth.channel.astype(np.complex128), 1.0),
            ("los_", self._plane_waves(truth.psi_rad), direct_mw),
        ):
            received = np.abs(np.vecdot(channel, beams)).astype(float) ** 2
            gain = received / (np.vecdot(channel, channel).real.astype(float) + 1e-300)
            snr = received * scale_mw / noise_power_mw(config)
            self._count(f"{prefix}gain", gain, on_road)
            self._count(f"{prefix}rate_bps_hz", np.log2(1 + snr), on_road)
            self._count(f"{prefix}outage", gain < OUTAGE_GAIN, on_road)

    def _plane_waves(self, psi_rad: FloatArray) -> ComplexArray:
        phases = np.outer(psi_rad.astype(np.float32), self._hardware.positions.astype(np.float32))
        waves = np.empty(phases.shape, np.complex64)
        waves.real, waves.imag = np.cos(phases), np.sin(phases)
        return waves * self._hardware.gains

    def sums(self) -> FloatArray:
        score = self._score
        totals = self._totals | {
            "lost": np.array([score.lost, np.ones_like(score.lost)]),
            "covered": np.array([score.covered, score.steps]),
        }
        a, b = np.array([totals[name] for name in METRICS]).transpose(1, 0, 2)
        return np.asarray(np.stack([a, b, a * a, a * b, b * b], axis=1).sum(axis=2))
