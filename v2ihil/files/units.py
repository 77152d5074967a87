"""The units that a header may name, and values that look as if they were in another."""

import logging
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

_log = logging.getLogger(__name__)
_DOUBTFUL_PERIOD_S = 2.0
_TURN_RAD = math.tau + 0.02
"""With room for rounding, as in 6.3."""


class Ratio(NamedTuple):
    """Two numbers, since 131 / 1000 is 0.131 to the last bit, and 131 * 0.001 is not."""

    times: float = 1
    per: float = 1


def _spelt(sizes: dict[str, tuple[float, float]]) -> dict[str, Ratio]:
    return {word: Ratio(*size) for words, size in sizes.items() for word in words.split()}


TIME = _spelt(
    {
        "s sec secs second seconds": (1, 1),
        "ms msec millis millisecond milliseconds": (1, 1e3),
        "us usec micros microsecond microseconds": (1, 1e6),
        "ns nsec nanos nanosecond nanoseconds": (1, 1e9),
        "ps": (1, 1e12),
        "min minutes": (60, 1),
        "h hr hours": (3600, 1),
    }
)
LENGTH = _spelt(
    {
        "m metre metres meter meters": (1, 1),
        "km": (1e3, 1),
        "cm": (1, 100),
        "mm": (1, 1e3),
        "ft feet foot": (3048, 1e4),
        "in inch inches": (254, 1e4),
        "yd yards": (9144, 1e4),
        "mi miles": (1609344, 1e3),
    }
)
ANGLE = _spelt(
    {
        "deg degs degree degrees": (1, 1),
        "rad radian radians": (180, math.pi),
        "mrad": (0.18, math.pi),
    }
)
SPEED = _spelt(
    {
        "mps ms ms1": (1, 1),
        "kmh kph kmph": (1, 3.6),
        "mph": (0.44704, 1),
        "fps fts ftps": (0.3048, 1),
        "kn kt knots": (1852, 3600),
    }
)
GAIN = _spelt({"db dbi": (1, 1)})
POWER = _spelt({"db dbm dbi dbw dbfs lin linear w mw uw nw pw": (1, 1)})
"""Only ratios of powers matter, so `Column.decibels` is all the conversion that they need."""

DIMENSIONS = {"s": TIME, "ms": TIME, "us": TIME, "ns": TIME, "m": LENGTH, "mps": SPEED}
DIMENSIONS |= {"deg": ANGLE, "rad": ANGLE, "db": GAIN}
"""By the last word of one of our own names."""


def is_unit(word: str) -> bool:
    return any(word in units for units in (*DIMENSIONS.values(), POWER))


def likely_time_unit(value: float, most_s: float) -> str:
    """The largest part of a second in which `value` is at most `most_s`, for a message."""
    names = {"ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
    unit = next((unit for unit in names if value / TIME[unit].per <= most_s), "ns")
    return f"The times look like {names[unit]}. If so, name them time_{unit}"


def warn_if_slow(source: object, period_s: float) -> None:
    if period_s >= _DOUBTFUL_PERIOD_S:
        cure = likely_time_unit(period_s, 1)
        _log.warning("%s: its soundings are usually %g s apart. %s.", source, period_s, cure)


def warn_if_radians(source: object, name: str, values_deg: ArrayLike) -> None:
    values = np.abs(np.asarray(values_deg, float))
    if values.max(initial=0) <= _TURN_RAD and (values % 1).any():
        _log.warning(
            "%s: no %s is over %.3g, so they look like radians. If so, write rad for deg in the "
            "header.",
            *(source, name, values.max()),
        )


def degrees_hint(values_rad: ArrayLike, most_rad: float = _TURN_RAD) -> str:
    """A sentence for angles that are too large to be radians, or else ""."""
    values = np.ravel(np.asarray(values_rad, float))
    largest = float(values[np.abs(values).argmax()]) if len(values) else 0
    if not most_rad < abs(largest) <= 720:
        return ""
    return f"It looks like degrees: {largest:g} degrees is {math.radians(largest):.4f} rad."
