"""Runs a session on its sockets: natively where pyzmq's libzmq can be reached, else in Python."""

import ctypes
import os
from importlib import import_module

import zmq

from v2ihil.config.service import DaemonSettings
from v2ihil.core._session import LIBZMQ_FUNCTIONS, Session
from v2ihil.core.errors import InputError


def libzmq_addresses() -> list[int] | None:
    """The very copy of libzmq that made the sockets: another would refuse them."""
    try:
        library = ctypes.CDLL(import_module("zmq.backend.cython._zmq").__file__)
        functions = [getattr(library, f"zmq_{name}") for name in LIBZMQ_FUNCTIONS]
    except (AttributeError, ImportError, OSError):
        return None
    if zmq.zmq_version_info()[0] != 4 or os.name != "posix":
        return None
    return [ctypes.cast(function, ctypes.c_void_p).value or 0 for function in functions]


def serve_in_python(
    session: Session, router: zmq.Socket[bytes], publisher: zmq.Socket[bytes]
) -> None:
    while not session.stopping:
        try:
            peer, *frames = router.recv_multipart()
        except zmq.Again:
            session.count_tracks()
            continue
        envelope = [peer, frames.pop(0)] if len(frames) > 1 and not frames[0] else [peer]
        try:
            router.send_multipart(
                [*envelope, session.answer(peer, frames, router.poll)], zmq.DONTWAIT
            )
            delivered = True
        except zmq.ZMQError:
            delivered = False
        while publisher.poll(0):
            if (notice := publisher.recv()).startswith(b"\1"):
                publisher.subscribe(b"V2IH\2" if notice.startswith(b"\1V2IH\2") else b"V2IH\1")
        for publication in session.finish(delivered):
            publisher.send(publication, zmq.DONTWAIT)
        session.count_tracks()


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
