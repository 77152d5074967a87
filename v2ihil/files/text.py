"""Reads a text file in whichever encoding an editor or a spreadsheet gave it."""

import codecs
import io
import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TextIO

from v2ihil.core.errors import InputError
from v2ihil.files.unpacking import is_workbook, open_unpacked, reading

ENCODING_VARIABLE = "V2IHIL_ENCODING"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CONTROLS = re.compile("[\0-\b\v-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
GUESSED = "\ufdd0"
"""A noncharacter, which `open_text` can put before text that is not in the file's encoding."""


def _as_windows_text(mark: str, error: UnicodeError) -> tuple[str, int]:
    """Bytes that are not UTF-8 are read as Windows-1252, which leaves every number intact."""
    if not isinstance(error, UnicodeDecodeError):
        raise error
    text = error.object[error.start : error.end].decode("cp1252", "replace")
    return text if text.isspace() else mark + text, error.end


codecs.register_error("v2ihil-windows", partial(_as_windows_text, ""))
codecs.register_error("v2ihil-marked", partial(_as_windows_text, GUESSED))


def _named_encoding() -> str:
    name = os.environ.get(ENCODING_VARIABLE, "")
    try:
        io.TextIOWrapper(io.BytesIO(b"a,1\n"), name or "utf-8", "v2ihil-windows").read()
    except (LookupError, ValueError):
        raise InputError(
            f"--encoding or {ENCODING_VARIABLE} is {name[:40]!r}, which is no encoding of text. "
            "Name one such as gbk, shift_jis or cp1251."
        ) from None
    return name


def _encoding(head: bytes) -> str:
    """A file that shows its own encoding keeps it, whichever the user has named."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if len(head) >= 4 and head[0] and head[2] and not head[1] and not head[3]:
        return "utf-16-le"
    if len(head) >= 4 and head[1] and head[3] and not head[0] and not head[2]:
        return "utf-16-be"
    named = _named_encoding()
    with suppress(UnicodeDecodeError):
        if named and not codecs.getincrementaldecoder("utf-8")().decode(head).isascii():
            return "utf-8"
    return named or "utf-8"


@contextmanager
def open_text(path: Path, *, mark_guesses: bool = False) -> Iterator[TextIO]:
    """Opens a file, unpacked, with every kind of line ending turned into a newline."""
    errors = "v2ihil-marked" if mark_guesses else "v2ihil-windows"
    with (
        open_unpacked(path) as raw,
        io.TextIOWrapper(raw, _encoding(raw.peek(4)), errors) as file,
    ):
        yield file


def first_characters(path: Path, count: int) -> str:
    """By which to tell a file's format, without the space before them. "" for a workbook."""
    with reading(path):
        if path.is_fifo():
            raise InputError(f"{path}: is a pipe, and its start is read twice. Save it to a file.")
    if is_workbook(path):
        return ""
    with open_text(path) as file:
        return file.read(count).lstrip()


def read_text(path: Path, max_characters: int) -> str:
    """The whole of a file that must be small."""
    with open_text(path) as file:
        text = file.read(max_characters + 1)
    if len(text) > max_characters:
        raise InputError(
            f"{path}: is longer than the limit of {max_characters:,} characters. "
            "Check that it is the right file."
        )
    return text


def printable(text: str) -> str:
    """With the characters that would steer a terminal spelt out."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)


class _PrintableFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return printable(super().format(record))


def log_printably() -> None:
    """For the warnings of a command that sets up no log of its own."""
    if logging.lastResort:
        logging.lastResort.setFormatter(_PrintableFormatter())
