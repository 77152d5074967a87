"""Lanes from GeoJSON (RFC 7946): each LineString is a centre line, or a way of OpenStreetMap."""

import json
import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from v2ihil.config import Config
from v2ihil.core.arrays import FloatArray
from v2ihil.core.errors import InputError
from v2ihil.files.text import read_text
from v2ihil.geometry import openstreetmap as osm
from v2ihil.geometry.lines import Line, direction_of
from v2ihil.geometry.projected import split_like, unproject

MAX_CHARACTERS = 1 << 24
_WGS84 = "EPSG:4326"


def _member(item: Any, name: str, kind: type) -> Any:
    """The member if it is of that kind, and otherwise an empty one."""
    value = item.get(name) if isinstance(item, dict) else None
    return value if isinstance(value, kind) else kind()


def _properties(feature: Any) -> dict[str, Any]:
    return {key.lower(): value for key, value in _member(feature, "properties", dict).items()}


def _name(feature: Any, number: int) -> str:
    properties = _properties(feature)
    names = (
        (_member(properties, "tags", dict) | properties).get(key) for key in ("lane", "name", "id")
    )
    own_id = _member(feature, "id", object) if isinstance(feature, dict) else None
    return next((str(each) for each in (*names, own_id) if type(each) in (str, int)), str(number))


def _geometry(feature: Any) -> Any:
    return _member(feature, "geometry", dict) or feature


def _line_strings(geometry: Any) -> Iterator[Any]:
    """Points and polygons, such as the unit and the buildings, are no lanes."""
    kind = _member(geometry, "type", str)
    if kind == "LineString":
        yield geometry.get("coordinates")
    elif kind == "MultiLineString":
        yield from _member(geometry, "coordinates", list)
    for part in _member(geometry, "geometries", list):
        yield from _line_strings(part)


def _point(position: Any) -> tuple[float, float, float]:
    has_height = len(position) > 2 and type(position[2]) in (int, float)
    return float(position[0]), float(position[1]), float(position[2]) if has_height else math.nan


def _line(coordinates: Any, place: str) -> FloatArray:
    try:
        line = np.array(list(map(_point, coordinates)))
        if (
            len(line) > 1
            and np.isfinite(line[:, :2]).all()
            and all(type(p) is list for p in coordinates)
        ):
            return line
    except (TypeError, ValueError, LookupError, OverflowError):
        pass
    raise InputError(f"{place}: is not a line. Give two or more points as [longitude, latitude].")


def _is_way(tags: osm.Tags) -> bool:
    """A line that names its `lane` is the user's own, whatever else the file holds."""
    return "highway" in tags and "lane" not in tags


def _lanes(name: str, points: FloatArray, tags: osm.Tags, path: Path) -> Iterator[Line]:
    if _is_way(tags):
        yield from osm.lanes_of_way(name, points, tags)
        return
    word = tags.get("one_way", tags.get("oneway", ""))
    if (direction := direction_of(word)) is None and "one_way" in tags:
        raise InputError(
            f"{path}: lane {name[:40]!r} has one_way = {word[:40]!r}. Write 1, 0 or -1."
        )
    yield Line.of(name, points, direction or 0)


def read_geojson(path: Path, config: Config) -> list[Line]:
    """A lane is named by its property `lane`, `name` or `id`, or else by its feature's number."""
    names, lines, tags_of_lines, seen = [], [], [], Counter[str]()
    try:
        document = json.loads(read_text(path, MAX_CHARACTERS))
        features = _member(document, "features", list) or [document]
        all_tags = [osm.tags_of(_properties(feature)) for feature in features]
        drawn = [
            tags
            for feature, tags in zip(features, all_tags, strict=True)
            if list(_line_strings(_geometry(feature)))
        ]
        is_export = any(map(osm.is_from_openstreetmap, drawn))
        for number, (feature, tags) in enumerate(zip(features, all_tags, strict=True)):
            if is_export and "lane" not in tags and not osm.is_for_cars(tags):
                continue
            name = _name(feature, number)
            for coordinates in _line_strings(_geometry(feature)):
                tags_of_lines.append(tags)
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
    points = np.concatenate(lines)
    points[:, :2] = unproject(points[:, :2], system or _WGS84, path, config)
    ways = zip(names, split_like(points, lines), tags_of_lines, strict=True)
    return [lane for way in ways for lane in _lanes(*way, path)]
