"""The times of a front end's soundings, and the rate that they show."""

import logging
import statistics
import time

_log = logging.getLogger(__name__)
_CLOCKS_AGREE_S = 0.1
_REPORT_EVERY_S = 10.0
_SLOW = 1.1


class Timeline:
    """A device's time, carried on by the host's clock wherever the device's starts again."""

    def __init__(self, period_s: float) -> None:
        self._period_s, self._shift_s, self._may_reset = period_s, 0.0, False
        self._last: tuple[float, float] | None = None
        """The last stamp, and the host's time then."""
        self._gaps_s: list[float] = []
        self._first_s = self._latest_s = self._reported_s = 0.0
        self._counted = 0

    def expect_reset(self) -> None:
        self._may_reset = True

    def stamp(self, device_s: float) -> float:
        host_s = time.monotonic()
        if self._last:
            last_s, host_gap_s = self._last[0], max(host_s - self._last[1], self._period_s)
            gap_s = device_s + self._shift_s - last_s
            if gap_s <= 0 or (self._may_reset and abs(gap_s - host_gap_s) > _CLOCKS_AGREE_S):
                self._shift_s += host_gap_s - gap_s
        self._last, self._may_reset = (device_s + self._shift_s, host_s), False
        return self._last[0]

    def count(self) -> None:
        """The last stamp was that of a sounding which the daemon took."""
        assert self._last
        time_s = self._last[0]
        if self._counted:
            self._gaps_s.append(time_s - self._latest_s)
        else:
            self._first_s = self._reported_s = time_s
        self._counted, self._latest_s = self._counted + 1, time_s
        if time_s - self._reported_s >= _REPORT_EVERY_S:
            self._report()

    def _report(self) -> None:
        rate_hz, gap_s = len(self._gaps_s) / sum(self._gaps_s), statistics.median(self._gaps_s)
        self._gaps_s, self._reported_s = [], self._latest_s
        fields = {"fields": {"rate_hz": round(rate_hz, 1)}}
        if gap_s > _SLOW * self._period_s:
            cure = f"Set [sounding] period_s = {gap_s:.2g} or more, here and in the daemon."
            _log.warning("The radio is slower than planned. %s", cure, extra=fields)
        else:
            _log.info("sounding", extra=fields)

    @property
    def rate_hz(self) -> float:
        """Over the whole run, outages included."""
        return (self._counted - 1) / (self._latest_s - self._first_s) if self._counted > 1 else 0.0
