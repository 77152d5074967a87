"""Lanes from a SUMO network (.net.xml), with those inside its junctions."""

from functools import lru_cache
from pathlib import Path
from xml.parsers import expat

import numpy as np

from v2ihil.config import Config
from v2ihil.core.arrays import FloatArray
from v2ihil.core.errors import InputError
from v2ihil.files.text import read_text
from v2ihil.geometry.lines import Line
from v2ihil.geometry.projected import split_like, unproject

MAX_CHARACTERS = 1 << 26
_ROAD_VEHICLES = frozenset(("passenger", "taxi", "bus", "coach", "delivery", "truck", "motorcycle"))
_NO_PROJECTION = "!"


@lru_cache(256)
def _is_for_cars(allow: str, disallow: str) -> bool:
    allowed, barred = set(allow.split()), set(disallow.split())
    allowed = set(_ROAD_VEHICLES) if allowed <= {"all"} else allowed & _ROAD_VEHICLES
    return bool(allowed - barred) and "all" not in barred


class Network:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.lanes: dict[str, FloatArray] = {}
        """In the network's own x, y and z."""
        self._offset: FloatArray = np.zeros(2)
        self._projection, self._root = _NO_PROJECTION, ""
        self._parser = expat.ParserCreate()
        self._parser.StartElementHandler = self._element
        self._parser.StartDoctypeDeclHandler = self._doctype
        try:
            self._parser.Parse(read_text(path, MAX_CHARACTERS).lstrip(), True)
        except expat.ExpatError as error:
            raise self._error(f"{expat.ErrorString(error.code)}. Run netconvert again") from None

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self.path}: line {self._parser.CurrentLineNumber}: {problem}.")

    def _doctype(self, *_: object) -> None:
        raise self._error("a SUMO network has no DOCTYPE. Remove it")

    def _points(self, attributes: dict[str, str], name: str) -> FloatArray:
        """Of "x,y x,y,z". SUMO leaves out a z of 0."""
        text = attributes.get(name, "")
        try:
            points = np.array([f"{point},0".split(",")[:3] for point in text.split()], float)
        except ValueError:
            points = np.zeros(0)
        if points.shape[1:] != (3,) or not np.isfinite(points).all():
            raise self._error(f"{name}={text[:40]!r} is not x,y points. Run netconvert again")
        return points

    def _element(self, tag: str, attributes: dict[str, str]) -> None:
        self._root = self._root or tag
        if self._root != "net":
            raise self._error(
                f"<{tag[:40]}> is no SUMO network. Give the .net.xml that netconvert writes, "
                "GeoJSON or CSV"
            )
        if tag == "location":
            self._offset = self._points({"netOffset": "0,0"} | attributes, "netOffset")[0, :2]
            self._projection = attributes.get("projParameter", _NO_PROJECTION)
        elif tag == "lane" and _is_for_cars(
            attributes.get("allow", ""), attributes.get("disallow", "")
        ):
            name = attributes.get("id", str(len(self.lanes)))
            self.lanes[name] = self._points(attributes, "shape")

    def to_site(self, points: FloatArray, config: Config) -> FloatArray:
        """SUMO's x and y are the site's, unless both the network and the site are on the Earth."""
        if self._projection == _NO_PROJECTION or not config.road.origin_deg:
            return points
        return unproject(points - self._offset, self._projection, self.path, config)


def read_network(path: Path, config: Config) -> list[Line]:
    """Every lane of SUMO is one-way."""
    network = Network(path)
    lines = list(network.lanes.values())
    if not lines:
        return []
    points = np.concatenate(lines)
    points[:, :2] = network.to_site(points[:, :2], config)
    return [
        Line.of(name, line, 1)
        for name, line in zip(network.lanes, split_like(points, lines), strict=True)
    ]
