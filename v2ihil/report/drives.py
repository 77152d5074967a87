"""Splits each vehicle's rows into drives, and marks what happened in each row.

A drive ends when its vehicle is released, when its stamps leap by PAUSE_S, or when the engine says
that its clock has started again.
"""

from collections.abc import Iterable, Iterator
from enum import IntFlag, auto
from typing import Any

import numpy as np
from numpy.typing import NDArray

from v2ihil.core.arrays import BoolArray, IntArray, Records
from v2ihil.core.records import FIRST_REFUSAL, Reason, Result, Status, Warnings
from v2ihil.report.source import DAMAGED, Block
from v2ihil.traces.layout import RowType

MAX_DRIVES = 100_000
NO_DRIVE = -1
PAUSE_S = 30.0


class Event(IntFlag):
    FOUND = auto()
    COASTING = auto()
    LOST = auto()
    SEARCHING = auto()
    JUMP = auto()
    RESTART = auto()
    LATE = auto()
    DUPLICATE = auto()
    REFUSED = auto()
    STALE = auto()
    GAP = auto()
    SLOW = auto()
    DAMAGED = auto()


def is_taken(rows: Records) -> BoolArray:
    """Whether the engine acted on a sounding or a report, whose time can be believed."""
    is_input = (rows["type"] == RowType.SOUNDING) | (rows["type"] == RowType.REPORT)
    is_timed = rows["warnings"] & int(Warnings.UNIT_CLOCK) == 0
    return np.asarray(is_input & is_timed & (rows["result"] < Result.LATE))


def is_placed(rows: Records) -> BoolArray:
    return np.asarray((rows["status"] == Status.TRACKING) | (rows["status"] == Status.COASTING))


class _Memory:
    """One value for each vehicle, which lasts from block to block."""

    def __init__(self, unset: float) -> None:
        self._values = np.full(MAX_DRIVES, unset)

    def before(self, slots: IntArray, values: NDArray[Any], sets: BoolArray) -> NDArray[Any]:
        """For rows sorted by slot: the value of the vehicle's last earlier row that `sets` one."""
        last = np.maximum.accumulate(np.where(sets, np.arange(len(slots)), -1))
        earlier = np.append(-1, last)[:-1]
        is_own = (earlier >= 0) & (slots[earlier] == slots)
        result = np.where(is_own, values[earlier], self._values[slots])
        ends = np.diff(slots, append=-1) != 0
        self._values[slots[ends]] = np.where(sets, values, result)[ends]
        return result


class _Marker:
    def __init__(self, is_corridor: bool) -> None:
        self._is_corridor, self._serving = is_corridor, _Memory(-1)
        self._slots: dict[int, int] = {}
        self._drives = 0
        self._time_s = _Memory(np.nan)
        self._status, self._drive = _Memory(0), _Memory(NO_DRIVE)

    def _slots_of(self, rows: Records) -> IntArray:
        """-1 for a vehicle of which nothing was ever taken, and for those past the limit."""
        slots = self._slots
        vehicles, inverse = np.unique(rows["vehicle"], return_inverse=True)
        found = np.array([slots.get(vehicle, -1) for vehicle in vehicles.tolist()])
        is_new = (found < 0) & (np.bincount(inverse, is_taken(rows)) > 0)
        for index in np.flatnonzero(is_new)[: MAX_DRIVES - len(slots)].tolist():
            found[index] = slots[int(vehicles[index])] = len(slots)
        return np.where(rows["type"] == DAMAGED, -1, found[inverse])

    def mark(self, whole: Records) -> None:
        slots = self._slots_of(whole)
        order = np.argsort(slots, kind="stable")[np.count_nonzero(slots < 0) :]
        rows, slots = whole.take(order), slots[order]
        time_s, taken, released = rows["time_s"], is_taken(rows), rows["type"] == RowType.RELEASE

        last_s = self._time_s.before(slots, np.where(released, np.nan, time_s), taken | released)
        restarts = rows["clock_restarted"] > 0
        starts = restarts | (taken & ~(np.abs(time_s - last_s) <= PAUSE_S))

        drives = np.zeros(len(rows), int)  # numbered in the trace's order
        drives[starts] = self._drives + np.argsort(np.argsort(order[starts]))
        self._drives += int(starts.sum())
        drives = np.where(starts, drives, self._drive.before(slots, drives, starts))
        earlier = self._status.before(slots, rows["status"], taken)
        changed = taken & (rows["status"] != np.where(starts, Status.SEARCHING, earlier))
        jumped = taken & ~changed & (rows["status"] == Status.TRACKING)
        jumped &= (rows["reason"] == Reason.ACQUIRED) | (rows["reason"] == Reason.REACQUIRED)
        jumped &= (rows["reason"] == Reason.REACQUIRED) | (not self._is_corridor)
        jumped &= rows["unit"] == rows["serving_unit"]
        entered = np.array([Event.SEARCHING, Event.FOUND, Event.COASTING, Event.LOST])

        whole["drive"], whole["drive_time_s"], whole["events"] = NO_DRIVE, np.nan, 0
        if self._is_corridor:
            is_decided = ~released & (rows["result"] < FIRST_REFUSAL)
            whole["served_before"] = -1
            whole["served_before"][order] = self._serving.before(
                slots, rows["serving_unit"], is_decided
            )
        whole["drive"][order] = np.where(drives < MAX_DRIVES, drives, NO_DRIVE)
        # The time of a skipped row can be anything, so it is shown where it arrived.
        whole["drive_time_s"][order] = np.where(taken, time_s, last_s)
        events = entered[rows["status"]] * changed | int(Event.JUMP) * jumped
        whole["events"][order] = events | int(Event.RESTART) * restarts


def mark_drives(
    blocks: Iterable[Block], deadline_s: float, is_corridor: bool = False
) -> Iterator[Block]:
    marker = _Marker(is_corridor)
    for block in blocks:
        rows = block.rows
        marker.mark(rows)
        for event, happened in (
            (Event.LATE, rows["result"] == Result.LATE),
            (Event.DUPLICATE, rows["result"] == Result.DUPLICATE),
            (Event.REFUSED, rows["result"] >= FIRST_REFUSAL),
            (Event.STALE, rows["is_stale"]),
            (Event.GAP, rows["lost"] > 0),
            (Event.SLOW, rows["latency_s"] > deadline_s),
            (Event.DAMAGED, rows["type"] == DAMAGED),
        ):
            rows["events"][happened] |= np.uint16(event)
        yield block
