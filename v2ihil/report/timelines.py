"""The second reading of a trace: what the plots show, in a fixed number of columns.

A column keeps its extremes, so that one bad sounding in millions still shows.
"""

import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from v2ihil.config import Config
from v2ihil.config.chosen import each_unit
from v2ihil.core.arrays import FloatArray, IntArray, Records
from v2ihil.core.records import MAX_UNITS, Reason, Status, Warnings
from v2ihil.geometry.directions import phase_steps
from v2ihil.positions.histogram import cell_of
from v2ihil.positions.truth import Truth
from v2ihil.report.drives import Event, is_placed, is_taken
from v2ihil.report.source import Block
from v2ihil.report.tally import Tally, innovations, snr_db
from v2ihil.scoring import INTERVAL_STDS
from v2ihil.traces.by_unit import is_served, own_warnings
from v2ihil.traces.layout import RowType

COLUMNS = 420
ESTIMATES = {
    "x_m": "x_std_m",
    "y_m": "y_std_m",
    "psi_rad": "psi_std_rad",
    "psi_row_rad": "psi_row_std_rad",
}
_ON_THE_GROUND = (
    "time_s",
    "status",
    "x_m",
    "y_m",
    "x_std_m",
    "y_std_m",
    "xy_correlation",
    "serving_unit",
)
_HANDOVER = np.dtype(
    [("x_m", "f8"), ("y_m", "f8"), ("serving_unit", "u1"), ("handover", "u1"), ("column", "i8")]
)
_BREAKS = Event.LOST | Event.SEARCHING | Event.JUMP
_MAP_CELLS = 96
_MOST_STDS = 6
_LEAST_SPAN_S = 1e-9
_LEAST_COVERAGE = 0.2
_LEAST_STD_RAD, _LEAST_ERROR_M = 1e-5, 1e-3
"""An exact report leaves none, which a logarithmic axis cannot show."""


class Series:
    """One quantity in each column. NaN is left out."""

    def __init__(self) -> None:
        self.counts, self._sums = np.zeros(COLUMNS), np.zeros(COLUMNS)
        self.low, self.high, self.last = np.full((3, COLUMNS), np.nan)

    def add(self, columns: IntArray, values: FloatArray) -> None:
        is_known = np.isfinite(values)
        columns, values = columns[is_known], values[is_known].astype(float)
        self.counts += np.bincount(columns, minlength=COLUMNS)
        self._sums += np.bincount(columns, values, COLUMNS)
        np.fmin.at(self.low, columns, values)
        np.fmax.at(self.high, columns, values)
        ends = np.diff(columns, append=-1) != 0
        self.last[columns[ends]] = values[ends]

    @property
    def mean(self) -> FloatArray:
        return self._sums / np.where(self.counts, self.counts, np.nan)


class Timeline:
    """Runs from `origin` to `origin + span`, in seconds or in rows."""

    def __init__(self, first: float, last: float, in_rows: bool = False) -> None:
        self.origin, self.span = first, last - first
        if self.span < _LEAST_SPAN_S:
            self.origin, self.span = first - 1, 2
        self.in_rows = in_rows
        self.series: defaultdict[str, Series] = defaultdict(Series)
        self.statuses = np.zeros((len(Status), COLUMNS), int)
        self.events, self.warnings = np.zeros((2, COLUMNS), np.uint32)
        self.listens, self.serves, self.warned = np.zeros((3, MAX_UNITS, COLUMNS), bool)

    @property
    def zero(self) -> float:
        """Where the axis starts. Ticks far from the clock's origin would be too long to read."""
        return self.origin if abs(self.origin) < min(1e5, 1e3 * self.span) else 0.0

    def _columns(self, at: FloatArray) -> IntArray:
        return cell_of(np.nan_to_num(at, nan=self.origin) - self.origin, 0, self.span, COLUMNS)

    def _add(self, rows: Records, at: FloatArray) -> tuple[Records, IntArray]:
        """Returns the rows that were taken, and their columns."""
        columns, is_sounding = self._columns(at), rows["type"] == RowType.SOUNDING
        for cells, which in (
            (self.listens, is_sounding),
            (self.serves, is_sounding & is_served(rows)),
            (self.warned, own_warnings(rows) > 0),
        ):
            cells[rows["unit"][which], columns[which]] = True
        np.bitwise_or.at(self.events, columns, rows["events"])
        np.bitwise_or.at(self.warnings, columns, rows["warnings"])
        latency_s = rows["latency_s"]
        self.series["latency_us"].add(columns, np.where(latency_s > 0, 1e6 * latency_s, np.nan))
        taken = is_taken(rows)
        rows, columns = rows.compress(taken), columns[taken]
        np.add.at(self.statuses, (rows["status"], columns), 1)
        self.series["at"].add(columns, at[taken] - self.origin)
        self.series["snr_db"].add(columns, snr_db(rows))
        self.series["loss_db"].add(columns, rows["loss_db"])
        return rows, columns

    def has(self, flag: Event | Warnings) -> IntArray:
        return np.flatnonzero(
            (self.events if isinstance(flag, Event) else self.warnings) & int(flag)
        )


