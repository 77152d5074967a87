"""Sounding out and plan back, from a client in C to a daemon that records and is scraped.

The peer is an echo in C that does no work. It waits as the daemon does, and they take turns.
"""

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

from tests.benchmarks import peers
from tests.live import FREE_PORT
from tests.rig import peak_mb
from tests.tape import message_of, record_tape
from v2ihil import Config, Engine, RadioClient, Scene, Status, simulate
from v2ihil.stream.process import DaemonProcess
from v2ihil.stream.wire import HEADER_BYTES

PLAN_BYTES = 128 + 4 * 8 + 4 * 64 * 2
SLOT_S, PERIOD_S = 125e-6, 0.01
SCRAPE = """
import sys, time, urllib.request
direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
while True:
    print(len(direct.open(sys.argv[1]).read()), flush=True)
    time.sleep(0.2)
"""


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return peers.build(tmp_path_factory.mktemp("peers"))


@cache
def tape_of(cars):
    scene = {"cars": cars, "duration_s": 4, "start_x_m": -40, "start_spread_m": 40}
    return record_tape(Config().updated(scene=scene))


def messages_of(soundings, samples, per_message):
    """Periods x records of each become the bytes of periods x burst messages."""
    rows = (slice(first, first + per_message) for first in range(0, soundings.size, per_message))
    flat = soundings.ravel(), samples.reshape(soundings.size, -1)
    joined = b"".join(
        message_of(
            flat[0][row],
            flat[1][row],
        )
        for row in rows
    )
    return np.frombuffer(joined, "u1").reshape(
        len(soundings), soundings.shape[1] // per_message, -1
    )


@contextmanager
def child(*arguments):
    """Yields its first line. Like the daemon it has its own session, by which Linux shares time."""
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True) as process:
        try:
            yield process.stdout.readline().decode().strip()
            assert process.poll() is None
        finally:
            process.kill()


class Rig:
    """A daemon that has had the reports. Pinned, it has the last core and clients the first."""

    def __init__(self, stack, library, transport, config, reports, is_pinned=True):
        self._stack, self._library, self._transport = stack, library, transport
        self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        cores = os.sched_getaffinity(0)
        stack.callback(os.sched_setaffinity, 0, cores)
        self._near, self._far = ({min(cores)}, {max(cores)}) if is_pinned else (cores, cores)
        settings = {"soundings": self._endpoint("loop"), "decisions": FREE_PORT, "metrics_port": 0}
        settings["cpu"] = max(cores) if is_pinned else None
        self.daemon = DaemonProcess(config.updated(daemon=settings), self._folder / "run")
        self.settings = stack.enter_context(self.daemon).config.daemon
        stack.enter_context(child("-c", SCRAPE, f"http://127.0.0.1:{self.settings.metrics_port}"))
        with RadioClient(self.daemon.config, observer=True) as client:
            self.site = client.site
            for first in range(0, len(reports), self.site.max_batch):
                client.report(reports[first : first + self.site.max_batch])

    def _endpoint(self, name):
        local = {"ipc": f"ipc://{self._folder}/{name}", "shm": f"shm://{self._folder.name}-{name}"}
        return local.get(self._transport, FREE_PORT)

    def client(self, endpoint, spin_s):
        os.sched_setaffinity(0, self._near)
        return self._stack.enter_context(peers.paced_client(self._library, endpoint, spin_s))

    def units(self, count):
        os.sched_setaffinity(0, self._near)
        units = peers.paced_units(self._library, self.settings.soundings, count)
        return self._stack.enter_context(units)

    def start_echo(self):
        os.sched_setaffinity(0, self._far)
        arguments = self._endpoint("echo"), HEADER_BYTES + PLAN_BYTES, self.settings.awake_s
        return self._stack.enter_context(child(peers.__file__, self._library, *arguments))


def summarise(benchmark, latencies_s, period_s, prefix=""):
    figures = 1e6 * np.percentile(latencies_s, [50, 99, 99.9, 100])
    for name, value in zip(("p50", "p99", "p99.9", "worst"), figures, strict=True):
        benchmark.extra_info[f"{prefix}{name}_us"] = float(value)
    if period_s:
        benchmark.extra_info[f"{prefix}missed_share"] = float(np.mean(latencies_s > period_s))


