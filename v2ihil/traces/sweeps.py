"""Reads a table of beam sweeps, `time_s, vehicle, beam_0, beam_1, ...`, a row at a time."""

import statistics
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from v2ihil.beams.powers import PowerColumns
from v2ihil.core.arrays import FloatArray
from v2ihil.files.tables import Table, open_table

MAX_VEHICLES = 1_000_000
MAX_TIME_S = 1e12
MIN_PERIOD_S, MAX_PERIOD_S = 1e-7, 10.0
_LOOK_AHEAD_GAPS = 101
_LOOK_AHEAD_CELLS = 1 << 21
_LOOK_AHEAD_ROWS = 1 << 16


class Sweep(NamedTuple):
    line: int
    time_s: float
    name: str
    vehicle: int
    """Counts the names in the order in which they first appear."""
    gap_s: float | None
    """Since the vehicle's previous row. None on its first."""
    powers: FloatArray
    """Linear, in the order of the table's labels."""


class SweepTable:
    """An open table. Iterating over it, which works once, gives its rows in the file's order."""

    def __init__(self, table: Table, decibels: bool | None) -> None:
        self.table = table
        self._beams = PowerColumns(table, decibels)
        self.labels = self._beams.labels
        rows = self._read()
        ahead = self._look_ahead(rows)
        self.period_s = self._usual_gap_s(ahead)
        """The usual time between a vehicle's rows. None if no early vehicle has two."""
        self._rows = chain(iter(ahead), rows)

    def __iter__(self) -> Iterator[Sweep]:
        return self._rows

    def _read(self) -> Iterator[Sweep]:
        table = self.table
        time, vehicle = table.column("time_s"), table.column("vehicle")
        latest: dict[str, tuple[int, float]] = {}
        for row in table:
            time_s, name = table.number(row, time), table.text(row, vehicle)
            if abs(time_s) > MAX_TIME_S:
                problem = f"the time is beyond {MAX_TIME_S:g}. Give it in seconds"
                raise table.error(row.line, problem, time)
            number, before_s = latest.get(name, (len(latest), None))
            if number == MAX_VEHICLES:
                problem = f"is past the limit of {MAX_VEHICLES:,} vehicles. Split the table"
                raise table.error(row.line, problem, vehicle)
            if before_s is not None and time_s <= before_s:
                problem = (
                    f"{time_s} s is not after {before_s} s, in the previous row of vehicle "
                    f"{name[:40]!r}. Sort the rows by time, and give each pass its own name"
                )
                raise table.error(row.line, problem, time)
            latest[name] = number, time_s
            gap_s = None if before_s is None else time_s - before_s
            yield Sweep(row.line, time_s, name, number, gap_s, self._beams.read(row))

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
        gaps = [(sweep.gap_s, sweep.line) for sweep in ahead if sweep.gap_s]
        if not gaps:
            return None
        gap_s, line = statistics.median_low(gaps)
        gap_s = float(f"{gap_s:.4g}")  # so that the clock's origin leaves no trace in it
        if not MIN_PERIOD_S <= gap_s <= MAX_PERIOD_S:
            problem = (
                f"a vehicle's rows are usually {gap_s:g} s apart, which is outside "
                f"{MIN_PERIOD_S:g} to {MAX_PERIOD_S:g} s. Give the times in seconds"
            )
            raise self.table.error(line, problem, self.table.column("time_s"))
        return gap_s


@contextmanager
def open_sweeps(path: Path, decibels: bool | None = None) -> Iterator[SweepTable]:
    """`decibels` states the unit of the powers where the header does not."""
    with open_table(path, ("time_s", "vehicle")) as table:
        yield SweepTable(table, decibels)
