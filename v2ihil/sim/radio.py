"""The simulated front end: applies plans, and makes a radio's reports and soundings."""

from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from v2ihil.core.arrays import ComplexArray, FloatArray, IntArray, Records
from v2ihil.core.records import FIRST_REFUSAL, REPORT, SATELLITE_FIX, SOUNDING
from v2ihil.geometry.pose import unit_places
from v2ihil.sim.clocks import Clocks
from v2ihil.sim.motion import Cars
from v2ihil.sim.receiver import Receiver
from v2ihil.sim.scene import Scene, Truth
from v2ihil.sim.unit import LIGHT_SPEED_MPS
from v2ihil.stream.wire import Plans, Site

_PLACEHOLDER_STD_MPS = 0.01
"""A sender with no speed may state 0, to this accuracy."""


def _as_reported(cars: Cars, lag_s: float) -> FloatArray:
    """x, y and speed, with their bias, as they were `lag_s` ago at the present acceleration."""
    speed_mps = cars.speed_mps - lag_s * cars.accel_mps2
    back_m = lag_s * (cars.speed_mps + speed_mps) / 2 * np.exp(1j * cars.heading_rad)
    error_m = cars.report_bias_m - back_m
    return np.array([cars.x_m + error_m.real, cars.y_m + error_m.imag, speed_mps])


