"""Lets the processes that play a corridor's units on one host agree on when the drive began.

The seed gives them the same traffic. The start is kept in a file that each holds a shared lock on.
The system drops the lock of a process that is killed, so a file that nobody holds is an old one.
"""

import fcntl
import hashlib
import os
import struct
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice

import numpy as np

from v2ihil.beams.cache import cache_folder
from v2ihil.core.errors import InputError, RunError
from v2ihil.sim.scene import Scene

LEAD_IN_S = 1.0
"""The first process waits this long, so that those started with it miss nothing."""
_RECORD = struct.Struct("<d32s")


def _traffic_digest(scene: Scene) -> bytes:
    digest = hashlib.sha256()
    for cars in islice(scene.traffic.drive(np.random.default_rng(scene.config.scene.seed)), 2):
        digest.update(np.array([cars.x_m, cars.y_m, cars.speed_mps]).tobytes())
    return digest.digest()


def _hold(descriptor: int, digest: bytes) -> bool:
    """Returns whether this process is the first, in which case it has written the start."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        is_first = False
    else:
        is_first = True
        os.pwrite(descriptor, _RECORD.pack(time.monotonic() + LEAD_IN_S, digest), 0)
    fcntl.flock(descriptor, fcntl.LOCK_SH)
    return is_first


@contextmanager
def join_drive(scene: Scene, endpoint: str) -> Iterator[tuple[float, bool]]:
    """Gives the drive's start, on the clock of `time.monotonic`, and whether it is a new drive."""
    digest = _traffic_digest(scene)
    with ExitStack() as stack:
        try:
            path = cache_folder() / f"drive-{hashlib.sha256(endpoint.encode()).hexdigest()[:32]}"
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.with_name("drive.lock").open("ab") as turn:
                fcntl.flock(turn, fcntl.LOCK_EX)  # a change of lock is not atomic
                descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
                stack.callback(os.close, descriptor)
                is_first = _hold(descriptor, digest)
                start_s, shared = _RECORD.unpack(os.pread(descriptor, _RECORD.size, 0))
        except (OSError, RuntimeError, struct.error) as error:
            raise RunError(
                f"The units' processes cannot share the drive's start: {error}. Set XDG_CACHE_HOME "
                "to one writable folder for all of them."
            ) from None
        if shared != digest:
            raise InputError(
                f"Another simulated unit of the daemon at {endpoint} has other cars. Give all of "
                "them the same [scene], --traffic and --rays."
            )
        yield start_s, is_first
