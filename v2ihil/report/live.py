"""Follows the daemon as an ordinary subscriber, on a terminal or line by line."""

import os
import select
import sys
import termios
import time
import tty
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from rich.console import Console
from rich.live import Live

from v2ihil.config import Config
from v2ihil.core.records import Warnings
from v2ihil.geometry.lanes import read_lanes
from v2ihil.report.fleet import Fleet
from v2ihil.report.ground import Ground
from v2ihil.report.picture import Picture
from v2ihil.report.screen import draw, summary_line, warning_line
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
    subscriber: Subscriber, config: Config, every_s: float, seconds: float
) -> Iterator[Fleet]:
    now_s = time.monotonic()
    fleet, end_s = Fleet(config.sounding.period_s, now_s, config.unit_names), now_s + seconds
    while now_s < end_s:
        due_s = min(now_s + every_s, end_s)
        while now_s < due_s:
            messages = _gather(subscriber, min(now_s + FRAME_S, due_s))
            now_s = time.monotonic()
            fleet.update(messages, now_s)
        yield fleet


def _is_our_keyboard() -> bool:
    """A job in the background is stopped if it touches the terminal's settings."""
    if not (sys.stdin and sys.stdin.isatty()):
        return False
    with suppress(OSError):
        return os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
    return True


@contextmanager
def _keyboard() -> Iterator[Callable[[], bytes]]:
    """Yields a function that gives the keys pressed since its last call."""
    if not _is_our_keyboard():
        yield bytes
        return
    keys = sys.stdin.fileno()
    settings = termios.tcgetattr(keys)
    try:
        tty.setcbreak(keys, termios.TCSANOW)
        yield lambda: os.read(keys, 256) if select.select([keys], [], [], 0)[0] else b""
    finally:
        with suppress(termios.error):
            termios.tcsetattr(keys, termios.TCSAFLUSH, settings)


def _write_lines(frames: Iterator[Fleet], file: TextIO) -> None:
    explained: set[Warnings] = set()
    for fleet in frames:
        lines = [warning_line(each) for each in fleet.warnings() if each not in explained]
        explained.update(fleet.warnings())
        for line in (*lines, summary_line(fleet)):
            print(time.strftime("%H:%M:%S"), line, file=file, flush=True)


def watch(
    config: Config, file: TextIO, seconds: float = float("inf"), unit: str | None = None
) -> None:
    """Takes over the screen if `file` is a terminal, and otherwise writes a line a second.

    With `unit`, the screen shows only that unit's stretch of a corridor.
    """
    console = Console(file=file, force_terminal=file.isatty())
    focus = None if unit is None else config.unit_index(unit)
    with Subscriber(config) as subscriber:
        if not console.is_terminal or console.is_dumb_terminal:
            _write_lines(_frames(subscriber, config, LINE_S, seconds), file)
            return
        picture = Picture(
            Ground(config, read_lanes(config)), console.encoding.startswith("utf"), focus
        )
        with _keyboard() as pressed, Live(console=console, screen=True, auto_refresh=False) as live:
            for fleet in _frames(subscriber, config, FRAME_S, seconds):
                if b"q" in pressed().lower():
                    return
                live.update(draw(fleet, picture, *console.size), refresh=True)
