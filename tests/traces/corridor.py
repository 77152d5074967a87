"""Recorded drives along a corridor."""

from contextlib import ExitStack

import numpy as np

from tests.live import LOCAL
from v2ihil import Daemon, RadioClient, Recording, Scene
from v2ihil.sim.live import LiveRadio

SPEED_MPS, START_M, LANE_M = 30.0, -50.0, 8.5
NAMES = ("<b>west</b>", "$mid$ \x1b[2J", "=東")
MIXED = (
    {"name": NAMES[0], "x_m": -40.0},
    {"name": NAMES[1], "array": {"antennas": 16, "rows": 4, "rf_chains": 2}, "tilt_rad": 0.3},
    {"name": NAMES[2], "x_m": 40.0, "array": {"antennas": 16}, "sounding": {"kind": "powers"}},
    {"name": "far", "x_m": 400.0, "array": {"antennas": 8}, "sounding": {"kind": "snapshot"}},
)


def site(units=MIXED, **scene):
    """One car at a steady speed in the configured lane, whose heights and poses are exact."""
    steady = {"accel_std_per_s": 0, "speed_noise_mps": 0, "steering_angle_rad": 0}
    drive = {"duration_s": 3.5, "start_x_m": START_M, "speed_mps": SPEED_MPS, "fading": "none"}
    array = {"antennas": 32, "place_std_m": 0, "angle_std_rad": 0}
    tables = {
        "array": array,
        "road": {"antenna_std_m": 0},
        "beams": {"design": "dft"},
        "units": units,
    }
    return LOCAL.updated(**tables, scene=steady | drive | {"power_dbm": 10} | scene)


def record(name, config):
    with Daemon(config, name) as daemon, ExitStack() as stack:
        clients = {
            unit: stack.enter_context(RadioClient(daemon.config, lockstep=True, unit=unit))
            for unit in range(config.unit_count)
        }
        LiveRadio(Scene(config), clients, lockstep=True).run()
    return name


def rows_of(name):
    recording = Recording(name)
    return np.concatenate([block.view("u1") for block in recording.blocks()]).view(recording.dtype)


def write_truth(path, duration_s=4):
    times_s = np.arange(0, duration_s + 1, 0.5)
    lines = (f"{time_s},{START_M + SPEED_MPS * time_s},{LANE_M}\n" for time_s in times_s)
    path.write_text("time_s,x_m,y_m\n" + "".join(lines))
    return path
