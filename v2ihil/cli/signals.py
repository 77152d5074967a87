"""The signals that end a command. Each lets it close its recording and remove unfinished files."""

import signal
from collections.abc import Callable


def on_termination(stop: Callable[[], object]) -> None:
    """Calls `stop` at SIGTERM, and at SIGHUP unless that is ignored, as it is under nohup."""

    def hang_up(*_: object) -> None:
        # A closing terminal and its shell each send one, and the second must not cut the end short.
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
        stop()

    signal.signal(signal.SIGTERM, lambda *_: stop())
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, hang_up)


def on_stop(stop: Callable[[], object]) -> None:
    """The same and at Ctrl-C, for a command that runs until it is stopped."""
    on_termination(stop)
    signal.signal(signal.SIGINT, lambda *_: stop())
