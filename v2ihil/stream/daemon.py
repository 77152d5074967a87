"""The daemon. One thread answers soundings. Another records and logs, out of its way."""

import errno
import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Self

import zmq

from v2ihil.config import Config
from v2ihil.core._session import IDLE_MS, Session
from v2ihil.core.errors import RunError
from v2ihil.core.records import TIMINGS
from v2ihil.engine import Engine
from v2ihil.pilot import pilot_stage
from v2ihil.stream import loop
from v2ihil.stream.access import Guard, guard_of, whom_a_port_admits
from v2ihil.stream.counters import Counters
from v2ihil.stream.events import log_changes
from v2ihil.stream.scribe import TAKE_EVERY_S, Scribe
from v2ihil.stream.sockets import bind, in_use, is_shared_memory, whom_it_admits
from v2ihil.stream.wire import Site
from v2ihil.traces.layout import row_dtype, unit_width
from v2ihil.traces.recorder import Recorder

_log = logging.getLogger(__name__)
_LOG_EVERY_S = 1.0
_JOURNAL_BYTES = 24 << 20
_LEAST_BATCH = 256
_QUEUED_MESSAGES = 256
_PUBLISHED_PERIODS = 16
"""A subscriber may fall this far behind, though every unit publishes in each period."""
_LINKS, _LINKS_OF_A_UNIT = 64, 3
"""Clients of shm://, and for each further unit its front end, `drive` and `reports`."""


