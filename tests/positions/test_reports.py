import json
import os
import shutil
import signal
import socket
import subprocess
import threading
import time
from contextlib import closing, contextmanager, suppress

import numpy as np
import pytest
from typer.testing import CliRunner

from tests.earth_rig import MUNICH, NOON_S, ORIGIN, degrees, nmea
from tests.live import LOCAL, heads, write_settings
from tests.positions.cams import cam
from tests.rig import COMMAND, eventually
from v2ihil import Daemon, Engine, InputError, RadioClient, Subscriber
from v2ihil.cli import application
from v2ihil.positions.cam import CamSource
from v2ihil.positions.clocks import Ages, RadioClock
from v2ihil.positions.feed import Feed
from v2ihil.positions.fix import Fix
from v2ihil.positions.gpsd import GpsdSource
from v2ihil.positions.source import Counts

SITE = LOCAL.updated(road={"origin_deg": ORIGIN})


def reported(subscriber):
    message = subscriber.receive(0.02)
    return message.records[0] if message and message.of_reports else None


def x_std_after(stated_m, speed_mps):
    """What one report leaves, with the engine's allowance for its bias and lag."""
    return Engine(MUNICH).report(0, -30, 8.5, speed_mps, accuracy=(stated_m, 3, 0.5)).x_std_m


def test_a_fix_in_degrees_starts_a_track():
    fix = Fix(*degrees(-30, 8.5), speed_mps=12, course_deg=90, east_std_m=0.4)
    (decision,) = Engine(MUNICH).report_batch(fix.report(MUNICH, 2.0, vehicle=3))
    found = decision[["vehicle", "time_s", "x_m", "y_m", "speed_mps", "x_std_m"]].item()
    assert found == pytest.approx((3, 2, -30, 8.5, 12, x_std_after(0.4, 12)), abs=0.01)
    with pytest.raises(InputError, match="wrong way round"):
        Fix(*ORIGIN[::-1]).report(MUNICH, 0)


def test_the_radio_clock_ignores_a_stray_stamp_and_follows_a_restart():
    clock = RadioClock()
    assert clock.at(NOON_S) == NOON_S
    for radio_s, now_s in [(5, 100), (6, 101), (1e9, 102), (8, 103)]:
        clock.note_stamp(radio_s, now_s)
    assert clock.at(110) == 15
    for step in range(3):
        clock.note_stamp(step, 104 + step)
    assert clock.at(110) == 6


def test_ages_are_believed_unless_the_clocks_disagree(caplog):
    ages = Ages()
    assert [ages.correct(1, age_s) for age_s in (0.25, 0.5, 9, -9)] == [0.25, 0.5, 9, 0]
    assert ages.correct(2, 30) == 30 and not caplog.text
    ages = Ages()
    assert [ages.correct(2, age_s) for age_s in (3600, 3600.25, 3609)] == [0, 0.25, 8.75]
    assert "3600.0 s behind" in caplog.text


@contextmanager
def feeding(config, source, counts):
    stop = threading.Event()
    thread = threading.Thread(target=Feed(config, [source], counts).run, args=[stop])
    with closing(source):
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()


def test_cams_reach_the_daemon_on_the_radio_clock_and_outlast_its_restart():
    counts, place = Counts(), degrees(-30, 8.5)
    source = CamSource("0", {4711: 3}, SITE.access, counts)

    def send(data):
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            sender.sendto(data, ("127.0.0.1", source.port))

    def report_of_a_cam(subscriber):
        send(cam(4711, time.time() - 0.5, *place))
        return eventually(lambda: [each] if (each := reported(subscriber)) else None)[0]

    with Daemon(SITE) as daemon, feeding(config := daemon.config, source, counts):
        with Subscriber(config) as subscriber, RadioClient(config) as radio:
            zero_s = time.time() - 50
            for _ in range(30):
                radio.sound(heads(time.time() - zero_s, vehicle=1), np.zeros((1, 4)))
                subscriber.receive(1), time.sleep(0.01)
            send(b"hello")
            send(cam(99, time.time(), *place))
            send(cam(4711, time.time() - 0.5, *place[::-1]))
            send(cam(4711, time.time() - 0.5, *degrees(900, 0)))
            before_s = time.time() - zero_s
            decision = report_of_a_cam(subscriber)
        assert decision["time_s"] == pytest.approx(before_s - 0.5, abs=0.2)
        found = decision[["vehicle", "x_m", "speed_mps", "x_std_m"]].item()
        assert found == pytest.approx((3, -30, 10, x_std_after(1 / 2.448, 10)), abs=0.006)
        send(cam(4711, time.time() - 20, *place))
        kinds = ("sent", "malformed", "other station", "elsewhere", "out of reach", "stale")
        eventually(lambda: counts == dict.fromkeys(kinds, 1))

        daemon.close()
        with Daemon(config.updated(beams={"size": 32})):
            eventually(lambda: send(cam(4711, time.time(), *place)) or counts["sent"] > 1)


