"""The one reader of users' tables, as scripts and spreadsheets save them.

A column is asked for by our own name, such as `time_s`, and comes in that name's unit.
`read_columns` loads a small table. `open_table` streams a large one in flat memory.
"""

import logging
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np

from v2ihil.core.arrays import FloatArray, IntArray
from v2ihil.core.errors import InputError
from v2ihil.files.dates import parse_time
from v2ihil.files.names import Column as Column
from v2ihil.files.numerals import decimal_mark, parse_number, parse_plain_numbers
from v2ihil.files.rows import Row as Row
from v2ihil.files.rows import Sheet, has_more_rows, lacking, read_sheet
from v2ihil.files.text import ENCODING_VARIABLE, GUESSED, open_text
from v2ihil.files.units import Ratio, degrees_hint, warn_if_radians
from v2ihil.files.unpacking import is_workbook
from v2ihil.files.workbooks import open_workbook

MAX_LOADED_ROWS = 2_000_000
MAX_TEXT_CHARACTERS = 256
ONLY_CAR = "0"
"""The name of the car of a table that has no column of vehicles."""

_log = logging.getLogger(__name__)
_LOOK_AHEAD_CELLS = 20_000
_MISSING = frozenset(("", "-", "--", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "<na>"))


def _quoted(text: str) -> str:
    return repr(text if len(text) <= 40 else text[:40] + "...")


