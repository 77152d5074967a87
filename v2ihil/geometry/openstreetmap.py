"""What OpenStreetMap's tags say of a way: whether cars may use it, and where its lanes lie."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from v2ihil.core.arrays import FloatArray
from v2ihil.geometry.lines import Line, direction_of

Tags = Mapping[str, str]

_MARKS = frozenset(("highway", "railway", "barrier", "waterway", "osm_id", "@id"))
_NARROW = frozenset(("service", "track", "living_street"))
_MAJOR = ("motorway", "trunk", "primary", "secondary", "tertiary")
_FOR_CARS = frozenset(
    (*_MAJOR, *(f"{kind}_link" for kind in _MAJOR), "unclassified", "residential", "road", *_NARROW)
)
_NOT_BUILT = frozenset(("proposed", "construction", "abandoned", "razed"))
_MOTOR_ACCESS = ("motorcar", "motor_vehicle")
_BARRED = frozenset(("no", "agricultural", "forestry"))
_LANE_WIDTH_M, _LEAST_LANE_WIDTH_M = 3.5, 2.2
_MOST_LANES = 16
_LEAST_MITRE_COSINE = 0.5
"""At a sharper corner, a lane stays within twice its offset of the way."""
_OTHER_TAG = re.compile(r'"([^"]*)"=>"([^"]*)"')


def tags_of(properties: Mapping[str, Any]) -> Tags:
    """Exports keep them among the properties, under `tags`, or in GDAL's text `other_tags`."""
    nested, packed = properties.get("tags"), properties.get("other_tags")
    tags = dict(_OTHER_TAG.findall(packed)) if isinstance(packed, str) else {}
    tags |= {**properties, **(nested if isinstance(nested, dict) else {})}
    return {key: str(value).strip().lower() for key, value in tags.items() if value is not None}


def is_from_openstreetmap(tags: Tags) -> bool:
    return not _MARKS.isdisjoint(tags)


def is_for_cars(tags: Tags) -> bool:
    """The most specific access tag decides. Only one for motor vehicles opens a path to them."""
    kind = tags.get("highway")
    if not kind or kind in _NOT_BUILT or tags.get("area") == "yes":
        return False
    key = next((key for key in (*_MOTOR_ACCESS, "vehicle", "access") if key in tags), "")
    return tags.get(key) not in _BARRED and (kind in _FOR_CARS or key in _MOTOR_ACCESS)


def _number(tags: Tags, key: str) -> float:
    """The first of "2;3" or "7 m", or 0."""
    match = re.match(r"[0-9]{1,3}(\.[0-9]+)?", tags.get(key, ""))
    return float(match[0]) if match else 0.0


def _direction(tags: Tags) -> int:
    is_implied = tags["highway"] == "motorway" or tags.get("junction") in ("roundabout", "circular")
    return direction_of(tags.get("oneway", "yes" if is_implied else "no")) or 0


def _lane_count(tags: Tags, is_one_way: bool) -> int:
    by_direction = (_number(tags, f"lanes:{way}") for way in ("forward", "backward", "both_ways"))
    kind = tags["highway"]
    usual = 1 if kind != "motorway" and (is_one_way or kind in _NARROW) else 2
    return min(round(_number(tags, "lanes")) or max(round(sum(by_direction)), usual), _MOST_LANES)


def _moved_left(points: FloatArray, offset_m: float) -> FloatArray:
    """Each corner moves along its bisector, so that the stretches stay parallel."""
    steps = np.diff(points[:, 0] + 1j * points[:, 1])
    headings = np.exp(1j * np.angle(steps))
    before, after = np.append(headings[0], headings), np.append(headings, headings[-1])
    half_turns_rad = np.angle(after / before) / 2
    stretch = 1 / np.maximum(np.cos(half_turns_rad), _LEAST_MITRE_COSINE)
    moves_m = offset_m * stretch * 1j * before * np.exp(1j * half_turns_rad)
    return np.asarray(points + np.c_[moves_m.real, moves_m.imag, np.zeros(len(points))])


def lanes_of_way(name: str, points: FloatArray, tags: Tags) -> Iterator[Line]:
    """A way is the middle of its road. Its lanes are numbered from the right, from 1.

    Those of a two-way road may be driven either way, since a way does not say on which side its
    country drives.
    """
    direction = _direction(tags)
    middle, count = Line.of(name, points, direction), _lane_count(tags, bool(direction))
    if count == 1 or len(middle.points) < 2:
        yield middle
        return
    width_m = (_number(tags, "width") or count * _LANE_WIDTH_M) / count
    width_m = min(max(width_m, _LEAST_LANE_WIDTH_M), _LANE_WIDTH_M)  # `width` includes parking
    for lane in range(count):
        moved = _moved_left(middle.points, (lane - (count - 1) / 2) * width_m)
        yield Line(f"{name}:{lane + 1}", moved, middle.is_one_way)
