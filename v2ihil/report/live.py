"""Follows the daemon as an ordinary subscriber, on a terminal or line by line."""

import time
from collections.abc import Iterator
from typing import TextIO

from rich.console import Console
from rich.live import Live

from v2ihil.config import Config
from v2ihil.report.fleet import Fleet
from v2ihil.report.screen import draw, summary_line
from v2ihil.stream.client import Decisions, Subscriber

FRAME_S = 0.125
LINE_S = 1.0
_MOST_DECISIONS = 1 << 16
"""Held at once, so that a flood costs no memory."""


def _gather(subscriber: Subscriber, until_s: float) -> list[Decisions]:
    messages, decisions = [], 0
    while decisions < _MOST_DECISIONS and (left_s := until_s - time.monotonic()) > 0:
        if message := subscriber.receive(left_s):
            messages.append(message)
            decisions += len(message.records)
    return messages


def _frames(
    subscriber: Subscriber, period_s: float, every_s: float, seconds: float
) -> Iterator[Fleet]:
    now_s = time.monotonic()
    fleet, end_s = Fleet(period_s, now_s), now_s + seconds
    while now_s < end_s:
        due_s = min(now_s + every_s, end_s)
        while now_s < due_s:
            messages = _gather(subscriber, min(now_s + FRAME_S, due_s))
            now_s = time.monotonic()
            fleet.update(messages, now_s)
        yield fleet


def watch(config: Config, file: TextIO, seconds: float = float("inf")) -> None:
    """Takes over the screen if `file` is a terminal, and otherwise writes a line a second."""
    console, period_s = Console(file=file, force_terminal=file.isatty()), config.sounding.period_s
    with Subscriber(config) as subscriber:
        if not console.is_terminal or console.is_dumb_terminal:
            for fleet in _frames(subscriber, period_s, LINE_S, seconds):
                print(time.strftime("%H:%M:%S"), summary_line(fleet), file=file, flush=True)
            return
        with Live(console=console, screen=True, auto_refresh=False) as live:
            for fleet in _frames(subscriber, period_s, FRAME_S, seconds):
                live.update(draw(fleet, config, *console.size), refresh=True)