class DriveTimeline(Timeline):
    def __init__(
        self, drive: Records, is_sweeps: bool, units: list[Config], truth: Truth | None
    ) -> None:
        first_s, last_s = float(drive["first_s"]), float(drive["last_s"])
        if is_sweeps:  # a sweep is drawn over the period before it, so the first needs room
            first_s -= (last_s - first_s) / max(float(drive["rows"]) - 1, 1)
        super().__init__(first_s, last_s)
        self.powers: FloatArray | None = None
        """Columns x beams: the sum of the rows' powers, each over its row's best."""
        self.labels: IntArray | None = None
        """Of those beams, rising."""
        self._stretch = 0
        self._units, self._truth = units, truth
        self.units: defaultdict[int, defaultdict[str, Series]] = defaultdict(
            lambda: defaultdict(Series)
        )
        """Of a corridor: the quantities that each unit has for itself."""
        self._handovers = np.zeros(COLUMNS, _HANDOVER)
        self._path = np.full(COLUMNS, np.nan, [(n, "f8") for n in (*_ON_THE_GROUND, "stretch")])

    def placed_columns(self) -> IntArray:
        return np.flatnonzero(np.isfinite(self._path["x_m"] + self._path["y_m"]))

    def path(self, columns: IntArray | None = None) -> Records:
        """The last position in each column that has one. `stretch` grows where the track broke."""
        placed = self.placed_columns()
        return self._path[placed if columns is None else np.intersect1d(placed, columns)]

    def handovers(self) -> Records:
        """The last in each column that has one."""
        return self._handovers.compress(self._handovers["handover"] > 0)

    def time_text(self, time_s: float) -> str:
        """As on the time axis."""
        digits = max(0, 2 - math.ceil(math.log10(self.span)))
        return f"{time_s - self.origin + self.zero:.{digits}f} s"

    def _add_to_path(self, rows: Records, columns: IntArray) -> None:
        stretches = self._stretch + np.cumsum(rows["events"] & int(_BREAKS) > 0)
        self._stretch = stretches.max(initial=self._stretch)
        placed = np.flatnonzero(is_placed(rows))
        last = placed[np.diff(columns[placed], append=-1) != 0]
        self._path["stretch"][columns[last]] = stretches[last]
        for name in _ON_THE_GROUND:
            self._path[name][columns[last]] = rows[name][last]

    def _add_truth(self, truth: Truth, vehicle: str, rows: Records, columns: IntArray) -> None:
        tracks = np.full(len(rows), truth.track_of(vehicle))
        x_m, y_m, z_m = truth.of_tracks(tracks, rows["time_s"]).T
        angles = phase_steps(self._units[0], x_m, y_m, z_m) if len(self._units) == 1 else ()
        for name, values in zip(ESTIMATES, (x_m, y_m, *angles), strict=False):
            self.series[f"true_{name}"].add(columns, values)
        error_m = np.hypot(rows["x_m"] - x_m, rows["y_m"] - y_m).clip(_LEAST_ERROR_M)
        self.series["error_m"].add(columns, np.where(is_placed(rows), error_m, np.nan))

    def _add_handovers(self, rows: Records) -> None:
        rows = rows.compress(rows["handover"] > 0)
        columns = self._columns(rows["drive_time_s"])
        self._handovers["column"][columns] = columns
        for name in ("x_m", "y_m", "serving_unit", "handover"):
            self._handovers[name][columns] = rows[name]

    def _add_to_unit(self, unit: int, vehicle: str, rows: Records, columns: IntArray) -> None:
        config, series = self._units[unit], self.units[unit]
        angles = ("psi_rad", "psi_row_rad")[: 1 + (config.array.rows > 1)]
        for name in ("beam", *angles):
            series[name].add(columns, np.where(is_placed(rows), rows[name], np.nan))
        series["snr_db"].add(columns, snr_db(rows))
        series["innovation"].add(columns, innovations(rows).clip(-_MOST_STDS, _MOST_STDS))
        if truth := self._truth:
            points = truth.of_tracks(np.full(len(rows), truth.track_of(vehicle)), rows["time_s"])
            for name, values in zip(angles, phase_steps(config, *points.T), strict=False):
                series[f"true_{name}"].add(columns, values)

    def add(self, block: Block, indices: IntArray) -> None:
        rows = block.rows.take(indices)
        self._add_handovers(rows)
        rows, columns = self._add(rows, rows["drive_time_s"])
        for unit in np.unique(rows["unit"]).tolist() if len(self._units) > 1 else ():
            own = (rows["unit"] == unit) & (rows["type"] == RowType.SOUNDING)
            self._add_to_unit(unit, block.name(indices[0]), rows[own], columns[own])
        self._add_to_path(rows, columns)
        if self._truth:
            self._add_truth(self._truth, block.name(indices[0]), rows, columns)
        placed = np.where(is_placed(rows), 1, np.nan)
        for name, std in ESTIMATES.items():
            for prefix, stds in (("", 0), ("low_", -INTERVAL_STDS), ("high_", INTERVAL_STDS)):
                edge = rows[name] + stds * rows[std] if stds else rows[name]
                self.series[prefix + name].add(columns, placed * edge)
        for name, values in {
            "psi_std_rad": placed * rows["psi_std_rad"].clip(_LEAST_STD_RAD),
            "beam": rows["beam"],
            "innovation": innovations(rows),
            **{
                reason.name: np.where(rows["reason"] == reason, rows["beam"], np.nan)
                for reason in list(Reason)[1:]
            },
        }.items():
            self.series[name].add(columns, values)
        if block.powers is not None:
            powers = np.nan_to_num(block.powers[indices[is_taken(block.rows)[indices]]])
            if self.powers is None:
                self.powers, self.labels = np.zeros((COLUMNS, powers.shape[1])), block.labels
            best = np.maximum(powers.max(axis=1, keepdims=True), np.finfo(float).tiny)
            np.add.at(self.powers, columns, powers / best)


