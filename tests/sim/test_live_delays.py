"""The simulated radio's delays, as the daemon records them."""

import numpy as np
import pytest

from tests.live import LOCAL
from tests.traces.corridor import rows_of
from v2ihil import Daemon, RadioClient, Result, Scene
from v2ihil.sim.live import LiveRadio

LIGHT_MPS = 299_792_458.0


@pytest.mark.parametrize("pilot", ["none", "zadoff-chu", "srs"])
@pytest.mark.parametrize("timing", ["round-trip", "locked"])
def test_the_recorded_delay_follows_the_range(tmp_path, pilot, timing):
    steady = {"accel_std_per_s": 0, "speed_noise_mps": 0, "steering_angle_rad": 0, "fading": "none"}
    clock = {"delays": True, "delay_noise_m": 0.05, "clock_offset_std_s": 5e-8}
    scene = steady | clock | {"start_x_m": -25, "speed_mps": 20, "duration_s": 1}
    config = LOCAL.updated(pilot={"kind": pilot}, sounding={"timing": timing}, scene=scene)
    with (
        Daemon(config, tmp_path / "run") as daemon,
        RadioClient(daemon.config, lockstep=True) as client,
    ):
        LiveRadio(Scene(config), client, lockstep=True).run()
    rows = rows_of(tmp_path / "run")
    rows = rows[rows["delay_std_s"] > 0]
    range_m = np.hypot(20 * rows["decision"]["time_s"] - 25, np.hypot(8.5, 7.5))
    errors_m = LIGHT_MPS * rows["delay_s"] - range_m
    assert len(rows) > 70
    # A search finds the pilot in a sidelobe, and then states a larger deviation.
    assert errors_m[rows["decision"]["result"] == Result.OK].std() < 0.15
    assert np.std((errors_m - np.median(errors_m)) / (LIGHT_MPS * rows["delay_std_s"])) < 1.5
    assert (abs(errors_m.mean()) < 0.1) == (timing == "round-trip")
