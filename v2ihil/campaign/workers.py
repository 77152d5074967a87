"""Runs batches in this process, in processes of this machine or on a Dask cluster."""

import logging
import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from itertools import islice
from typing import Any

import loky

from v2ihil.campaign.batch import Batch
from v2ihil.campaign.journal import code_digest
from v2ihil.core.arrays import FloatArray
from v2ihil.core.errors import InputError, RunError

CONNECT_TIMEOUT_S = 10
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_KEEP_MEMORY = dict.fromkeys(("MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"), str(32 << 20))
"""Or glibc gives each step's arrays back to the system, and every page faults in again."""
_RESUME = "Run the campaign again to resume it."

Finished = Generator[tuple[int, FloatArray], None, None]
"""Each batch's key and sums, in any order. Closing it stops the work."""

_log = logging.getLogger(__name__)


def _as_they_finish(
    batches: dict[int, Batch], submit: Callable[[Batch], Future[FloatArray]], window: int
) -> Iterator[tuple[int, FloatArray]]:
    """Only `window` batches are under way at a time, which bounds the memory."""
    waiting = iter(batches.items())
    running: dict[Future[FloatArray], int] = {}
    while True:
        running |= {submit(batch): key for key, batch in islice(waiting, window - len(running))}
        if not running:
            return
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            yield running.pop(future), future.result()


def _serve(parent: int) -> None:
    """A worker leaves Ctrl-C to its parent, and ends when the parent has been killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def run_locally(batches: dict[int, Batch], workers: int | None) -> Finished:
    workers = min(workers or loky.cpu_count(), len(batches))
    if workers <= 1:
        yield from ((key, batch.run()) for key, batch in batches.items())
        return
    # Unlike the standard pool, loky's does not run the caller's script again in each worker.
    pool = loky.ProcessPoolExecutor(
        workers, initializer=_serve, initargs=(os.getpid(),), env=_ONE_THREAD | _KEEP_MEMORY
    )
    try:
        yield from _as_they_finish(batches, lambda batch: pool.submit(batch.run), 2 * workers)
    except BrokenExecutor:
        raise RunError(f"A worker process was killed, perhaps for memory. {_RESUME}") from None
    finally:
        pool.shutdown(kill_workers=True)


def _run_same_code(batch: Batch, digest: str) -> FloatArray:
    if digest != code_digest():
        raise RunError("A worker has another version of v2ihil. Install the same one everywhere.")
    return batch.run()


def _connect(address: str) -> Any:
    try:
        import distributed
        from distributed.comm.addressing import get_address_host_port
    except ImportError:
        raise InputError("A scheduler needs Dask: pip install 'v2ihil[cluster]'.") from None
    try:  # a client that fails on its address hangs as it is collected
        is_valid = 0 < get_address_host_port(address)[1] < 1 << 16
    except ValueError:
        is_valid = False
    if not is_valid:
        raise InputError(
            f"{address[:80]!r} is not a scheduler's address. Write it as tcp://HOST:8786."
        )
    connect: Any = distributed.Client
    try:
        return connect(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except OSError:
        raise RunError(
            f"No Dask scheduler answers at {address[:80]!r}. Start it, or check the address."
        ) from None


def run_on_cluster(batches: dict[int, Batch], address: str) -> Finished:
    with _connect(address) as client:
        from distributed import KilledWorker

        threads = sum(client.nthreads().values())
        if not threads:
            _log.warning("The scheduler has no workers yet. Waiting for one.")
        pool = client.get_executor(pure=False)
        try:
            yield from _as_they_finish(
                batches,
                lambda batch: pool.submit(_run_same_code, batch, code_digest()),
                max(4 * threads, 256),
            )
        except (CancelledError, KilledWorker, OSError):
            raise RunError(f"The cluster dropped the work. {_RESUME}") from None
