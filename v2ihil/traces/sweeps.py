"""Reads a table of beam sweeps: a row for each sweep, or in long form a row for each reading."""

import logging
import statistics
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from v2ihil.beams.codebook import MAX_BEAMS, MAX_LABEL
from v2ihil.beams.powers import ANY_BEAM, PowerColumns, beam_columns
from v2ihil.core.arrays import FloatArray, IntArray
from v2ihil.files.tables import MAX_LOADED_ROWS, ONLY_CAR, Columns, Row, Table, open_table
from v2ihil.files.units import likely_time_unit, warn_if_slow

MAX_VEHICLES = 1_000_000
MAX_TIME_S = 1e12
MIN_PERIOD_S, MAX_PERIOD_S = 1e-7, 10.0
_LOOK_AHEAD_GAPS = 101
_LOOK_AHEAD_CELLS = 1 << 21
_LOOK_AHEAD_ROWS = 1 << 16
_log = logging.getLogger(__name__)


class Sweep(NamedTuple):
    line: int
    time_s: float
    name: str
    vehicle: int
    """Counts the names in the order in which they first appear."""
    gap_s: float | None
    """Since the vehicle's previous row. None on its first."""
    powers: FloatArray
    """Linear, in the order of the table's labels, which rise. NaN for a beam that was not read."""


_Read = tuple[int, float, str, FloatArray]
"""Line, time, vehicle and powers."""


def _scan_starts(vehicles: IntArray, beams: IntArray) -> IntArray:
    """Where each reading has its own time, a sweep lasts until one of its beams comes again."""
    starts, seen, driven = [], set[int](), -1
    for index, (vehicle, beam) in enumerate(zip(vehicles.tolist(), beams.tolist(), strict=True)):
        if vehicle != driven or beam in seen:
            starts.append(index)
            seen, driven = set(), vehicle
        seen.add(beam)
    return np.array(starts)


def _beam_numbers(table: Columns) -> IntArray:
    beams = table.numbers["beam"]
    for at in np.flatnonzero((beams % 1 != 0) | (beams < 0) | (beams > MAX_LABEL))[:1]:
        problem = f"{beams[at]:g} is not a whole number from 0 to {MAX_LABEL}"
        raise table.error(at, "beam", f"{problem}. Give the beam's index")
    for at in np.sort(np.unique(beams, return_index=True)[1])[MAX_BEAMS:][:1]:
        raise table.error(at, "beam", f"is past the limit of {MAX_BEAMS} beams. Use fewer")
    return beams.astype(int)


class _LongForm:
    """Its rows may come in any order, so it is loaded whole."""

    def __init__(self, table: Table, powers: PowerColumns) -> None:
        values = array("d")

        def rows() -> Iterator[Row]:
            for row in table:
                values.extend(powers.read(row, with_gaps=True))
                yield row

        loaded = table.load(("time_s", "beam"), ("vehicle",), MAX_LOADED_ROWS, rows())
        labels, beams = np.unique(_beam_numbers(loaded), return_inverse=True)
        self.labels: IntArray = labels.astype(np.uint16)
        names = loaded.texts.get("vehicle", [ONLY_CAR] * len(beams))
        numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
        vehicles = np.array([numbers[name] for name in names])
        order = np.lexsort((beams, loaded.numbers["time_s"], vehicles))
        vehicles, time_s, beams = vehicles[order], loaded.numbers["time_s"][order], beams[order]
        is_new = np.r_[True, (np.diff(vehicles) != 0) | (np.diff(time_s) != 0)]
        for at in np.flatnonzero(~is_new[1:] & (np.diff(beams) == 0))[:1]:
            problem = "an earlier row has this time, vehicle and beam. Keep one"
            raise loaded.error(order[at + 1], "beam", problem)
        has_own_times = is_new.mean() > 0.5
        starts = _scan_starts(vehicles, beams) if has_own_times else np.flatnonzero(is_new)
        self._sweeps = sorted(pairwise([*starts, len(beams)]), key=lambda span: time_s[span[0]])
        self._names = [names[at] for at in order]
        self._columns = loaded.lines[order], time_s, beams, np.array(values)[order]

    def read(self) -> Iterator[_Read]:
        lines, time_s, beams, linear = self._columns
        for start, end in self._sweeps:
            powers = np.full(len(self.labels), np.nan)
            powers[beams[start:end]] = linear[start:end]
            yield int(lines[start]), float(time_s[start]), self._names[start], powers


