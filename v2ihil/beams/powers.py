"""The columns of a table of powers, in linear units or decibels."""

import logging
from collections.abc import Sequence

import numpy as np

from v2ihil.beams.codebook import MAX_BEAMS, MAX_LABEL
from v2ihil.core.arrays import FloatArray, IntArray
from v2ihil.files.tables import Column, Row, Table

MAX_POWER = 1e30
MAX_DECIBELS = 300.0
ANY_BEAM = "beam_0 or beam_N or power_N"
"""For a header's required names."""

_log = logging.getLogger(__name__)


def beam_columns(table: Table) -> tuple[list[Column], IntArray]:
    """The columns such as `beam_7`, and their labels, which rise and may have gaps."""
    is_named_by_power = table.count("beam_N") < min(2, table.count("power_N"))
    columns = table.labelled("power" if is_named_by_power else "beam")
    if not 2 <= len(columns) <= MAX_BEAMS:
        problem = f"there must be 2 to {MAX_BEAMS} beam columns, not {len(columns)}"
        raise table.error(table.header_line, f"{problem}. Give each beam one column")
    if columns[-1].number > MAX_LABEL:
        problem = f"the beam's number is over {MAX_LABEL}. Number the beams from 0 to {MAX_LABEL}"
        raise table.error(table.header_line, problem, columns[-1])
    return columns, np.array([column.number for column in columns], np.uint16)


class PowerColumns:
    """`decibels` is the user's word on the unit. None leaves it to the header, or else linear.

    A header that says otherwise is refused, unless `header_wins`.
    """

    def __init__(
        self,
        table: Table,
        columns: Sequence[Column],
        decibels: bool | None,
        *,
        header_wins: bool = False,
    ) -> None:
        self._table, self._columns = table, columns
        if header_wins and all(column.unit for column in columns):
            decibels = None
        self._is_stated = decibels is not None or bool(columns[0].unit)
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

    def read(self, row: Row, *, with_gaps: bool = False) -> FloatArray:
        """The row's linear powers. `with_gaps`, a beam that was not read is NaN."""
        read = self._table.readings if with_gaps else self._table.numbers
        values = np.array(read(row, self._columns))
        low, high = (-MAX_DECIBELS, MAX_DECIBELS) if self.decibels else (0.0, MAX_POWER)
        is_wrong = (values < low) | (values > high)
        if is_wrong.any():
            for at in np.flatnonzero(is_wrong & (np.isfinite(values) | (not self.decibels)))[:1]:
                raise self._table.error(row.line, self._fault(values[at]), self._columns[at])
        return 10 ** (values / 10) if self.decibels else values

    def _fault(self, value: float) -> str:
        if self.decibels:
            return f"{value:g} dB is beyond {MAX_DECIBELS:g} dB from 0. Check the unit"
        if value > 0:
            return f"{value:g} is over the limit of {MAX_POWER:g}. Use a larger unit"
        return (
            f"{value:g} is negative, which no linear power is. If the powers are in decibels, "
            "end each power's name with _db or give --db"
        )

    def warn_of_unit(self, powers: FloatArray) -> None:
        """Beams differ by several decibels. Read in the wrong unit, they hardly differ."""
        known = powers[powers > 0]
        if len(known) < 2:
            return
        low, high = known.min(), known.max()
        if not self._is_stated and low + 3 <= high <= min(4 * low, MAX_DECIBELS / 2):
            _log.warning(
                "%s: its powers run only from %.3g to %.3g, so they look like decibels. If so, "
                "end each power's name with _db or give --db; if not, give --linear.",
                *(self._table.path, low, high),
            )
        elif self.decibels and 1 <= low < high <= 10**0.1:
            _log.warning(
                "%s: its powers lie between 0 and 1 dB, so they look linear. If so, leave out "
                "--db and the _db of their names.",
                self._table.path,
            )
