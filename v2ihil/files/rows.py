"""Splits delimited text into a header and rows of cells."""

import csv
import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from v2ihil.core.errors import InputError
from v2ihil.files.names import Header, key
from v2ihil.files.text import open_text
from v2ihil.files.units import is_unit

MAX_LINE_CHARACTERS = 1 << 18
MAX_TITLE_LINES = 100

_log = logging.getLogger(__name__)
_SEPARATORS = ",;\t| "
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t]*\n?', re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|#{3,})")


class Row(NamedTuple):
    line: int
    cells: list[str]
    is_short: bool = False
    """It ended before the header's last column, and was filled up with empty cells."""


class Sheet(NamedTuple):
    header_line: int
    header: Header
    rows: Iterator[Row]
    separator: str
    """"" for a workbook."""


def row_error(path: Path, line: int, problem: str) -> InputError:
    return InputError(f"{path}: row {line}: {problem}.")


def _listed(required: Sequence[str]) -> str:
    """Of a long choice, only the usual name."""
    return ", ".join(
        name.partition(" ")[0] if name.count(" or ") > 1 else name for name in required
    )


def lacking(header: Header, missing: Sequence[str]) -> str:
    """The cure is not a plain rename, which would put another unit under our name."""
    found = ", ".join(repr(label[:30]) for label in header.labels[:12] if label)
    return (
        f"the header has no column {_listed(missing)}. It has {found}"
        f"{', ...' * (len(header.labels) > 12)}. Add the column, or give it that name with the "
        "unit that its values have, as in time_ms, x_ft or phase_rad"
    )


class HeaderSearch:
    """The header is the first row that holds every required name."""

    def __init__(self, path: Path, required: Sequence[str]) -> None:
        self._path, self._required = path, required
        self._nearest: tuple[tuple[int, int], int, Header, list[str]] | None = None

    def fits(self, line: int, cells: list[str]) -> bool:
        header = Header(cells)
        missing, names = header.lacks(self._required), sum(k[:1].isalpha() for k in header.keys)
        if not missing and names >= (1 if self._required else 2):
            return True
        is_names = len(missing) < len(self._required) or names == len(cells) > 1
        distance = len(missing), -names
        if missing and is_names and (not self._nearest or distance < self._nearest[0]):
            self._nearest = distance, line, header, missing
        return False

    def failure(self) -> InputError:
        if self._nearest:
            _, line, header, missing = self._nearest
            return row_error(self._path, line, lacking(header, missing))
        names = _listed(self._required)
        return InputError(
            f"{self._path}: has no header in its first {MAX_TITLE_LINES} rows. Start it with a row "
            f"of column names{names and f' ({names})'}, separated by commas, semicolons or tabs."
        )


def _holds_units(cells: list[str]) -> bool:
    words = [key(cell) for cell in cells]
    if not any(words):  # a dash for each column that has none
        return True
    return any(map(is_unit, words)) and not any(word[:1].isdigit() for word in words)


def _data_rows(path: Path, rows: Iterable[Row], labels: list[str]) -> Iterator[Row]:
    width, has_warned = len(labels), False
    for row in rows:
        line, cells, _ = row
        if not (cells and cells[0].strip()) and not any(map(str.strip, cells)):
            continue
        if cells[1:width] == labels[1:] and cells[0].lstrip("\ufeff") == labels[0]:
            continue  # files joined end to end repeat the header
        if cells[0].startswith("#") and not _SPREADSHEET_ERROR.fullmatch(cells[0]):
            if not has_warned and sum(map(bool, cells)) == width > 1:
                _log.warning("%s: row %d and any others that start with # are skipped.", path, line)
                has_warned = True
            continue
        if len(cells) == width:
            yield row
        elif any(map(str.strip, cells[width:])):
            raise row_error(
                path,
                line,
                f"has more cells than the header's {width}. Name every column, and with decimal "
                "commas separate the cells by semicolons",
            )
        else:
            yield Row(line, cells + [""] * (width - len(cells)), len(cells) < width)


def sheet_of(
    path: Path, line: int, labels: list[str], rows: Iterable[Row], separator: str
) -> Sheet:
    """A row of units under the header becomes part of it."""
    while labels and not labels[-1].strip():
        labels.pop()
    data = _data_rows(path, rows, labels)
    first = list(islice(data, 1))
    if first and _holds_units(first[0].cells):
        labels = [
            label if key(label).endswith(key(unit)) else f"{label} {unit}"
            for label, unit in zip(labels, first.pop().cells, strict=False)
        ]
    return Sheet(line, Header(labels), chain(first, data), separator)


def _lines(path: Path, file: TextIO) -> Iterator[str]:
    count = 0
    while line := file.readline(MAX_LINE_CHARACTERS + 1):
        count += 1
        if "\0" in line:
            raise row_error(path, count, "this is not text. Save the table as CSV or .xlsx")
        if len(line) > MAX_LINE_CHARACTERS:
            problem = f"is over the limit of {MAX_LINE_CHARACTERS:,} characters a line"
            raise row_error(path, count, f"{problem}. Check that it is the right file")
        yield line


def _split(
    path: Path, lines: Iterator[str], separator: str, above: int, width: int
) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = above + 1
    try:
        for cells in reader:
            if above + reader.line_num > line and any(
                cell.count(separator) >= width - 1 and "\n" in cell for cell in cells
            ):
                problem = "a cell swallows the next row. Close its quotation mark"
                raise row_error(path, line, problem)
            yield Row(line, cells)
            line = above + reader.line_num + 1
    except csv.Error:
        raise row_error(path, line, "a cell does not end. Close its quotation mark") from None


def _as_header(
    search: HeaderSearch, number: int, line: str, separators: str
) -> tuple[str, list[str]] | None:
    """Spaces separate only a line that has no other separator."""
    present = [each for each in separators if each != " " and each in line] or [separators[-1]]
    for separator in sorted(present, key=line.count, reverse=True):
        text = line.lstrip("#% ") if separator == " " else line
        try:
            cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            continue
        if search.fits(number, cells):
            return separator, cells
    return None


def read_sheet(path: Path, file: TextIO, required: Sequence[str]) -> Sheet:
    lines, search, separators = _lines(path, file), HeaderSearch(path, required), _SEPARATORS
    found, header_line, after = None, 0, list[str]()
    for number, line in enumerate(islice(lines, MAX_TITLE_LINES + 2), 1):
        if declared := _SEPARATOR_LINE.fullmatch(line):
            separators = declared[1] if declared[1] != '"' else separators
        elif (required or not found) and (fit := _as_header(search, number, line, separators)):
            found, header_line, after = fit, number, []  # a remark above may list the names too
        elif found:
            after.append(line)
            if line.strip() and not line.startswith("#"):
                break
    if not found:
        raise search.failure()
    separator, labels = found
    rows = _split(path, chain(after, lines), separator, header_line, len(labels))
    return sheet_of(path, header_line, labels, rows, separator)


def has_more_rows(path: Path, header_line: int, most: int) -> bool:
    """Counts lines without parsing them. Only those that start as a number or a name does count."""
    is_start = np.ones(256, bool)
    is_start[list(f"\n#{_SEPARATORS}".encode())] = False
    count, last = 0, "\n"
    with open_text(path) as file:
        for _ in range(header_line):
            file.readline(MAX_LINE_CHARACTERS + 1)
        while count <= most and (text := file.read(1 << 20)):
            data = np.frombuffer((last + text).encode(errors="replace"), np.uint8)
            count, last = count + int(is_start[data[1:][data[:-1] == 10]].sum()), text[-1]
    return count > most
