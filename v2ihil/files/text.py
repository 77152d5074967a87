"""Reads a text file in whichever encoding an editor or a spreadsheet gave it."""

import codecs
import io
from pathlib import Path
from typing import TextIO

from v2ihil.core.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    """Bytes that are not UTF-8 are read as Windows-1252, which leaves every number intact."""
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("v2ihil-windows", _as_windows_text)


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if len(head) == 4 and head[0] and head[2] and not head[1] and not head[3]:
        return "utf-16-le"
    if len(head) == 4 and head[1] and head[3] and not head[0] and not head[2]:
        return "utf-16-be"
    return "utf-8-sig"


def open_text(path: Path) -> TextIO:
    """Opens a file for reading, with every kind of line ending turned into a newline."""
    try:
        raw = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
    return io.TextIOWrapper(raw, _encoding(raw.peek(4)[:4]), errors="v2ihil-windows")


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
