"""A corridor as it is deployed: a process for each unit, on real sockets and the wall clock."""

import subprocess
from contextlib import ExitStack

import numpy as np

from tests.live import CORRIDOR, write_settings
from tests.rig import COMMAND
from v2ihil import Daemon, Scene, Status, Subscriber

CARS, PERIOD_S = 12, 0.02


def test_no_car_is_lost_when_a_unit_is_killed_and_started_again(tmp_path):
    scene = {"cars": CARS, "start_x_m": 0, "start_spread_m": 120, "duration_s": 600}
    scene |= {"speed_mps": 2, "accel_std_per_s": 0, "steering_angle_rad": 0, "speed_noise_mps": 0}
    scene |= {"report": "none"}
    config = CORRIDOR.updated(scene=scene, sounding={"period_s": PERIOD_S})
    start_m = next(Scene(config).unfold(np.random.default_rng(0).spawn(2)[0])).cars.x_m
    with Daemon(config) as daemon, ExitStack() as stack:
        subscriber = stack.enter_context(Subscriber(daemon.config))
        path, heard, latest = write_settings(tmp_path / "site.toml", daemon.config), [], {}

        def start(unit):
            command = [*COMMAND, "radio", "--config", path, "--unit", unit]
            process = stack.enter_context(subprocess.Popen(command))
            stack.callback(process.kill)
            return process

        def listen_until(condition):
            """Of each car's serving unit, which is None while it is not tracked."""
            while not (latest and condition([latest.get(car) for car in range(CARS)])):
                heard.append(subscriber.receive(30).records)
                assert heard[-1]["time_s"][0] < 20, latest
                for car, status, unit in heard[-1][["vehicle", "status", "serving_unit"]].tolist():
                    latest[car] = unit if status == Status.TRACKING else None

        processes = [start(unit) for unit in config.unit_names]
        listen_until(lambda serving: set(serving) == {0, 1, 2} and heard[-1]["time_s"][0] > 0.8)
        heard.clear()
        processes[1].kill()
        listen_until(lambda serving: set(serving) == {0, 2})
        processes[1] = start("mid")
        listen_until(lambda serving: set(serving) == {0, 1, 2})
        assert [process.poll() for process in processes] == [None] * 3
    decisions = np.concatenate(heard)
    assert set(decisions["status"]) <= {Status.TRACKING, Status.COASTING}
    true_m = start_m[decisions["vehicle"]] + 2 * decisions["time_s"]
    assert np.median(abs(decisions["x_m"] - true_m)) < 1
    counters = daemon.counters()
    assert counters.drops["taken"] == 0 < counters.units["mid"].warnings["unit_silent"]
