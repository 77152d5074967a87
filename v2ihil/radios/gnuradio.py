"""Joins GNU Radio's stock ZeroMQ blocks to the daemon, as an ordinary front end."""

import time
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Self

import numpy as np

from v2ihil.config import Config
from v2ihil.core.arrays import Records
from v2ihil.core.errors import InputError
from v2ihil.core.records import FIRST_REFUSAL, SOUNDING, Result
from v2ihil.radios import pmt
from v2ihil.radios.gr_input import Capture, PduInput, StreamInput, is_timed
from v2ihil.radios.gr_plans import Timetable, plan_dict
from v2ihil.radios.gr_sockets import FlowgraphSockets
from v2ihil.radios.handshake import connect
from v2ihil.radios.tally import Tally
from v2ihil.stream.client import NoAnswerError, RadioClient
from v2ihil.stream.wire import HEADER_BYTES, Fault, Plans, RefusedError

_ANSWER_S = 1.0
_LOSSES = {
    "gaps": "samples are missing. Raise the sink's hwm, lower the rate, or check [gnuradio] vlen.",
    "restarts": "the stream's offset went back. If it keeps doing so, check [gnuradio] vlen.",
    "other_keys": "messages with another key are ignored. Check [gnuradio] key.",
}


class GnuRadioBridge:
    """Call `poll` in a loop. The daemon and the flowgraph may start and restart in any order."""

    def __init__(self, config: Config) -> None:
        if config.tracker.kind != "robust":
            raise InputError(
                "A flowgraph sends no position report or channel gain, which the paper's trackers "
                'need. Set [tracker] kind = "robust".'
            )
        self._config, self._settings = config, config.gnuradio
        self._tally = Tally()
        self.counts = self._tally.counts
        """Soundings and plans passed on, and each kind of loss."""
        reader = StreamInput if self._settings.input == "stream" else PduInput
        self._reader = reader(config)
        self._reader.counts = self.counts
        self._timetable = Timetable(config.sounding.period_s, config.tracker.max_vehicles)
        self._client: RadioClient | None = None
        self._unsent: dict[int, dict[str, Any]] = {}
        self._unsent_since_s = 0.0
        self._has_understood = False
        self._sockets = FlowgraphSockets(config)
        self.endpoints = self._sockets.endpoints

    def poll(self, timeout_s: float) -> bool:
        """Handles one message, if one comes in time.

        Raises InputError if the settings do not fit the daemon or the first message. Later bad
        messages are counted and logged.
        """
        if self._client is None:
            self._connect()
        has_message = self._sockets.wait(timeout_s)
        if has_message:
            self._track(self._read())
        if self._sockets.recover():
            self._reader.restart()
            self._tally.warn("hang_ups", "the flowgraph has stopped, or sent an oversized message.")
        # The plans of a backlog are out of date, so only the last goes out.
        is_overdue = time.monotonic() - self._unsent_since_s > self._config.daemon.max_lag_s
        if self._unsent and (is_overdue or not self._sockets.wait(0)):
            self._publish()
        return has_message

    def _connect(self) -> None:
        try:
            self._client = connect(self._config, _ANSWER_S, self._settings.lockstep)
        except NoAnswerError as error:
            self._tally.warn("no_daemon", f"{error} Or add --serve.")
            deadline_s = time.monotonic() + _ANSWER_S
            while self._sockets.wait(0) and time.monotonic() < deadline_s:
                self._read()  # keeps the stream's framing

    def _read(self) -> list[Capture]:
        frames, limit = self._sockets.receive(), self._config.daemon.max_message_bytes
        before = self.counts.copy()
        try:
            if (size := sum(map(len, frames))) > limit:
                raise InputError(
                    f"a message of {size} bytes exceeds [daemon] max_message_bytes = {limit}. "
                    "Raise that, or lower the sink's max_noutput_items."
                )
            captures = self._reader.feed(frames)
        except InputError as error:
            if not self._has_understood:
                raise InputError(f"GNU Radio at {self.endpoints['soundings']}: {error}") from None
            self._tally.warn("bad_messages", str(error))
            return []
        self._has_understood = self._has_understood or bool(captures)
        for cause, message in _LOSSES.items():
            if self.counts[cause] > before[cause]:
                self._tally.warn(cause, message, count=0)
        return captures

    def _track(self, captures: Sequence[Capture]) -> None:
        if not captures or self._client is None:
            return
        client, row_bytes = self._client, SOUNDING.itemsize + 2 * captures[0].samples.nbytes
        room = (self._config.daemon.max_message_bytes - HEADER_BYTES) // row_bytes
        size = max(1, min(client.site.max_batch, room))
        # The daemon judges a message by its first sounding, so the newest go by themselves.
        recent_s = captures[-1].time_s - self._config.daemon.max_lag_s / 2
        old = next((k for k, each in enumerate(captures) if each.time_s >= recent_s), 0)
        firsts = [*range(0, old, size), *range(old, len(captures), size)]
        try:
            for first, end in pairwise([*firsts, len(captures)]):
                client.has_backlog = end < len(captures) or self._sockets.wait(0)
                self._sound(client, captures[first:end])
        except NoAnswerError as error:
            self._tally.warn("no_daemon", str(error))
            self._disconnect()

    def _sound(self, client: RadioClient, captures: Sequence[Capture]) -> None:
        soundings = np.zeros(len(captures), SOUNDING)
        soundings["time_s"] = [each.time_s for each in captures]
        vehicles = [each.labels.get("vehicle", self._settings.vehicle) for each in captures]
        soundings["vehicle"] = vehicles
        soundings["plan"] = [
            each.labels.get("plan", self._timetable.plan_at(vehicle, each.time_s))
            for each, vehicle in zip(captures, vehicles, strict=True)
        ]
        try:
            try:
                plans = self._ask(client, soundings, captures)
            except RefusedError as refusal:
                if refusal.code != Result.BAD_PLAN:
                    raise
                # The flowgraph would keep that plan for ever, so ask for a new one.
                self._tally.warn("unknown_plans", str(refusal), len(captures))
                soundings["plan"] = 0
                plans = self._ask(client, soundings, captures)
        except RefusedError as refusal:
            cause = "stale" if refusal.code == Fault.STALE else "refused"
            self._tally.warn(cause, str(refusal), len(captures))
            if refusal.code == Fault.MISMATCH:  # the daemon has restarted with other settings
                self._disconnect()
            return
        self._keep(client, plans)

    def _ask(self, client: RadioClient, soundings: Records, captures: Sequence[Capture]) -> Plans:
        samples = np.stack([each.samples for each in captures])
        if self._config.pilot.block_samples:
            default = self._settings.cyclic_shift
            shifts = [each.labels.get("cyclic_shift", default) for each in captures]
            return client.sound_blocks(soundings, samples, shifts, timed=is_timed(self._config))
        if samples.dtype == np.int16:
            samples = samples @ [1 / 32768, 1j / 32768]
        return client.sound(soundings, samples[:, 0])

    def _keep(self, client: RadioClient, plans: Plans) -> None:
        taken = np.flatnonzero(plans.decisions["result"] < FIRST_REFUSAL)
        self.counts["soundings"] += len(taken)
        if refused := len(plans.decisions) - len(taken):
            cause = Result(plans.decisions["result"].max()).name
            self._tally.warn("refused", f"the daemon refused soundings as {cause}.", refused)
        if not self._unsent:
            self._unsent_since_s = time.monotonic()
        newest = dict(zip(plans.decisions["vehicle"][taken].tolist(), taken.tolist(), strict=True))
        self._unsent |= {car: plan_dict(client.site, plans, row) for car, row in newest.items()}

    def _publish(self) -> None:
        for vehicle, plan in self._unsent.items():
            self._sockets.send("plans", pmt.encode(plan))
            if vehicle == self._settings.vehicle:
                self._sockets.send("beams", pmt.encode(plan["beam"]))
            self._timetable.add(plan)
        self.counts["plans"] += len(self._unsent)
        self._unsent.clear()

    def _disconnect(self) -> None:
        if self._client:
            self._client.close()
        self._client = None

    def close(self) -> None:
        self._disconnect()
        self._sockets.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
