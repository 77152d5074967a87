"""What the loop in C needs of Python: the functions of libzmq, and its thread's scheduling."""

import ctypes
import errno
import os
from collections.abc import Callable
from contextlib import suppress
from ctypes import c_int, c_long, c_size_t, c_void_p
from importlib import import_module
from typing import Any

import zmq

from v2ihil.config.service import DaemonSettings
from v2ihil.core.errors import InputError

_SIGNATURES: dict[str, tuple[Any, ...]] = {  # in the order of v2i_libzmq
    "msg_init": (c_int, c_void_p),
    "msg_close": (c_int, c_void_p),
    "msg_recv": (c_int, c_void_p, c_void_p, c_int),
    "msg_data": (c_void_p, c_void_p),
    "msg_size": (c_size_t, c_void_p),
    "msg_more": (c_int, c_void_p),
    "msg_get": (c_int, c_void_p, c_int),
    "send": (c_int, c_void_p, c_void_p, c_size_t, c_int),
    "poll": (c_int, ctypes.POINTER(c_void_p), c_int, c_long),
}


def libzmq_addresses() -> list[int] | None:
    """The very copy of libzmq that made the sockets: another would refuse them."""
    try:
        library = ctypes.CDLL(import_module("zmq.backend.cython._zmq").__file__)
        functions = [getattr(library, f"zmq_{name}") for name in _SIGNATURES]
    except (AttributeError, ImportError, OSError):
        return None
    if zmq.zmq_version_info()[0] != 4:
        return None
    return [ctypes.cast(function, c_void_p).value or 0 for function in functions]


class _ThroughPyzmq:
    """The same functions, more slowly, for a build of pyzmq that hides its libzmq."""

    def __init__(self) -> None:
        self._frames: dict[int, tuple[bytes, int, int]] = {}

    def msg_init(self, frame: int) -> int:
        self._frames[frame] = b"", 0, -1
        return 0

    def msg_close(self, frame: int) -> int:
        del self._frames[frame]
        return 0

    def msg_recv(self, frame: int, socket: int, flags: int) -> int:
        shadow: zmq.Socket[bytes] = zmq.Socket.shadow(socket)
        received, file = shadow.recv(flags, copy=False), -1
        with suppress(zmq.ZMQError):
            file = int(received.get(zmq.SRCFD))
        self._frames[frame] = received.bytes, bool(shadow.rcvmore), file
        return 0

    def msg_data(self, frame: int) -> int | None:
        return ctypes.cast(ctypes.c_char_p(self._frames[frame][0]), c_void_p).value

    def msg_size(self, frame: int) -> int:
        return len(self._frames[frame][0])

    def msg_more(self, frame: int) -> int:
        return self._frames[frame][1]

    def msg_get(self, frame: int, _: int) -> int:
        return self._frames[frame][2]

    def send(self, socket: int, start: int, size: int, flags: int) -> int:
        zmq.Socket.shadow(socket).send(ctypes.string_at(start, size), flags)
        return 0

    def poll(self, sockets: Any, count: int, timeout_ms: int) -> int:
        return zmq.Socket.shadow(sockets[0]).poll(timeout_ms)


def _as_c_function(function: Callable[..., object], signature: tuple[Any, ...]) -> Any:
    def call(*arguments: object) -> object:
        try:
            return function(*arguments)
        except zmq.ZMQError as error:
            ctypes.set_errno(error.errno or errno.EIO)
            return -1

    return ctypes.CFUNCTYPE(*signature, use_errno=True)(call)


class Libzmq:
    """A v2i_libzmq, which is at `address` for as long as this lives."""

    def __init__(self) -> None:
        native, slow = libzmq_addresses(), _ThroughPyzmq()
        self.is_native = native is not None
        self._functions: list[Any] = native or [
            _as_c_function(getattr(slow, name), signature)
            for name, signature in _SIGNATURES.items()
        ]
        pointers = [ctypes.cast(function, c_void_p) for function in self._functions]
        self._table = (c_void_p * len(pointers))(*pointers)
        self.address = ctypes.addressof(self._table)


def schedule_this_thread(settings: DaemonSettings) -> None:
    """Threads that it starts later inherit this, as libzmq's does."""
    if settings.cpu is not None:
        try:
            os.sched_setaffinity(0, {settings.cpu})
        except (AttributeError, OSError, OverflowError):
            raise InputError(
                f"[daemon] cpu = {settings.cpu} cannot be used here. Choose another, or unset it."
            ) from None
    if settings.realtime_priority is not None:
        try:
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(settings.realtime_priority))
        except (AttributeError, OSError):
            raise InputError(
                f"[daemon] realtime_priority = {settings.realtime_priority} is not permitted. "
                "Raise the rtprio limit (LimitRTPRIO in systemd), or unset it."
            ) from None


def keep_off_the_loops_core(settings: DaemonSettings) -> None:
    """For this thread, if there is another core."""
    if others := os.sched_getaffinity(0) - {settings.cpu}:
        os.sched_setaffinity(0, others)
