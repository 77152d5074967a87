"""The commands' log, on standard error. Those that run for long write a line of JSON an event."""

import json
import logging
import os
import queue
import threading
from contextlib import suppress
from datetime import UTC, datetime

from v2ihil.core import _engine

_QUEUED_LINES = 1000
_FLUSH_S = 1.0


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        line = {"time": time, "level": record.levelname.lower(), "event": record.getMessage()}
        return json.dumps(line | getattr(record, "fields", {}))


class _NeverWaiting(logging.Handler):
    """A stopped terminal or a full pipe costs lines of the log, and stalls nothing else.

    Unlike `QueueListener`, it does not wait for its thread at exit, nor hold `sys.stderr`'s lock.
    """

    def __init__(self) -> None:
        super().__init__()
        self._lines: queue.Queue[bytes | threading.Event] = queue.Queue(_QUEUED_LINES)
        threading.Thread(target=self._write, name="log", daemon=True).start()

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait(f"{self.format(record)}\n".encode())

    def flush(self) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait(written := threading.Event())
            written.wait(_FLUSH_S)

    def _write(self) -> None:
        while True:
            line = self._lines.get()
            if isinstance(line, threading.Event):
                line.set()
            else:
                with suppress(OSError):
                    os.write(2, line)


def leave_out_warnings() -> None:
    """For a command that shows the decisions' warnings in its own way."""
    _engine.LOG.setLevel(logging.ERROR)


def log_as_json(level: int) -> None:
    handler = _NeverWaiting()
    handler.setFormatter(_JsonLines())
    logging.basicConfig(level=level, handlers=[handler], force=True)
