"""A corridor's totals: what each unit did, and the handovers between them."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from v2ihil.config import Config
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


def warned_units(
    decisions: Records, is_sounding: BoolArray | bool = True
) -> Iterator[tuple[Warnings, IntArray]]:
    """Each warning that occurs, and for each of its decisions the unit that it is about.

    A silence counts only in the others' soundings, and not in their polls.
    """
    flags = np.where(is_sounding, decisions["warnings"], own_warnings(decisions))
    raised = int(np.bitwise_or.reduce(flags))
    for flag in filter(lambda flag: raised & flag, Warnings):
        units = decisions["silent_unit" if flag == Warnings.UNIT_SILENT else "unit"]
        yield flag, units[flags & int(flag) > 0]


class UnitTotals:
    def __init__(self, config: Config) -> None:
        self.names = names = config.unit_names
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
        for flag, which in warned_units(decisions, is_sounding):
            for unit, times in Counter(which[which < count].tolist()).items():
                self.warnings[unit][flag] += times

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