def take_turns(benchmark, library, transport, period_s, turn, is_pinned=True, **daemon):
    """After one turn each to warm up, the daemon and the echo have eight more."""
    tape, measured_s = tape_of(180), {"": [], "peer_": []}
    soundings, samples, _ = (each[: 9 * turn] for each in tape.car_by_car())
    turns = iter(np.split(messages_of(soundings[:, None], samples, 1), 9))
    with ExitStack() as stack:
        config = tape.config.updated(daemon=daemon)
        rig = Rig(stack, library, transport, config, tape.reports, is_pinned)
        endpoints = {"peer_": rig.start_echo(), "": rig.settings.soundings}
        clients = {name: rig.client(each, rig.settings.awake_s) for name, each in endpoints.items()}

        def one_turn_each():
            messages = next(turns)
            for name, run in clients.items():
                latencies_s, reply = run(messages, period_s, HEADER_BYTES + PLAN_BYTES)
                measured_s[name].append(latencies_s)
                time.sleep(0.05)  # until it has stopped spinning, and written its recording
            return reply

        one_turn_each()
        reply = benchmark.pedantic(one_turn_each, rounds=8)
        assert rig.site.plans(reply).decisions["status"] == Status.TRACKING
    assert rig.daemon.close() == 0
    for prefix, turns_s in measured_s.items():
        summarise(benchmark, np.concatenate(turns_s[1:]), period_s, prefix)


@pytest.mark.parametrize("placement", ["pinned", "unpinned"])
@pytest.mark.parametrize("transport", ["shm", "ipc", "tcp"])
def test_round_trip(benchmark, library, transport, placement):
    """Back to back. Pinned, both sides spin before they sleep. Unpinned, they sleep at once."""
    take_turns(benchmark, library, transport, 0, 2500, placement == "pinned")


@pytest.mark.parametrize("transport", ["shm", "ipc", "tcp"])
def test_slot(benchmark, library, transport):
    take_turns(benchmark, library, transport, SLOT_S, 8000)


@pytest.mark.parametrize("transport", ["shm-spinning", "shm", "ipc", "tcp"])
def test_period(benchmark, library, transport):
    """One sounding every 10 ms, which finds the daemon asleep unless it is told to spin."""
    daemon = {"spin_s": 2 * PERIOD_S} if transport == "shm-spinning" else {}
    take_turns(benchmark, library, transport[:3], PERIOD_S, 40, **daemon)


@pytest.mark.parametrize(("transport", "cars"), [("tcp", 2000), ("shm", 10_000)])
def test_fleet(benchmark, library, transport, cars):
    """Every car every 10 ms, 250 to a message. They are copies of 500 simulated ones."""
    tape, vehicles = tape_of(500), np.arange(cars)
    reports, soundings = tape.reports[vehicles % 500], tape.soundings[:, vehicles % 500]
    reports["vehicle"] = soundings["vehicle"] = vehicles
    messages = messages_of(soundings, tape.samples[:, vehicles % 500], 250)
    with ExitStack() as stack:
        config = tape.config.updated(tracker={"max_vehicles": cars})
        rig = Rig(stack, library, transport, config, reports)
        arguments = messages, PERIOD_S, HEADER_BYTES + 250 * PLAN_BYTES
        latencies_s, reply = benchmark.pedantic(rig.client(rig.settings.soundings, 0), arguments)
        benchmark.extra_info["peak_mb"] = peak_mb(rig.daemon.process.pid)
    summarise(benchmark, latencies_s, PERIOD_S)
    benchmark.extra_info["p99_periods"] = np.percentile(latencies_s, 99) / PERIOD_S
    assert rig.daemon.close() == 0, "the recording is not whole"
    # The copies share what is learnt of the receiver, so only the same fleet decides the same.
    engine = Engine(config)
    engine.report_batch(reports)
    for rows, samples in zip(soundings, tape.samples, strict=True):
        expected = engine.step_batch(rows, samples[vehicles % 500])
    last = rig.site.plans(reply).decisions
    assert (last["status"] == Status.TRACKING).all()
    assert (last["psi_rad"] == expected["psi_rad"][-250:]).all()


