"""What the doctor has to say."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from v2ihil.config.units import OWN_TABLES

MORE = "Record for longer, or make the source stronger."
THE_REST = "The angle, the chains and the elements: cure the above, and ask again."


@dataclass(frozen=True)
class Finding:
    fault: str
    """Its name in docs/lab.md."""
    message: str
    """What is wrong and what to do, in plain words."""
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The cure, for `Config.updated`. Empty if no setting cures it."""


Remarks = Iterator[Finding | str]
"""A string is something that could not be checked."""


def cured(fault: str, message: str, section: str, **keys: Any) -> Finding:
    """A finding whose message ends with the settings that cure it, as TOML."""
    lines = " and ".join(f"{key} = {json.dumps(value)}" for key, value in keys.items())
    return Finding(fault, f"{message} Set [{section}] {lines}.", {section: keys})


def in_own_tables(cure: str) -> str:
    """For a unit of a corridor, whose cure must not change the others. They share the period."""
    return re.sub(rf"\[({'|'.join(OWN_TABLES)})\](?! period_s)", r"[units.\1]", cure)


def rounded(values: Iterable[float], digits: int) -> list[float]:
    return [round(float(value), digits) + 0.0 for value in values]


def listed(noun: str, numbers: Iterable[Any]) -> str:
    """ "chain 2", or "chains 0, 3"."""
    texts = [str(number) for number in numbers]
    return f"{noun}{'s' * (len(texts) > 1)} {_first_dozen(texts)}"


def signed(values: Iterable[float]) -> str:
    return _first_dozen([f"{value:+.0f}" for value in values])


def _first_dozen(texts: list[str]) -> str:
    return ", ".join(texts[:12]) + f" and {len(texts) - 12} more" * (len(texts) > 12)
