"""The one reader of users' CSV tables, as scripts and spreadsheets save them.

`read_columns` loads a small table. `open_table` streams a large one in flat memory.
"""

import csv
import math
import re
import unicodedata
from array import array
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from v2ihil.core.arrays import FloatArray, IntArray
from v2ihil.core.errors import InputError
from v2ihil.files.numerals import decimal_mark, parse_number, parse_plain_numbers
from v2ihil.files.text import open_text

MAX_LINE_CHARACTERS = 1 << 18
MAX_TITLE_LINES = 100
MAX_LOADED_ROWS = 2_000_000
MAX_TEXT_CHARACTERS = 256

_SEPARATORS = ",;\t|"
_LOOK_AHEAD_CELLS = 20_000
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t]*\n?', re.IGNORECASE)
_UNIT = r"(?:(db(?:m|i|w|fs)?)|(lin|linear|w|mw))?"


class Column(NamedTuple):
    position: int
    label: str
    """As the file spells it."""
    number: int = 0
    """Of a numbered column: the 7 of `beam_7`."""
    unit: str = ""
    """Of a numbered column: "db", "dbm", "mw" and so on, where the header gives one."""

    @property
    def decibels(self) -> bool:
        return self.unit.startswith("db")


class Row(NamedTuple):
    line: int
    cells: list[str]


def _key(label: str) -> str:
    """`Time (s)`, `time_s` and `TimeS` are one name."""
    plain = unicodedata.normalize("NFKC", label).casefold().replace("°", "deg")
    return "".join(filter(str.isalnum, plain))


def _quoted(text: str) -> str:
    return repr(text if len(text) <= 40 else text[:40] + "...")


