import numpy as np
import pytest

from v2ihil.config import Config
from v2ihil.sim.blocks import make_blocks
from v2ihil.sim.live import LiveRadio
from v2ihil.sim.scene import Scene
from v2ihil.stream.client import RadioClient
from v2ihil.stream.daemon import Daemon


@pytest.mark.parametrize(("kind", "duration"), [("zadoff-chu", 839), ("srs", 1024)])
def test_a_block_holds_a_pilot_of_unit_power_and_the_noise_before_correlation(kind, duration):
    config, random = Config().updated(pilot={"kind": kind}), np.random.default_rng(0)
    pilot = make_blocks(config, np.ones((1, 4)), 0, None, random)
    assert np.sum(np.abs(pilot[0, :, 0]) ** 2) == pytest.approx(duration, rel=0.01)
    noise = make_blocks(config, np.zeros((10, 4)), 2, None, random)
    assert np.mean(np.abs(noise) ** 2) == pytest.approx(2 * duration, rel=0.03)


@pytest.mark.parametrize(
    ("pilot", "block_format", "swap_iq"),
    [
        ({"kind": "zadoff-chu", "length": 139}, "int16", True),
        ({"kind": "srs", "fft_size": 256}, "complex64", False),
        ({"kind": "tone", "length": 128, "sample_rate_hz": 1e5}, "int16", False),
    ],
)
def test_the_daemon_finds_and_holds_cars_from_blocks(pilot, block_format, swap_iq):
    scene = {"cars": 3, "report": "none", "duration_s": 3, "carrier_offset_hz": 8e3}
    config = Config().updated(
        pilot=pilot,
        sounding={"swap_iq": swap_iq},
        beams={"design": "dft"},
        scene=scene | {"block_format": block_format},
        daemon={"soundings": "tcp://127.0.0.1:0", "decisions": "tcp://127.0.0.1:0"},
    )
    with Daemon(config) as daemon, RadioClient(daemon.config, lockstep=True) as client:
        client.send_soundings = None  # only blocks may go out
        radio = LiveRadio(Scene(config), client, lockstep=True)
        radio.run()
    summary = radio.summary()
    assert summary["pointing_gain"] >= 0.95
    assert summary["refused"] == summary["cars_lost"] == 0
