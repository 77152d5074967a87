"""Three clocks meet in a report: the satellites', this computer's and the radio's."""

import logging
from collections import deque
from statistics import median_low

MAX_AGE_S = 1.0
_MESSAGES = 5
"""A median of so many ignores two stray stamps."""
_MAX_VEHICLES = 65536
_log = logging.getLogger(__name__)


class RadioClock:
    """The radio's time at an instant of Unix time, from when the decisions on its soundings arrive.

    They arrive after they were stamped, so this clock runs late by that delay, and never early.
    Until a stamp of the radio has come, it is Unix time.
    """

    def __init__(self) -> None:
        self._offsets_s: deque[float] = deque(maxlen=_MESSAGES)

    def note_stamp(self, radio_s: float, now_s: float) -> None:
        self._offsets_s.append(radio_s - now_s)

    def at(self, now_s: float) -> float:
        return now_s + median_low(self._offsets_s or [0])


class Ages:
    """How old each fix is. A sender whose clock is not this computer's is taken to be prompt."""

    def __init__(self) -> None:
        self._recent_s: dict[int, deque[float]] = {}
        self._has_warned = False
        self._prior_s: list[float] = []
        """Once any sender has borne out this computer's clock, one old fix does not refute it."""

    def correct(self, vehicle: int, age_s: float) -> float:
        recent_s = self._recent_s.pop(vehicle, deque(self._prior_s, _MESSAGES))
        recent_s.append(age_s)
        self._recent_s[vehicle] = recent_s
        if len(self._recent_s) > _MAX_VEHICLES:
            del self._recent_s[next(iter(self._recent_s))]
        usual_s = median_low(recent_s)
        if abs(usual_s) <= MAX_AGE_S:
            self._prior_s = [0.0]
        elif not self._has_warned:
            self._has_warned = True
            _log.warning(
                "Vehicle %d's clock is %.1f s %s this computer's. Its fixes are timed by their "
                "arrival, so they lag by their delay. Set this computer's clock by NTP or gpsd.",
                *(vehicle, abs(usual_s), "behind" if usual_s > 0 else "ahead of"),
            )
        return max(age_s - (0 if 0 <= usual_s <= MAX_AGE_S else usual_s), 0)
