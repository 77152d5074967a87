"""Clients of the daemon: a front end, and a subscriber to its decisions."""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from v2ihil.config import Config
from v2ihil.core._engine import WarningLog, delay_records
from v2ihil.core.arrays import Records
from v2ihil.core.errors import InputError, RunError
from v2ihil.core.records import DECISION, KINDS, REPORT, SOUNDING
from v2ihil.stream import wire
from v2ihil.stream.links import SharedMemoryLink, ZmqLink, front_end_link
from v2ihil.stream.wire import Fault, Flag, Header, Plans, Site, Type

_HELLO_EVERY_S = 0.5
_CLOSING_S, _CLAIM_EVERY_S = 0.25, 0.02
"""A claim is repeated for this long, in case the daemon has yet to see its predecessor close."""


class NoAnswerError(RunError):
    """The daemon did not answer in time."""


class _Client:
    _link: ZmqLink | SharedMemoryLink

    def close(self) -> None:
        self._link.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _or_forever(timeout_s: float | None) -> float:
    return math.inf if timeout_s is None else timeout_s


def _records(records: Records, dtype: np.dtype[np.void], name: str) -> Records:
    if not isinstance(records, np.ndarray) or records.dtype != dtype or records.ndim != 1:
        raise InputError(f"Give a one-dimensional array of dtype v2ihil.{name}.")
    return records


def _identity(config: Config, unit: int | str | None) -> tuple[Config, int, str]:
    """A unit's settings, and the index or else the name by which the daemon is asked for it.

    A name is preferred, since it survives another order of [[units]].
    """
    if config.unit_count > 1:
        config, unit = config.of_unit(unit or 0), None
    is_named = any("name" in own.model_fields_set for own in config.units)
    if is_named and (unit is None or str(unit) in ("0", config.unit_names[0])):
        return config, 0, config.unit_names[0]
    text = str(unit or 0).strip()
    return (config, int(text), "") if text in map(str, range(256)) else (config, 0, text)


