from dataclasses import dataclass

import numpy as np
import pytest

from tests.bringup.bench import Bench, command, faults_of, settings
from tests.bringup.test_responses import LINE, PLANAR, miss, modelled, true_responses
from tests.live import write_settings
from v2ihil import InputError
from v2ihil.bringup.origin import Origin
from v2ihil.bringup.turn import Turn
from v2ihil.bringup.turntable import calibrate_turntable

BETWEEN = np.arange(-50, 50, 1.3)


@dataclass
class Chamber(Bench):
    shape: dict = None

    def wave(self, array, angle_deg):
        return true_responses(self.shape, angle_deg, self.elevation_deg)


@pytest.mark.parametrize("connection", ["full", "sub"])
def test_an_even_turn_gives_the_responses_and_the_chains(tmp_path, connection):
    array = LINE | {"connection": connection}
    config, chain = settings(array), np.array([1, 0.5j])
    bench = Chamber(
        shape=LINE,
        soundings=1200,
        snr_db=20,
        angle_deg=np.linspace(60, -60, 1200),
        spoil=lambda samples, *_: samples * chain + 5,
    )
    found = calibrate_turntable(
        Origin(bench.record(tmp_path, config)), config, Turn.parse("60,-60")
    )
    found.save(tmp_path / "table.csv")
    true = true_responses(LINE, BETWEEN)
    if connection == "full":
        assert found.chain_gains_db == pytest.approx((0, -6), abs=0.3)
        assert found.chain_phases_rad == pytest.approx((0, np.pi / 2), abs=0.05)
    else:
        true *= np.repeat(chain, 4)
    assert miss(modelled(array, tmp_path / "table.csv", BETWEEN), true) < 0.004

    chains = {"chain_gains_db": found.chain_gains_db, "chain_phases_rad": found.chain_phases_rad}
    config = config.updated(array=chains | {"responses": tmp_path / "table.csv"})
    bench = Chamber(shape=LINE, angle_deg=-45, spoil=lambda samples, *_: samples * chain)
    assert not faults_of(bench.record(tmp_path, config), config, -45)


def test_a_planar_array_that_stops_at_each_direction(tmp_path):
    """The log counts angles from 0 to 360, and ends before the trace does."""
    angles = np.array(np.meshgrid(range(-45, 46, 15), range(-30, 31, 15))).reshape(2, -1)
    stops = np.repeat(angles, 20, axis=1)
    config = settings(PLANAR)
    bench = Chamber(
        shape=PLANAR, soundings=700, snr_db=25, angle_deg=stops[0], elevation_deg=stops[1]
    )
    samples = np.load(trace := bench.save(tmp_path, config))
    np.save(trace, np.vstack([samples, samples[:50]]))
    times = np.add.outer(0.2 * np.arange(35), [-0.001, 0.191]).ravel()
    log = np.c_[times, np.repeat(angles.T, 2, axis=0)]
    log[:, 1] %= 360
    header = "time_s,angle_deg,elevation_deg"
    np.savetxt(tmp_path / "turn.csv", log, delimiter=",", header=header, comments="")
    site, out = write_settings(tmp_path / "site.toml", config), tmp_path / "table.csv"
    printed = command(
        "calibrate", trace, "--config", site, "--turn", tmp_path / "turn.csv", "--out", out
    )
    assert "35 directions, -45 to 45 degrees, from 700 soundings" in printed
    others = np.random.default_rng(0).uniform(-30, 30, (2, 50))
    assert miss(modelled(PLANAR, out, *others), true_responses(PLANAR, *others)) < 0.002


@pytest.mark.parametrize(
    ("kind", "turn", "planted", "cause"),
    [
        ("chains", "60,-60", {}, "angles rise the other way"),
        ("snapshot", "60,-60", {}, "angles rise the other way"),
        ("chains", "-60,60", {"spoil": lambda samples, *_: samples[:, ::-1]}, "chain_order"),
        ("chains", "-60,60", {"conjugated": True}, "swap_iq"),
        ("snapshot", "20,20", {"angle_deg": 20}, "3 different angles"),
        ("snapshot", "100,200", {}, "in front of the array in only 0"),
    ],
)
def test_a_run_that_gives_no_table_is_refused(tmp_path, kind, turn, planted, cause):
    config = settings("cn0566", sounding={"kind": kind})
    trace = Bench(**{"angle_deg": np.linspace(-60, 60, 600)} | planted).record(tmp_path, config)
    with pytest.raises(InputError, match=cause):
        calibrate_turntable(Origin(trace), config, Turn.parse(turn))
