"""Numbers as spreadsheets spell them: with a decimal point or comma, and grouped or not."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

_PLAIN = re.compile(r"[+-]?(?:[0-9]+([.,])?[0-9]*|([.,])[0-9]+)(?:[eE][+-]?[0-9]+)?")
_FRACTION_OR_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(
    r"[+-]?[1-9][0-9]{0,2}([., '\u2019])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]+)?"
)
_MARK_NAMES = {".": "point", ",": "comma"}


def _tidy(text: str) -> str:
    """A leading apostrophe is a spreadsheet's mark of a number stored as text."""
    text = text.strip().removeprefix("'").replace("\u2212", "-")
    return re.sub(r"\s", " ", text) if text.isascii() else "".join(map(_plain_character, text))


def _plain_character(character: str) -> str:
    wide = unicodedata.east_asian_width(character) == "F"
    return unicodedata.normalize("NFKC", character) if wide or character.isspace() else character


def decimal_mark(cells: Iterable[str], separator: str) -> str:
    """The mark that most cells leave no doubt about, or "" where none does."""
    votes: Counter[str] = Counter()
    for cell in cells:
        text = _tidy(cell[:64])
        match = _PLAIN.fullmatch(text)
        if match and (match[1] or match[2]) and not _FRACTION_OR_THOUSANDS.fullmatch(text):
            votes[match[1] or match[2]] += 1
    if votes["."] != votes[","]:
        return "." if votes["."] > votes[","] else ","
    return "" if separator == ";" else "."


def parse_number(text: str, mark: str) -> float:
    """A finite number. The ValueError's message goes on from the text: "'x' is not a number"."""
    text = _tidy(text)
    if _FRACTION_OR_THOUSANDS.fullmatch(text) and text[-4] != mark:
        whole = text[:-4] + text[-3:]
        raise ValueError(
            f"may be a fraction or {whole}, as the table does not otherwise use a decimal "
            f"{_MARK_NAMES[text[-4]]}. Write {text}0 or {whole}"
        )
    if not _PLAIN.fullmatch(text):
        grouped = _GROUPED.fullmatch(text)
        if not grouped:
            raise ValueError("is not a number. Correct it, and put any unit in the header")
        text = text.replace(grouped[1], "")
    value = float(text.replace(",", "."))
    if not math.isfinite(value):
        raise ValueError("is too large. Correct it or delete the row")
    return value


def parse_plain_numbers(cells: list[str], mark: str) -> list[float] | None:
    """The common case in one pass, perhaps not finite. None: some cell needs `parse_number`."""
    joined = "\0".join(cells)
    if not mark or "_" in joined or not joined.isascii() or (mark == "," and "." in joined):
        return None
    try:
        return list(map(float, joined.replace(",", ".").split("\0") if mark == "," else cells))
    except ValueError:
        return None
