"""What each status, reason and event is called, and its colour."""

from typing import NamedTuple

from v2ihil.config import Config
from v2ihil.core.records import Handover, Reason, Status, Warnings
from v2ihil.report.drives import Event

_GREEN, _AMBER, _RED, _PURPLE, _GREY = "#3a9d78", "#e9a820", "#cc3311", "#8a4fbf", "#9aa2ac"

STATUSES = {
    Status.TRACKING: _GREEN,
    Status.COASTING: _AMBER,
    Status.SEARCHING: _GREY,
    Status.LOST: _RED,
}

REASONS = {
    Reason.MOVED: ("car moved", "•", "o", ""),
    Reason.ACQUIRED: ("found", "▲", "^", _GREEN),
    Reason.REACQUIRED: ("found again", "◆", "D", _RED),
    Reason.REPORTED: ("position report", "■", "s", _PURPLE),
}
"""The meaning, its sign in a legend and in Matplotlib, and its colour if that is not the line's."""

HANDOVERS = {
    Handover.FIRST_HEARD: ("first heard", "▲", "^"),
    Handover.BETTER_RATE: ("better rate", "●", "o"),
    Handover.BLOCKED: ("blocked", "◆", "D"),
    Handover.SILENT: ("unit silent", "✖", "X"),
}
"""The reason, and its sign in a legend and in Matplotlib."""

_UNIT_COLOURS = ("#0072b2", "#e08a00", "#009e73", "#c4589b", "#45aee0", "#8c6d31", "#7a52c7")


def unit_colour(unit: int) -> str:
    return _UNIT_COLOURS[unit % len(_UNIT_COLOURS)]


def array_words(config: Config) -> str:
    array = config.array
    shape = f"{array.rows} x " * (array.rows > 1) + str(array.columns)
    only = ", powers only" * (config.sounding.kind == "powers")
    return f"{shape} antennas, {count(array.rf_chains, 'RF chain')}{only}"


class Wording(NamedTuple):
    name: str
    colour: str
    meaning: str


EVENTS = {
    Event.FOUND: Wording("found", _GREEN, "Tracking began, or began again."),
    Event.COASTING: Wording(
        "coasting", _AMBER, "The car is not detected. The beam follows the forecast."
    ),
    Event.LOST: Wording("lost", _RED, "The track was given up."),
    Event.SEARCHING: Wording("searching", _GREY, "The search began again."),
    Event.JUMP: Wording("jump", _PURPLE, "The track moved at once to another direction."),
    Event.RESTART: Wording(
        "restart", _PURPLE, "The radio's clock went back, and a new drive began."
    ),
    Event.LATE: Wording("late", _AMBER, "Older than the vehicle's last sounding, and skipped."),
    Event.DUPLICATE: Wording(
        "duplicate", _AMBER, "As old as the vehicle's last sounding, and skipped."
    ),
    Event.REFUSED: Wording("refused", _RED, "The engine could not use the input."),
    Event.STALE: Wording(
        "stale", _AMBER, "Waited in a backlog. It was tracked on, and got no plan."
    ),
    Event.GAP: Wording("gap", _AMBER, "Messages from the radio are missing before this one."),
    Event.SLOW: Wording("slow", _RED, "The answer left after its deadline."),
    Event.DAMAGED: Wording(
        "damaged", _RED, "The row has changed since it was recorded, and is left out."
    ),
}


WARNING_COLOUR = _RED


def warning_name(warning: Warnings) -> str:
    return str(warning.name).lower().replace("_", " ").replace("dc ", "DC ")


def duration(seconds: float) -> str:
    """To three digits, in the unit that suits it."""
    for unit, size in (("h", 3600), ("min", 60), ("s", 1), ("ms", 1e-3)):
        if seconds >= (2 if size > 1 else 0.9995) * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{1e6 * seconds:.3g} µs" if seconds else "0 s"


def count(number: float, noun: str) -> str:
    plural = "es" if noun.endswith("h") else "s"
    return f"{number:,.0f} {noun}{plural * bool(number != 1)}"
