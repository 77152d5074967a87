"""Reads SUMO's floating-car data (`--fcd-output`) in XML."""

import math
from array import array
from pathlib import Path
from xml.parsers import expat

import numpy as np

from v2ihil.core.errors import InputError
from v2ihil.files.dates import parse_time
from v2ihil.files.tables import MAX_LOADED_ROWS, Columns
from v2ihil.files.text import open_text

_CHUNK = 1 << 20


class _Reader:
    def __init__(self, path: Path) -> None:
        self.names: list[str] = []
        self.points = array("d")
        """Line, time, x, y and z of each position."""
        self._path, self._time_s, self._known = path, 0.0, dict[str, str]()
        self._parser = expat.ParserCreate()
        self._parser.StartElementHandler = self._element
        self._parser.StartDoctypeDeclHandler = self._doctype
        with open_text(path) as file:
            try:
                self._parser.Parse(file.read(_CHUNK).lstrip())
                while text := file.read(_CHUNK):
                    self._parser.Parse(text)
                self._parser.Parse("", True)
            except expat.ExpatError as error:
                raise self._error(f"{expat.ErrorString(error.code)}. Let SUMO finish") from None

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self._path}: line {self._parser.CurrentLineNumber}: {problem}.")

    def _doctype(self, *_: object) -> None:
        raise self._error("floating-car data has no DOCTYPE. Remove it")

    def _number(self, attributes: dict[str, str], name: str) -> float:
        text = attributes.get(name, "")
        try:  # --human-readable-time writes [days:]hours:minutes:seconds
            value = parse_time(text[:64]) if name == "time" and ":" in text else float(text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self._error(f"{name}={text[:40]!r} is not a number. Write it as SUMO does")
        return value

    def _element(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "timestep":
            self._time_s = self._number(attributes, "time")
        elif tag == "vehicle":
            if not (name := attributes.get("id")):
                raise self._error("a vehicle has no id. Write it with sumo --fcd-output")
            x, y = self._number(attributes, "x"), self._number(attributes, "y")
            z = self._number(attributes, "z") if "z" in attributes else math.nan
            self.points.extend((self._parser.CurrentLineNumber, self._time_s, x, y, z))
            self.names.append(self._known.setdefault(name, name))


def _check_length(path: Path) -> None:
    """Counting is far quicker than parsing."""
    count, tag, last = 0, "<vehicle", ""
    with open_text(path) as file:
        while text := file.read(_CHUNK):
            count, last = count + (last + text).count(tag), text[1 - len(tag) :]
            if count > MAX_LOADED_ROWS:
                raise InputError(
                    f"{path}: is past the limit of {MAX_LOADED_ROWS:,} positions. Use fewer."
                )


def read_fcd(path: Path) -> Columns:
    """As a table of `vehicle`, `time_s`, `x_m`, `y_m` and `altitude_m`, whatever x and y are in."""
    _check_length(path)
    reader = _Reader(path)
    if not reader.names:
        raise InputError(f"{path}: has no <vehicle> elements. Write it with sumo --fcd-output.")
    lines, *values = np.array(reader.points).reshape(-1, 5).T
    numbers = dict(zip(("time_s", "x_m", "y_m", "altitude_m"), values, strict=True))
    return Columns(path, lines.astype(int), numbers, {"vehicle": reader.names})
