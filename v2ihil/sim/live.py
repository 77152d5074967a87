"""The simulated radio as a client of the daemon, paced by the wall clock or in lockstep."""

import time
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np

from v2ihil.core.arrays import Records
from v2ihil.core.errors import InputError
from v2ihil.core.records import FIRST_REFUSAL
from v2ihil.sim.link import Link
from v2ihil.sim.motion import Cars
from v2ihil.sim.scene import Scene, Truth
from v2ihil.sim.score import Score
from v2ihil.sim.service import Answer, Beams, ServiceScore
from v2ihil.sim.shared_drive import join_drive
from v2ihil.sim.summary import figures
from v2ihil.stream.client import RadioClient

_RETRY_S = 0.5
_MISSED_PERIODS = 2
"""A process that shares a drive leaves out a step that it is this late for."""


class LiveRadio:
    """Paced, it sounds on time under the last plan that it has, as a real radio must.

    In a corridor, `clients` has one for each unit that this process plays.
    """

    def __init__(
        self, scene: Scene, clients: RadioClient | Mapping[int, RadioClient], lockstep: bool
    ) -> None:
        clients = clients if isinstance(clients, Mapping) else {0: clients}
        self._scene, self._clients, self._lockstep = scene, clients, lockstep
        self._is_whole = len(clients) == len(scene.units)
        if lockstep and not self._is_whole:
            raise InputError(
                "The processes of a corridor keep in step by the wall clock. Leave out --lockstep, "
                "or leave out --unit to play all units in one process."
            )
        if scene.config.scene.independent_units:
            raise InputError("[scene] independent_units is for `v2ihil evaluate`. Remove it.")
        self._for_scene, for_radios = np.random.default_rng(scene.config.scene.seed).spawn(2)
        streams = scene.for_units(for_radios)
        self._links = [
            Link(scene, unit, clients[unit], streams[unit], self._take) for unit in sorted(clients)
        ]
        self._serving, self._start_s = np.full(scene.traffic.cars, -1), 0.0
        self._open_steps: dict[int, tuple[list[Truth], list[Answer]]] = {}
        self._score = Score(
            scene.traffic.cars, scene.config.array.antennas, scene.config.array.rows
        )
        if len(scene.units) > 1:
            beams = {
                unit: Beams(site.beam_weights(scene.units[unit].hardware), site.labels)
                for unit, client in clients.items()
                if len((site := client.site).labels)
            }
            self._score = ServiceScore(scene, beams)

    def run(self) -> None:
        with ExitStack() as stack:
            self._start_s, is_first = time.monotonic(), True
            if not self._is_whole:
                endpoint = next(iter(self._clients.values())).endpoint
                self._start_s, is_first = stack.enter_context(join_drive(self._scene, endpoint))
            if is_first and len(self._scene.units) > 1:
                self._links[0].release_all()
            self._drive()

    def _late_s(self, step: int) -> float:
        """Counted in steps, which leave out the times when no car is on the road."""
        return time.monotonic() - self._start_s - step * self._scene.config.sounding.period_s

    def _is_missed(self, step: int, cars: Cars) -> bool:
        if self._late_s(step) < _MISSED_PERIODS * self._scene.config.sounding.period_s:
            return False
        for link in self._links:
            link.radio.notice(step, cars)
        return True

    def _drive(self) -> None:
        scene, links = self._scene, self._links
        wait_s = _RETRY_S if self._lockstep else scene.config.sounding.period_s / len(links)
        is_missed = None if self._is_whole else self._is_missed
        for truths in scene.steps(self._for_scene, self._serving, list(self._clients), is_missed):
            if not self._lockstep:
                time.sleep(max(0, -self._late_s(truths[0].step)))
                for link in links:
                    link.collect(0)
            if isinstance(self._score, ServiceScore):
                self._close_steps()
                self._open_steps[truths[0].step] = truths, []
            for link, truth in zip(links, truths, strict=True):
                link.send_reports(truth, wait_s)
            for link, truth in zip(links, truths, strict=True):
                link.send_soundings(truth)
                link.collect(wait_s)
        for link in links:
            link.collect(_RETRY_S)

    def _take(self, truth: Truth, decisions: Records) -> None:
        if not isinstance(self._score, ServiceScore):
            self._score.add(truth, decisions)
            return
        self._open_steps[truth.step][1].append((truth, decisions))
        taken = decisions["result"] < FIRST_REFUSAL
        self._serving[truth.cars.index[taken]] = decisions["serving_unit"][taken]

    def _close_steps(self, is_over: bool = False) -> None:
        """A step is scored once no unit awaits an answer of it."""
        for step in list(self._open_steps):
            if not is_over and any(link.awaits(step) for link in self._links):
                return
            assert isinstance(self._score, ServiceScore)
            self._score.add_step(*self._open_steps.pop(step))

    def summary(self) -> dict[str, Any]:
        """Call it when the run has ended."""
        self._close_steps(is_over=True)
        trips_s = np.concatenate([link.round_trips_s for link in self._links])
        trips_us = 1e6 * np.percentile(trips_s if len(trips_s) else [0], [50, 99])
        known = figures(self._score, self._scene.config.scene.soundings)
        if not self._is_whole:  # a handover may be announced to any unit
            known["handovers"] = None
        return known | {
            "unanswered": sum(link.sent - link.answered for link in self._links),
            "round_trip_p50_us": round(float(trips_us[0]), 1),
            "round_trip_p99_us": round(float(trips_us[1]), 1),
        }
