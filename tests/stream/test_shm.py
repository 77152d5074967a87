"""shm://NAME: the answers of ZeroMQ, whichever side is killed and whatever a client writes."""

import mmap
import os
import signal
import socket
import stat
import struct
import subprocess
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest

from tests.conftest import ROOT
from tests.live import LOCAL, Car, heads, on_shared_memory, serving
from tests.rig import bits, eventually
from v2ihil import (
    Daemon,
    InputError,
    NoAnswerError,
    RadioClient,
    RefusedError,
    Result,
    RunError,
    Subscriber,
    verify,
)
from v2ihil.stream.wire import Fault

NOBODY = 65534


def radio(config, timeout_s=20):
    return RadioClient(config, lockstep=True, timeout_s=timeout_s)


def segments():
    return Path("/proc/self/maps").read_text().count("memfd:v2ihil")


def address_of(config):
    return "\0v2ihil/" + config.daemon.soundings.removeprefix("shm://")


@contextmanager
def raw_link(config):
    """The socket and the memory file, or None if the daemon gives none."""
    with socket.socket(socket.AF_UNIX) as link, ExitStack() as stack:
        link.settimeout(20)
        link.connect(address_of(config))
        _, files, *_ = socket.recv_fds(link, 24, 1)
        for file in files:
            stack.callback(os.close, file)
        yield link, files[0] if files else None


@pytest.mark.parametrize("spin_s", [0, 1e-3])
def test_answers_recording_and_decisions_are_those_of_zeromq(tmp_path, spin_s):
    config = on_shared_memory().updated(daemon={"spin_s": spin_s})
    with Daemon(LOCAL) as other, radio(other.config) as client:
        expected = Car(client).drive(60)
    with (
        Daemon(config, tmp_path / "run") as daemon,
        radio(config) as client,
        Subscriber(daemon.config) as subscriber,
    ):
        car = Car(client)
        assert bits(car.drive(60)) == bits(expected)
        eventually(lambda: car.drive(1) is not None and subscriber.receive(0.05))
        with pytest.raises(RefusedError, match=r"\[array\] antennas = 64"):
            radio(config.updated(array={"antennas": 32}))
    assert verify(tmp_path / "run") == sum(daemon.counters().inputs.values()) == car.steps


def test_messages_of_every_length_survive_many_laps_of_the_rings():
    config = on_shared_memory().updated(daemon={"max_message_bytes": 1 << 18})
    with Daemon(config), radio(config) as client:
        for count in range(1, 300):
            soundings = heads(count + np.arange(count) / 300, np.arange(count) % 7)
            decisions = client.sound(soundings, np.zeros((count, 4))).decisions
            assert (decisions[["time_s", "vehicle"]] == soundings[["time_s", "vehicle"]]).all()


@pytest.mark.parametrize("rows", [200, 20_000])
def test_a_message_over_the_limit_is_refused_whether_or_not_it_fits_the_ring(rows):
    config = on_shared_memory().updated(daemon={"max_message_bytes": 8192})
    with Daemon(config), radio(config) as client:
        with pytest.raises(RefusedError, match="max_message_bytes") as refusal:
            client.sound(heads(0.0, range(rows)), np.ones((rows, 4)))
        assert refusal.value.code == Fault.TOO_LARGE
        assert Car(client).is_held()


def test_a_client_that_does_not_read_loses_answers_and_holds_up_nobody():
    config = on_shared_memory().updated(daemon={"max_batch": 100}, tracker={"max_vehicles": 200})
    with Daemon(config) as daemon, radio(config) as deaf, radio(config) as client:
        for step in range(40):
            deaf.send_soundings(heads(0.01 * step, range(1, 101)), np.ones((100, 0)))
        assert Car(client).is_held()
        kept = sum(1 for _ in iter(lambda: deaf.receive(0), None))
        assert 0 < kept == 40 - daemon.counters().drops["undelivered"] < 40
        assert Car(deaf, vehicle=500).is_held()


