"""What goes wrong in a drive test, with real processes."""

import errno
import fcntl
import itertools
import json
import os
import resource
import signal
import subprocess
import time

import numpy as np
import pytest
import zmq

from tests.live import (
    LOCAL,
    Car,
    heads,
    log_of,
    on_shared_memory,
    raw_socket,
    serving,
    write_settings,
)
from tests.rig import COMMAND, eventually
from tests.tape import message_of
from v2ihil import Daemon, RadioClient, Recording, RefusedError, Result, Status, Subscriber, verify
from v2ihil.stream import loop
from v2ihil.stream.wire import Fault


def radio(config):
    return RadioClient(config, lockstep=True, timeout_s=20)


def stop(process, number=signal.SIGTERM):
    process.send_signal(number)
    return process.wait(30)


def test_a_radio_starts_again_with_its_clock_and_numbers_at_zero(tmp_path):
    with serving(tmp_path) as (_, config):
        for steps in (300, 60, 100):
            with radio(config) as client:
                assert Car(client).is_held(steps)


def wait_for_track(config):
    with Subscriber(config) as subscriber:
        held = 0
        while held < 10:
            last = subscriber.receive(30).records[-1]
            held += last["status"] == Status.TRACKING and last["snr"] > 0


@pytest.mark.parametrize("kind", ["robust", "paper"])
def test_a_running_radio_waits_for_the_daemon_and_outlives_it(tmp_path, kind):
    sockets = {name: f"ipc://{tmp_path}/{name}" for name in ("soundings", "decisions")}
    scene = {"duration_s": 100, "speed_mps": 1, "accel_std_per_s": 0}
    config = LOCAL.updated(daemon=sockets, scene=scene, tracker={"kind": kind})
    settings = write_settings(tmp_path / "radio.toml", config)
    command = [*COMMAND, "radio", "--config", settings, "--json", "--timeout", "60"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as front_end:
        try:
            for beams in (64, 64, 32):
                with serving(tmp_path, config.updated(beams={"size": beams})):
                    wait_for_track(config)
        finally:
            front_end.send_signal(signal.SIGINT)
        assert json.loads(front_end.communicate(timeout=30)[0])["soundings"] >= 25


def test_lost_repeated_and_overtaken_soundings_are_counted(tmp_path):
    with serving(tmp_path) as (process, config), radio(config) as client:
        car = Car(client)
        car.drive(40)
        messages = [message_of(*car.next_sounding(), sequence=k + 1) for k in range(7)]
        with raw_socket(config.daemon.soundings) as socket:
            replies = [socket.send(messages[k]) or socket.recv() for k in (0, 1, 1, 3, 2, 6)]
        results = [client.site.plans(reply).decisions["result"][0] for reply in replies]
        assert [results[2], results[4]] == [Result.DUPLICATE, Result.LATE]
        assert max(results[:2] + results[3::2]) < Result.LATE
        assert car.is_held(5)
        assert stop(process) == 0
    counted = {"duplicate": 1, "late": 1, "lost": 3, "out_of_order": 2}
    assert counted.items() <= log_of(tmp_path)[-1].items()


@pytest.mark.parametrize("config", [LOCAL, on_shared_memory()], ids=["zeromq", "shm"])
def test_after_a_pause_the_backlog_does_not_steer(tmp_path, config):
    with (
        serving(tmp_path, config) as (process, config),
        RadioClient(config, timeout_s=20) as client,
        Subscriber(config) as subscriber,
    ):
        began_s, sent_s = time.monotonic(), {}

        def send():
            time_s = time.monotonic() - began_s
            sent_s[client.send_soundings(heads(time_s), np.ones((1, 0)))] = time_s

        eventually(lambda: send() or (client.receive(20) and subscriber.receive(0.05)))
        process.send_signal(signal.SIGSTOP)
        sent_s.clear()
        for _ in range(100):
            time.sleep(0.01)
            send()
        process.send_signal(signal.SIGCONT)
        answers, newest_s = dict(client.receive(20) for _ in sent_s), max(sent_s.values())
        steered = [
            sent_s[k] for k, answer in answers.items() if not isinstance(answer, RefusedError)
        ]
        assert steered[-1] == newest_s and min(steered) > newest_s - 0.3
        assert answers[min(answers)].code == Fault.STALE
        published = []
        while newest_s not in published:
            published += subscriber.receive(20).records["time_s"].tolist()
        assert [time_s for time_s in published if time_s >= min(sent_s.values())] == steered


@pytest.mark.parametrize("config", [LOCAL, on_shared_memory()], ids=["zeromq", "shm"])
def test_a_lagging_client_is_not_judged_by_the_queue_of_another(config):
    with Daemon(config) as daemon, radio(daemon.config) as busy, RadioClient(daemon.config) as slow:
        slow.sound(heads(100.0, 1000), [[]])
        for step in range(50):
            busy.send_soundings(heads(0.01 * step, range(200)), np.ones((200, 0)))
        assert slow.sound(heads(90.0, 1001), [[]]).decisions["result"] == Result.UNUSED
        assert [busy.receive(20)[0] for _ in range(50)] == list(range(2, 52))
    assert daemon.counters().drops["stale"] == 0


def test_a_frame_that_a_signal_interrupts_is_sent_again(monkeypatch):
    send, is_interrupted = loop._ThroughPyzmq.send, itertools.cycle([True, False])

    def interrupted_at_first(*arguments):
        if next(is_interrupted):
            raise zmq.ZMQError(errno.EINTR)
        return send(*arguments)

    monkeypatch.setattr(loop, "libzmq_addresses", lambda: None)
    monkeypatch.setattr(loop._ThroughPyzmq, "send", interrupted_at_first)
    with Daemon(LOCAL) as daemon, radio(daemon.config) as client:
        assert Car(client).is_held()
    assert not any(daemon.counters().drops.values())


def test_a_stalled_subscriber_has_its_decisions_dropped_and_not_stored(tmp_path):
    with serving(tmp_path) as (_, config), radio(config) as client:
        with zmq.Context.instance().socket(zmq.SUB) as stalled:
            stalled.linger, stalled.rcvhwm, stalled.rcvbuf = 0, 1, 4096
            stalled.subscribe(b"")
            stalled.connect(config.daemon.decisions)
            eventually(lambda: client.sound(heads(time.time(), 999), [[]]) and stalled.poll(20))
            for step in range(1500):
                client.sound(heads(0.01 * step, range(256)), np.ones((256, 0)))
            kept = 0
            while stalled.poll(500):
                kept += bool(stalled.recv())
        assert 1 < kept < 750
        assert Car(client, vehicle=500).is_held()


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGHUP])
def test_a_signal_closes_the_recording_whole(tmp_path, number):
    with serving(tmp_path, LOCAL, "--record", tmp_path / "run") as (process, config):
        with radio(config) as client:
            Car(client).drive(77)
        assert stop(process, number) == 0
    assert verify(tmp_path / "run") == 77
    assert [line["event"] for line in log_of(tmp_path)] == ["listening", "stopped"]


