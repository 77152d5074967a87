"""Dates and times of day, as seconds."""

import re
from datetime import UTC, datetime, time
from functools import lru_cache

_CLOCK = re.compile(
    r"(?:(?P<date>.*?[0-9]),?[T _]+|(?P<days>[0-9]{1,5}):)?"
    r"(?P<hours>[0-9]{1,4}):(?P<minutes>[0-5][0-9]):(?P<seconds>[0-6][0-9](?:[.,][0-9]+)?)"
    r" ?(?P<half>[AP]M)? ?(?:Z|UTC|GMT)?"
    r"(?:(?P<zone>[+-][01][0-9]):?(?P<zone_minutes>[0-5][0-9])?)?",
    re.IGNORECASE,
)
_MINUTES = re.compile(r"([0-9]{1,4}):([0-5][0-9][.,][0-9]+)")
_CURE = "Write seconds, or a date as 2026-03-04T10:00:00.25"


@lru_cache(maxsize=64)
def _midnight_s(text: str) -> float:
    from dateutil import parser

    # Is the day before the month? Not after a year, and always where there are points.
    orders = [False] if re.match("[0-9]{4}", text) else [True] if "." in text else [True, False]
    try:
        # Two defaults show up a date that lacks a part.
        days = {
            parser.parse(
                text, default=datetime(2000 + 4 * k, k, k), dayfirst=order, ignoretz=True
            ).date()
            for order in orders
            for k in (1, 3)
        }
    except (ValueError, ArithmeticError):
        raise ValueError(f"is not a date. {_CURE}") from None
    if len(days) > 1:
        raise ValueError(f"may be more than one date, as day and month can swap. {_CURE}")
    return datetime.combine(days.pop(), time(), UTC).timestamp()


def parse_time(text: str) -> float:
    """Unix seconds, in UTC where no zone is named; with no date, seconds since midnight.

    The ValueError's message goes on from the text.
    """
    text = text.removeprefix("'")
    if short := _MINUTES.fullmatch(text):
        return 60 * int(short[1]) + float(short[2].replace(",", "."))
    match = _CLOCK.fullmatch(text)
    if not match:
        raise ValueError(f"is not a time with its seconds. {_CURE}")
    hours = int(match["hours"])
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].upper() == "PM")
    minutes = 60 * (24 * int(match["days"] or 0) + hours) + int(match["minutes"])
    if zone := match["zone"]:
        minutes -= 60 * int(zone) + int(zone[0] + (match["zone_minutes"] or "0"))
    start_s = _midnight_s(match["date"]) if match["date"] else 0
    return start_s + 60 * minutes + float(match["seconds"].replace(",", "."))
