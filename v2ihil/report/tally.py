"""The first reading of a trace: totals, a line for each drive, and the first events."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from v2ihil.config import Config
from v2ihil.core.arrays import FloatArray, IntArray, Records
from v2ihil.core.records import Reason, Result, Status, Warnings
from v2ihil.positions.histogram import Histogram
from v2ihil.report.drives import MAX_DRIVES, NO_DRIVE, Event, is_placed, is_taken
from v2ihil.report.source import POLL, Block
from v2ihil.traces.by_unit import UnitTotals
from v2ihil.traces.layout import RowType

LISTED_EVENTS = 20
"""Of each kind."""
LISTED_HANDOVERS = 100
MAX_NAME = 60
_SUMS = (
    "rows",
    "soundings",
    "tracking",
    "switches",
    "losses",
    "faults",
    "scored",
    "loss_db",
    "handovers",
)
_FAULTS = Event.LATE | Event.DUPLICATE | Event.REFUSED | Event.STALE | Event.GAP
_DRIVE = np.dtype([(name, "f8") for name in ("first_s", "last_s", *_SUMS)])


def snr_db(rows: Records) -> FloatArray:
    """NaN where there is no car, or no estimate yet."""
    is_known = is_placed(rows) & (rows["snr"] > 0)
    return np.asarray(10 * np.log10(np.where(is_known, rows["snr"], np.nan)))


def innovations(rows: Records) -> FloatArray:
    """NaN where no sounding met a track."""
    is_weighed = (rows["result"] == Result.OK) | (rows["result"] == Result.GATED)
    is_weighed &= (rows["type"] == RowType.SOUNDING) & (rows["innovation"] != 0)
    return np.where(is_weighed, rows["innovation"], np.nan)


class Listed(NamedTuple):
    number: int
    event: Event
    time_s: float
    name: str
    result: int
    lost: int


class HandedOver(NamedTuple):
    time_s: float
    name: str
    before: int
    after: int
    reason: int


class Warned(NamedTuple):
    soundings: int
    """0 if only polls had the warning."""
    first_s: float
    first_name: str


def _short(name: str) -> str:
    return name if len(name) <= MAX_NAME else name[: MAX_NAME - 1] + "…"


class Tally:
    def __init__(self, blocks: Iterable[Block], config: Config | None = None) -> None:
        self.units, self.handovers = UnitTotals(config or Config()), list[HandedOver]()
        self.is_corridor = len(self.units.names) > 1
        self.unit_snr_db = [Histogram(-60, 150, 4200) for _ in self.units.names]
        self.rows = self.last_number = self.soundings = self.reports = 0
        self.scored = self.vehicles = 0
        self.loss_db = 0.0
        self.statuses, self.reasons = np.zeros(len(Status), int), np.zeros(len(Reason), int)
        self.results = np.zeros(256, int)
        self.events = dict.fromkeys(Event, 0)
        self.listed: list[Listed] = []
        self.warnings: dict[Warnings, Warned] = {}
        self.log_latency = Histogram(-9, 1, 2000)
        self.snr_db = Histogram(-60, 150, 4200)
        self.innovations = Histogram(-6, 6, 60)
        self.asinh_x = Histogram(-15, 15, 6000)
        self.beams = Histogram(0, 1, 1)
        self.names: list[str] = []
        """Of each drive's vehicle."""
        self.is_cut = self.is_sweeps = False
        self.has_strays = False
        """Whether some events belong to no drive."""
        self._vehicles: set[int] = set()
        self._drives = np.zeros(MAX_DRIVES, _DRIVE)
        self._drives["first_s"], self._drives["last_s"] = np.inf, -np.inf
        for block in blocks:
            self._count(block.rows)
            self._add_to_drives(block)
            self._list_events(block)
            self._count_warnings(block)
            if self.is_corridor:
                self._count_units(block)
            self.is_sweeps = block.powers is not None
        self.drives, self.vehicles = self._drives[: len(self.names)], len(self._vehicles)
        self.listed.sort()

    def _count(self, rows: Records) -> None:
        is_sounding, taken = rows["type"] == RowType.SOUNDING, rows.compress(is_taken(rows))
        self.rows, self.last_number = self.rows + len(rows), int(rows["number"][-1])
        self.soundings += int(is_sounding.sum())
        self.reports += int((rows["type"] == RowType.REPORT).sum())
        self.results += np.bincount(rows["result"], minlength=256)
        self.statuses += np.bincount(taken["status"], minlength=len(Status))
        self.reasons += np.bincount(rows["reason"][is_sounding], minlength=len(Reason))
        self.loss_db += float(np.nansum(rows["loss_db"], dtype=float))
        self.scored += int(np.isfinite(rows["loss_db"]).sum())
        latency_s = rows["latency_s"]
        self.log_latency.add(np.log10(latency_s[latency_s > 0]))
        self.snr_db.add(snr_db(taken)[taken["unit"] == taken["serving_unit"]])
        self.innovations.add(innovations(taken))
        placed = is_placed(taken)
        self.asinh_x.add(np.arcsinh(taken["x_m"][placed]))
        self.beams.add(taken["beam"][placed])
        self.has_strays |= bool(rows["events"][rows["drive"] == NO_DRIVE].any())
        self.is_cut |= bool((taken["drive"] == NO_DRIVE).any())

    def _add_to_drives(self, block: Block) -> None:
        indices = np.flatnonzero(is_taken(block.rows) & (block.rows["drive"] != NO_DRIVE))
        rows, table = block.rows.take(indices), self._drives
        drive = rows["drive"]
        new = drive >= len(self.names)
        for index in indices[new][np.unique(drive[new], return_index=True)[1]].tolist():
            self.names.append(_short(block.name(index)))
            self._vehicles.add(int(block.rows["vehicle"][index]))
        faulty = block.rows["drive"][block.rows["events"] & int(_FAULTS) > 0]
        np.add.at(table["faults"], faulty[faulty != NO_DRIVE], 1.0)
        np.minimum.at(table["first_s"], drive, rows["time_s"])
        np.maximum.at(table["last_s"], drive, rows["time_s"])
        for name, values in {
            "rows": np.ones(len(rows)),
            "soundings": rows["type"] == RowType.SOUNDING,
            "tracking": rows["status"] == Status.TRACKING,
            "switches": (rows["reason"] != Reason.KEPT) & (rows["type"] == RowType.SOUNDING),
            "losses": rows["events"] & int(Event.LOST) > 0,
            "scored": np.isfinite(rows["loss_db"]),
            "loss_db": np.nan_to_num(rows["loss_db"]),
        }.items():
            np.add.at(table[name], drive, values.astype(float))

    def _count_units(self, block: Block) -> None:
        rows, is_sounding = block.rows, block.rows["type"] == RowType.SOUNDING
        self.units.add(rows, is_sounding, rows["type"] == POLL)
        levels_db = np.where(is_sounding & is_taken(rows), snr_db(rows), np.nan)
        for unit in np.unique(rows["unit"]).tolist():
            self.unit_snr_db[unit].add(levels_db[rows["unit"] == unit])
        handed = np.flatnonzero(rows["handover"])
        drives = rows["drive"][handed]
        np.add.at(self._drives["handovers"], drives[drives != NO_DRIVE], 1.0)
        for index in handed[: LISTED_HANDOVERS - len(self.handovers)].tolist():
            time_s, *units = rows[["time_s", "served_before", "serving_unit", "handover"]][
                index
            ].item()
            self.handovers.append(HandedOver(time_s, _short(block.name(index)), *units))

    def _list_events(self, block: Block) -> None:
        eventful = np.flatnonzero(block.rows["events"])
        for event in Event:
            indices = eventful[block.rows["events"][eventful] & int(event) > 0]
            for index in indices[: max(0, LISTED_EVENTS - self.events[event])].tolist():
                fields = block.rows[["number", "time_s", "result", "lost"]][index]
                number, time_s, result, lost = fields.item()
                name = _short(block.name(index))
                self.listed.append(Listed(number, event, time_s, name, result, lost))
            self.events[event] += len(indices)

    def _count_warnings(self, block: Block) -> None:
        rows = block.rows
        warned = np.flatnonzero(
            (rows["warnings"] > 0) & np.isin(rows["type"], (RowType.SOUNDING, POLL))
        )
        for warning in Warnings:
            if len(indices := warned[rows["warnings"][warned] & int(warning) > 0]):
                first = Warned(0, float(rows["time_s"][indices[0]]), _short(block.name(indices[0])))
                sounded = int(np.count_nonzero(rows["type"][indices] == RowType.SOUNDING))
                so_far = self.warnings.get(warning, first)
                self.warnings[warning] = so_far._replace(soundings=so_far.soundings + sounded)

    def trouble(self) -> FloatArray:
        """Of each drive: for sweeps the mean loss, else the inputs with no track or a fault."""
        drives = self.drives
        if self.is_sweeps:
            return np.asarray(drives["loss_db"] / np.maximum(drives["scored"], 1))
        return np.asarray(drives["rows"] - drives["tracking"] + drives["faults"])

    def worst_first(self) -> IntArray:
        return np.lexsort((-self.drives["rows"], -self.trouble()))

    def typical(self) -> int | None:
        """The middle one in the ranking of the drives that were mostly tracked, or else at all."""
        ranked = self.worst_first()
        shares = (self.drives["tracking"] / self.drives["rows"])[ranked]
        tracked = ranked[shares > (0.5 if (shares > 0.5).any() else 0)]
        return int(tracked[len(tracked) // 2]) if len(tracked) else None

    def chosen(self, most: int) -> list[int]:
        """All drives if they are few. Otherwise a typical one, and the worst."""
        if len(self.drives) <= most:
            return list(range(len(self.drives)))
        ranked, typical = self.worst_first().tolist(), self.typical()
        return sorted(ranked, key=lambda number: number != typical)[:most]

    def driven_s(self) -> float:
        """How much of the radio's clock the drives cover."""
        drives = np.sort(self.drives[["first_s", "last_s"]], order="first_s")
        reached_s = np.append(-np.inf, np.maximum.accumulate(drives["last_s"]))[:-1]
        return float(
            np.maximum(drives["last_s"] - np.maximum(drives["first_s"], reached_s), 0).sum()
        )
