import resource
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import count

import numpy as np
import pytest
from typer.testing import CliRunner

from tests.live import CORRIDOR, Roadside, write_settings
from tests.radios.array_rig import EXAMPLE, compiled, until
from v2ihil.cli import application
from v2ihil.config import Config
from v2ihil.core.errors import InputError
from v2ihil.core.records import DECISION, REPORT, Result, Status
from v2ihil.radios.drive import Follower, drive_array
from v2ihil.stream.client import RadioClient
from v2ihil.stream.daemon import Daemon

TRACKING, COASTING, LOST = Status.TRACKING, Status.COASTING, Status.LOST
CLOCK = count()


def beam_after(follower, *rows, time_s=0, result=Result.OK):
    records = np.zeros(len(rows), DECISION)
    records["vehicle"], records["status"], records["beam"] = np.array(rows).T
    records["time_s"], records["result"] = time_s, result
    follower.take(records)
    return follower.beam


def test_first_tracked_vehicle_is_kept_until_it_is_lost():
    follower = Follower(Config())
    assert beam_after(follower, (1, Status.SEARCHING, 10)) is None
    assert beam_after(follower, (2, TRACKING, 20), (1, TRACKING, 11), (2, TRACKING, 21)) == 21
    assert beam_after(follower, (2, COASTING, 22), (1, TRACKING, 12)) == 22
    assert beam_after(follower, (2, LOST, 0), result=Result.BAD_VALUE) == 22
    assert beam_after(follower, (1, TRACKING, 13)) == 22
    assert beam_after(follower, (2, LOST, 23), (1, TRACKING, 14)) == 14


@pytest.mark.parametrize(("time_s", "beam"), [(102, 10), (104, 20), (0, 20)])
def test_silent_vehicle_is_given_up_after_coasting_or_a_new_clock(time_s, beam):
    follower = Follower(Config())
    beam_after(follower, (1, TRACKING, 10), time_s=100)
    assert beam_after(follower, (2, TRACKING, 20), time_s=time_s) == beam


def test_chosen_vehicle_is_the_only_one_followed():
    follower = Follower(Config().updated(driver={"vehicle": 0}))
    assert beam_after(follower, (1, TRACKING, 10), time_s=50) is None
    assert beam_after(follower, (1, TRACKING, 10), (0, TRACKING, 5)) == 5
    assert beam_after(follower, (0, LOST, 6), (1, TRACKING, 10)) == 5


def site(folder, source=EXAMPLE):
    compiled(folder, source)
    (folder / "port").touch()
    (folder / "site.toml").write_text(f"""
        array = {{antennas = 4, rf_chains = 1}}
        beams = {{design = "dft", hold_steps = 1}}
        daemon = {{soundings = "ipc://{folder}/in", decisions = "ipc://{folder}/out"}}
        driver = {{library = "libdriver.so", uri = "{folder}/port", table_size = 2}}
    """)
    return Config.load(folder / "site.toml")


def calls(folder):
    return (folder / "port").read_text().splitlines()


def report_until(config, x_m, condition):
    """Reports a parked car at least once, and returns the last decision."""
    report = np.zeros(1, REPORT)
    report["x_m"], report["y_m"] = x_m, 8.5
    report["x_std_m"] = report["y_std_m"] = report["speed_std_mps"] = 0.01
    decisions = []

    def reported():
        report["time_s"] = 0.01 * next(CLOCK)
        decisions.extend(radio.report(report).decisions)
        return condition()

    with RadioClient(config, timeout_s=60, lockstep=True) as radio:
        until(reported)
    return decisions[-1]


def test_array_follows_a_daemon_that_starts_late_and_restarts_with_another_book(tmp_path):
    config, stop = site(tmp_path), threading.Event()

    def last_call_is(start):
        return lambda: "".join(calls(tmp_path)[-1:]).startswith(start)

    with ThreadPoolExecutor() as pool:
        driving = pool.submit(drive_array, config, stop)
        try:
            with Daemon(config):
                report_until(config, -13, last_call_is("select 0 0"))
            with Daemon(config.updated(beams={"first_index": 7})):
                report_until(config, -3, last_call_is("select 1 8"))
            with Daemon(config.updated(beams={"first_index": 7})):
                report_until(config, 13, last_call_is("set"))
        finally:
            stop.set()
        driving.result()
    stored = [line.split()[1:3] for line in calls(tmp_path) if line.startswith("store")]
    assert stored == [["0", "0"], ["1", "1"], ["0", "7"], ["1", "8"]]
    direct, closing = calls(tmp_path)[-2:]
    # At x = 13 m, psi is 3 pi / 4: six of sixteen steps from each element to the next.
    assert (np.diff(np.array(direct.split()[3:], int)) % 16).tolist() == [6, 6, 6]
    assert closing == "close"


