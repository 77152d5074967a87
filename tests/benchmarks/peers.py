"""Binds peers.c. As a program it is the echo: LIBRARY ENDPOINT REPLY_BYTES SPIN_S."""

import subprocess
import sys
from contextlib import ExitStack, contextmanager
from itertools import pairwise
from pathlib import Path

import cffi
import numpy as np
import zmq

from v2ihil.stream.loop import Libzmq
from v2ihil.stream.sockets import is_shared_memory

CSRC = Path(__file__).resolve().parents[2] / "csrc"
LIBZMQ = Libzmq()
FFI = cffi.FFI()
FFI.cdef("""
    void echo_zeromq(uintptr_t zmq, uintptr_t router, const char *reply, size_t size, double);
    void echo_shm(const char *endpoint, const char *reply, size_t size, double spin_s);
    void *client_open(uintptr_t zmq, uintptr_t dealer, const char *endpoint, double spin_s);
    void client_close(void *client);
    int client_run(void *client, const char *messages, size_t periods, size_t burst, size_t size,
                   double period_s, char *reply, size_t reply_size, double *latencies_s);
    int clients_run(void **clients, const char *messages, const char *index, size_t count,
                    double period_s, char *replies, double *latencies_s);
""")


def build(folder):
    sources = Path(__file__).with_suffix(".c"), CSRC / "stream" / "shm.c"
    flags = "-std=c11", "-O2", "-shared", "-fPIC", f"-I{CSRC}", f"-I{CSRC}/include"
    subprocess.run(["cc", *flags, *sources, "-o", folder / "peers.so"], check=True)
    return str(folder / "peers.so")


def _open(peers, stack, context, endpoint, spin_s):
    dealer = 0
    if not is_shared_memory(endpoint):
        socket = stack.enter_context(context.socket(zmq.DEALER))
        socket.linger, socket.rcvtimeo = 0, 10_000
        socket.connect(endpoint)
        dealer = socket.underlying
    client = peers.client_open(LIBZMQ.address, dealer, endpoint.encode(), spin_s)
    stack.callback(peers.client_close, client)
    return client


@contextmanager
def paced_units(library, endpoint, units):
    """Yields a function of rows of period, unit, message and the size of its answer, which gives
    each period's latency and the last period's answers."""
    peers = FFI.dlopen(library)
    with ExitStack() as stack:
        context = stack.enter_context(zmq.Context())
        clients = [_open(peers, stack, context, endpoint, 0) for _ in range(units)]

        def run(rows, period_s):
            index = np.array([(at, unit, len(message), size) for at, unit, message, size in rows])
            replies = bytearray(int(np.bincount(index[:, 0], index[:, 3]).max()))
            latencies_s = np.ones(len(set(index[:, 0])))
            inputs = clients, b"".join(row[2] for row in rows), index.tobytes(), len(rows)
            outputs = FFI.from_buffer(replies), FFI.from_buffer("double[]", latencies_s)
            assert peers.clients_run(*inputs, period_s, *outputs)
            ends = np.cumsum([0, *index[index[:, 0] == index[-1, 0], 3]])
            return latencies_s, [bytes(replies[start:end]) for start, end in pairwise(ends)]

        yield run


@contextmanager
def paced_client(library, endpoint, spin_s):
    """Yields a function of the messages' bytes, as periods x burst x size, which gives each
    period's latency and the last reply."""
    peers = FFI.dlopen(library)
    with ExitStack() as stack:
        client = _open(peers, stack, stack.enter_context(zmq.Context()), endpoint, spin_s)

        def run(messages, period_s, reply_bytes):
            reply, latencies_s = bytearray(reply_bytes), np.ones(len(messages))
            outputs = FFI.from_buffer(reply), reply_bytes, FFI.from_buffer("double[]", latencies_s)
            assert peers.client_run(
                client, FFI.from_buffer(messages), *messages.shape, period_s, *outputs
            )
            return latencies_s, bytes(reply)

        yield run


def echo(library, endpoint, reply_bytes, spin_s):
    peers, answering = (
        FFI.dlopen(library),
        (b"\1" * int(reply_bytes), int(reply_bytes), float(spin_s)),
    )
    if is_shared_memory(endpoint):
        print(endpoint, flush=True)
        peers.echo_shm(endpoint.encode(), *answering)
    else:
        socket = zmq.Context().socket(zmq.ROUTER)
        socket.bind(endpoint)
        print(socket.last_endpoint.decode(), flush=True)
        peers.echo_zeromq(LIBZMQ.address, socket.underlying, *answering)


if __name__ == "__main__":
    echo(*sys.argv[1:])
