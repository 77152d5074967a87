"""A client's connection to the daemon, over ZeroMQ or shared memory."""

import errno
import math
import os
import time
from contextlib import suppress

import zmq

from v2ihil.config import Config
from v2ihil.core._client import Client
from v2ihil.core.errors import RunError
from v2ihil.stream.access import present_keys
from v2ihil.stream.sockets import connect, is_shared_memory
from v2ihil.stream.wire import Fault, RefusedError

_OPTIONS = {
    zmq.LINGER: 0,
    zmq.RECONNECT_IVL: 50,
    # These notice a daemon whose machine went away without closing the connection.
    zmq.TCP_KEEPALIVE: 1,
    zmq.TCP_KEEPALIVE_IDLE: 2,
    zmq.TCP_KEEPALIVE_INTVL: 1,
    zmq.TCP_KEEPALIVE_CNT: 3,
}
_SIGNALS_EVERY_S = 0.1
"""Python handles no signal while it waits in C."""
_TURNED_AWAY = {
    errno.EACCES: "belongs to another user. Run both as one user, or use ipc:// and [access] group",
    errno.ECONNREFUSED: "takes no more clients. Close some, or use an ipc:// endpoint",
    errno.EPROTO: "is of another release of v2ihil. Use the same one for both",
}


def _milliseconds(timeout_s: float) -> int | None:
    return None if timeout_s == math.inf else max(0, math.ceil(1000 * timeout_s))


class ZmqLink:
    """To `[daemon] soundings`, or with a topic to `[daemon] decisions`."""

    def __init__(self, config: Config, topic: bytes | None = None) -> None:
        kind, setting = (zmq.SUB, "decisions") if topic else (zmq.DEALER, "soundings")
        self._socket: zmq.Socket[bytes] = zmq.Context.instance().socket(kind)
        try:
            for option, value in _OPTIONS.items():
                self._socket.set(option, value)
            if topic:
                self._socket.subscribe(topic)
            else:
                self._socket.set(zmq.IMMEDIATE, 1)  # nothing queues up for an absent daemon
            present_keys(self._socket, config.access)
            connect(self._socket, getattr(config.daemon, setting), f"[daemon] {setting}")
        except BaseException:
            self.close()
            raise

    def is_connected(self, timeout_s: float) -> bool:
        return bool(self._socket.poll(_milliseconds(timeout_s), zmq.POLLOUT))

    def send(self, message: bytes) -> None:
        with suppress(zmq.Again):
            self._socket.send(message, zmq.DONTWAIT)

    def receive(self, timeout_s: float) -> bytes | None:
        return self._socket.recv() if self._socket.poll(_milliseconds(timeout_s)) else None

    def close(self) -> None:
        self._socket.close()


class SharedMemoryLink:
    def __init__(self, config: Config) -> None:
        self._endpoint = config.daemon.soundings
        self._client = Client(self._endpoint.encode(), config.daemon.awake_s)

    def is_connected(self, timeout_s: float) -> bool:
        deadline_s = time.monotonic() + timeout_s
        while (error := -self._client.connect(_slice_s(deadline_s))) == errno.ETIMEDOUT:
            if time.monotonic() >= deadline_s:
                return False
        if error:
            cause = _TURNED_AWAY.get(error, f"cannot be reached: {os.strerror(error)}")
            raise RunError(f"The daemon at {self._endpoint} {cause}.")
        return True

    def send(self, message: bytes) -> None:
        if self._client.send(message) == -errno.EMSGSIZE:
            raise RefusedError(
                f"The message has {len(message)} bytes, over [daemon] max_message_bytes. "
                "Split it, or raise the limit.",
                Fault.TOO_LARGE,
            )

    def receive(self, timeout_s: float) -> bytes | None:
        deadline_s = time.monotonic() + timeout_s
        while (message := self._client.receive(_slice_s(deadline_s))) is None:
            if time.monotonic() >= deadline_s:
                break
        return message

    def close(self) -> None:
        self._client.close()


def _slice_s(deadline_s: float) -> float:
    return min(_SIGNALS_EVERY_S, deadline_s - time.monotonic())


def front_end_link(config: Config) -> ZmqLink | SharedMemoryLink:
    is_shared = is_shared_memory(config.daemon.soundings)
    return SharedMemoryLink(config) if is_shared else ZmqLink(config)
