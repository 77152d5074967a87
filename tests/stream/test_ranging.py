"""Each source of delays, all the way to the lane that a line array finds with it."""

import numpy as np
import pytest

from tests.live import LOCAL, heads
from tests.rig import psi_at, snapshots, through
from v2ihil import Daemon, RadioClient, replay, verify
from v2ihil.sim.blocks import make_blocks

LIGHT_MPS = 299_792_458
TIME_S = 0.01 * np.arange(400)
X_M, LANE_M = -30 + 15 * TIME_S, 12.0
RANGE_M = np.sqrt(X_M**2 + LANE_M**2 + 7.5**2)
CHANNEL = snapshots(psi_at(X_M, LANE_M), snr=4)
OFFSET_S = 1e-7


@pytest.fixture
def site(tmp_path):
    rows = (f"{y_m},{x_m},{y_m}\n" for y_m in (5, 8.5, LANE_M) for x_m in (-200, 200))
    (tmp_path / "lanes.csv").write_text("lane,x_m,y_m\n" + "".join(rows))
    return LOCAL.updated(road={"map": tmp_path / "lanes.csv"}, sounding={"timing": "locked"})


def error_m(decisions):
    """The median after the car has passed."""
    return np.median(np.hypot(decisions["x_m"] - X_M, decisions["y_m"] - LANE_M)[250:])


def replayed(path, config=None):
    return np.concatenate([block.decisions for block in replay(path, config)])


@pytest.mark.parametrize("source", ["none", "file", "estimates"])
def test_a_replay_finds_the_lane_only_with_delays(tmp_path, site, source):
    delay_s, variables = OFFSET_S + RANGE_M / LIGHT_MPS, {"h": CHANNEL}
    if source == "file":
        variables["delay_s"] = delay_s + np.random.default_rng(0).normal(0, 2e-9, 400)
    if source == "estimates":
        band = np.exp(-2j * np.pi * np.outer(delay_s, 2e6 * np.arange(-24, 24)))
        variables["h"] = (CHANNEL[:, :, None] * band[:, None]).astype(np.complex64)
        site = site.updated(sounding={"subcarrier_spacing_hz": 2e6})
    np.savez(tmp_path / "drive.npz", time_s=TIME_S, **variables)
    found_m = error_m(replayed(tmp_path / "drive.npz", site))
    assert found_m > 2 if source == "none" else found_m < 0.6


@pytest.mark.parametrize("timing", ["locked", "round-trip"])
def test_the_daemon_finds_the_lane_from_pilot_blocks_and_so_does_a_replay(tmp_path, site, timing):
    site = site.updated(pilot={"kind": "zadoff-chu"}, sounding={"timing": timing})
    arrivals_s = OFFSET_S + RANGE_M / LIGHT_MPS if timing == "locked" else 2 * RANGE_M / LIGHT_MPS
    random, plan, codes, decisions = np.random.default_rng(0), 0, np.zeros((4, 64)), []
    with (
        Daemon(site, tmp_path / "run") as daemon,
        RadioClient(daemon.config, lockstep=True) as client,
    ):
        for time_s, arrival_s, channel in zip(TIME_S, arrivals_s, CHANNEL, strict=True):
            now = site.updated(scene={"pilot_delay_samples": arrival_s * 122.88e6})
            blocks = make_blocks(now, through(codes, channel)[None], 1, None, random)
            plans = client.sound_blocks(heads(time_s, plan=plan), blocks)
            plan, codes = plans.decisions["plan"][0], plans.codes[0]
            decisions.append(plans.decisions)
    assert error_m(np.concatenate(decisions)) < 0.6 and verify(tmp_path / "run") == 400