class Table:
    """An open table. Iterating over it, which works once, gives the rows under the header."""

    def __init__(self, path: Path, file: TextIO, required: Sequence[str]) -> None:
        self.path = path
        lines = self._lines(file)
        self.header_line, separator, header = self._find_header(lines, required)
        while header and not header[-1].strip():
            header.pop()
        self.labels = tuple(" ".join(label.split()) for label in header)
        self._keys = [_key(label) for label in header]
        rows = self._split(lines, separator, header)
        ahead = list(islice(rows, 1 + _LOOK_AHEAD_CELLS // len(header)))
        self._mark = decimal_mark((cell for row in ahead for cell in row.cells), separator)
        self._rows = chain(ahead, rows)
        if not ahead:
            raise self.error(self.header_line, "no rows follow the header. Add the data")

    def __iter__(self) -> Iterator[Row]:
        return self._rows

    def error(self, line: int, problem: str, column: Column | None = None) -> InputError:
        """`problem` gives the cause and the cure, with no full stop at its end."""
        place = f"row {line}" + (f", column {column.label[:40]}" if column else "")
        return InputError(f"{self.path}: {place}: {problem}.")

    def find(self, name: str) -> Column | None:
        key = _key(name)
        if self._keys.count(key) > 1:
            raise self.error(self.header_line, f"{name} heads more than one column. Keep one")
        if key not in self._keys:
            return None
        position = self._keys.index(key)
        return Column(position, self.labels[position])

    def column(self, name: str) -> Column:
        column = self.find(name)
        if column is None:
            raise self.error(self.header_line, f"the header has no column {name}. Add it")
        return column

    def numbered(self, prefix: str) -> list[Column]:
        """The columns `prefix_0`, `prefix_1` and so on, in that order. They may start at 1."""
        pattern = re.compile(re.escape(_key(prefix)) + r"([0-9]{1,9})" + _UNIT + "(.*)")
        found: dict[int, Column] = {}
        for position, key in enumerate(self._keys):
            if match := pattern.fullmatch(key):
                unit = match[2] or match[3] or ""
                column = Column(position, self.labels[position], int(match[1]), unit)
                if match[4]:
                    problem = f"the unit is unknown. Write {prefix}_{column.number}, or add _db"
                    raise self.error(self.header_line, problem, column)
                if found.setdefault(column.number, column) is not column:
                    problem = f"{prefix}_{column.number} heads more than one column. Keep one"
                    raise self.error(self.header_line, problem)
        first = 1 if found and 0 not in found else 0
        for number in range(first, first + max(len(found), 1)):
            if number not in found:
                problem = f"the header has no column {prefix}_{number}. Number them without gaps"
                raise self.error(self.header_line, problem)
        return [found[number] for number in sorted(found)]

    def text(self, row: Row, column: Column) -> str:
        """The cell without the space around it. It must not be empty."""
        text = unicodedata.normalize("NFC", row.cells[column.position].strip().replace("\xa0", " "))
        if not text:
            raise self.error(row.line, "the cell is empty. Fill it or delete the row", column)
        if len(text) > MAX_TEXT_CHARACTERS:
            problem = f"the text is over the limit of {MAX_TEXT_CHARACTERS} characters. Shorten it"
            raise self.error(row.line, problem, column)
        return text

    def number(self, row: Row, column: Column) -> float:
        """The cell as a finite number."""
        text = self.text(row, column)
        try:
            return parse_number(text, self._mark)
        except ValueError as error:
            raise self.error(row.line, f"{_quoted(text)} {error}", column) from None

    def numbers(self, row: Row, columns: Sequence[Column]) -> list[float]:
        """As `number` for each column, and faster."""
        cells = row.cells
        values = parse_plain_numbers([cells[column[0]] for column in columns], self._mark)
        if values is None or not math.isfinite(sum(values)):
            return [self.number(row, column) for column in columns]
        return values

    def _lines(self, file: TextIO) -> Iterator[str]:
        count = 0
        while line := file.readline(MAX_LINE_CHARACTERS + 1):
            count += 1
            if "\0" in line or (count == 1 and line.startswith("PK\3\4")):
                raise self.error(count, "this is not text. Save the table as CSV")
            if len(line) > MAX_LINE_CHARACTERS:
                problem = f"is over the limit of {MAX_LINE_CHARACTERS:,} characters a line"
                raise self.error(count, f"{problem}. Check that it is the right file")
            yield line

    def _find_header(
        self, lines: Iterator[str], required: Sequence[str]
    ) -> tuple[int, str, list[str]]:
        """The first line that holds every required name, under any separator."""
        wanted = {frozenset(map(_key, name.split(" or "))): name for name in required}
        separators = _SEPARATORS
        nearest_line, nearest_missing = 0, list(wanted.values())
        for number, line in enumerate(islice(lines, MAX_TITLE_LINES + 1), 1):
            if declared := _SEPARATOR_LINE.fullmatch(line):
                separators = declared[1] if declared[1] != '"' else separators
                continue
            for separator in sorted(separators, key=line.count, reverse=True):
                try:
                    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
                except csv.Error:
                    continue
                keys = set(map(_key, cells)) - {""}
                missing = [name for choices, name in wanted.items() if not choices & keys]
                if not missing and len(keys) >= (1 if wanted else 2):
                    return number, separator, cells
                if len(missing) < len(nearest_missing):
                    nearest_line, nearest_missing = number, missing
        names = ", ".join(nearest_missing)
        if nearest_line:
            raise self.error(nearest_line, f"the header has no column {names}. Add or rename it")
        raise InputError(
            f"{self.path}: has no header in its first {MAX_TITLE_LINES} rows. Start it with a row "
            f"of column names{names and f' ({names})'}, separated by commas, semicolons or tabs."
        )

    def _split(self, lines: Iterator[str], separator: str, header: list[str]) -> Iterator[Row]:
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        width = len(header)
        while True:
            line = self.header_line + reader.line_num + 1
            try:
                cells = next(reader, None)
            except csv.Error:
                raise self.error(line, "a cell does not end. Close its quotation mark") from None
            if cells is None:
                return
            if self.header_line + reader.line_num > line and any(
                cell.count(separator) >= width - 1 and "\n" in cell for cell in cells
            ):
                raise self.error(line, "a cell swallows the next row. Close its quotation mark")
            if not any(map(str.strip, cells)) or _is_remark(cells):
                continue
            if cells[0].lstrip("\ufeff") == header[0] and cells[1:width] == header[1:]:
                continue  # files joined end to end repeat the header
            if any(map(str.strip, cells[width:])):
                raise self.error(
                    line,
                    f"has more cells than the header's {width}. Name every column, and with "
                    "decimal commas separate the cells by semicolons",
                )
            cells += [""] * (width - len(cells))
            yield Row(line, cells)


def _is_remark(cells: list[str]) -> bool:
    return cells[0].startswith("#") and not any(map(str.strip, cells[1:]))


@contextmanager
def open_table(path: Path, required: Sequence[str]) -> Iterator[Table]:
    """Opens a table whose header is the first row that holds all the `required` names.

    A name may offer a choice: "code_1 or deg_1".
    """
    with open_text(path) as file:
        yield Table(path, file, required)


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
    with open_table(path, [name for name in (*numbers, *texts) if name not in optional]) as table:
        numeric = {name: column for name in numbers if (column := table.find(name))}
        textual = {name: column for name in texts if (column := table.find(name))}
        columns = list(numeric.values())
        lines, values = array("q"), array("d")
        words: dict[str, list[str]] = {name: [] for name in textual}
        for row in table:
            if len(lines) == max_rows:
                raise table.error(row.line, f"is past the limit of {max_rows:,} rows. Use fewer")
            lines.append(row.line)
            values.extend(table.numbers(row, columns))
            for name, column in textual.items():
                words[name].append(table.text(row, column))
    by_column = np.array(values).reshape(len(lines), len(columns)).T.copy()
    return Columns(path, np.array(lines), dict(zip(numeric, by_column, strict=True)), words)


def safe_cell(text: str) -> str:
    """A user's text for `csv.writer`, such that no spreadsheet takes it for a formula.

    A spreadsheet that splits at another separator starts a cell there too, so those are guarded.
    """
    text = "".join(" " if unicodedata.category(each) == "Cc" else each for each in text)
    if re.fullmatch(r"-[0-9]+(\.[0-9]+)?", text):
        return text
    return re.sub(r'(^|;)(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])', r"\1'", text)
