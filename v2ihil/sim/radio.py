"""The simulated front end: applies plans, and makes a radio's reports and soundings."""

from collections import deque

import numpy as np

from v2ihil.core.arrays import ComplexArray, Records
from v2ihil.core.records import FIRST_REFUSAL, REPORT, SATELLITE_FIX, SOUNDING
from v2ihil.sim.channel import complex_normal, noise_power_mw
from v2ihil.sim.scene import Scene, Truth
from v2ihil.stream.wire import Plans, Site


class SimulatedRadio:
    """Car i of the scene is vehicle i. `site` is what the tracker's handshake tells a radio."""

    def __init__(self, scene: Scene, site: Site, random: np.random.Generator) -> None:
        self._config, self._hardware, self._site = scene.config, scene.hardware, site
        self._for_reports, self._for_noise = random.spawn(2)
        self.noise_power = noise_power_mw(scene.config)
        cars = scene.traffic.cars
        self._first_step = np.full(cars, -1)
        self._plan = np.zeros(cars, np.uint32)
        self._codes = np.zeros((cars, *site.code_shape), np.uint16)
        self._digital = np.zeros((cars, site.rf_chains), np.complex64)
        self._waiting: deque[Plans] = deque()
        if site.kind == "powers":
            self._beam_of_label = np.zeros(1 << 16, int)
            self._beam_of_label[site.labels] = np.arange(len(site.labels))
            self._beams = site.beam_weights(self._hardware)

    def accept(self, plans: Plans) -> None:
        """Keeps plans until they are due. A car that has none yet takes its first at once."""
        self._apply(plans, only_first=True)
        self._waiting.append(plans)

    def _apply(self, plans: Plans, only_first: bool = False) -> None:
        cars = plans.decisions["vehicle"]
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
        """From the cars that have just appeared, or whose turn it is."""
        scene, cars = self._config.scene, truth.cars
        self._first_step[cars.index[self._first_step[cars.index] < 0]] = truth.step
        age = truth.step - self._first_step[cars.index]
        due = age % scene.report_every_steps == 0 if scene.report_every_steps else age == 0
        reports = np.zeros(0 if scene.report == "none" else due.sum(), REPORT)
        if not len(reports):
            return reports
        state = np.array([cars.x_m, cars.y_m, cars.speed_mps])[:, due]
        if scene.report == "satellite":
            deviations = np.broadcast_to(np.array(SATELLITE_FIX)[:, None], state.shape)
            state += deviations * self._for_reports.standard_normal(state.shape)
        else:  # the paper's feedback error: one factor on the whole state
            state *= 1 + scene.report_error * self._for_reports.standard_normal(len(reports))
            deviations = scene.report_error * np.abs(state)
        reports["vehicle"], reports["time_s"] = cars.index[due], cars.time_s
        reports["heading_rad"] = cars.heading_rad[due]
        reports["x_m"], reports["y_m"], reports["speed_mps"] = state
        reports["x_std_m"], reports["y_std_m"], reports["speed_std_mps"] = deviations
        return reports

    def soundings(self, truth: Truth, noisy: bool = True) -> tuple[Records, ComplexArray]:
        """One for each car, under the newest plan that is due."""
        scene, cars, site = self._config.scene, truth.cars, self._site
        made_by_s = cars.time_s - (site.lead_periods - 0.5) * self._config.sounding.period_s
        while self._waiting and (self._waiting[0].decisions["time_s"] <= made_by_s).all():
            self._apply(self._waiting.popleft())

        soundings = np.zeros(len(cars.index), SOUNDING)
        soundings["vehicle"], soundings["time_s"] = cars.index, cars.time_s
        if not scene.soundings:
            return soundings, np.zeros((len(soundings), 0), np.complex64)
        soundings["plan"] = self._plan[cars.index]
        if site.needs_gain:
            soundings["gain"] = truth.gain if scene.tell_phase else np.abs(truth.gain)
        if site.needs_gain or scene.tell_noise:
            soundings["noise_power"] = self.noise_power
        return soundings, self._measure(truth, np.float32(noisy * self.noise_power**0.5))

    def _measure(self, truth: Truth, noise: np.float32) -> ComplexArray:
        cars, kind, random = truth.cars.index, self._site.kind, self._for_noise
        if kind == "powers":  # the beams are read in turn, so each has its own noise
            labels = self._codes[cars]
            beams = self._beams[self._beam_of_label[labels]]
            heard = np.einsum("ckm,cm->ck", beams.conj(), truth.channel)
            heard += noise * complex_normal(random, *heard.shape)
            return np.asarray(np.abs(heard) ** 2 + 1j * labels, np.complex64)

        samples = truth.channel + noise * complex_normal(random, *truth.channel.shape)
        if kind != "snapshot":
            weights = self._hardware.analog_weights(self._codes[cars])
            samples = np.vecdot(weights, samples[:, None]) * self._hardware.chain_gains
        if kind == "combined":
            samples = np.vecdot(self._digital[cars], samples)[:, None]
        if self._config.sounding.conjugate:
            samples = samples.conj()
        if self._config.sounding.swap_iq:
            samples = 1j * samples.conj()
        return np.asarray(samples, np.complex64)