def busiest_thread_s(pid):
    """Processor time, which other programs disturb less than they do latency."""
    stats = (path.read_text() for path in Path(f"/proc/{pid}/task").glob("*/stat"))
    ticks = (sum(map(int, text.rpartition(")")[2].split()[11:13])) for text in stats)
    return max(ticks) / os.sysconf("SC_CLK_TCK")


class _Overheard(Engine):
    def step_batch(self, soundings, samples, *weights, unit, **options):
        self.batches.append((unit, soundings.copy(), samples.copy()))
        return super().step_batch(soundings, samples, *weights, unit=unit, **options)


@cache
def corridor_tape(units, cars):
    """Cars all along units 100 m apart, with no reports. Every unit asks about every car."""
    config = Config().updated(
        units=[{"x_m": 100.0 * unit} for unit in range(units)],
        road={"start_m": -100, "end_m": 100 * units},
        beams={"design": "dft"},
        scene={"cars": cars, "duration_s": 4, "report": "none", "steering_angle_rad": 0}
        | {"start_x_m": -40, "start_spread_m": 100 * (units - 1)},
    )
    engine = _Overheard(config)
    engine.batches = []
    for truth, _ in simulate(Scene(config), engine):
        x_m = truth.all_units[0].cars.x_m
    return config, engine.batches, x_m


@pytest.mark.parametrize("transport", ["shm", "tcp"])
def test_corridor(benchmark, library, transport):
    """16 units and 1,000 cars, which are copies of 125 simulated ones.

    A period lasts until every unit has all its answers. The first second, in which all cars appear
    at once and every unit searches for each, is not timed.
    """
    units, cars, copies = 16, 125, 8
    config, batches, x_m = corridor_tape(units, cars)
    with ExitStack() as stack:
        config = config.updated(tracker={"max_vehicles": cars * copies})
        rig, setups, rows = Rig(stack, library, transport, config, ()), [], []
        for unit in range(units):
            with RadioClient(rig.daemon.config, unit=unit, observer=True) as client:
                setups.append(client.setup)
        for unit, heard, samples in batches:
            soundings = np.tile(heard, copies)
            soundings["vehicle"] += np.repeat(cars * np.arange(copies, dtype="u4"), len(heard))
            message = message_of(soundings, np.tile(samples, (copies, 1)), 0, setups[unit])
            size = HEADER_BYTES + len(soundings) * PLAN_BYTES
            rows.append((round(heard["time_s"][0] / PERIOD_S), unit, message, size))
        run, first = rig.units(units), sum(row[0] < 100 for row in rows)
        run(rows[:first], 5 * PERIOD_S)
        before_s = busiest_thread_s(rig.daemon.process.pid)
        latencies_s, replies = benchmark.pedantic(run, (rows[first:], PERIOD_S))
        busy_s = busiest_thread_s(rig.daemon.process.pid) - before_s
        benchmark.extra_info["loop_cpu_periods"] = busy_s / len(latencies_s) / PERIOD_S
        benchmark.extra_info["peak_mb"] = peak_mb(rig.daemon.process.pid)
    assert rig.daemon.close() == 0, "the recording is not whole"
    last = np.concatenate([rig.site.plans(reply).decisions for reply in replies])
    errors_m = abs(last["x_m"] - x_m[last["vehicle"] % cars])
    held = last[(last["status"] == Status.TRACKING) & (errors_m < 5)]
    assert len(set(held["vehicle"])) >= 0.98 * cars * copies
    summarise(benchmark, latencies_s, PERIOD_S)
    benchmark.extra_info["p99_periods"] = np.percentile(latencies_s, 99) / PERIOD_S
    inputs = sum(row[3] // PLAN_BYTES for row in rows[first:])
    benchmark.extra_info["inputs_a_period"] = inputs / len(latencies_s)
