"""Steers an array by the daemon's decisions, as an ordinary subscriber."""

import logging
import threading
import time
from collections.abc import Iterator

import numpy as np

from v2ihil.config import Config
from v2ihil.core.arrays import BoolArray, Records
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
    """Picks one vehicle's newest beam out of one unit's decisions.

    In a corridor, `unit` is its index. A car that it serves then goes before one that it only
    sounds and so may serve next, and one that it need not sound is left.
    """

    def __init__(self, config: Config, unit: int | None = None) -> None:
        self._chosen = self.vehicle = config.driver.vehicle
        self._patience_s = max(config.tracker.coast_s, 3 * config.sounding.period_s)
        self._unit, self._seen_s, self._is_served = unit, 0.0, True
        self.beam: int | None = None

    def take(self, records: Records) -> None:
        records = records[records["result"] < FIRST_REFUSAL]
        followed = self.vehicle
        is_held = followed is not None and self._read_own(records)
        if self._chosen is not None or (is_held and self._is_served):
            return
        tracked = records[records["status"] == Status.TRACKING]
        is_served = self._serves(tracked)
        for group in (tracked[is_served], *([] if is_held else [tracked[~is_served]])):
            for vehicle in group["vehicle"].tolist():
                self.vehicle = vehicle
                if self._read_own(records):
                    _log.info("Following vehicle %d.", vehicle)
                    return
        self.vehicle = followed if is_held else None

    def _serves(self, records: Records) -> BoolArray:
        if self._unit is None:
            return np.ones(len(records), bool)
        return np.asarray(records["serving_unit"] == self._unit)

    def _read_own(self, records: Records) -> bool:
        """Whether the vehicle is still held. A silent one is timed by the others' soundings."""
        own = records[records["vehicle"] == self.vehicle]
        if not len(own):
            return not len(records) or abs(records["time_s"][-1] - self._seen_s) < self._patience_s
        if own["status"][-1] not in (Status.TRACKING, Status.COASTING):
            return False
        is_served = bool(self._serves(own[-1:])[0])
        if not is_served and own["rest_periods"][-1] and self._chosen is None:
            return False
        self._is_served = is_served
        self.beam, self._seen_s = int(own["beam"][-1]), float(own["time_s"][-1])
        return True


def _backlog(subscriber: Subscriber) -> Iterator[Decisions]:
    """Waits briefly for one message, then takes all that are queued behind it."""
    decisions = subscriber.receive(_WAIT_S)
    deadline_s = time.monotonic() + _MAX_DRAIN_S
    while decisions is not None:
        yield decisions
        decisions = subscriber.receive(0) if time.monotonic() < deadline_s else None


class _Listener:
    """Keeps one unit's codebook, and takes only the decisions whose beams point into it."""

    def __init__(self, config: Config) -> None:
        self._config, self.follower = config, Follower(config)
        self.site: Site | None = None
        self._unit, self._is_corridor = 0, False
        self._known = self._heard = 0
        """The unit's setup at the handshake, and in the last decisions with its index."""
        self._others: dict[int, int] = {}
        self._has_changed = False

    @property
    def is_current(self) -> bool:
        """A daemon that has started again may have given the unit other beams or another index."""
        return self.site is not None and self._heard == self._known and not self._has_changed

    def take(self, decisions: Decisions) -> None:
        unit, setup = int(decisions.records["unit"][0]), decisions.setup
        if unit != self._unit:
            self._has_changed |= self._others.get(unit) != setup
            self._others[unit] = setup
            return
        if setup != self._heard:
            self._start_again(setup)
        self.follower.take(decisions.records)

    def _start_again(self, setup: int) -> None:
        self.follower = Follower(self._config, self._unit if self._is_corridor else None)
        self._heard = setup

    def shake_hands(self) -> None:
        with RadioClient(self._config, timeout_s=_HANDSHAKE_TIMEOUT_S, observer=True) as client:
            if client.setup != self._known:
                self.site, self._known = client.site, client.setup
                self._others.clear()
        was_corridor, self._has_changed = self._is_corridor, False
        self._unit, self._is_corridor = client.site.unit.number, client.site.unit.of > 1
        if self._heard != self._known or self._is_corridor != was_corridor:
            self._start_again(self._known)


def drive_array(config: Config, stop: threading.Event) -> None:
    """Runs until `stop` is set. The daemon may start later, and may restart.

    In a corridor, `config` is that of one unit: see `Config.of_unit`.
    """
    listener, waiting = _Listener(config), False
    steering = Steering(lambda: open_driver(config), config.driver)
    with Subscriber(config) as subscriber, steering:
        while not stop.is_set():
            steering.check()
            for decisions in _backlog(subscriber):
                listener.take(decisions)
            try:
                if not listener.is_current:
                    listener.shake_hands()
            except RunError as error:
                steering.check()
                if not waiting:
                    _log.warning("%s Waiting for it.", error)
                waiting = True
            else:
                assert listener.site
                steering.steer(listener.site, listener.follower.beam)
                waiting = False
