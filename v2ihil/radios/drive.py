"""Steers an array by the daemon's decisions, as an ordinary subscriber."""

import logging
import threading
import time
from collections.abc import Iterator

from v2ihil.config import Config
from v2ihil.core.arrays import Records
from v2ihil.core.errors import RunError
from v2ihil.core.records import FIRST_REFUSAL, Status
from v2ihil.radios.driver import open_driver
from v2ihil.radios.steering import Steering
from v2ihil.stream.client import Decisions, RadioClient, Subscriber
from v2ihil.stream.wire import Site

_log = logging.getLogger(__name__)
_WAIT_S = 0.1
_HANDSHAKE_TIMEOUT_S = 1.0
_MAX_DRAIN_S = 0.25


class Follower:
    """Picks one vehicle's newest beam out of everyone's decisions."""

    def __init__(self, config: Config) -> None:
        self._chosen = self.vehicle = config.driver.vehicle
        self._patience_s = max(config.tracker.coast_s, 3 * config.sounding.period_s)
        self._seen_s = 0.0
        self.beam: int | None = None

    def take(self, records: Records) -> None:
        records = records[records["result"] < FIRST_REFUSAL]
        if self.vehicle is not None and not self._read_own(records) and self._chosen is None:
            self.vehicle = None
        if self.vehicle is None:
            for vehicle in records["vehicle"][records["status"] == Status.TRACKING].tolist():
                self.vehicle = vehicle
                if self._read_own(records):
                    _log.info("Following vehicle %d.", vehicle)
                    return
            self.vehicle = None

    def _read_own(self, records: Records) -> bool:
        """Whether the vehicle is still held. A silent one is timed by the others' soundings."""
        own = records[records["vehicle"] == self.vehicle]
        if not len(own):
            return not len(records) or abs(records["time_s"][-1] - self._seen_s) < self._patience_s
        if own["status"][-1] not in (Status.TRACKING, Status.COASTING):
            return False
        self.beam, self._seen_s = int(own["beam"][-1]), float(own["time_s"][-1])
        return True


def _backlog(subscriber: Subscriber) -> Iterator[Decisions]:
    """Waits briefly for one message, then takes all that are queued behind it."""
    decisions = subscriber.receive(_WAIT_S)
    deadline_s = time.monotonic() + _MAX_DRAIN_S
    while decisions is not None:
        yield decisions
        decisions = subscriber.receive(0) if time.monotonic() < deadline_s else None


def _handshake(config: Config) -> tuple[Site, int]:
    with RadioClient(config, timeout_s=_HANDSHAKE_TIMEOUT_S) as client:
        return client.site, client.setup


def drive_array(config: Config, stop: threading.Event) -> None:
    """Runs until `stop` is set. The daemon may start later, and may restart."""
    site: Site | None = None
    follower, heard, known, waiting = Follower(config), 0, 0, False
    steering = Steering(lambda: open_driver(config), config.driver)
    with Subscriber(config) as subscriber, steering:
        while not stop.is_set():
            steering.check()
            for decisions in _backlog(subscriber):
                if decisions.setup != heard:  # its beams point into another codebook
                    follower, heard = Follower(config), decisions.setup
                follower.take(decisions.records)
            if site is not None and heard == known:
                steering.steer(site, follower.beam)
                continue
            try:
                site, known = _handshake(config)
            except RunError as error:
                steering.check()
                if not waiting:
                    _log.warning("%s Waiting for it.", error)
                waiting = True
            else:
                steering.steer(site, None)
                if heard != known:
                    follower, heard = Follower(config), known
                waiting = False
