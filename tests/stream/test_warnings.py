"""The daemon says what is wrong: on each decision, in its counters, and once in its log."""

import time

import numpy as np
import pytest

from tests.live import LOCAL, Car, heads, on_shared_memory
from v2ihil import REPORT, Daemon, RadioClient, RefusedError
from v2ihil.core.records import Warnings


def radio(daemon):
    return RadioClient(daemon.config, lockstep=True, timeout_s=20)


def is_contested(client, time_s, vehicles=7):
    soundings = heads(time_s, vehicles)
    decisions = client.sound(soundings, np.ones((len(soundings), 4))).decisions
    return decisions["warnings"] & Warnings.TWO_FRONT_ENDS != 0


@pytest.mark.parametrize("config", [LOCAL, on_shared_memory()], ids=["zeromq", "shm"])
@pytest.mark.parametrize("clock_offset_s", [0.005, -1])
def test_two_front_ends_on_one_vehicle_are_warned_counted_and_logged_once(
    config, clock_offset_s, caplog
):
    with Daemon(config) as daemon, radio(daemon) as first, radio(daemon) as second:
        warned = np.array(
            [
                is_contested(client, 0.01 * step + offset_s, [7, own])
                for step in range(10)
                for client, offset_s, own in ((first, 0, 1), (second, clock_offset_s, 2))
            ]
        )
    assert warned[3:, 0].all() and not warned[:, 1].any()
    assert daemon.counters().warnings["two_front_ends"] == warned.sum()
    logged = [getattr(record, "fields", {}) for record in caplog.records if "daemon" in record.name]
    (line,) = [fields for fields in logged if fields.get("warning") == "two_front_ends"]
    assert (line["event"], line["vehicle"]) == ("warning", 7)
    assert line["cure"].endswith("give each car its own.")


def test_every_shared_vehicle_of_a_full_table_is_warned_of():
    config = LOCAL.updated(tracker={"max_vehicles": 512})
    vehicles = np.random.default_rng(0).choice(1 << 32, 512, replace=False)
    with Daemon(config) as daemon, radio(daemon) as first, radio(daemon) as second:
        for step in range(4):
            warned = is_contested((first, second)[step % 2], 0.01 * step, vehicles)
    assert warned.all()


def test_the_warning_ends_a_second_after_one_front_end_does():
    with Daemon(LOCAL) as daemon, radio(daemon) as first, radio(daemon) as second:
        for step in range(5):
            warned = is_contested((first, second)[step % 2], 0.01 * step)
        time.sleep(1.01)
        assert warned and not is_contested(first, 0.05)


def test_reconnecting_reporting_and_handing_over_raise_no_warning():
    with Daemon(LOCAL) as daemon, radio(daemon) as reporter, radio(daemon) as other:
        car, report = Car(None), np.zeros(1, REPORT)
        for _ in range(4):
            with radio(daemon) as car.client:
                for _ in range(10):
                    report["time_s"], report["x_m"] = car.drive(1)["time_s"], -20 + 0.05 * car.steps
                    report[["y_m", "speed_mps", "x_std_m", "y_std_m"]] = 8.5, 5, 1, 1
                    reporter.report(report)
        for client in (other, reporter) * 2:
            is_contested(client, 1.0)
            client.release([7])
    assert daemon.counters().warnings["two_front_ends"] == 0


def test_a_bad_value_is_named_by_its_field():
    with Daemon(LOCAL) as daemon, RadioClient(daemon.config, lockstep=True) as client:
        for field in ("time_s", "noise_power"):
            soundings = heads(0.0, 3)
            soundings[field] = np.nan
            with pytest.raises(RefusedError, match=f"Vehicle 3: {field} is NaN"):
                client.sound(soundings, np.ones((1, 4)))
        report = np.zeros(1, REPORT)
        report["y_std_m"] = -1
        with pytest.raises(RefusedError, match="y_std_m"):
            client.report(report)
