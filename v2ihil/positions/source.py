"""What the live sources of fixes share."""

import logging
import re
from collections import Counter
from typing import NamedTuple, Protocol

from v2ihil.core.errors import InputError
from v2ihil.positions.fix import Fix

_log = logging.getLogger(__name__)
_ADDRESS = re.compile(r"(?:(?:\[(?P<six>.+)\]|(?P<host>[^\s:]+)):)?(?P<port>[0-9]{1,5})")


class Received(NamedTuple):
    vehicle: int
    fix: Fix
    age_s: float
    """By this computer's clock, which may be wrong."""


class Source(Protocol):
    def read(self) -> list[Received]:
        """What has come since the last call."""

    def close(self) -> None: ...


class Counts(Counter[str]):
    """What became of the messages. The first of each kind that is skipped is logged."""

    def skip(self, kind: str, cause_and_cure: str) -> None:
        if not self[kind]:
            _log.warning("%s More of this kind are only counted, as %r.", cause_and_cure, kind)
        self[kind] += 1


def parse_address(text: str, option: str) -> tuple[str, int]:
    """A port alone is on loopback."""
    match = _ADDRESS.fullmatch(text.strip())
    if not match or int(match["port"]) > 65535:
        raise InputError(f"{option} {text[:80]!r} is not an address. Write PORT or HOST:PORT.")
    return match["six"] or match["host"] or "127.0.0.1", int(match["port"])