class Table:
    """An open table. Iterating over it, which works once, gives the rows under the header."""

    def __init__(self, path: Path, sheet: Sheet) -> None:
        self.path, self._has_warned, self._has_conversions = path, False, False
        self.header_line, self._header, rows, self._separator = sheet
        self.labels = self._header.labels
        ahead = list(islice(rows, 1 + _LOOK_AHEAD_CELLS // len(self.labels)))
        cells = (cell for row in ahead for cell in row.cells)
        self._mark = decimal_mark(cells, self._separator) if self._separator else "."
        self._rows = chain(ahead, rows)
        if not ahead:
            raise self.error(self.header_line, "no rows follow the header. Add the data")

    def __iter__(self) -> Iterator[Row]:
        return self._rows

    def error(self, line: int, problem: str, column: Column | None = None) -> InputError:
        """`problem` gives the cause and the cure, with no full stop at its end."""
        place = f"row {line}" + (f", column {column.label[:40]}" if column else "")
        return InputError(f"{self.path}: {place}: {problem}.")

    def _noted(self, columns: list[Column]) -> list[Column]:
        self._has_conversions |= any(column.ratio != Ratio() for column in columns)
        return columns

    def find(self, name: str) -> Column | None:
        columns = self._noted(self._header.named(name))
        if len(columns) > 1:
            raise self.error(self.header_line, f"{name} heads more than one column. Keep one")
        return columns[0] if columns else None

    def column(self, name: str) -> Column:
        column = self.find(name)
        if column is None:
            raise self.error(self.header_line, lacking(self._header, [name]))
        return column

    def count(self, name: str) -> int:
        """Of the columns of this name. `beam_N` stands for `beam_` and any number."""
        return self._header.count(name)

    def labelled(self, prefix: str) -> list[Column]:
        """The columns such as `prefix_7`, by rising number. The numbers may have gaps."""
        found: dict[int, Column] = {}
        for column in self._noted(self._header.numbered(prefix)):
            if column.unit == "?":
                problem = f"the unit is unknown. Write {prefix}_{column.number}, or add _db"
                raise self.error(self.header_line, problem, column)
            if found.setdefault(column.number, column) is not column:
                problem = f"{prefix}_{column.number} heads more than one column. Keep one"
                raise self.error(self.header_line, problem)
        return [found[number] for number in sorted(found)]

    def numbered(self, prefix: str) -> list[Column]:
        """The columns `prefix_0`, `prefix_1` and so on, in that order. They may start at 1."""
        found = {column.number: column for column in self.labelled(prefix)}
        first = 1 if found and 0 not in found else 0
        for number in range(first, first + max(len(found), 1)):
            if number not in found:
                problem = f"the header has no column {prefix}_{number}. Number them without gaps"
                raise self.error(self.header_line, problem)
        return list(found.values())

    def _cell(self, row: Row, column: Column) -> str:
        text = row.cells[column.position].strip()
        if not text.isascii():
            text = unicodedata.normalize("NFC", text.replace("\xa0", " ").replace(GUESSED, ""))
        if not text:
            raise self.error(row.line, "the cell is empty. Fill it or delete the row", column)
        if len(text) > MAX_TEXT_CHARACTERS:
            problem = f"the text is over the limit of {MAX_TEXT_CHARACTERS} characters. Shorten it"
            raise self.error(row.line, problem, column)
        return text

    def text(self, row: Row, column: Column) -> str:
        """The cell without the space around it. It must not be empty."""
        text = self._cell(row, column)
        if GUESSED in row.cells[column.position] and not self._has_warned:
            self._has_warned = True
            _log.warning(
                "%s: row %d: is not UTF-8, and is read as Windows-1252: %s. If that is garbled, "
                "name the encoding, as in --encoding gbk or %s=gbk.",
                *(self.path, row.line, _quoted(text), ENCODING_VARIABLE),
            )
        return text

    def number(self, row: Row, column: Column) -> float:
        """The cell as a finite number, in the unit that was asked for."""
        text = self._cell(row, column)
        try:
            if column.is_time and ":" in text:
                return parse_time(text)
            value = parse_number(text, self._mark) * column.ratio.times / column.ratio.per
            if not math.isfinite(value):
                raise ValueError("is too large. Correct it or delete the row")
        except ValueError as error:
            raise self.error(row.line, f"{_quoted(text)} {error}", column) from None
        return value

    def _plain(self, row: Row, columns: Sequence[Column]) -> list[float] | None:
        """The common case in one pass."""
        cells = row.cells
        values = parse_plain_numbers([cells[column[0]] for column in columns], self._mark)
        if values and self._has_conversions:
            pairs = zip(values, columns, strict=True)
            values = [value * column.ratio.times / column.ratio.per for value, column in pairs]
        return values if values and math.isfinite(sum(values)) else None

    def numbers(self, row: Row, columns: Sequence[Column]) -> list[float]:
        """As `number` for each column, and faster."""
        return self._plain(row, columns) or [self.number(row, column) for column in columns]

    def readings(self, row: Row, columns: Sequence[Column]) -> list[float]:
        """As `numbers`, but NaN where a cell says that nothing was measured, and -inf as it is."""
        return self._plain(row, columns) or [self._reading(row, column) for column in columns]

    def _reading(self, row: Row, column: Column) -> float:
        text = row.cells[column.position].strip().casefold()
        if text in _MISSING and (text or not row.is_short):  # a short row may have slipped
            return math.nan
        return -math.inf if text == "-inf" else self.number(row, column)

    def _or_missing(self, row: Row, column: Column) -> float:
        is_missing = row.cells[column.position].strip().casefold() in _MISSING
        return math.nan if is_missing else self.number(row, column)

    def _column_of(self, rows: list[Row], column: Column, is_sparse: bool) -> FloatArray:
        values = parse_plain_numbers([row.cells[column[0]] for row in rows], self._mark)
        with np.errstate(over="ignore"):
            array = np.array(values or math.nan) * column.ratio.times / column.ratio.per
        if np.isfinite(array).all():
            return np.asarray(array)
        read = self._or_missing if is_sparse else self.number
        return np.array([read(row, column) for row in rows])

    def _texts_of(self, rows: list[Row], column: Column, is_sparse: bool) -> list[str]:
        texts: dict[str, str] = {}
        for row in rows:
            if (cell := row.cells[column[0]]) not in texts:
                texts[cell] = "" if is_sparse and not cell.strip() else self.text(row, column)
        return [texts[row.cells[column[0]]] for row in rows]

    def blocks(self, max_rows: int, rows: Iterable[Row] | None = None) -> Iterator[list[Row]]:
        """All the rows, or these of them, up to a limit."""
        limit = f"is past the limit of {max_rows:,} rows. Use fewer"
        is_long = max_rows > _LOOK_AHEAD_CELLS and self._separator and self.path.is_file()
        if is_long and has_more_rows(self.path, self.header_line, max_rows):
            raise InputError(f"{self.path}: {limit}.")
        remaining, count = iter(self if rows is None else rows), 0
        while block := list(islice(remaining, 1 + _LOOK_AHEAD_CELLS // len(self.labels))):
            if (count := count + len(block)) > max_rows:
                raise self.error(block[max_rows - count].line, limit)
            yield block

    def load(
        self,
        numbers: Sequence[str],
        texts: Sequence[str] = (),
        max_rows: int = MAX_LOADED_ROWS,
        rows: Iterable[Row] | None = None,
        sparse: Sequence[str] = (),
    ) -> "Columns":
        """Those of the named columns that the table has, from all the rows or from these.

        The `sparse` ones may have empty cells, which become NaN or "".
        """
        numeric = {name: column for name in numbers if (column := self.find(name))}
        textual = {name: column for name in texts if (column := self.find(name))}
        lines = [np.zeros(0, int)]
        parts: dict[str, list[FloatArray]] = {name: [np.zeros(0)] for name in numeric}
        words: dict[str, list[str]] = {name: [] for name in textual}
        for block in self.blocks(max_rows, rows):
            lines.append(np.array([row.line for row in block]))
            for name, column in numeric.items():
                parts[name].append(self._column_of(block, column, name in sparse))
            for name, column in textual.items():
                words[name] += self._texts_of(block, column, name in sparse)
        values = {name: np.concatenate(parts.pop(name)) for name in numeric}
        for name, column in numeric.items():
            self._check_angles(name, column, values[name])
        return Columns(self.path, np.concatenate(lines), values, words)

    def _check_angles(self, name: str, column: Column, values: FloatArray) -> None:
        """Only phases and azimuths are sure to spread. A table with a version is of our making."""
        if column.unit.startswith("rad"):
            if hint := degrees_hint(values * column.ratio.per / column.ratio.times):
                _log.warning("%s: column %s is over a turn. %s", self.path, column.label, hint)
        elif name in ("phase_deg", "azimuth_deg") and not self.find("version"):
            warn_if_radians(self.path, name, values)


@contextmanager
def open_table(path: Path, required: Sequence[str]) -> Iterator[Table]:
    """Opens a table whose header is the first row that holds all the `required` names.

    A name may offer a choice: "code_1 or deg_1".
    """
    if is_workbook(path):
        with open_workbook(path, required) as sheet:
            yield Table(path, sheet)
    else:
        with open_text(path, mark_guesses=True) as file:
            yield Table(path, read_sheet(path, file, required))


@dataclass(frozen=True)
class Columns:
    """A loaded table, by the names that were asked for."""

    path: Path
    lines: IntArray
    numbers: dict[str, FloatArray]
    texts: dict[str, list[str]]

    def error(self, index: int, name: str, problem: str) -> InputError:
        """A fault in entry `index` of a column. `problem` gives the cause and the cure."""
        return InputError(f"{self.path}: row {self.lines[index]}, column {name}: {problem}.")


def read_columns(
    path: Path,
    numbers: Sequence[str],
    texts: Sequence[str] = (),
    *,
    optional: Sequence[str] = (),
    max_rows: int = MAX_LOADED_ROWS,
) -> Columns:
    """Loads named columns and ignores the rest. Names also in `optional` may be absent."""
    required = [name for name in (*numbers, *texts) if name not in optional]
    with open_table(path, required) as table:
        for name in required:  # a row of units under the header may have changed it
            table.column(name)
        return table.load(numbers, texts, max_rows)


def safe_cell(text: str) -> str:
    """A user's text for `csv.writer`, such that no spreadsheet takes it for a formula.

    A spreadsheet that splits at another separator starts a cell there too, so those are guarded.
    """
    text = "".join(" " if unicodedata.category(each) == "Cc" else each for each in text)
    if re.fullmatch(r"-[0-9]+(\.[0-9]+)?", text):
        return text
    return re.sub(r'(^|;)(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])', r"\1'", text)
