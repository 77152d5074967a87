"""What a corridor is compared with: an engine for each unit, and no shared track."""

import numpy as np

from v2ihil.core.arrays import ComplexArray, FloatArray, IntArray, Records
from v2ihil.core.records import FIRST_REFUSAL, Handover, Status
from v2ihil.engine import Engine

_STALE_PERIODS = 3.5
"""A unit's SNR counts for this long."""


class IndependentUnits:
    """Each unit searches for each car and always sounds it. A car is served by the unit that
    tracks it with the best SNR, under the corridor's hysteresis, and a handover takes no time."""

    def __init__(self, engine: Engine, cars: int) -> None:
        self._engines = [Engine(unit.config, units=[unit]) for unit in engine.units]
        for own in self._engines:
            own.warning_log = engine.warning_log
        self._margin = 10 ** (engine.config.corridor.hysteresis_db / 10)
        self._stale_s = _STALE_PERIODS * engine.config.sounding.period_s
        self._snr, self._received_s = np.zeros((2, len(engine.units), cars))
        self._serving, self._was_detected = np.full(cars, -1), np.zeros(cars, bool)

    def report_batch(
        self, reports: Records, codes: IntArray, digital: ComplexArray, *, unit: int
    ) -> Records:
        return self._engines[unit].report_batch(reports, codes, digital)

    def step_batch(
        self,
        soundings: Records,
        samples: ComplexArray,
        codes: IntArray,
        digital: ComplexArray,
        *,
        unit: int,
        **delays: FloatArray,
    ) -> Records:
        return self._engines[unit].step_batch(soundings, samples, codes, digital, unit=0, **delays)

    def choose(self, unit: int, cars: IntArray, time_s: float, decisions: Records) -> None:
        """Fills in what a corridor's decisions say of units."""
        tracks = (decisions["status"] == Status.TRACKING) & (decisions["result"] < FIRST_REFUSAL)
        self._snr[unit, cars], self._received_s[unit, cars] = decisions["snr"] * tracks, time_s
        snr = self._snr[:, cars] * (time_s - self._received_s[:, cars] < self._stale_s)
        before = np.where(self._serving[cars] < 0, unit, self._serving[cars])
        own_snr = snr[before, np.arange(len(cars))]
        changes = snr.max(axis=0) > self._margin * own_snr
        reason = np.where(own_snr > 0, Handover.BETTER_RATE, Handover.BLOCKED)
        reason[~self._was_detected[cars]] = Handover.FIRST_HEARD
        self._was_detected[cars] |= snr.any(axis=0)
        self._serving[cars] = np.where(changes, snr.argmax(axis=0), before)
        decisions["unit"], decisions["serving_unit"] = unit, self._serving[cars]
        decisions["handover"] = reason * changes