class Density:
    """How often a quantity of any car had each value, in each column."""

    def __init__(self, low: float, high: float, cells: int) -> None:
        self.low, self.high, self.counts = low, high, np.zeros((cells, COLUMNS), int)

    def add(self, columns: IntArray, values: FloatArray) -> None:
        inside = (values >= self.low) & (values <= self.high)
        cells = cell_of(values[inside].astype(float), self.low, self.high, len(self.counts))
        np.add.at(self.counts, (cells, columns[inside]), 1)


class TraceTimeline(Timeline):
    """By the radio's clock, unless that starts again or mostly passes with no car: then by row."""

    def __init__(self, tally: Tally) -> None:
        first_s = tally.drives["first_s"].min(initial=np.inf)
        last_s = tally.drives["last_s"].max(initial=-np.inf)
        is_steady = not tally.events[Event.RESTART] and not tally.is_cut and last_s > first_s
        if is_steady and tally.driven_s() >= _LEAST_COVERAGE * (last_s - first_s):
            super().__init__(first_s, last_s)
        else:
            super().__init__(0, tally.last_number, in_rows=True)
        self._latest_s = self.origin
        self.densities: dict[str, Density] = {}
        if tally.asinh_x:
            low_m, high_m = (np.sinh(tally.asinh_x.quantile(share)) for share in (0.002, 0.998))
            margin_m = 1 + 0.04 * (high_m - low_m)
            self.densities["x_m"] = Density(low_m - margin_m, high_m + margin_m, _MAP_CELLS)
        if tally.beams and not tally.is_corridor:
            low, high = tally.beams.least - 0.5, tally.beams.most + 0.5
            self.densities["beam"] = Density(low, high, min(round(high - low), 2 * _MAP_CELLS))

    def _times_s(self, rows: Records) -> FloatArray:
        """A row that was not taken stands where the last one that was does."""
        last = np.maximum.accumulate(np.where(is_taken(rows), np.arange(len(rows)), -1))
        times_s = np.where(last >= 0, rows["time_s"][last], self._latest_s)
        self._latest_s = times_s[-1]
        return times_s

    def add(self, rows: Records) -> None:
        rows, columns = self._add(rows, rows["number"] if self.in_rows else self._times_s(rows))
        placed = is_placed(rows)
        for name, density in self.densities.items():
            density.add(columns[placed], rows[name][placed])


def read_timelines(
    blocks: Iterable[Block],
    tally: Tally,
    chosen: list[int],
    config: Config,
    truth: Truth | None = None,
) -> tuple[TraceTimeline, dict[int, DriveTimeline]]:
    whole, units = TraceTimeline(tally), each_unit(config)
    drives = {
        number: DriveTimeline(tally.drives[number], tally.is_sweeps, units, truth)
        for number in chosen
    }
    for block in blocks:
        whole.add(block.rows)
        for number, drive in drives.items():
            if len(indices := np.flatnonzero(block.rows["drive"] == number)):
                drive.add(block, indices)
    return whole, drives
