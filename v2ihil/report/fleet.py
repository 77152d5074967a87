"""What a subscriber knows of the road now: each car's latest decision, and the recent latency."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from v2ihil.core.arrays import FloatArray, IntArray, Records
from v2ihil.core.records import DECISION, Reason, Status, Warnings
from v2ihil.report.duty import Duty
from v2ihil.stream.client import Decisions

MAX_CARS = 65536
WINDOW_S = 5.0
_SHOWN = (
    *("vehicle", "status", "beam", "snr", "warnings", "psi_rad", "psi_std_rad", "psi_row_rad"),
    *("x_m", "y_m", "x_std_m", "y_std_m", "xy_correlation", "speed_mps", "heading_rad"),
    *("unit", "serving_unit"),
)
_OF_THE_UNIT = ("unit", "beam", "snr", "psi_rad", "psi_std_rad", "psi_row_rad", "latency_s")
CAR = np.dtype(
    [*((name, DECISION[name]) for name in _SHOWN), ("latency_s", "f4"), ("received_s", "f8")]
)


class _Stretch(NamedTuple):
    start_s: float
    decisions: int
    switches: int
    warnings: int
    latencies_s: FloatArray


class Fleet:
    """Reads no clock: each call is told the time."""

    def __init__(self, period_s: float, now_s: float, unit_names: Sequence[str] = ("",)) -> None:
        self.cars: Records = np.zeros(0, CAR)
        """In the order of their numbers. The beam, SNR and angles are those of `unit`, which is
        the serving one once that has decided."""
        self.restarts = self.missed = 0
        self.has_received = False
        self._quiet_s, self._gone_s = max(1, 2 * period_s), max(3, 3 * period_s)
        self._now_s = self._received_s = now_s
        self.duty = Duty(unit_names, period_s, self._quiet_s) if len(unit_names) > 1 else None
        self.foreign_units = False
        """Whether the daemon has units that the settings lack, whose decisions are left out."""
        self._unit_count = len(unit_names)
        self._sequence, self._setups = 0, dict[int, int]()
        self._recent: deque[_Stretch] = deque()

    def _since_restart(self, messages: Sequence[Decisions]) -> Sequence[Decisions]:
        """A daemon that has started again counts from 1, and knows none of the cars."""
        first = 0
        for index, message in enumerate(messages):
            step = (message.sequence - self._sequence) % (1 << 32)
            unit = int(message.records["unit"].max(initial=0))  # a message is of one unit
            is_changed = self._setups.setdefault(unit, message.setup) != message.setup
            if self.has_received and (is_changed or not 0 < step < 1 << 31):
                self.restarts, self.cars, first = self.restarts + 1, self.cars[:0], index
                self._setups = {unit: message.setup}
            elif self.has_received:
                self.missed += step - 1
            self._sequence, self.has_received = message.sequence, True
        return messages[first:]

    def _show_serving_units(self, newest_first: Records) -> None:
        def keys(cars: Records, unit: str) -> IntArray:
            return np.asarray(cars["vehicle"].astype(np.int64) << 8 | cars[unit])

        pairs = keys(self.cars, "serving_unit"), keys(newest_first, "unit")
        _, cars, rows = np.intersect1d(*pairs, return_indices=True)
        for name in _OF_THE_UNIT:
            self.cars[name][cars] = newest_first[name][rows]
        self.cars["snr"][self.cars["unit"] != self.cars["serving_unit"]] = 0

    def update(self, messages: Sequence[Decisions], now_s: float) -> None:
        """Takes what has come since the last call, which may be nothing."""
        messages = self._since_restart(messages)
        joined = b"".join(each.records.tobytes() for each in messages)
        decisions = np.frombuffer(joined, DECISION)
        latencies_s = 1e-9 * np.array([each.latency_ns for each in messages], float)
        received = np.empty(len(decisions), CAR)
        for name in _SHOWN:
            received[name] = decisions[name]
        received["latency_s"] = latencies_s.repeat([len(each.records) for each in messages] or 0)
        received["received_s"] = now_s
        is_known = np.maximum(received["unit"], received["serving_unit"]) < self._unit_count
        if not is_known.all():
            self.foreign_units, decisions, received = True, decisions[is_known], received[is_known]
        if self.duty:
            self.duty.update(decisions, self.cars, now_s)

        kept = self.cars[now_s - self.cars["received_s"] <= self._gone_s]
        newest_first = np.concatenate([received[::-1], kept[np.argsort(-kept["received_s"])]])
        latest = np.unique(newest_first["vehicle"], return_index=True)[1]
        if len(latest) > MAX_CARS:
            latest = latest[latest < np.partition(latest, MAX_CARS)[MAX_CARS]]
        self.cars = newest_first[latest]
        if self.duty:
            self._show_serving_units(newest_first)

        if self.silent_s:
            self._recent.clear()  # a silence would dilute the rates that follow it
        switches = int(np.count_nonzero(decisions["reason"] != Reason.KEPT))
        warnings = int(np.bitwise_or.reduce(decisions["warnings"]))
        self._recent.append(_Stretch(self._now_s, len(decisions), switches, warnings, latencies_s))
        while len(self._recent) > 1 and now_s - self._recent[0].start_s > WINDOW_S:
            self._recent.popleft()
        self._now_s, self._received_s = now_s, now_s if messages else self._received_s

    @property
    def silent_s(self) -> float:
        """0 while decisions come as often as they should."""
        waited_s = self._now_s - self._received_s
        return waited_s if waited_s > self._quiet_s else 0

    def census(self) -> dict[Status, int]:
        return {status: int((self.cars["status"] == status).sum()) for status in Status}

    def warnings(self) -> list[Warnings]:
        """Those that a car has, or had so lately that the eye could have missed it."""
        raised = [
            *(stretch.warnings for stretch in self._recent),
            *np.unique(self.cars["warnings"]),
        ]
        return [warning for warning in Warnings if any(int(each) & warning for each in raised)]

    def rates_hz(self) -> tuple[float, float]:
        """Of decisions and of beam switches."""
        span_s = max(self._now_s - self._recent[0].start_s, 1e-3) if self._recent else 1
        decisions = sum(stretch.decisions for stretch in self._recent)
        return decisions / span_s, sum(stretch.switches for stretch in self._recent) / span_s

    def latencies_s(self) -> FloatArray:
        """One for each message."""
        return np.concatenate([np.zeros(0), *(stretch.latencies_s for stretch in self._recent)])
