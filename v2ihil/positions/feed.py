"""Feeds a running daemon with cars' own fixes, as a client beside the radio."""

import logging
import math
import threading
import time
from collections.abc import Sequence

import numpy as np

from v2ihil.config import Config
from v2ihil.config.chosen import each_unit
from v2ihil.core.arrays import Records
from v2ihil.core.errors import InputError
from v2ihil.core.records import FIRST_REFUSAL, Result, Warnings
from v2ihil.geometry.lanes import REACH_M
from v2ihil.geometry.pose import Pose
from v2ihil.positions.clocks import MAX_AGE_S, Ages, RadioClock
from v2ihil.positions.source import Counts, Received, Source
from v2ihil.stream.client import NoAnswerError, RadioClient, Subscriber
from v2ihil.stream.wire import Fault, RefusedError

_POLL_S = 0.01
_ANSWER_S = 0.5
_log = logging.getLogger(__name__)


class Feed:
    def __init__(self, config: Config, sources: Sequence[Source], counts: Counts) -> None:
        self._config, self._sources, self._counts = config, sources, counts
        self._poses = [Pose.of(unit) for unit in each_unit(config)]
        self._clock, self._ages = RadioClock(), Ages()
        self._client: RadioClient | None = None
        self._is_missed = False

    def _follow_the_radio(self, subscriber: Subscriber) -> None:
        until_s = time.monotonic() + _POLL_S
        while message := subscriber.receive(max(until_s - time.monotonic(), 0)):
            timely = message.records[message.records["warnings"] & Warnings.UNIT_CLOCK == 0]
            if not message.of_reports and len(timely):
                self._clock.note_stamp(float(timely["time_s"][-1]), time.time())
            if time.monotonic() > until_s + _ANSWER_S:  # a flood must not starve the sources
                break

    def _report(self, received: Received, now_s: float) -> Records | None:
        vehicle, fix, age_s = received
        try:
            report = fix.report(self._config, 0, vehicle)
        except InputError as error:
            self._counts.skip("elsewhere", str(error))
            return None
        x_m, y_m = report["x_m"][0], report["y_m"][0]
        away_m = min(math.hypot(x_m - pose.x_m, y_m - pose.y_m) for pose in self._poses)
        age_s = self._ages.correct(vehicle, age_s)
        if away_m > REACH_M:
            unit = "nearest unit" if len(self._poses) > 1 else "unit"
            problem = f"Vehicle {vehicle} is {away_m:,.0f} m from the {unit}"
            self._counts.skip("out of reach", f"{problem}. It is reported within {REACH_M:g} m.")
        elif age_s > MAX_AGE_S:
            self._counts.skip("stale", f"A fix of vehicle {vehicle} came {age_s:.1f} s late.")
        else:
            report["time_s"] = self._clock.at(now_s - age_s)
            return report
        return None

    def _connect(self) -> None:
        try:
            self._client = RadioClient(self._config, timeout_s=_ANSWER_S, observer=True)
        except NoAnswerError as error:
            if not self._is_missed:
                _log.warning("%s Retrying.", error)
            self._is_missed = True
        else:
            self._is_missed = False
            _log.info("Connected to the daemon at %s.", self._client.endpoint)

    def _disconnect(self) -> None:
        if self._client:
            self._client.close()
        self._client = None

    def _send(self, reports: Records) -> None:
        results = None
        try:
            results = self._client.report(reports).decisions["result"] if self._client else None
        except NoAnswerError:
            self._disconnect()
        except RefusedError as refusal:
            self._counts.skip("refused", f"The daemon refused a report. {refusal}")
            self._counts["refused"] += len(reports) - 1
            if refusal.code == Fault.MISMATCH:  # it has started again with another codebook
                self._disconnect()
            return
        if results is None:
            self._counts["no daemon"] += len(reports)
            return
        for result in results.tolist():
            if result >= FIRST_REFUSAL or result == Result.LATE:
                self._counts.skip("refused", f"The daemon found a report {Result(result).name}.")
            elif result == Result.GATED:
                problem = "A report is far from its car's track. Check the clocks and the pose"
                self._counts.skip("gated", f"{problem} of the unit.")
            else:
                self._counts["sent"] += 1

    def run(self, stop: threading.Event, seconds: float = math.inf) -> None:
        end_s = time.monotonic() + seconds
        try:
            with Subscriber(self._config) as subscriber:
                while not stop.is_set() and time.monotonic() < end_s:
                    if self._client is None:
                        self._connect()
                    self._follow_the_radio(subscriber)
                    for source in self._sources:
                        fixes, now_s = source.read(), time.time()
                        made = (self._report(received, now_s) for received in fixes)
                        if reports := [each for each in made if each is not None]:
                            self._send(np.concatenate(reports))
        finally:
            self._disconnect()
