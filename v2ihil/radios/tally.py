"""Counts what goes wrong in a front end, and logs it without flooding."""

import logging
import time
from collections import Counter

_log = logging.getLogger(__name__)
_WARN_EVERY_S = 2.0


class Tally:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._warned_s: dict[str, float] = {}

    def warn(self, cause: str, message: str, count: int = 1) -> None:
        self.counts[cause] += count
        if time.monotonic() - self._warned_s.get(cause, float("-inf")) >= _WARN_EVERY_S:
            self._warned_s[cause] = time.monotonic()
            _log.warning(message, extra={"fields": {cause: self.counts[cause]}})
