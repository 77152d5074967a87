"""A corridor's totals: what each unit did, and the handovers between them."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from v2ihil.config import Config
from v2ihil.config.units import silent_after_s
from v2ihil.core.arrays import BoolArray, FloatArray, IntArray, Records
from v2ihil.core.records import Handover, Result, Status, Warnings


def is_served(decisions: Records) -> BoolArray:
    """Whether the unit that asked is the one that serves a car with a track."""
    is_placed = np.isin(decisions["status"], (Status.TRACKING, Status.COASTING))
    is_serving = decisions["unit"] == decisions["serving_unit"]
    return np.asarray(is_placed & is_serving & (decisions["result"] < Result.LATE))


def own_warnings(decisions: Records) -> IntArray:
    """Those about the unit that asked. That a unit is silent is said to the others."""
    return np.asarray(decisions["warnings"] & ~np.uint32(Warnings.UNIT_SILENT))


class _Silences:
    """Finds the units that UNIT_SILENT is about: they heard the car, and then did not sound it."""

    _SOUNDING = np.dtype([("vehicle", "u4"), ("unit", "u1"), ("time_s", "f8"), ("hears", "?")])

    def __init__(self, config: Config) -> None:
        self._after_s = silent_after_s(config.corridor, config.sounding.period_s)
        self._until_s = self._after_s + config.tracker.coast_s
        self._latest = np.zeros(0, self._SOUNDING)
        """Of each unit and car that it heard when the last block ended."""

    def blame(self, decisions: Records) -> Iterator[tuple[int, int]]:
        """Takes soundings' decisions. Gives a unit and its count of warnings, for each silence."""
        if not len(decisions):
            return
        new = np.zeros(len(decisions), self._SOUNDING)
        for name in ("vehicle", "unit", "time_s"):
            new[name] = decisions[name]
        new["hears"] = (decisions["snr"] > 0) & (decisions["rest_periods"] == 0)
        rows = np.concatenate([self._latest, new])
        rows = rows[np.lexsort((rows["unit"], rows["vehicle"]))]
        links = rows[["vehicle", "unit"]]
        is_last = np.append(links[1:] != links[:-1], True)
        next_s = np.where(is_last, np.inf, np.roll(rows["time_s"], -1))
        is_recent = np.abs(rows["time_s"] - new["time_s"][-1]) < self._until_s
        self._latest = rows[is_last & rows["hears"] & is_recent]
        warned = new[decisions["warnings"] & int(Warnings.UNIT_SILENT) > 0]
        is_gap = rows["hears"] & (next_s - rows["time_s"] > self._after_s)
        for at in np.flatnonzero(is_gap & np.isin(rows["vehicle"], warned["vehicle"])):
            vehicle, unit, time_s, _ = rows[at].item()
            times_s = warned["time_s"][warned["vehicle"] == vehicle]
            end_s = min(next_s[at], time_s + self._until_s)
            if count := np.count_nonzero((times_s > time_s + self._after_s) & (times_s <= end_s)):
                yield unit, int(count)


class UnitTotals:
    def __init__(self, config: Config) -> None:
        self.names = names = config.unit_names
        self._silences = _Silences(config)
        self.soundings, self.polls, self.served, self.taken_over = np.zeros((4, len(names)), int)
        self.warnings = [Counter[Warnings]() for _ in names]
        """Polls count too, since a unit that is left out may do nothing else."""
        self.handovers = Counter[Handover]()

    def add(self, decisions: Records, is_sounding: BoolArray, is_poll: BoolArray) -> None:
        units, count = decisions["unit"], len(self.names)
        for totals, which in (
            (self.soundings, units[is_sounding]),
            (self.polls, units[is_poll]),
            (self.served, units[is_sounding & is_served(decisions)]),
            (self.taken_over, decisions["serving_unit"][decisions["handover"] > 0]),
        ):
            totals += np.bincount(which, minlength=count)[:count]
        reasons = np.bincount(decisions["handover"], minlength=len(Handover))
        self.handovers += Counter({each: int(reasons[each]) for each in Handover if each})
        warned = np.flatnonzero((own_warnings(decisions) > 0) & (units < count))
        for flag in ~Warnings.UNIT_SILENT if len(warned) else ():
            which = units[warned][decisions["warnings"][warned] & int(flag) > 0]
            for unit, times in zip(*np.unique(which, return_counts=True), strict=True):
                self.warnings[unit][flag] += int(times)
        for unit, times in self._silences.blame(decisions[is_sounding & (units < count)]):
            self.warnings[unit][Warnings.UNIT_SILENT] += times

    @property
    def served_shares(self) -> FloatArray:
        """A serving unit sounds its car once a period, so these are shares of the cars' time."""
        return np.asarray(self.served / max(self.served.sum(), 1))

    def summary(self) -> dict[str, Any]:
        units = {
            name: {
                "soundings": int(self.soundings[unit]),
                "polls": int(self.polls[unit]),
                "served_share": float(self.served_shares[unit]),
                "handovers_to": int(self.taken_over[unit]),
                "warnings": {str(flag.name).lower(): n for flag, n in self.warnings[unit].items()},
            }
            for unit, name in enumerate(self.names)
        }
        reasons = {f"handovers_{each.name.lower()}": n for each, n in self.handovers.items()}
        return {"handovers": self.handovers.total(), **reasons, "units": units}
