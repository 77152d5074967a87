"""Sounding out and plan back, through a daemon process that records and is scraped."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import zmq

from tests.rig import peak_mb
from tests.tape import message_of, record_tape
from v2ihil import Config, RadioClient, Status
from v2ihil.stream.process import FREE_PORT, DaemonProcess
from v2ihil.stream.wire import Flag

PLAN_BYTES = 24 + 88 + 4 * 8 + 4 * 64 * 2
SCRAPE = """
import sys, time, urllib.request
direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
while True:
    print(len(direct.open(sys.argv[1]).read()), flush=True)
    time.sleep(0.2)
"""


@cache
def tape_of(cars, duration_s=4):
    scene = {"cars": cars, "duration_s": duration_s, "start_x_m": -40, "start_spread_m": 40}
    return record_tape(Config().updated(scene=scene))


@contextmanager
def child(*arguments):
    """Yields the first line that it prints."""
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            yield process.stdout.readline().decode().strip()
            assert process.poll() is None
        finally:
            process.kill()


class Rig:
    """A daemon that knows the tape's cars, and an echo process on the same kind of socket.

    Both are pinned to the last core, and the client to the first.
    """

    def __init__(self, stack, tape, transport):
        cores = os.sched_getaffinity(0)
        stack.callback(os.sched_setaffinity, 0, cores)
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        ours, theirs = (f"ipc://{folder}/{n}" if transport == "ipc" else FREE_PORT for n in "ab")
        settings = {"soundings": ours, "decisions": FREE_PORT, "metrics_port": 0, "cpu": max(cores)}
        daemon = DaemonProcess(tape.config.updated(daemon=settings), folder / "run")
        self.pid, config = stack.enter_context(daemon).process.pid, daemon.config
        stack.enter_context(child("-c", SCRAPE, f"http://127.0.0.1:{config.daemon.metrics_port}"))
        with RadioClient(config) as client:
            client.report(tape.reports)
            self.site, self.setup = client.site, client.setup

        os.sched_setaffinity(0, {max(cores)})
        echo = stack.enter_context(child(Path(__file__).with_name("echo.py"), theirs, PLAN_BYTES))
        os.sched_setaffinity(0, {min(cores)})
        context, self.sockets = stack.enter_context(zmq.Context()), {}
        for peer, endpoint in (("loop", config.daemon.soundings), ("echo", echo)):
            socket = self.sockets[peer] = stack.enter_context(context.socket(zmq.DEALER))
            socket.linger, socket.rcvtimeo = 0, 10_000
            socket.connect(endpoint)

    def messages(self, tape):
        soundings, samples, _ = tape.car_by_car()
        rows = (slice(k, k + 1) for k in range(len(soundings)))
        return [message_of(soundings[row], samples[row], 0, self.setup) for row in rows]


def summarise(benchmark, latencies_s, prefix=""):
    figures = 1e6 * np.percentile(latencies_s, [50, 99, 99.9, 100])
    for name, value in zip(("p50", "p99", "p99.9", "worst"), figures, strict=True):
        benchmark.extra_info[f"{prefix}{name}_us"] = value


def time_round_trips(benchmark, peer):
    tape = tape_of(100)
    with ExitStack() as stack:
        rig = Rig(stack, tape, "tcp")
        socket, following = rig.sockets[peer], iter(rig.messages(tape)).__next__

        def round_trip():
            socket.send(following())
            return socket.recv()

        reply = benchmark.pedantic(round_trip, rounds=38_000, warmup_rounds=1000)
    if benchmark.stats:
        summarise(benchmark, benchmark.stats.stats.data)
    assert len(reply) == PLAN_BYTES
    return rig.site.plans(reply).decisions if peer == "loop" else None


def test_loop_round_trip(benchmark):
    assert time_round_trips(benchmark, "loop")["status"] == Status.TRACKING


def test_echo_round_trip(benchmark):
    time_round_trips(benchmark, "echo")


def paced(socket, periods, period_s):
    """Seconds from when each period's messages were due until their last answer, and that answer.

    A late answer delays the next message, and counts against that one too.
    """
    clock, latencies_s = time.perf_counter, []
    due_s = clock()
    for messages in periods:
        due_s = due_s + period_s if period_s else clock()
        if (early_s := due_s - clock() - 1e-3) > 0:
            time.sleep(early_s)
        while clock() < due_s:
            pass
        for message in messages:
            socket.send(message)
        for _ in messages:
            reply = socket.recv()
        latencies_s.append(clock() - due_s)
    return latencies_s, reply


@pytest.mark.parametrize("pace", ["back-to-back", "125us", "10ms"])
@pytest.mark.parametrize("transport", ["ipc", "tcp"])
def test_latency(benchmark, transport, pace):
    """The daemon and the echo take turns, so that both meet the same machine."""
    period_s, turn = {"back-to-back": (0, 2000), "125us": (125e-6, 2000), "10ms": (0.01, 100)}[pace]
    tape, latencies_s = tape_of(100), {"loop": [], "echo": []}
    with ExitStack() as stack:
        rig = Rig(stack, tape, transport)
        messages = iter(rig.messages(tape))

        def take_turns(count=turn):
            periods = [[next(messages)] for _ in range(count)]
            for peer, socket in rig.sockets.items():
                measured, reply = paced(socket, periods, period_s)
                latencies_s[peer] += measured
                assert len(reply) == PLAN_BYTES

        take_turns(20)
        benchmark.pedantic(take_turns, rounds=10)
    summarise(benchmark, latencies_s["loop"][20:])
    summarise(benchmark, latencies_s["echo"][20:], "echo_")


def test_fleet(benchmark):
    """2,000 cars every 10 ms, 250 to a message."""
    tape = tape_of(2000, 5)
    with ExitStack() as stack:
        rig = Rig(stack, tape, "tcp")
        periods = [
            [
                message_of(soundings[k : k + 250], samples[k : k + 250], 0, rig.setup, Flag(0))
                for k in range(0, 2000, 250)
            ]
            for soundings, samples in zip(tape.soundings, tape.samples, strict=True)
        ]
        latencies_s, reply = benchmark.pedantic(paced, (rig.sockets["loop"], periods, 0.01))
        benchmark.extra_info["peak_mb"] = peak_mb(rig.pid)
    assert rig.site.plans(reply).decisions.tobytes() == tape.decisions[-1, -250:].tobytes()
    summarise(benchmark, latencies_s)
    benchmark.extra_info["p99_periods"] = np.percentile(latencies_s, 99) / 0.01
