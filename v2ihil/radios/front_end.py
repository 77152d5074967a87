"""The loop of every real radio: apply the plan, read a block under it, send it, get the next."""

import logging
import math
import time
from typing import Any, NamedTuple, Self

import numpy as np

from v2ihil.config import Config
from v2ihil.core.arrays import IntArray
from v2ihil.core.errors import RunError
from v2ihil.core.records import SOUNDING, Result, Status
from v2ihil.radios.handshake import connect
from v2ihil.radios.receiver import Block, LostBlockError
from v2ihil.radios.sounder import Sounder
from v2ihil.radios.tally import Tally
from v2ihil.radios.timeline import Timeline
from v2ihil.stream.client import NoAnswerError, RadioClient
from v2ihil.stream.wire import Fault, Plans, RefusedError

_log = logging.getLogger(__name__)
_ANSWER_SHARE = 0.1
"""Of the time-out: the wait for one answer, after which it shakes hands again."""
_LOSSES_BEFORE_REOPENING = 8
_PASSING = (Fault.STALE, Fault.TOO_FAST, Result.FULL, Result.BAD_VALUE)
_NEW_DAEMON = (Fault.MISMATCH, Result.BAD_PLAN)
FAULTS = (
    "overflows",
    "timeouts",
    "late_reads",
    "disconnections",
    "clipped",
    "refused",
    "unanswered",
)


class _Plan(NamedTuple):
    number: int
    codes: IntArray


class FrontEnd:
    """A context manager. Devices that opened once are opened again after every failure.

    It raises NoAnswerError once the daemon has been silent for `timeout_s`.
    """

    def __init__(self, config: Config, timeout_s: float = 10, lockstep: bool = False) -> None:
        self._config, self._timeout_s, self._lockstep = config, timeout_s, lockstep
        self._tally, self._timeline = Tally(), Timeline(config.sounding.period_s)
        self._client: RadioClient | None = None
        self._plan: _Plan | None = None
        self._losses = self._rest_periods = 0
        self._sounder: Sounder | None = Sounder(config, self._tally)

    def run(self, duration_s: float = math.inf) -> None:
        end_s = time.monotonic() + duration_s
        while time.monotonic() < end_s:
            self.step()

    def step(self) -> Plans | None:
        """Takes one sounding and returns its answer, or None after a failure or in a rest."""
        if self._client is None:
            self._client = connect(self._config, self._timeout_s, self._lockstep)
            self._client.timeout_s, self._plan = _ANSWER_SHARE * self._timeout_s, None
        block = self._take(self._client)
        if block is None:
            return None
        if self._rest_periods:  # the stream is still read, or it would overflow
            self._rest_periods -= 1
            return None
        try:
            plans = self._send(self._client, block)
            self._keep(self._client, plans)
        except NoAnswerError as error:
            self._tally.warn("unanswered", str(error))
            self._hang_up()
        except RefusedError as refusal:
            if refusal.code not in _PASSING + _NEW_DAEMON:
                raise
            self._tally.warn("refused", str(refusal))
            if refusal.code in _NEW_DAEMON:
                self._hang_up()
        else:
            return plans
        return None

    def _take(self, client: RadioClient) -> Block | None:
        try:
            sounder = self._sounder or self._reopen()
            if self._plan is None:
                block = Block(sounder.time_s(), np.zeros((1, 0), np.complex64))
            elif client.site.probes:
                block = sounder.powers(client.site, self._plan.codes)
            else:
                block = sounder.block(self._plan.codes)
        except LostBlockError as loss:
            self._tally.warn(loss.cause, str(loss))
            self._losses += 1
            if self._losses >= _LOSSES_BEFORE_REOPENING:
                self._give_up(f"{self._losses} blocks in a row were lost.")
        except RunError as error:
            self._give_up(str(error))
        else:
            self._losses = 0
            return block
        return None

    def _give_up(self, cause: str) -> None:
        message = f"{cause} Trying again every {self._config.driver.retry_s:g} s."
        self._tally.warn("disconnections", message, count=self._sounder is not None)
        self._close_devices()

    def _reopen(self) -> Sounder:
        time.sleep(self._config.driver.retry_s)
        self._sounder, self._losses = Sounder(self._config, self._tally), 0
        self._timeline.expect_reset()
        _log.info("The radio is open again.")
        return self._sounder

    def _send(self, client: RadioClient, block: Block) -> Plans:
        radio, head = self._config.radio, np.zeros(1, SOUNDING)
        head["vehicle"], head["time_s"] = radio.vehicle, self._timeline.stamp(block.time_s)
        head["plan"] = self._plan.number if self._plan else 0
        if self._plan is None or client.site.probes:
            return client.sound(head, block.samples)
        pilot, period_s = self._config.pilot, self._config.sounding.period_s
        timed = block.is_timed and pilot.keeps_its_delay(period_s * pilot.sample_rate_hz)
        return client.sound_blocks(head, block.samples[None], [radio.cyclic_shift], timed=timed)

    def _keep(self, client: RadioClient, plans: Plans) -> None:
        decision = plans.decisions[0]
        if decision["result"] == Result.LATE:  # these times only rise, so that track is older
            client.release([self._config.radio.vehicle])
            self._plan = None
            return
        if self._plan:
            self._tally.counts["soundings"] += 1
            self._tally.counts["tracking"] += int(decision["status"] == Status.TRACKING)
            self._timeline.count()
        self._rest_periods = int(decision["rest_periods"])
        plan = _Plan(int(decision["plan"]), plans.codes[0].copy())
        self._plan = None if self._rest_periods else plan

    def summary(self) -> dict[str, Any]:
        counts = self._tally.counts
        return {
            **{name: counts[name] for name in ("soundings", "tracking")},
            "rate_hz": self._timeline.rate_hz,
            "planned_rate_hz": 1 / self._config.sounding.period_s,
            **{fault: counts[fault] for fault in FAULTS},
        }

    def _hang_up(self) -> None:
        if self._client:
            self._client.close()
        self._client = None

    def _close_devices(self) -> None:
        if self._sounder:
            self._sounder.close()
        self._sounder = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._hang_up()
        self._close_devices()


def describe(summary: dict[str, Any]) -> str:
    faults = [f"{summary[name]} {name.replace('_', ' ')}" for name in FAULTS if summary[name]]
    return (
        f"soundings  {summary['soundings']} ({summary['tracking']} tracking)\n"
        f"rate       {summary['rate_hz']:.1f} a second, of {summary['planned_rate_hz']:g} planned\n"
        f"faults     {', '.join(faults) or 'none'}"
    )
