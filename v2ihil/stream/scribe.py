"""Carries the rows of the loop's journal to the recording."""

import time

from v2ihil.core._session import Session
from v2ihil.traces.recorder import Recorder

TAKE_EVERY_S = 0.02
_BUFFER_BYTES = 1 << 20
# A write holds a core for some 0.3 ms however little it has. Soundings that come faster than that
# feel it on a small machine, so theirs are gathered into fewer writes.
_FAST_ROWS_PER_S = 3000
_GATHER_S = 0.25
_PAUSE_S = 1e-4
"""After each full buffer, for a front end that shares this core."""


class Scribe:
    def __init__(self, session: Session, recorder: Recorder) -> None:
        self._session, self.recorder = session, recorder
        self._buffer, self._filled = bytearray(_BUFFER_BYTES), 0
        self._written_s = time.monotonic()

    def take(self, last: bool) -> None:
        """Call it every TAKE_EVERY_S. Raises RunError once the recording has stopped."""
        has_overrun, taken = self._session.has_overrun, 0
        while True:
            rows = self._session.take_rows(self._buffer, self._filled)
            taken += rows
            self._filled += rows * self._session.row_bytes
            if self._filled + self._session.row_bytes <= _BUFFER_BYTES:
                break
            self._write()
            time.sleep(_PAUSE_S)
        is_fast = taken > _FAST_ROWS_PER_S * TAKE_EVERY_S
        if last or has_overrun or not is_fast or time.monotonic() - self._written_s > _GATHER_S:
            self._write()
        if has_overrun:
            raise self.recorder.failure("the disk does not keep up")
        if last:
            self.recorder.close()

    def _write(self) -> None:
        if self._filled:
            self.recorder.write(memoryview(self._buffer)[: self._filled])
        self._filled, self._written_s = 0, time.monotonic()
