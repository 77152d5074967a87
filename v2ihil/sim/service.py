"""How well a site served its cars. A car counts once a step, by the unit that serves it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from v2ihil.core.arrays import BoolArray, ComplexArray, FloatArray, IntArray, Records
from v2ihil.core.records import DECISION, FIRST_REFUSAL, Handover, Result
from v2ihil.sim.channel import noise_power_mw
from v2ihil.sim.scene import Scene, Truth
from v2ihil.sim.score import Score

Answer = tuple[Truth, Records]
_LEAST_SNR = 1e-6
"""It keeps a loss in dB finite where no ray arrives."""


class Beams:
    """A codebook's weights, beams x elements, and the index by which each is known."""

    def __init__(self, weights: ComplexArray, labels: IntArray) -> None:
        self.weights, self._rows = weights, np.zeros(int(labels.max()) + 1, np.uint16)
        self._rows[labels] = np.arange(len(labels))

    def rows(self, labels: IntArray) -> IntArray:
        return self._rows.take(labels, mode="clip")


class Served(NamedTuple):
    """One step. Each list has an entry for each unit that has such cars."""

    decisions: list[Answer]
    """The cars that a unit serves now, after their first step, with its newest decisions."""
    links: list[tuple[Truth, ComplexArray]]
    """The cars that it served a step earlier, with the weights that it chose then."""


class ServiceScore(Score):
    """Takes whole steps. A car's first `settle_s` is not scored.

    A unit that is missing from `beams` gets no links. The rate and the losses are counted only
    `with_losses`, and need the beams of every unit.
    """

    def __init__(
        self,
        scene: Scene,
        beams: Mapping[int, Beams],
        settle_s: float = 0.0,
        *,
        with_losses: bool = True,
        by_car: bool = False,
    ) -> None:
        cars, units = scene.traffic.cars, len(scene.units)
        super().__init__(cars, scene.unit.config.array.antennas, by_car=by_car)
        self._scene, self._beams, self._settle_s = scene, beams, settle_s
        self._has_losses = with_losses and len(beams) == units
        self._newest = np.zeros((units, cars), DECISION)
        self._newest["result"] = Result.NO_VEHICLE
        self._serving, self._link_unit = np.full((2, cars), -1)
        self._link_beam = np.zeros(cars, np.uint16)
        self._appeared_s = np.full(cars, np.inf)
        self.handovers, self.sounded, self.switched, self.present, self.linked = np.zeros(
            (5, cars), int
        )
        self._rate, self._loss_db, self._unit_loss_db = np.zeros((3, cars))

    def add_step(self, truths: Sequence[Truth], answers: Sequence[Answer]) -> Served:
        """`truths` has all cars, for each unit that is scored. `answers` are in their order."""
        cars, period_s = truths[0].cars, self._scene.config.sounding.period_s
        self._appeared_s[cars.index] = np.minimum(self._appeared_s[cars.index], cars.time_s)
        is_settled = cars.time_s - self._appeared_s + period_s > self._settle_s
        self.present[cars.index] += is_settled[cars.index]
        for truth, decisions in answers:
            self._take(truth, decisions, is_settled[truth.cars.index])

        links = list(self._links(truths))
        if self._has_losses:
            self._add_losses(truths, links)
        self._link_unit[cars.index], earlier_unit = -1, self._link_unit.copy()
        served = []
        for whole in truths:
            rows = (self._serving[cars.index] == whole.unit) & is_settled[cars.index]
            if not rows.any():
                continue
            truth, array = _part(whole, rows), self._scene.units[whole.unit].config.array
            own = truth.cars.index
            decisions, has_begun = self._newest[truth.unit].take(own), self._begun[own]
            self._compare(truth, decisions, (array.rows, array.columns))
            is_new = (decisions["beam"] != self._link_beam[own]) | (earlier_unit[own] != truth.unit)
            self.switched[own] += is_new & has_begun
            self._link_unit[own], self._link_beam[own] = truth.unit, decisions["beam"]
            if not has_begun.all():
                truth, decisions = truth.part(has_begun), decisions[has_begun]
            if has_begun.any():
                served.append((truth, decisions))
        return Served(served, links)

    def _take(self, truth: Truth, decisions: Records, is_settled: BoolArray) -> None:
        self._count(decisions)
        self.soundings -= int(truth.is_poll.sum())
        cars, is_taken = truth.cars.index, decisions["result"] < FIRST_REFUSAL
        self._newest[truth.unit].put(cars, decisions)
        unrefused = np.where(self._serving[cars] < 0, truth.unit, self._serving[cars])
        self._serving[cars] = np.where(is_taken, decisions["serving_unit"], unrefused)
        self.handovers[cars] += is_settled & (decisions["handover"] > Handover.FIRST_HEARD)
        self.sounded[cars] += is_settled & ~truth.is_poll & self._scene.config.scene.soundings

    def _links(self, truths: Sequence[Truth]) -> Iterator[tuple[Truth, ComplexArray]]:
        for whole in truths:
            rows = self._link_unit[whole.cars.index] == whole.unit
            if rows.any() and (beams := self._beams.get(whole.unit)):
                truth = _part(whole, rows)
                yield truth, beams.weights[beams.rows(self._link_beam[truth.cars.index])]

    def _add_losses(
        self, truths: Sequence[Truth], links: Sequence[tuple[Truth, ComplexArray]]
    ) -> None:
        noise_mw = noise_power_mw(self._scene.config)
        best_snr = np.zeros((len(truths), self._scene.traffic.cars))
        for truth in truths:
            outputs = truth.channel @ self._beams[truth.unit].weights.conj().T
            amplitude = np.abs(outputs).max(axis=1).astype(float)
            best_snr[truth.unit, truth.cars.index] = amplitude**2 / noise_mw
        best_db = 10 * np.log10(best_snr + _LEAST_SNR)
        for truth, weights in links:
            cars = truth.cars.index
            snr = np.abs(np.vecdot(truth.channel, weights)).astype(float) ** 2 / noise_mw
            ideal_db = best_db[:, cars].max(axis=0)
            self.linked[cars] += 1
            self._rate[cars] += np.log2(1 + snr)
            self._loss_db[cars] += np.maximum(ideal_db - 10 * np.log10(snr + _LEAST_SNR), 0)
            self._unit_loss_db[cars] += ideal_db - best_db[truth.unit, cars]

    def ratios(self) -> dict[str, tuple[FloatArray, IntArray]]:
        return super().ratios() | {
            "handovers": (1.0 * self.handovers, (self.present > 0).astype(int)),
            "air_time": (1.0 * self.sounded, self.present),
            "rate_bps_hz": (self._rate, self.linked),
            "loss_db": (self._loss_db, self.linked),
            "unit_loss_db": (self._unit_loss_db, self.linked),
        }


def _part(truth: Truth, rows: BoolArray) -> Truth:
    return truth if rows.all() else truth.part(rows)
