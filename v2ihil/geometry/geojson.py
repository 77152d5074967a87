"""Lanes from GeoJSON (RFC 7946): each LineString is a centre line."""

import json
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from v2ihil.config import Config
from v2ihil.core.arrays import FloatArray
from v2ihil.core.errors import InputError
from v2ihil.files.text import read_text
from v2ihil.geometry.projected import split_like, unproject

MAX_CHARACTERS = 1 << 24
_WGS84 = "EPSG:4326"


def _member(item: Any, name: str, kind: type) -> Any:
    """The member if it is of that kind, and otherwise an empty one."""
    value = item.get(name) if isinstance(item, dict) else None
    return value if isinstance(value, kind) else kind()


def _name(feature: Any, number: int) -> str:
    properties = {key.lower(): value for key, value in _member(feature, "properties", dict).items()}
    names = (properties.get(key) for key in ("lane", "name", "id"))
    own_id = _member(feature, "id", object) if isinstance(feature, dict) else None
    return next((str(each) for each in (*names, own_id) if type(each) in (str, int)), str(number))


def _line_strings(geometry: Any) -> Iterator[Any]:
    """Points and polygons, such as the unit and the buildings, are no lanes."""
    kind = _member(geometry, "type", str)
    if kind == "LineString":
        yield geometry.get("coordinates")
    elif kind == "MultiLineString":
        yield from _member(geometry, "coordinates", list)
    for part in _member(geometry, "geometries", list):
        yield from _line_strings(part)


def _line(coordinates: Any, place: str) -> FloatArray:
    try:
        line = np.array([(float(point[0]), float(point[1])) for point in coordinates])
        if len(line) > 1 and np.isfinite(line).all() and all(type(p) is list for p in coordinates):
            return line
    except (TypeError, ValueError, LookupError, OverflowError):
        pass
    raise InputError(f"{place}: is not a line. Give two or more points as [longitude, latitude].")


def read_geojson(path: Path, config: Config) -> list[tuple[str, FloatArray]]:
    """A lane is named by its property `lane`, `name` or `id`, or else by its feature's number."""
    names, lines, seen = [], [], Counter[str]()
    try:
        document = json.loads(read_text(path, MAX_CHARACTERS))
        for number, feature in enumerate(_member(document, "features", list) or [document]):
            name = _name(feature, number)
            for coordinates in _line_strings(_member(feature, "geometry", dict) or feature):
                seen[name] += 1
                names.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
                lines.append(_line(coordinates, f"{path}: feature {number} ({name[:40]!r})"))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid JSON: {error}. Export the map again.") from None
    if not lines:
        return []
    # The `crs` member left the standard in 2016, but GIS programs still write it.
    system = _member(_member(_member(document, "crs", dict), "properties", dict), "name", str)
    points = unproject(np.concatenate(lines), system or _WGS84, path, config)
    return list(zip(names, split_like(points, lines), strict=True))
