"""The daemon. One thread answers soundings. Another records and logs, out of its way."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
import zmq

from v2ihil.config import Config
from v2ihil.core._session import Session
from v2ihil.core.errors import RunError
from v2ihil.engine import Engine
from v2ihil.pilot import pilot_stage
from v2ihil.stream import loop
from v2ihil.stream.access import Guard, guard_of
from v2ihil.stream.counters import Counters
from v2ihil.stream.sockets import bind
from v2ihil.stream.wire import Site
from v2ihil.traces.layout import row_dtype, sample_width
from v2ihil.traces.recorder import Recorder

_log = logging.getLogger(__name__)
_WRITE_EVERY_S = 0.02
_LOG_EVERY_S = 1.0
_JOURNAL_BYTES = 24 << 20
_QUEUED_MESSAGES = 256
_SPIN_S = 3e-4
"""How long a loop with a core of its own stays awake after a message."""


class Daemon:
    """Serves from its own threads until it is closed. `config` holds the endpoints as bound."""

    def __init__(
        self, config: Config | None = None, record: str | PathLike[str] | None = None
    ) -> None:
        self.config = config = config or Config()
        engine = Engine(config)
        self.kernel, self._width = engine.kernel, sample_width(engine)
        self._recorder = Recorder(Path(record), engine) if record else None
        self._session = _session_of(engine, recording=record is not None)
        self._guard: Guard | None = None
        self._closing = threading.Event()
        self.failure: BaseException | None = None
        """What stopped the recording or the loop, if anything did."""
        with ExitStack() as undo:
            listening: Future[None] = Future()
            undo.callback(self._start(self._housekeep).join)
            undo.callback(self._closing.set)
            undo.callback(self._start(self._serve, listening).join)
            undo.callback(setattr, self._session, "stopping", True)
            listening.result()
            if config.daemon.metrics_port is not None:
                from v2ihil.stream.metrics import serve_metrics

                port = undo.enter_context(serve_metrics(config, self.counters))
                self.config = self.config.updated(daemon={"metrics_port": port})
            if self._recorder:
                self._recorder.open()
            self._undo = undo.pop_all()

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
            socket.rcvtimeo = 50
        else:
            socket.xpub_manual = True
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

    def _serve(self, listening: Future[None]) -> None:
        try:
            loop.schedule_this_thread(self.config.daemon)
            with zmq.Context() as context, ExitStack() as stack:
                context.linger = 100
                self._guard = guard_of(context, self.config.access)
                if self._guard:
                    stack.callback(self._guard.close)
                router = stack.enter_context(self._open(context, zmq.ROUTER, "soundings"))
                publisher = stack.enter_context(self._open(context, zmq.XPUB, "decisions"))
                addresses = loop.libzmq_addresses()
                self.is_native = addresses is not None
                listening.set_result(None)
                if addresses:
                    sockets = router.underlying, publisher.underlying
                    spin_s = 0 if self.config.daemon.cpu is None else _SPIN_S
                    self._session.serve(addresses, *sockets, spin_s)
                else:
                    loop.serve_in_python(self._session, router, publisher)
        except BaseException as error:
            self.failure, self._session.stopping = error, True
            if not listening.done():
                listening.set_exception(error)

    def _housekeep(self) -> None:
        buffer = bytearray(1 << 20 if self._recorder else 0)
        logged, logged_s, last = self.counters(), time.monotonic(), False
        while not last:
            last = self._closing.wait(_WRITE_EVERY_S if self._recorder else _LOG_EVERY_S)
            if self._recorder and self._recorder.is_open:
                self._record(self._recorder, buffer, last)
            if last or time.monotonic() - logged_s >= _LOG_EVERY_S:
                before, logged, logged_s = logged, self.counters(), time.monotonic()
                if drops := logged.drops_since(before):
                    _log.warning("dropped", extra={"fields": drops})

    def _record(self, recorder: Recorder, buffer: bytearray, last: bool) -> None:
        try:
            has_overrun = self._session.has_overrun
            while size := self._session.take_rows(buffer):
                recorder.write(_as_laid_out(memoryview(buffer)[:size], self._width))
            if has_overrun:
                raise recorder.failure("the disk does not keep up")
            if last:
                recorder.close()
        except RunError as error:
            self.failure = error
            _log.error("recording stopped", extra={"fields": {"cause": str(error)}})

    @property
    def is_serving(self) -> bool:
        return not self._session.stopping

    def counters(self) -> Counters:
        return Counters.of(
            self._session.counters,
            denied=self._guard.denied if self._guard else 0,
            recording=bool(self._recorder and self._recorder.is_open),
        )

    def close(self) -> None:
        self._undo.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _as_laid_out(rows: memoryview, width: int) -> memoryview:
    """Cuts the journal's rows down while the recording's layout is that of version 1."""
    if row_dtype(width).itemsize != 8 * width + 152:
        return rows
    words = np.frombuffer(rows, "<u4").reshape(-1, 2 * width + 48)
    words = np.delete(words, np.s_[2 * width + 32 : 2 * width + 42], axis=1).copy()
    powers = np.cumprod(np.full(words.shape[1] - 2, 0x9E3779B97F4A7C15, np.uint64))
    words.view("<u8")[:, -1] = words[:, :-2] @ np.append(powers[-2::-1], np.uint64(1)) + powers[-1]
    return memoryview(words.tobytes())


def _session_of(engine: Engine, recording: bool) -> Session:
    config, settings, pilot = engine.config, engine.config.daemon, pilot_stage(engine.config)
    site = Site.of(engine, pilot.block_samples if pilot else 0)
    width = sample_width(engine)
    rows = max(_JOURNAL_BYTES // row_dtype(width).itemsize, 2 * site.max_batch)
    return Session(
        engine,
        pilot,
        site.pack(),
        width=width,
        max_batch=site.max_batch,
        max_message_bytes=settings.max_message_bytes,
        journal_rows=rows if recording else 0,
        max_lag_s=settings.max_lag_s,
        max_rate_hz=settings.max_soundings_per_s,
        deadline_s=config.sounding.lead_periods * config.sounding.period_s,
    )
