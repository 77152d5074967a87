"""The second reading of a trace: what the plots show, in a fixed number of columns.

A column keeps its extremes, so that one bad sounding in millions still shows.
"""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from v2ihil.core.arrays import FloatArray, IntArray, Records
from v2ihil.core.records import Reason, Status
from v2ihil.positions.histogram import cell_of
from v2ihil.report.drives import Event, is_placed, is_taken
from v2ihil.report.source import Block
from v2ihil.report.tally import Tally, innovations, snr_db

COLUMNS = 420
_MAP_CELLS = 96
_LEAST_SPAN_S = 1e-9
_LEAST_COVERAGE = 0.2
_LEAST_STD_RAD = 1e-5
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
        self.events = np.zeros(COLUMNS, np.uint16)

    def _add(self, rows: Records, at: FloatArray) -> tuple[Records, IntArray]:
        """Returns the rows that were taken, and their columns."""
        columns = cell_of(np.nan_to_num(at, nan=self.origin) - self.origin, 0, self.span, COLUMNS)
        np.bitwise_or.at(self.events, columns, rows["events"])
        latency_s = rows["latency_s"]
        self.series["latency_us"].add(columns, np.where(latency_s > 0, 1e6 * latency_s, np.nan))
        taken = is_taken(rows)
        rows, columns = rows.compress(taken), columns[taken]
        np.add.at(self.statuses, (rows["status"], columns), 1)
        self.series["at"].add(columns, at[taken] - self.origin)
        self.series["snr_db"].add(columns, snr_db(rows))
        self.series["loss_db"].add(columns, rows["loss_db"])
        return rows, columns

    def has(self, event: Event) -> IntArray:
        return np.flatnonzero(self.events & int(event))


class DriveTimeline(Timeline):
    def __init__(self, drive: Records, is_sweeps: bool) -> None:
        first_s, last_s = float(drive["first_s"]), float(drive["last_s"])
        if is_sweeps:  # a sweep is drawn over the period before it, so the first needs room
            first_s -= (last_s - first_s) / max(float(drive["rows"]) - 1, 1)
        super().__init__(first_s, last_s)
        self.powers: FloatArray | None = None
        """Columns x beams: the sum of the rows' powers, each over its row's best."""
        self.first_beam = 0

    def add(self, block: Block, indices: IntArray) -> None:
        rows = block.rows.take(indices)
        rows, columns = self._add(rows, rows["drive_time_s"])
        x_m = np.where(is_placed(rows), rows["x_m"], np.nan)
        for name, values in {
            "x_m": x_m,
            "x_low_m": x_m - 2 * rows["x_std_m"],
            "x_high_m": x_m + 2 * rows["x_std_m"],
            "psi_std_rad": np.where(
                is_placed(rows), rows["psi_std_rad"].clip(_LEAST_STD_RAD), np.nan
            ),
            "beam": rows["beam"],
            "innovation": innovations(rows),
            **{
                reason.name: np.where(rows["reason"] == reason, rows["beam"], np.nan)
                for reason in list(Reason)[1:]
            },
        }.items():
            self.series[name].add(columns, values)
        if block.powers is not None:
            powers = block.powers[indices[is_taken(block.rows)[indices]]]
            if self.powers is None:
                self.powers, self.first_beam = (
                    np.zeros((COLUMNS, powers.shape[1])),
                    block.first_beam,
                )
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
            beams = tally.beams.least - 0.5, tally.beams.most + 0.5
            self.densities = {
                "x_m": Density(low_m - margin_m, high_m + margin_m, _MAP_CELLS),
                "beam": Density(*beams, min(round(beams[1] - beams[0]), 2 * _MAP_CELLS)),
            }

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
    blocks: Iterable[Block], tally: Tally, chosen: list[int]
) -> tuple[TraceTimeline, dict[int, DriveTimeline]]:
    whole = TraceTimeline(tally)
    drives = {number: DriveTimeline(tally.drives[number], tally.is_sweeps) for number in chosen}
    for block in blocks:
        whole.add(block.rows)
        for number, drive in drives.items():
            if len(indices := np.flatnonzero(block.rows["drive"] == number)):
                drive.add(block, indices)
    return whole, drives
