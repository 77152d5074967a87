"""A satellite receiver's log, NMEA or GPX, as rows of time, latitude, longitude and altitude.

An altitude of NaN is not known.
"""

import logging
import math
from collections.abc import Iterator
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

import gpxpy
import numpy as np
import pynmea2

from v2ihil.core.arrays import FloatArray
from v2ihil.core.errors import InputError
from v2ihil.files.text import read_text

MAX_CHARACTERS = 1 << 25
_DAY_S = 86400
_log = logging.getLogger(__name__)


Position = tuple[float, float, float]


def _position(sentence: Any) -> Position | None:
    """None while the receiver has no fix."""
    if sentence.sentence_type == "GGA":
        is_fix = bool(sentence.gps_qual)
    else:
        is_fix = sentence.sentence_type in ("RMC", "GLL") and sentence.status == "A"
    if not is_fix:
        return None
    if sentence.lat_dir not in ("N", "S") or sentence.lon_dir not in ("E", "W"):
        raise ValueError
    altitude_m = getattr(sentence, "altitude", None)  # only GGA has one
    return (
        sentence.latitude,
        sentence.longitude,
        altitude_m if isinstance(altitude_m, float) else math.nan,
    )


def _sentences(path: Path) -> Iterator[tuple[float, date | None, Position | None]]:
    """The time of day, the date and the position. A serial line garbles a sentence now and then."""
    damaged = []
    for number, line in enumerate(read_text(path, MAX_CHARACTERS).split("\n"), 1):
        _, dollar, text = line.rpartition("$")  # a logger may put its own stamp in front
        if not dollar or text[2:6] not in ("RMC,", "GGA,", "GLL,", "ZDA,") or text[0] == "P":
            continue
        try:
            body, _, tail = text.partition("*")
            sentence = pynmea2.parse(f"${body}*{tail[:2]}", check=True)
            position, clock = _position(sentence), sentence.timestamp
            if position or (clock and sentence.sentence_type == "ZDA" and sentence.year):
                day = getattr(sentence, "datestamp", None)
                time_s = 3600 * clock.hour + 60 * clock.minute + clock.second
                yield (
                    time_s + 1e-6 * clock.microsecond,
                    day and date(*day.timetuple()[:3]),
                    position,
                )
        except (ValueError, TypeError, AttributeError):
            damaged.append(number)
    if damaged:
        _log.warning(
            "%s: line %d is damaged or fails its checksum. Such sentences are skipped: %d in all.",
            *(path, damaged[0], len(damaged)),
        )


def read_nmea(path: Path) -> FloatArray:
    """Times are Unix seconds. If no sentence has a date, they count from the first midnight UTC."""
    fixes: dict[float, Position] = {}
    last_s, first_day_s, is_dated = None, 0.0, False
    for time_s, day, position in _sentences(path):
        if day:
            midnight_s = datetime(day.year, day.month, day.day, tzinfo=UTC).timestamp()
        if day and is_dated:
            time_s += midnight_s - first_day_s
        elif last_s is not None:
            time_s += _DAY_S * round((last_s - time_s) / _DAY_S)
        if day and not is_dated:
            first_day_s, is_dated = midnight_s - time_s // _DAY_S * _DAY_S, True
        last_s = time_s
        if position:
            *place, altitude_m = fixes.setdefault(round(time_s, 6), position)
            if math.isnan(altitude_m):
                fixes[round(time_s, 6)] = place[0], place[1], position[2]
    if not fixes:
        raise InputError(f"{path}: has no position fix. Log the RMC or GGA sentences of a drive.")
    return np.array([(first_day_s + time_s, *position) for time_s, position in fixes.items()])


def read_gpx(path: Path) -> FloatArray:
    """The points of all its tracks. Times are Unix seconds, and UTC where they name no zone."""
    text = read_text(path, MAX_CHARACTERS).lstrip()
    if "<!DOCTYPE" in text:
        raise InputError(f"{path}: GPX has no DOCTYPE. Remove it.")
    try:
        points = [point for point, *_ in gpxpy.parse(text).walk()]
    except (gpxpy.gpx.GPXException, ValueError) as error:
        raise InputError(f"{path}: is not GPX: {str(error)[:200]}. Export it again.") from None
    rows = []
    for number, point in enumerate(points, 1):
        if not point.time:
            raise InputError(f"{path}: track point {number} has no valid <time>. Export the times.")
        time = point.time if point.time.tzinfo else point.time.replace(tzinfo=UTC)
        altitude_m = math.nan if point.elevation is None else point.elevation
        rows.append((time.timestamp(), point.latitude, point.longitude, altitude_m))
    if not rows:
        raise InputError(f"{path}: has no <trkpt>. Export the recorded track, and not a route.")
    return np.array(rows)