class SimulatedRadio:
    """Of one unit. `site` is what the tracker's handshake tells it."""

    def __init__(
        self, scene: Scene, site: Site, random: np.random.Generator, unit: int = 0
    ) -> None:
        self.unit, self._index, self._site = scene.units[unit], unit, site
        self._config, self._places = self.unit.config, np.array(unit_places(scene.config))
        self._in_corridor = len(scene.units) > 1
        self._for_reports, for_noise, self._for_headings, for_clocks = random.spawn(4)
        self.receiver = Receiver(self.unit, site, for_noise)
        cars, self._numbers = scene.traffic.cars, scene.traffic.numbers
        self.clocks = Clocks(self._config, cars, for_clocks)
        self._by_number = np.argsort(self._numbers)
        self._first_step = np.full(cars, -1)
        self._plan = np.zeros(cars, np.uint32)
        self._codes, self._digital = self.empty_weights(cars)
        if site.probes:  # a power names its beam, even before the car has a plan
            self._codes[:] = site.labels[0]
        self._waiting: deque[tuple[float, Plans]] = deque()
        self._now_s = 0.0
        self._rests_until_s = np.full(cars, -np.inf)
        self._is_resting = np.zeros(cars, bool)

    def empty_weights(self, rows: int) -> tuple[IntArray, ComplexArray]:
        codes = np.zeros((rows, *self._site.code_shape), np.uint16)
        return codes, np.zeros((rows, self._site.rf_chains), np.complex64)

    def notice(self, step: int, cars: Cars) -> None:
        """A car times its reports from the step at which it appears, detected or not."""
        self._first_step[cars.index[self._first_step[cars.index] < 0]] = step

    def accept(self, plans: Plans) -> None:
        """Keeps plans until they are due. A car that has none yet takes its first at once."""
        stamp_s = plans.decisions["time_s"].max(initial=0.0) / self._config.scene.clock_scale
        made_s = min(stamp_s - self.unit.clock_offset_s, self._now_s)
        if self._in_corridor:
            self._take_rests(plans.decisions, made_s)
        self._apply(plans, only_first=True)
        self._waiting.append((made_s, plans))

    def _cars_of(self, decisions: Records) -> IntArray:
        ranks = self._numbers.searchsorted(decisions["vehicle"], sorter=self._by_number)
        return self._by_number[ranks]

    def _take_rests(self, decisions: Records, made_s: float) -> None:
        """A plan from before a rest is of no use after it."""
        taken = decisions["result"] < FIRST_REFUSAL
        cars, periods = self._cars_of(decisions)[taken], decisions["rest_periods"][taken]
        self._plan[cars[self._is_resting[cars]]] = 0
        self._is_resting[cars] = periods > 0
        self._rests_until_s[cars] = made_s + (periods + 0.5) * self._config.sounding.period_s

    def asking(self, truth: Truth) -> Truth:
        """The cars that this unit sounds or polls at this step."""
        cars = truth.cars.index
        if self.unit.is_silent(truth.cars.time_s):
            return truth.part(slice(0))
        if not self._in_corridor:
            return truth
        is_resting = self._is_resting[cars]
        is_poll = is_resting | (self._plan[cars] == 0)
        is_due = ~is_resting | (self._rests_until_s[cars] < truth.cars.time_s)
        return replace(truth, is_poll=is_poll).part(is_due)

    def _apply(self, plans: Plans, only_first: bool = False) -> None:
        cars = self._cars_of(plans.decisions)
        rows = plans.decisions["result"] < FIRST_REFUSAL
        if only_first:
            rows &= self._plan[cars] == 0
        if not rows.any():
            return
        taken = slice(None) if rows.all() else rows  # a slice copies nothing
        self._plan[cars[taken]] = plans.decisions["plan"][taken]
        self._codes[cars[taken]] = plans.codes[taken]
        self._digital[cars[taken]] = plans.digital[taken]

    def reports(self, truth: Truth) -> Records:
        """From the cars that have just appeared, or whose turn it is, to the nearest unit."""
        scene, cars = self._config.scene, truth.cars
        self._now_s = cars.time_s
        self.notice(truth.step, cars)
        age = truth.step - self._first_step[cars.index]
        due = age % scene.report_every_steps == 0 if scene.report_every_steps else age == 0
        if self._in_corridor and due.any():
            away_m = np.abs((cars.x_m + 1j * cars.y_m)[:, None] - self._places)
            due &= away_m.argmin(axis=1) == self._index
        due &= not self.unit.is_silent(cars.time_s)
        reports = np.zeros(0 if scene.report == "none" else due.sum(), REPORT)
        if not len(reports):
            return reports
        state = _as_reported(cars, scene.report_lag_s)[:, due]
        reports["heading_rad"] = cars.heading_rad[due]
        if scene.report == "satellite":
            deviations = np.broadcast_to(np.array(SATELLITE_FIX)[:, None], state.shape)
            state += deviations * self._for_reports.standard_normal(state.shape)
            # A receiver's course is that of its velocity, which errs as much across as along.
            across_mps = SATELLITE_FIX[2] * self._for_headings.standard_normal(len(reports))
            reports["heading_rad"] += np.arctan2(across_mps, np.abs(state[2]))
        else:  # the paper's feedback error: one factor on the whole state
            state *= 1 + scene.report_error * self._for_reports.standard_normal(len(reports))
            deviations = scene.report_error * np.abs(state)
        reports["vehicle"] = self._numbers[cars.index[due]]
        reports["time_s"] = (cars.time_s + self.unit.clock_offset_s) * scene.clock_scale
        reports["x_m"], reports["y_m"], reports["speed_mps"] = state
        reports["x_std_m"], reports["y_std_m"], reports["speed_std_mps"] = deviations
        if not scene.report_speed:
            reports["speed_mps"] = reports["heading_rad"] = 0
            reports["speed_std_mps"] = _PLACEHOLDER_STD_MPS
        return reports

    def delays(self, truth: Truth) -> dict[str, Any]:
        """The keywords that go with these soundings to the engine or the client, if any."""
        scene, cars = self._config.scene, truth.cars
        if not (scene.delays and scene.soundings) or truth.is_poll.any():
            return {}
        return {
            "delay_s": self.clocks.measure_s(cars.time_s, cars.index, truth.length_m),
            "delay_std_s": np.full(len(cars.index), scene.delay_noise_m / LIGHT_SPEED_MPS),
        }

    def soundings(self, truth: Truth, noisy: bool = True) -> tuple[Records, ComplexArray]:
        """One for each car, under the newest plan that is due. Give polls by themselves."""
        scene, cars, site = self._config.scene, truth.cars, self._site
        self._now_s = cars.time_s
        made_by_s = cars.time_s - (site.lead_periods - 0.5) * self._config.sounding.period_s
        while self._waiting and self._waiting[0][0] <= made_by_s:
            self._apply(self._waiting.popleft()[1])

        soundings = np.zeros(len(cars.index), SOUNDING)
        soundings["vehicle"], soundings["time_s"] = self._numbers[cars.index], self._stamp_s(truth)
        if not scene.soundings or truth.is_poll.any():
            return soundings, np.zeros((len(soundings), 0), np.complex64)
        soundings["plan"] = self._plan[cars.index]
        receiver = self.receiver
        receiver.advance(cars.time_s)
        if site.needs_gain:
            soundings["gain"] = receiver.level * (
                truth.gain if scene.tell_phase else np.abs(truth.gain)
            )
        if site.needs_gain or scene.tell_noise:
            soundings["noise_power"] = receiver.noise_power
        plans = self._codes[cars.index], self._digital[cars.index]
        return soundings, receiver.measure(truth.channel, *plans, noisy)

    def _stamp_s(self, truth: Truth) -> float:
        scene, period_s = self._config.scene, self._config.sounding.period_s
        strays, step = scene.stray_stamps, round(truth.cars.time_s / period_s)
        error_s = sum(each.error_s for each in strays if round(each.time_s / period_s) == step)
        return (truth.cars.time_s + error_s + self.unit.clock_offset_s) * scene.clock_scale