@contextmanager
def command(folder):
    arguments = [sys.executable, "-m", "v2ihil", "drive", "--config", folder / "site.toml"]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as process:
        try:
            resource.prlimit(process.pid, resource.RLIMIT_CORE, (0, 0))
            yield process
        finally:
            process.kill()


def test_command_closes_the_driver_when_it_is_terminated(tmp_path):
    config = site(tmp_path)
    with Daemon(config), command(tmp_path) as process:
        report_until(config, -13, lambda: "select 0 0" in calls(tmp_path))
        process.terminate()
        assert process.wait(60) == 0
    assert calls(tmp_path)[-1] == "close"


def test_tracking_outlives_a_driver_that_crashes(tmp_path):
    selecting = 'fprintf(driver->port, "select'
    config = site(tmp_path, EXAMPLE.replace(selecting, f"abort(); {selecting}"))
    with Daemon(config), command(tmp_path) as process:
        report_until(config, -13, lambda: process.poll() is not None)
        assert process.returncode == -signal.SIGABRT
        assert report_until(config, -13, lambda: True)["status"] == TRACKING


def beam_in_a_corridor(follower, *rows):
    records = np.zeros(len(rows), DECISION)
    fields = ("vehicle", "serving_unit", "rest_periods", "beam")
    records[list(fields)], records["status"] = list(rows), TRACKING
    follower.take(records)
    return follower.beam


def test_a_served_car_goes_before_a_sounded_one_and_a_resting_one_is_left():
    follower = Follower(Config(), unit=1)
    assert beam_in_a_corridor(follower, (7, 0, 9, 70)) is None
    assert beam_in_a_corridor(follower, (7, 0, 9, 71), (8, 0, 0, 80)) == 80
    assert beam_in_a_corridor(follower, (9, 2, 0, 90), (8, 0, 0, 81)) == 81
    assert beam_in_a_corridor(follower, (8, 0, 0, 82), (9, 1, 0, 91)) == 91
    assert beam_in_a_corridor(follower, (8, 1, 0, 83), (9, 1, 0, 92)) == 92
    assert beam_in_a_corridor(follower, (8, 1, 0, 84), (9, 2, 0, 93)) == 84
    assert beam_in_a_corridor(follower, (8, 0, 9, 85), (9, 2, 0, 94)) == 94


def test_array_takes_only_its_own_units_beams_whatever_its_index(tmp_path):
    west, east = {"name": "west"}, {"name": "east", "x_m": 30, "beams": {"first_index": 20}}
    config, stop = site(tmp_path).updated(units=[west, east]), threading.Event()

    def drive_until(units, selected):
        changed = config.updated(units=units)
        with Daemon(changed), Roadside(changed) as road:
            until(lambda: len(road.drive(1)) and f"select 0 {selected}" in calls(tmp_path))

    with ThreadPoolExecutor() as pool:
        driving = pool.submit(drive_array, config.of_unit("east"), stop)
        try:
            drive_until([west, east], 20)
            drive_until([east | {"beams": {"first_index": 40}}, west], 40)
        finally:
            stop.set()
        driving.result()
    assert all(int(line.split()[2]) >= 20 for line in calls(tmp_path) if line.startswith("select"))


@pytest.mark.parametrize("name", ["drive", "gnuradio", "radio"])
def test_a_command_that_needs_a_unit_lists_them(name, tmp_path):
    radio = {"kind": "soapy", "uri": "driver=bench", "frequency_hz": 28e9}
    path = write_settings(tmp_path / "site.toml", CORRIDOR.updated(radio=radio))
    for more, cure in (([], "Choose it with --unit:"), (["--unit", "3"], "[[units]] has")):
        arguments = [name, "--config", str(path), *more]
        error = CliRunner().invoke(application(arguments), arguments).exception
        assert isinstance(error, InputError)
        assert str(error).endswith(f"{cure} 'west', 'mid', 'east'.")
