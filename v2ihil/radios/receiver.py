"""Receivers: what each must offer, how it is tuned, and a clock for those that have none."""

import time
from typing import NamedTuple, Protocol

from v2ihil.config import Config
from v2ihil.core.arrays import ComplexArray
from v2ihil.core.errors import RunError

_CN0566_INTERMEDIATE_HZ = 2.2e9
_UNIX_ORIGIN_S = time.time() - time.monotonic()


class Block(NamedTuple):
    time_s: float
    """Of the first sample."""
    samples: ComplexArray
    """Samples x channels, with 1 for full scale."""
    is_timed: bool = False
    """It starts a whole number of periods after the last block, by the device's own clock."""


class LostBlockError(RunError):
    """One block was lost, and the next may come. `cause` is the name under which it is counted."""

    def __init__(self, cause: str, message: str) -> None:
        super().__init__(message)
        self.cause = cause


class Receiver(Protocol):
    """An open receiver. A failure raises RunError."""

    def read(self, period_s: float) -> Block:
        """The next period's block, which starts at least `[radio] settle_s` after this call."""

    def close(self) -> None: ...


def mixer_hz(config: Config) -> float | None:
    """The oscillator of the mixer in front of the receiver, if there is one."""
    radio = config.radio
    if radio.lo_hz is None and radio.frequency_hz and config.driver.kind == "cn0566":
        return radio.frequency_hz + _CN0566_INTERMEDIATE_HZ
    return radio.lo_hz


def intermediate_hz(config: Config) -> float:
    """The signal's frequency at the receiver. It is negative where the mixer's oscillator lies
    above the signal, which conjugates the baseband."""
    return (config.radio.frequency_hz or 0) - (mixer_hz(config) or 0)


class HostClock:
    """Paces reads, in Unix time that is never stepped."""

    def __init__(self) -> None:
        self._last_s = float("-inf")

    def wait(self, settle_s: float, period_s: float) -> float:
        """Returns the time, once the array has settled and a period has passed."""
        now_s = time.monotonic()
        self._last_s = max(self._last_s + period_s, now_s + settle_s)
        time.sleep(self._last_s - now_s)
        return self.now_s()

    @staticmethod
    def now_s() -> float:
        return _UNIX_ORIGIN_S + time.monotonic()
