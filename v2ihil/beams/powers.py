"""The `beam_0`, `beam_1`, ... columns of a table of powers, in linear units or decibels."""

import numpy as np

from v2ihil.beams.codebook import MAX_BEAMS
from v2ihil.core.arrays import FloatArray, IntArray
from v2ihil.files.tables import Row, Table

MAX_POWER = 1e30
MAX_DECIBELS = 300.0


class PowerColumns:
    """`decibels` is the user's word on the unit. None leaves it to the header, or else linear.

    A header that says otherwise is refused, unless `header_wins`.
    """

    def __init__(self, table: Table, decibels: bool | None, *, header_wins: bool = False) -> None:
        self._table = table
        self._columns = table.numbered("beam")
        if not 2 <= len(self._columns) <= MAX_BEAMS:
            problem = f"there must be 2 to {MAX_BEAMS} beam columns, not {len(self._columns)}"
            raise table.error(table.header_line, f"{problem}. Give each beam one column")
        self.labels: IntArray = np.array([column.number for column in self._columns], np.uint16)
        if header_wins and all(column.unit for column in self._columns):
            decibels = None
        self.decibels = self._in_decibels(decibels)

    def _in_decibels(self, stated: bool | None) -> bool:
        table = self._table
        marked = next((column for column in self._columns if column.unit), None)
        if marked is None:
            return bool(stated)
        if stated is not None and stated != marked.decibels:
            asked = "decibels" if stated else "linear powers"
            problem = f"the header's unit is {marked.unit}, but {asked} were asked for"
            raise table.error(table.header_line, f"{problem}. Drop the option or the unit", marked)
        for column in self._columns:
            if column.unit != marked.unit and (column.unit or stated is None):
                problem = f"the unit is not that of {marked.label[:40]}. Give all beams one unit"
                raise table.error(table.header_line, problem, column)
        return marked.decibels

    def read(self, row: Row) -> FloatArray:
        """The row's linear powers, in the order of `labels`."""
        values = np.array(self._table.numbers(row, self._columns))
        low, high = (-MAX_DECIBELS, MAX_DECIBELS) if self.decibels else (0.0, MAX_POWER)
        if values.min() < low or values.max() > high:
            index = int(np.argmax((values < low) | (values > high)))
            raise self._table.error(row.line, self._fault(values[index]), self._columns[index])
        return 10 ** (values / 10) if self.decibels else values

    def _fault(self, value: float) -> str:
        if self.decibels:
            return f"{value:g} dB is beyond {MAX_DECIBELS:g} dB from 0. Check the unit"
        if value > 0:
            return f"{value:g} is over the limit of {MAX_POWER:g}. Use a larger unit"
        return (
            f"{value:g} is negative, which no linear power is. If the powers are in decibels, "
            "end each beam's name with _db or give --db"
        )
