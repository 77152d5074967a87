"""Reads a table from an Excel workbook (.xlsx), a row at a time."""

import logging
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import date, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from v2ihil.core.errors import InputError
from v2ihil.files.rows import MAX_TITLE_LINES, HeaderSearch, Row, Sheet, row_error, sheet_of
from v2ihil.files.unpacking import reading

MAX_UNPACKED_BYTES = 64 << 20
MAX_ROWS = 1 << 20
"""Excel's own."""
_log = logging.getLogger(__name__)


@contextmanager
def _parsing(path: Path) -> Iterator[None]:
    """On a damaged file openpyxl raises nearly any exception, and it warns of styles."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        cause = str(error).partition("\n")[0][:80]
        raise InputError(f"{path}: is a damaged workbook ({cause}). Save it again.") from None


def _text(value: object) -> str:
    if isinstance(value, timedelta):
        seconds = value.total_seconds()
        return f"{seconds // 3600:.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:09.6f}"
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else str(value)


def _rows(path: Path, sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers state them wrongly
    rows, width = enumerate(sheet.iter_rows(values_only=True), 1), 0
    while True:
        with _parsing(path):
            block = list(islice(rows, 128))
        if not block:
            return
        if block[-1][0] > MAX_ROWS:
            raise row_error(path, MAX_ROWS + 1, "is past the limit of a workbook. Save it again")
        for line, values in block:
            if values:  # empty cells at a row's end are not stored
                width = max(width, len(values))
                yield Row(line, [*map(_text, values), *[""] * (width - len(values))])


@contextmanager
def open_workbook(path: Path, required: Sequence[str]) -> Iterator[Sheet]:
    """The first visible sheet that has the required columns."""
    with reading(path), zipfile.ZipFile(path) as archive:
        parts = [part for part in archive.infolist() if "/media/" not in part.filename]
    if sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path}: unpacks past a workbook's limit of {MAX_UNPACKED_BYTES >> 20} MiB. "
            "Save the table as CSV."
        )
    import openpyxl  # 0.2 s

    search, found = HeaderSearch(path, required), {}
    with path.open("rb") as file:
        with _parsing(path):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            for sheet in sorted(book.worksheets, key=lambda each: each.sheet_state != "visible"):
                rows = _rows(path, sheet)
                for line, cells, _ in islice(rows, MAX_TITLE_LINES + 1):
                    if search.fits(line, cells):
                        found[sheet.title] = line, cells, rows
                        break
            if not found:
                raise search.failure()
            first, *others = found
            if others:
                _log.warning(
                    "%s: reading sheet %r, and not %r. To read another, move it to the front.",
                    *(path, first, others[0]),
                )
            yield sheet_of(path, *found[first], "")