class RadioClient(_Client):
    """A front end. It shakes hands at once, and waits `timeout_s` for each answer.

    With `lockstep` its timestamps need not keep pace with the wall clock. A refusal raises
    `RefusedError`, except that in a batch of which a part was taken it shows in `result`.
    Each warning is logged once.

    In a corridor it is the one front end of `unit`, a name or an index, or else of the first in
    the settings. An `observer` leaves the unit to another, and only reads `site` or sends reports.
    """

    def __init__(
        self,
        config: Config | None = None,
        *,
        timeout_s: float = 5,
        lockstep: bool = False,
        unit: int | str | None = None,
        observer: bool = False,
    ) -> None:
        config = config or Config()
        self._config, self._index, self._name = _identity(config, unit)
        self._is_observer, self._warning_log = observer, WarningLog(config.unit_names)
        self.endpoint, self._link = self._config.daemon.soundings, front_end_link(self._config)
        self.timeout_s, self.setup, self._sequence = timeout_s, 0, 0
        self._flags = Flag.LOCKSTEP if lockstep else Flag(0)
        self.has_backlog = False
        """Set it while newer soundings wait on this side, where the daemon cannot see them."""
        self._kind = KINDS.index(self._config.sounding.kind) + 1
        try:
            self.handshake()
        except BaseException:
            self.close()
            raise

    def handshake(self) -> Site:
        """Learns the array and the codebook. The daemon refuses another array than its own."""
        array = self._config.array
        shape = (array.antennas, array.rf_chains, array.phase_bits, 1 + (array.connection == "sub"))
        name = self._name.encode(errors="replace")
        hello = wire.HELLO.pack(*shape, self._index) + name
        flags = Flag.OBSERVER * self._is_observer
        deadline_s, taken_s = time.monotonic() + self.timeout_s, math.inf
        first = self._sequence + 1
        while (left_s := deadline_s - time.monotonic()) > 0:
            if self._link.is_connected(left_s):
                self._send(Type.HELLO, hello, 0, len(name), flags)
            message = self._await(first, min(deadline_s, time.monotonic() + _HELLO_EVERY_S))
            if not message:
                continue
            header, now_s = Header.of(message), time.monotonic()
            if (header.type, header.detail) == (Type.ERROR, Fault.TAKEN):
                taken_s = min(taken_s, now_s)
                if now_s < min(taken_s + _CLOSING_S, deadline_s - _CLOSING_S):
                    time.sleep(_CLAIM_EVERY_S)
                    continue
            wire.raise_if_error(message)
            self.setup, self.site = header.setup, Site.unpack(message)
            return self.site
        raise self._silence()

    def sound(
        self,
        soundings: Records,
        samples: ArrayLike,
        *,
        delay_s: ArrayLike | None = None,
        delay_std_s: ArrayLike | None = None,
    ) -> Plans:
        """Sends soundings, with a row of samples for each, and returns their plans.

        The delays are as in `Engine.step_batch`.
        """
        return self._plans(
            self.send_soundings(soundings, samples, delay_s=delay_s, delay_std_s=delay_std_s)
        )

    def report(self, reports: Records) -> Plans:
        return self._plans(self.send_reports(reports))

    def sound_blocks(
        self,
        soundings: Records,
        blocks: ArrayLike,
        shifts: ArrayLike | None = None,
        block_of: ArrayLike | None = None,
        *,
        timed: bool = False,
    ) -> Plans:
        """As `sound`, from blocks of pilot samples. See `send_blocks`."""
        return self._plans(self.send_blocks(soundings, blocks, shifts, block_of, timed=timed))

    def release(self, vehicles: Sequence[int]) -> None:
        """Frees the slots of cars that have gone."""
        self._plans(self._send(Type.RELEASE, np.array(vehicles, "<u4").tobytes(), len(vehicles)))

    def send_soundings(
        self,
        soundings: Records,
        samples: ArrayLike,
        *,
        delay_s: ArrayLike | None = None,
        delay_std_s: ArrayLike | None = None,
    ) -> int:
        """Sends without waiting, and returns the number that `receive` gives with the answer."""
        values = np.asarray(samples)
        if values.ndim != 2 or len(values) != len(_records(soundings, SOUNDING, "SOUNDING")):
            raise InputError("Give one row of samples for each sounding.")
        rows = np.empty(len(values), wire.sounding_dtype(values.shape[1], delay_s is not None))
        rows["head"], rows["samples"] = soundings, values
        if delay_s is not None:
            rows["delay"] = delay_records(len(rows), delay_s, delay_std_s)
        kind = Type.SOUNDINGS if delay_s is None else Type.SOUNDINGS_WITH_DELAYS
        return self._send(kind, rows.tobytes(), len(rows), values.shape[1])

    def send_reports(self, reports: Records) -> int:
        return self._send(Type.REPORTS, _records(reports, REPORT, "REPORT").tobytes(), len(reports))

    def send_blocks(
        self,
        soundings: Records,
        blocks: ArrayLike,
        shifts: ArrayLike | None = None,
        block_of: ArrayLike | None = None,
        *,
        timed: bool = False,
    ) -> int:
        """`blocks` is complex, blocks x samples x chains, or int16 with a last axis of I and Q.

        Sounding i is cyclic shift `shifts[i]` (default 0) of block `block_of[i]` (default i).
        `timed` says that the blocks start whole periods apart on one unbroken clock, so that the
        pilot's delay may be used.
        """
        heads, values = _records(soundings, SOUNDING, "SOUNDING").copy(), np.asarray(blocks)
        is_int16 = values.dtype == np.int16
        index = np.arange(len(heads)) if block_of is None else np.asarray(block_of, np.int64)
        shift = np.clip(np.asarray(0 if shifts is None else shifts, np.int64), -1, 255) & 255
        heads["reserved"] = index << 8 | shift
        body = heads.tobytes() + values.astype("<i2" if is_int16 else "<c8", copy=False).tobytes()
        flags = Flag.INT16 * is_int16 | Flag.TIMED * timed
        return self._send(Type.BLOCKS, body, len(heads), len(values), flags)

    def receive(self, timeout_s: float) -> tuple[int, Plans | wire.RefusedError] | None:
        """The next answer to a `send_` call and its number, or None if none comes in time."""
        while message := self._link.receive(_or_forever(timeout_s)):
            header = Header.of(message)
            try:
                if header.type != Type.WELCOME:
                    return header.sequence, self._read(message)
            except wire.RefusedError as refusal:
                return header.sequence, refusal
        return None

    def _send(self, kind: Type, body: bytes, records: int, detail: int = 0, flags: int = 0) -> int:
        """A message that cannot go is dropped, as a radio would. The daemon sees the gap."""
        self._sequence = self._sequence % 0xFFFFFFFF + 1
        flags |= self._flags | Flag.BACKLOG * self.has_backlog
        fields = (flags, self._kind, self._sequence, self.setup, records, detail)
        self._link.send(Header(kind, *fields).pack() + body)
        return self._sequence

    def _await(self, first: int, deadline_s: float) -> bytes | None:
        """The first answer to a message from `first` on. Those to earlier ones are too late."""
        while message := self._link.receive(deadline_s - time.monotonic()):
            if (Header.of(message).sequence - first) % (1 << 32) < 1 << 31:
                return message
        return None

    def _plans(self, sequence: int) -> Plans:
        message = self._await(sequence, time.monotonic() + self.timeout_s)
        if message is None:
            raise self._silence()
        return self._read(message)

    def _read(self, message: bytes) -> Plans:
        plans = self.site.plans(message)
        self._warning_log.note(plans.decisions)
        return plans

    def _silence(self) -> NoAnswerError:
        return NoAnswerError(
            f"No answer from the daemon at {self.endpoint} in {self.timeout_s:g} s. "
            "Check that `v2ihil serve` runs there, that it admits this user and, if it has keys, "
            "that it lists this one."
        )


class Decisions(NamedTuple):
    records: Records
    sequence: int
    """Counts the daemon's publications from 1. A gap means that this subscriber fell behind."""
    setup: int
    """Changes with the array or codebook of the unit whose decisions they are."""
    latency_ns: int
    """From the sounding's arrival in the daemon to its plan's departure."""
    of_reports: bool = False
    """Whether they answer reports and not soundings."""


class Subscriber(_Client):
    """Receives the decisions that are made from now on, and logs each warning once for each unit.

    It can never slow the daemon.
    """

    def __init__(self, config: Config | None = None) -> None:
        config = config or Config()
        self.endpoint = config.daemon.decisions
        self._link = ZmqLink(config, wire.TOPIC)
        self._warning_log = WarningLog(config.unit_names)

    def receive(self, timeout_s: float | None = None) -> Decisions | None:
        message = self._link.receive(_or_forever(timeout_s))
        if message is None:
            return None
        header = Header.of(message)
        records = wire.records_of(message, DECISION)
        self._warning_log.note(records)
        of_reports = bool(header.flags & Flag.OF_REPORTS)
        return Decisions(records, header.sequence, header.setup, header.detail, of_reports)