def test_a_client_outlives_a_killed_daemon_which_leaves_nothing_behind(tmp_path):
    config, before = on_shared_memory(), set(Path("/dev/shm").iterdir())
    with serving(tmp_path, config) as (process, _), radio(config, timeout_s=5) as client:
        car = Car(client)
        assert car.is_held()
        process.send_signal(signal.SIGSTOP)
        os.waitpid(process.pid, os.WUNTRACED)  # or its loop may still answer
        client.send_soundings(*car.next_sounding())
        process.kill()
        process.wait()
        assert client.receive(0.05) is None
        assert not segments() and set(Path("/dev/shm").iterdir()) <= before
        assert address_of(config)[1:] not in Path("/proc/net/unix").read_text()
        for _ in range(2):  # after the second, the client has not yet noticed the end of the first
            with Daemon(config):
                assert car.is_held()
            time.sleep(0.002)


def test_a_client_that_goes_has_its_last_requests_taken_and_its_memory_freed():
    config = on_shared_memory()
    with Daemon(config) as daemon:
        for run in range(70):  # more than can be connected at once
            with radio(config) as client:
                client.send_soundings(heads(run), np.ones((1, 0)))
        eventually(lambda: not segments())
    assert daemon.counters().inputs["unused"] == 70


def test_one_client_too_many_is_told_so():
    config = on_shared_memory()
    with Daemon(config), ExitStack() as stack:
        clients = [stack.enter_context(radio(config)) for _ in range(64)]
        with pytest.raises(RunError, match="takes no more clients"):
            radio(config)
        assert clients[-1].sound(heads(0.0), [[]]).decisions["result"] == Result.UNUSED


def test_a_damaged_ring_costs_only_its_own_client():
    config = on_shared_memory()
    with Daemon(config) as daemon, radio(config) as client, raw_link(config) as (link, file):
        assert stat.S_IMODE(os.fstat(file).st_mode) == 0o600
        with pytest.raises(PermissionError):
            os.ftruncate(file, 0)
        with mmap.mmap(file, 0) as memory:
            memory[4096:4104] = struct.pack("<Q", 1 << 62)
        assert Car(client).is_held()
        assert link.recv(1) == b""
        assert eventually(lambda: daemon.counters().drops["denied"]) == 1


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root, to act as a second user")
def test_neither_side_links_with_another_user(tmp_path):
    with serving(tmp_path, on_shared_memory()) as (_, config):
        os.seteuid(NOBODY)
        try:
            with raw_link(config) as (_, file):
                assert file is None
            with pytest.raises(RunError, match="belongs to another user"):
                radio(config)
        finally:
            os.seteuid(0)


def test_bad_and_taken_names_are_refused_and_an_absent_daemon_is_named():
    for setting, endpoint in [
        ("soundings", "shm://"),
        ("soundings", "shm:///dev/shm/x"),
        ("soundings", "shm://" + "x" * 65),
        ("decisions", "shm://x"),
    ]:
        with pytest.raises(InputError, match=rf"\[daemon\] {setting} = .* is not an endpoint"):
            Daemon(LOCAL.updated(daemon={setting: endpoint}))
    config = on_shared_memory()
    with pytest.raises(NoAnswerError, match=config.daemon.soundings):
        radio(config, timeout_s=0.03)
    with Daemon(config), pytest.raises(RunError, match=r"\[daemon\] soundings.*in use"):
        Daemon(config)


def test_no_data_race_under_thread_sanitizer(tmp_path):
    cc = ["cc", "-std=c11", "-fsanitize=thread", f"-I{ROOT}/csrc", f"-I{ROOT}/csrc/include"]
    sources = [Path(__file__).with_name("check_threads.c"), *(ROOT / "csrc").rglob("*.c")]
    subprocess.run([*cc, *sources, "-lm", "-o", tmp_path / "check"], check=True)
    # The sanitiser's memory map needs less randomisation of addresses than new kernels use.
    command = ["setarch", "-R", tmp_path / "check", on_shared_memory().daemon.soundings]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
