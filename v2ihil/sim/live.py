"""The simulated radio as a client of the daemon, paced by the wall clock or in lockstep."""

import time
from array import array
from typing import Any

import numpy as np

from v2ihil.core.records import Result
from v2ihil.sim.blocks import make_blocks
from v2ihil.sim.radio import SimulatedRadio
from v2ihil.sim.scene import Scene, Truth
from v2ihil.sim.score import Score
from v2ihil.sim.summary import figures
from v2ihil.stream.client import NoAnswerError, RadioClient
from v2ihil.stream.wire import HEADER_BYTES, Fault, Plans, RefusedError

_RETRY_S = 0.5
_KEPT_ROUND_TRIPS = 1 << 18
_PASSING = (Fault.STALE, Fault.TOO_FAST, Result.FULL)


class LiveRadio:
    """Paced, it sounds on time under the last plan that it has, as a real radio must."""

    def __init__(self, scene: Scene, client: RadioClient, lockstep: bool) -> None:
        self._scene, self._client, self._lockstep = scene, client, lockstep
        self._for_scene, self._for_radio = np.random.default_rng(scene.config.scene.seed).spawn(2)
        self._radio = SimulatedRadio(scene, client.site, self._for_radio)
        self._score = Score(scene.traffic.cars, client.site.antennas, scene.config.array.rows)
        self._awaited: dict[int, tuple[float, Truth | None]] = {}
        self._round_trips_s = array("d")
        self._sent = self._answered = 0
        self._heard_s = time.monotonic()

    def run(self) -> None:
        start_s, period_s = time.monotonic(), self._scene.config.sounding.period_s
        # Counted in steps, which leave out the times when no car is on the road.
        for truth in self._scene.unfold(self._for_scene):
            if not self._lockstep:
                time.sleep(max(0, start_s + truth.step * period_s - time.monotonic()))
                self._collect(0)
            self._send_reports(truth)
            self._send_soundings(truth)
            self._collect(_RETRY_S if self._lockstep else period_s)
        self._collect(_RETRY_S)

    def _batches(self, rows: int, row_bytes: int) -> list[slice]:
        room = (self._scene.config.daemon.max_message_bytes - HEADER_BYTES) // row_bytes
        size = max(1, min(self._client.site.max_batch, room))
        return [slice(first, first + size) for first in range(0, rows, size)]

    def _send_reports(self, truth: Truth) -> None:
        reports = self._radio.reports(truth)
        for rows in self._batches(len(reports), reports.itemsize):
            self._expect(time.monotonic(), self._client.send_reports(reports[rows]), None)
        if len(reports):  # their answers hold the first plans
            self._collect(_RETRY_S if self._lockstep else self._scene.config.sounding.period_s)

    def _send_soundings(self, truth: Truth) -> None:
        if self._scene.config.pilot.block_samples and self._scene.config.scene.soundings:
            self._send_blocks(truth)
            return
        soundings, samples = self._radio.soundings(truth)
        for rows in self._batches(len(soundings), soundings.itemsize + samples[:1].nbytes):
            sent_s = time.monotonic()
            sequence = self._client.send_soundings(soundings[rows], samples[rows])
            self._expect(sent_s, sequence, truth.part(rows))

    def _send_blocks(self, truth: Truth) -> None:
        """Each car has a plan of its own, and so a block of its own."""
        config, pilot, receiver = self._scene.config, self._scene.config.pilot, self._radio.receiver
        soundings, samples = self._radio.soundings(truth, noisy=False)
        shifts = soundings["vehicle"] % pilot.cyclic_shifts
        block_bytes = pilot.block_samples * samples[:1].nbytes
        # A block's samples have as much more noise as the correlator takes away.
        gain = pilot.fft_size if pilot.kind == "srs" else pilot.sequence_length
        dc = None if receiver.dc is None else receiver.dc * gain**0.5
        for rows in self._batches(len(soundings), soundings.itemsize + block_bytes):
            blocks = make_blocks(
                config, samples[rows], receiver.noise_power, shifts[rows], self._for_radio, dc
            )
            sent_s = time.monotonic()
            sequence = self._client.send_blocks(soundings[rows], blocks, shifts[rows])
            self._expect(sent_s, sequence, truth.part(rows))

    def _expect(self, sent_s: float, sequence: int, truth: Truth | None) -> None:
        if not self._awaited and self._answered == self._sent:
            self._heard_s = sent_s
        self._awaited[sequence] = sent_s, truth
        self._sent += 1

    def _collect(self, wait_s: float) -> None:
        """Takes answers until none is awaited, or the time is up."""
        deadline_s = time.monotonic() + wait_s
        while self._awaited:
            answer = self._client.receive(deadline_s - time.monotonic())
            if answer is None:
                break
            self._take(*answer)
        if self._awaited and time.monotonic() - self._heard_s > self._client.timeout_s:
            raise NoAnswerError(
                f"The daemon at {self._client.endpoint} has been silent for "
                f"{self._client.timeout_s:g} s. Start it again, or raise --timeout."
            )

    def _take(self, sequence: int, answer: Plans | RefusedError) -> None:
        self._heard_s = time.monotonic()
        if sequence not in self._awaited:
            return
        while (oldest := next(iter(self._awaited))) != sequence:  # answers keep their order
            del self._awaited[oldest]
        sent_s, truth = self._awaited.pop(sequence)
        if isinstance(answer, RefusedError):
            self._recover(answer)
            return
        self._answered += 1
        late = answer.decisions["vehicle"][answer.decisions["result"] == Result.LATE]
        # This radio keeps its order unless told not to, so those tracks are an earlier run's.
        if len(late) and not self._scene.config.scene.stray_stamps:
            self._client.release(late.tolist())
            self._start_again()
            return
        self._radio.accept(answer)
        if truth:
            self._score.add(truth, answer.decisions)
            if len(self._round_trips_s) < _KEPT_ROUND_TRIPS:
                self._round_trips_s.append(self._heard_s - sent_s)

    def _recover(self, refusal: RefusedError) -> None:
        """A daemon that has started again may have other settings, and knows no cars."""
        if refusal.code in _PASSING:
            return
        can_report = self._scene.config.scene.report != "none"
        restarts = (Fault.MISMATCH, Result.BAD_PLAN, *[Result.NEEDS_REPORT] * can_report)
        if refusal.code not in restarts:
            raise refusal
        self._start_again()

    def _start_again(self) -> None:
        self._awaited.clear()
        self._radio = SimulatedRadio(self._scene, self._client.handshake(), self._for_radio)

    def summary(self) -> dict[str, Any]:
        trips_us = 1e6 * np.percentile(self._round_trips_s or [0], [50, 99])
        return {
            **figures(self._score, self._scene.config.scene.soundings),
            "unanswered": self._sent - self._answered,
            "round_trip_p50_us": round(float(trips_us[0]), 1),
            "round_trip_p99_us": round(float(trips_us[1]), 1),
        }
