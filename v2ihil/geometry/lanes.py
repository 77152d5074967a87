"""The lanes of a map."""

from dataclasses import dataclass

from v2ihil.config import Config
from v2ihil.core.arrays import FloatArray
from v2ihil.core.errors import InputError


@dataclass(frozen=True, eq=False)
class Lanes:
    names: tuple[str, ...]
    lines: tuple[FloatArray, ...]
    """Each centre line as rows of x and y in the site's frame. It may be driven either way."""


def read_lanes(config: Config) -> Lanes | None:
    """The lanes of `[road] map`, or None where there is one straight lane or no road."""
    if config.road.map:
        raise InputError(f"{config.road.map}: maps cannot be read yet.")
    return None
