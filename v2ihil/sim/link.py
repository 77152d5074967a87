"""One simulated unit's exchange with the daemon."""

import time
from array import array
from collections.abc import Callable

import numpy as np

from v2ihil.core.arrays import Records
from v2ihil.core.records import Result
from v2ihil.sim.blocks import arrivals_in_block, make_blocks
from v2ihil.sim.radio import SimulatedRadio
from v2ihil.sim.scene import Scene, Truth
from v2ihil.stream.client import NoAnswerError, RadioClient
from v2ihil.stream.wire import HEADER_BYTES, Fault, Plans, RefusedError, sounding_dtype

_KEPT_ROUND_TRIPS = 1 << 18
_PASSING = (Fault.STALE, Fault.TOO_FAST, Result.FULL)


class Link:
    """`on_answer` gets the truth and the decisions of each batch of soundings or polls."""

    def __init__(
        self,
        scene: Scene,
        unit: int,
        client: RadioClient,
        random: np.random.Generator,
        on_answer: Callable[[Truth, Records], None],
    ) -> None:
        self._scene, self._unit, self._client, self._for_radio = scene, unit, client, random
        self._config, self._on_answer = scene.units[unit].config, on_answer
        self.radio = SimulatedRadio(scene, client.site, random, unit)
        self._awaited: dict[int, tuple[float, Truth | None]] = {}
        self.round_trips_s = array("d")
        self.sent = self.answered = 0
        self._received_s = time.monotonic()

    def awaits(self, step: int) -> bool:
        return any(truth and truth.step == step for _, truth in self._awaited.values())

    def release_all(self) -> None:
        """Ends the tracks that an earlier run left under the same vehicle numbers."""
        numbers = self._scene.traffic.numbers
        for rows in self._batches(len(numbers), numbers.itemsize):
            self._client.release(numbers[rows].tolist())

    def _batches(self, rows: int, row_bytes: int) -> list[slice]:
        room = (self._config.daemon.max_message_bytes - HEADER_BYTES) // row_bytes
        size = max(1, min(self._client.site.max_batch, room))
        return [slice(first, first + size) for first in range(0, rows, size)]

    def send_reports(self, truth: Truth, wait_s: float) -> None:
        reports = self.radio.reports(truth)
        for rows in self._batches(len(reports), reports.itemsize):
            self._expect(time.monotonic(), self._client.send_reports(reports[rows]), None)
        if len(reports):  # their answers hold the first plans
            self.collect(wait_s)

    def send_soundings(self, truth: Truth) -> None:
        has_blocks = self._config.pilot.block_samples and self._config.scene.soundings
        for _, part in self.radio.asking(truth).soundings_and_polls():
            if has_blocks and not part.is_poll.any():
                self._send_blocks(part)
            else:
                self._send_samples(part)

    def _send_samples(self, truth: Truth) -> None:
        soundings, samples = self.radio.soundings(truth)
        delays = self.radio.delays(truth)
        row_bytes = sounding_dtype(samples.shape[1], bool(delays)).itemsize
        for rows in self._batches(len(soundings), row_bytes):
            sent_s, own = time.monotonic(), {name: each[rows] for name, each in delays.items()}
            sequence = self._client.send_soundings(soundings[rows], samples[rows], **own)
            self._expect(sent_s, sequence, truth.part(rows))

    def _send_blocks(self, truth: Truth) -> None:
        """Each car has a plan of its own, and so a block of its own."""
        config, pilot, receiver = self._config, self._config.pilot, self.radio.receiver
        soundings, samples = self.radio.soundings(truth, noisy=False)
        shifts = soundings["vehicle"] % pilot.cyclic_shifts
        block_bytes = pilot.block_samples * samples[:1].nbytes
        # A block's samples have as much more noise as the correlator takes away.
        gain = pilot.fft_size if pilot.kind == "srs" else pilot.sequence_length
        dc = None if receiver.dc is None else receiver.dc * gain**0.5
        full_scale = receiver.full_scale and receiver.full_scale * gain**0.5
        arrivals = None
        if is_timed := config.scene.delays:
            cars, length_m = truth.cars, np.fmax(truth.length_m, truth.bearing[:, 2])
            delays_s = self.radio.clocks.arrivals_s(cars.time_s, cars.index, length_m)
            arrivals = arrivals_in_block(config, delays_s)
        for rows in self._batches(len(soundings), soundings.itemsize + block_bytes):
            blocks = make_blocks(
                config,
                samples[rows],
                receiver.noise_power,
                shifts[rows],
                self._for_radio,
                dc,
                full_scale,
                None if arrivals is None else arrivals[rows],
            )
            sent_s = time.monotonic()
            sequence = self._client.send_blocks(
                soundings[rows], blocks, shifts[rows], timed=is_timed
            )
            self._expect(sent_s, sequence, truth.part(rows))

    def _expect(self, sent_s: float, sequence: int, truth: Truth | None) -> None:
        if not self._awaited and self.answered == self.sent:
            self._received_s = sent_s
        self._awaited[sequence] = sent_s, truth
        self.sent += 1

    def collect(self, wait_s: float) -> None:
        """Takes answers until none is awaited, or the time is up."""
        deadline_s = time.monotonic() + wait_s
        while self._awaited:
            answer = self._client.receive(deadline_s - time.monotonic())
            if answer is None:
                break
            self._take(*answer)
        if self._awaited and time.monotonic() - self._received_s > self._client.timeout_s:
            raise NoAnswerError(
                f"The daemon at {self._client.endpoint} has been silent for "
                f"{self._client.timeout_s:g} s. Start it again, or raise --timeout."
            )

    def _take(self, sequence: int, answer: Plans | RefusedError) -> None:
        self._received_s = time.monotonic()
        if sequence not in self._awaited:
            return
        while (oldest := next(iter(self._awaited))) != sequence:  # answers keep their order
            del self._awaited[oldest]
        sent_s, truth = self._awaited.pop(sequence)
        if isinstance(answer, RefusedError):
            self._recover(answer)
            return
        self.answered += 1
        late = answer.decisions["vehicle"][answer.decisions["result"] == Result.LATE]
        # A lone radio keeps its order unless told not to, so those tracks are an earlier run's.
        if len(late) and not self._config.scene.stray_stamps and len(self._scene.units) == 1:
            self._client.release(late.tolist())
            self._start_again()
            return
        self.radio.accept(answer)
        if truth:
            self._on_answer(truth, answer.decisions)
            if len(self.round_trips_s) < _KEPT_ROUND_TRIPS:
                self.round_trips_s.append(self._received_s - sent_s)

    def _recover(self, refusal: RefusedError) -> None:
        """A daemon that has started again may have other settings, and knows no cars."""
        if refusal.code in _PASSING:
            return
        can_report = self._config.scene.report != "none"
        restarts = (Fault.MISMATCH, Result.BAD_PLAN, *[Result.NEEDS_REPORT] * can_report)
        if refusal.code not in restarts:
            raise refusal
        self._start_again()

    def _start_again(self) -> None:
        self._awaited.clear()
        site = self._client.handshake()
        self.radio = SimulatedRadio(self._scene, site, self._for_radio, self._unit)