class Daemon:
    """Serves from its own threads until it is closed. `config` holds the endpoints as bound."""

    def __init__(
        self, config: Config | None = None, record: str | PathLike[str] | None = None
    ) -> None:
        self.config = config = config or Config()
        engine = Engine(config)
        self.kernel = engine.kernel
        self._recorder = Recorder(Path(record), engine) if record else None
        self._session = _session_of(engine, recording=record is not None)
        self._guard: Guard | None = None
        self._closing = threading.Event()
        self.failure: BaseException | None = None
        """What stopped the recording or the loop, if anything did."""
        with ExitStack() as undo:
            listening: Future[None] = Future()
            undo.callback(self._start(self._housekeep, self.counters()).join)
            undo.callback(self._closing.set)
            undo.callback(self._start(self._serve, listening).join)
            undo.callback(self._session.stop)
            listening.result()
            if config.daemon.metrics_port is not None:
                from v2ihil.stream.metrics import serve_metrics

                port = undo.enter_context(serve_metrics(config, self.counters))
                self.config = self.config.updated(daemon={"metrics_port": port})
            if self._recorder:
                self._recorder.open()
            self._undo = undo.pop_all()
        about = {"admits": self.admits, "kernel": self.kernel, "native_loop": self.is_native}
        _log.info("listening", extra={"fields": self.endpoints | about})

    @property
    def endpoints(self) -> dict[str, Any]:
        return self.config.daemon.model_dump(include={"soundings", "decisions", "metrics_port"})

    @property
    def admits(self) -> dict[str, str]:
        """Who can use each endpoint, in words."""
        settings, has_keys = self.config.daemon, self._guard is not None
        admits = {
            name: whom_it_admits(getattr(settings, name), self.config.access, has_keys)
            for name in ("soundings", "decisions")
        }
        if settings.metrics_port is not None:
            admits["metrics_port"] = whom_a_port_admits(settings.metrics_address)
        return admits

    def _start(self, work: Callable[..., None], *arguments: object) -> threading.Thread:
        thread = threading.Thread(target=work, args=arguments, name=work.__name__, daemon=True)
        thread.start()
        return thread

    def _open(self, context: zmq.Context[Any], kind: int, name: str) -> zmq.Socket[bytes]:
        socket: zmq.Socket[bytes] = context.socket(kind)
        socket.sndhwm = socket.rcvhwm = _QUEUED_MESSAGES
        # A frame somewhat over the limit is answered. One far over it only drops its sender.
        socket.maxmsgsize = 4 * self.config.daemon.max_message_bytes if kind == zmq.ROUTER else 1024
        if kind == zmq.ROUTER:
            socket.router_mandatory = socket.router_handover = True
            socket.rcvtimeo = IDLE_MS
        else:
            socket.sndhwm = max(_QUEUED_MESSAGES, _PUBLISHED_PERIODS * self.config.unit_count)
        if self._guard:
            self._guard.protect(socket)
        endpoint = getattr(self.config.daemon, name)
        try:
            endpoint = bind(socket, endpoint, f"[daemon] {name}", self.config.access)
        except BaseException:
            socket.close(0)
            raise
        self.config = self.config.updated(daemon={name: endpoint})
        return socket

    def _listen(self, context: zmq.Context[Any], libzmq: loop.Libzmq, stack: ExitStack) -> None:
        endpoint = self.config.daemon.soundings
        if is_shared_memory(endpoint):
            links = _LINKS + _LINKS_OF_A_UNIT * (self.config.unit_count - 1)
            try:
                self._session.listen_on_shm(endpoint.encode(), links)
            except OSError as error:
                if error.errno == errno.EADDRINUSE:
                    raise in_use(endpoint, "[daemon] soundings") from None
                raise RunError(f"Cannot listen on {endpoint}: {error.strerror}.") from None
        else:
            router = stack.enter_context(self._open(context, zmq.ROUTER, "soundings"))
            self._session.listen_on_router(libzmq.address, router.underlying)
        stack.callback(self._session.stop_listening)

    def _serve(self, listening: Future[None]) -> None:
        settings, libzmq = self.config.daemon, loop.Libzmq()
        self.is_native = libzmq.is_native
        try:
            # libzmq's thread shares the loop's core only if it carries the soundings.
            if not is_shared_memory(settings.soundings):
                loop.schedule_this_thread(settings)
            with zmq.Context() as context, ExitStack() as stack:
                context.linger = 100
                self._guard = guard_of(context, self.config.access)
                if self._guard:
                    stack.callback(self._guard.close)
                self._listen(context, libzmq, stack)
                publisher = stack.enter_context(self._open(context, zmq.XPUB, "decisions"))
                loop.schedule_this_thread(settings)
                listening.set_result(None)
                self._session.serve(libzmq.address, publisher.underlying, settings.awake_s)
        except BaseException as error:
            self.failure = error
            self._session.stop()
            if not listening.done():
                listening.set_exception(error)

    def _housekeep(self, logged: Counters) -> None:
        loop.keep_off_the_loops_core(self.config.daemon)
        scribe = self._recorder and Scribe(self._session, self._recorder)
        logged_s, last = time.monotonic(), False
        while not last:
            last = self._closing.wait(TAKE_EVERY_S if scribe else _LOG_EVERY_S)
            if scribe and scribe.recorder.is_open:
                self._record(scribe, last)
            if last or time.monotonic() - logged_s >= _LOG_EVERY_S:
                before, logged, logged_s = logged, self.counters(), time.monotonic()
                log_changes(before, logged)

    def _record(self, scribe: Scribe, last: bool) -> None:
        try:
            scribe.take(last)
        except RunError as error:
            self.failure = error
            _log.error("recording stopped", extra={"fields": {"cause": str(error)}})

    @property
    def is_serving(self) -> bool:
        return not self._session.is_stopping

    def counters(self) -> Counters:
        return Counters.of(
            self._session.counters,
            self.config.unit_names,
            denied=self._guard.denied if self._guard else 0,
            recording=bool(self._recorder and self._recorder.is_open),
        )

    def close(self) -> None:
        self._undo.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _session_of(engine: Engine, recording: bool) -> Session:
    config, settings, units = engine.config, engine.config.daemon, []
    for index, unit in enumerate(engine.units):
        pilot = pilot_stage(unit.config)
        site = Site.of(engine, pilot.block_samples if pilot else 0, index)
        if config.unit_count > 1 and is_shared_memory(settings.soundings):
            # Each unit's ring must hold the largest answer.
            most = max(config.tracker.max_vehicles, _LEAST_BATCH)
            site = replace(site, max_batch=min(site.max_batch, most))
        timing = TIMINGS.index(unit.config.sounding.timing)
        units.append((pilot, site.pack(), unit_width(unit), site.max_batch, timing))
    row_bytes = row_dtype(max(unit[2] for unit in units)).itemsize
    rows = max(_JOURNAL_BYTES // row_bytes, 2 * max(unit[3] for unit in units))
    lead_periods = min(unit.config.sounding.lead_periods for unit in engine.units)
    return Session(
        engine,
        tuple(units),
        max_vehicles=config.tracker.max_vehicles,
        max_message_bytes=settings.max_message_bytes,
        journal_rows=rows if recording else 0,
        max_lag_s=settings.max_lag_s,
        max_rate_hz=settings.max_soundings_per_s,
        deadline_s=lead_periods * config.sounding.period_s,
    )