def test_a_corridor_takes_a_report_near_any_unit_whose_front_ends_keep_their_units():
    config = SITE.updated(units=[{"name": "west"}, {"name": "east", "x_m": 900}])
    counts = Counts()
    source = CamSource("0", {}, SITE.access, counts)
    with (
        Daemon(config) as daemon,
        RadioClient(daemon.config, unit="west"),
        feeding(daemon.config, source, counts),
        socket.socket(type=socket.SOCK_DGRAM) as sender,
    ):
        for x_m in (890, 1900):
            sender.sendto(cam(1, time.time(), *degrees(x_m, 8.5)), ("127.0.0.1", source.port))
        eventually(lambda: counts == {"sent": 1, "out of reach": 1})
    assert not any(daemon.counters().drops.values())


def test_gpsd_is_read_line_by_line_and_connected_to_again():
    counts, fixes = Counts(), []
    tpv = {"class": "TPV", "mode": 3, "lat": 48.1, "lon": 11.5, "epx": 19.6, "epy": 3.92}

    def serve(text, more):
        server.settimeout(0.01)
        while True:
            source.read()
            with suppress(TimeoutError):
                connection = server.accept()[0]
                break
        with connection:
            assert connection.recv(99).startswith(b"?WATCH=")
            for part in (text[:-9], text[-9:]):
                connection.sendall(part.encode())
                fixes.extend(source.read())
            eventually(lambda: fixes.extend(source.read()) or len(fixes) >= more)

    def lines(*messages):
        return "".join(f"{json.dumps(each)}\r\n" for each in messages)

    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        closing(source := GpsdSource(str(server.getsockname()[1]), 4, counts)),
    ):
        bad = [[], 7, tpv | {"lat": "north"}, tpv | {"lon": np.nan}, tpv | {"time": 5}]
        serve("x" * 70_000 + "\n" + lines(*bad, tpv | {"mode": 1}, tpv), 1)
        dated = tpv | {"time": "2024-05-17T12:00:00.000Z"}
        serve(lines({"class": "GST", "lat": 0.3, "lon": 0.6}, dated, dated), 2)
    assert counts == {"malformed": 6, "no fix": 1} and len(fixes) == 2
    stds = [(each.fix.east_std_m, each.fix.north_std_m) for each in fixes]
    assert stds == [pytest.approx((10, 2), abs=0.01), (0.6, 0.3)]
    assert fixes[1].age_s == pytest.approx(time.time() - NOON_S, abs=60)


@pytest.mark.skipif(not shutil.which("gpsfake"), reason="needs gpsd and gpsd-clients (gpsfake)")
def test_the_command_feeds_the_daemon_from_the_real_gpsd(tmp_path):
    log = "".join(nmea(NOON_S + k / 10, *degrees(-60 + k, 8.5)) for k in range(120))
    (tmp_path / "drive.nmea").write_text(log)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
    fake = ["gpsfake", "-q", "-P", port, "-c", "0.033", tmp_path / "drive.nmea"]
    environment = {"PATH": f"{os.environ['PATH']}:/usr/sbin", "TMPDIR": str(tmp_path)}
    with Daemon(SITE) as daemon, Subscriber(daemon.config) as subscriber:
        settings = write_settings(tmp_path / "site.toml", daemon.config)
        command = [*COMMAND, "reports", "--config", settings, "--gpsd", port, "--vehicle", "5"]
        decisions = []
        with (
            subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as feed,
            subprocess.Popen(fake, env=environment, start_new_session=True) as gpsd,
        ):
            try:
                eventually(
                    lambda: decisions.extend(filter(None, [reported(subscriber)])) or decisions[7:]
                )
            finally:
                feed.terminate()
                os.killpg(gpsd.pid, signal.SIGTERM)
            counts = feed.communicate()[0].split()
    assert feed.returncode == 0 and counts[0] == "sent" and int(counts[1]) >= 7
    last = decisions[-1]
    assert last[["vehicle", "y_m", "speed_mps"]].item() == pytest.approx((5, 8.5, 10), abs=0.5)
    # gpsd's own guess is metres.
    assert -60 < last["x_m"] < 60 and last["x_std_m"] <= x_std_after(0.61, 10)


@pytest.mark.parametrize(
    ("config", "arguments", "words"),
    [
        (LOCAL, ["--cam", "0"], "origin_deg"),
        (SITE, ["--cam", "0.0.0.0:0"], "allow_unauthenticated"),
        (SITE, ["--cam", "127.0.0.1"], "Write PORT or HOST:PORT"),
        (SITE, ["--cam", "0", "--station", "red=1"], "4711=0"),
        (SITE, ["--cam", "0", "--vehicle", "1"], "--station ID=N with --cam"),
    ],
)
def test_bad_options_are_named(tmp_path, monkeypatch, config, arguments, words):
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    settings = str(write_settings(tmp_path / "site.toml", config))
    arguments = ["reports", "--config", settings, "--seconds", "0", *arguments]
    with pytest.raises(InputError, match=words):
        CliRunner().invoke(application(arguments), arguments, catch_exceptions=False)
