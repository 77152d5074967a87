"""What a subscriber knows of a corridor's units: who has listened and served, and the handovers."""

from collections import deque
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from v2ihil.core.arrays import IntArray, Records
from v2ihil.core.records import FIRST_REFUSAL, Handover, Warnings
from v2ihil.traces.by_unit import is_served, warned_units

TICK_S, TICKS = 0.25, 20
_KEPT_HANDOVERS = 12


class Role(IntEnum):
    SILENT = 0
    RESTS = 1
    LISTENS = 2
    SERVES = 3


class HandedOver(NamedTuple):
    seen_s: float
    vehicle: int
    before: int | None
    after: int
    reason: Handover
    place: complex


class Duty:
    """Reads no clock. It looks back over TICKS ticks."""

    def __init__(self, names: Sequence[str], period_s: float, quiet_s: float) -> None:
        self.names, self._period_s, self._quiet_s = names, period_s, quiet_s
        self.roles = np.zeros((len(names), TICKS), np.uint8)
        """The most that each unit did for any car, with the present last."""
        self._warnings = np.zeros((len(names), TICKS), np.uint32)
        self._received_s, self._due_s = np.full((2, len(names)), np.nan)
        self.handovers: deque[HandedOver] = deque(maxlen=_KEPT_HANDOVERS)
        self.handover_count, self.now_s = 0, 0.0

    def _advance(self, now_s: float) -> None:
        if ticks := min(int(now_s / TICK_S) - int(self.now_s / TICK_S), TICKS):
            for table in (self.roles, self._warnings):
                table[:] = np.pad(table[:, ticks:], ((0, 0), (0, ticks)))
        self.now_s = now_s
        while self.handovers and now_s - self.handovers[0].seen_s > TICKS * TICK_S:
            self.handovers.popleft()

    def update(self, decisions: Records, cars: Records, now_s: float) -> None:
        """`cars` are as they were before these decisions."""
        self._advance(now_s)
        decisions = decisions[decisions["result"] < FIRST_REFUSAL]
        units = decisions["unit"]
        self._received_s[units], self._due_s[units] = now_s, np.inf
        np.minimum.at(self._due_s, units, now_s + self._period_s * decisions["rest_periods"])
        roles = np.where(decisions["rest_periods"] > 0, Role.RESTS, Role.LISTENS)
        roles = np.where(is_served(decisions), Role.SERVES, roles).astype(np.uint8)
        np.maximum.at(self.roles[:, -1], units, roles)
        for flag, warned in warned_units(decisions):
            self._warnings[warned[warned < len(self.names)], -1] |= int(flag)
        handed = np.flatnonzero(
            (decisions["handover"] > 0) & (decisions["handover"] < len(Handover))
        )
        self.handover_count += len(handed)
        for row in handed[-_KEPT_HANDOVERS:].tolist():
            fields = ["vehicle", "serving_unit", "handover", "x_m", "y_m"]
            vehicle, after, reason, x_m, y_m = decisions[fields][row].item()
            served = [
                unit
                for earlier in (cars, decisions[:row])
                for unit in earlier["serving_unit"][earlier["vehicle"] == vehicle][-1:].tolist()
            ]
            before, place = served[-1] if served else None, complex(x_m, y_m)
            self.handovers.append(
                HandedOver(now_s, vehicle, before, after, Handover(reason), place)
            )

    def silent_s(self, unit: int) -> float:
        """0 while the unit sends or has been told to rest, and NaN if it has never sent."""
        is_in_time = self.now_s - self._due_s[unit] <= self._quiet_s
        return 0 if is_in_time else float(self.now_s - self._received_s[unit])

    def warnings(self, unit: int) -> list[Warnings]:
        raised = int(np.bitwise_or.reduce(self._warnings[unit]))
        return [warning for warning in Warnings if raised & warning]

    def by_urgency(self) -> IntArray:
        """Warned units, those that have fallen silent, and then the busy ones."""
        is_silent = self.now_s - self._due_s > self._quiet_s
        recent, ever = (self.roles[:, -ticks:].max(axis=1).astype(int) for ticks in (2, TICKS))
        return np.lexsort(
            (-ever, -np.maximum(recent, Role.RESTS), ~is_silent, ~self._warnings.any(axis=1))
        )