class SweepTable:
    """An open table. Iterating over it, which works once, gives its sweeps."""

    def __init__(self, table: Table, decibels: bool | None) -> None:
        self.table, self._time = table, table.column("time_s")
        self._is_long = table.find("beam") and table.find("power") and table.count("beam_N") < 2
        if self._is_long:
            powers = PowerColumns(table, [table.column("power")], decibels)
            long = _LongForm(table, powers)
            self.labels, rows = long.labels, self._checked(long.read())
        else:
            columns, self.labels = beam_columns(table)
            powers = PowerColumns(table, columns, decibels)
            rows = self._checked(self._read_wide(powers))
        ahead = self._look_ahead(rows)
        powers.warn_of_unit(np.array([sweep.powers for sweep in ahead]))
        self.period_s = self._usual_gap_s(ahead)
        """The usual time between a vehicle's rows. None if no early vehicle has two."""
        self._rows: Iterator[Sweep] = chain(iter(ahead), rows)

    def __iter__(self) -> Iterator[Sweep]:
        return self._rows

    def widen(self, labels: IntArray) -> None:
        """A long table may never name some of these beams. They are then unread."""
        if self._is_long and np.isin(self.labels, labels).all():
            named, self.labels = self.labels, np.sort(labels).astype(np.uint16)
            source = np.where(np.isin(self.labels, named), named.searchsorted(self.labels), -1)
            self._rows = (
                row._replace(powers=np.append(row.powers, np.nan)[source]) for row in self._rows
            )

    def _read_wide(self, powers: PowerColumns) -> Iterator[_Read]:
        table, vehicle = self.table, self.table.find("vehicle")
        for row in table:
            time_s = table.number(row, self._time)
            name = table.text(row, vehicle) if vehicle else ONLY_CAR
            yield row.line, time_s, name, powers.read(row, with_gaps=True)

    def _checked(self, rows: Iterator[_Read]) -> Iterator[Sweep]:
        latest: dict[str, tuple[int, float]] = {}
        for line, time_s, name, powers in rows:
            if abs(time_s) > MAX_TIME_S:
                problem = (
                    f"the time is beyond {MAX_TIME_S:g} s. {likely_time_unit(abs(time_s), 1e10)}"
                )
                raise self.table.error(line, problem, self._time)
            number, before_s = latest.get(name, (len(latest), None))
            if number == MAX_VEHICLES:
                problem = f"is past the limit of {MAX_VEHICLES:,} vehicles. Split the table"
                raise self.table.error(line, problem)
            if before_s is not None and time_s <= before_s:
                problem = (
                    f"{time_s} s is not after {before_s} s, in the previous row of vehicle "
                    f"{name[:40]!r}. Sort the rows by time, and give each pass its own name in a "
                    "column vehicle"
                )
                raise self.table.error(line, problem, self._time)
            latest[name] = number, time_s
            gap_s = None if before_s is None else time_s - before_s
            yield Sweep(line, time_s, name, number, gap_s, powers)

    def _look_ahead(self, rows: Iterator[Sweep]) -> list[Sweep]:
        most = min(_LOOK_AHEAD_ROWS, _LOOK_AHEAD_CELLS // len(self.labels))
        ahead, gaps = [], 0
        for sweep in rows:
            ahead.append(sweep)
            gaps += sweep.gap_s is not None
            if gaps == _LOOK_AHEAD_GAPS or len(ahead) == most:
                break
        return ahead

    def _usual_gap_s(self, ahead: list[Sweep]) -> float | None:
        gaps, path = [(sweep.gap_s, sweep.line) for sweep in ahead if sweep.gap_s], self.table.path
        if not gaps:
            if len(ahead) > 2:
                _log.warning(
                    "%s: each row is of another vehicle, so nothing is followed. Name the "
                    "vehicles in a column vehicle, and let no id column count the rows.",
                    path,
                )
            return None
        gap_s, line = statistics.median_low(gaps)
        gap_s = float(f"{gap_s:.4g}")  # so that the clock's origin leaves no trace in it
        if not MIN_PERIOD_S <= gap_s <= MAX_PERIOD_S:
            cure = likely_time_unit(gap_s, 1) if gap_s > 1 else "Give the times in seconds"
            problem = (
                f"a vehicle's rows are usually {gap_s:g} s apart, which is outside "
                f"{MIN_PERIOD_S:g} to {MAX_PERIOD_S:g} s. {cure}"
            )
            raise self.table.error(line, problem, self._time)
        warn_if_slow(path, gap_s)
        return gap_s


@contextmanager
def open_sweeps(path: Path, decibels: bool | None = None) -> Iterator[SweepTable]:
    """`decibels` states the unit of the powers where the header does not."""
    with open_table(path, ("time_s", f"{ANY_BEAM} or power")) as table:
        yield SweepTable(table, decibels)