def test_kill_9_leaves_a_valid_recording(tmp_path):
    from sigmf import sigmffile

    records = tmp_path / "run.sigmf-records"
    with serving(tmp_path, LOCAL, "--record", tmp_path / "run") as (process, config):
        with radio(config) as client:
            car = Car(client)
            car.drive(50)
            eventually(lambda: records.stat().st_size == 50 * 192)  # with no close or flush
            car.drive(50)
        process.kill()
    rows = verify(tmp_path / "run")
    opened = sigmffile.fromfile(tmp_path / "run")
    opened.validate()
    assert 50 <= rows == opened.sample_count


def test_a_full_disk_stops_the_recording_and_not_the_tracking(tmp_path):
    def fill_the_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    arguments = (LOCAL, "--record", tmp_path / "run")
    with serving(tmp_path, *arguments, preexec_fn=fill_the_disk) as (process, config):
        with radio(config) as client:
            client.sound(heads(0.0, range(1, 2000)), np.ones((1999, 0)))
            eventually(lambda: "recording stopped" in (tmp_path / "serve.log").read_text())
            assert Car(client).is_held()
        assert stop(process) == 1
    assert "run.sigmf-data: the recording has stopped" in (tmp_path / "serve.log").read_text()
    assert verify(tmp_path / "run") == 200_000 // 192


def test_a_log_that_nobody_reads_stalls_neither_the_recording_nor_the_exit(tmp_path):
    unread, log = os.pipe()
    os.write(log, bytes(fcntl.fcntl(log, fcntl.F_GETPIPE_SZ)))
    small = LOCAL.updated(daemon={"max_recording_bytes": 1 << 20})
    with serving(tmp_path, small, "--record", tmp_path / "run", stderr=log) as (daemon, config):
        with radio(config) as client:
            for step in range(4):  # enough to rotate, which is logged
                client.sound(heads(0.01 * step, np.arange(4000)), np.ones((4000, 4)))
        eventually(lambda: sum(map(len, Recording(tmp_path / "run").blocks())) == 16_000)
        assert stop(daemon) == 0
    os.close(unread)
    os.close(log)
