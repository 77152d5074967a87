import csv
import json

import numpy as np
import pytest
from scipy import special, stats

from tests.beams.hold import SNR_AT_ONE_METRE
from v2ihil import Config, Engine, Scene, evaluate, simulate
from v2ihil.campaign.intervals import estimate

DFT = {"design": "dft"}
STILL = {"speed_mps": 0, "speed_noise_mps": 0, "start_x_m": 0, "duration_s": 0.2}


def one(drives=50, **tables):
    (row,) = evaluate(tables, drives=drives, workers=1).rows
    return row


def sums(a, b):
    return np.array([a.sum(), b.sum(), a @ a, a @ b, b @ b])


def test_a_mean_has_students_interval():
    a = np.random.default_rng(0).normal(5, 1, 12)
    expected = stats.ttest_1samp(a, 0).confidence_interval()
    assert estimate("mean", sums(a, np.ones(12)), 12) == pytest.approx((a.mean(), *expected))
    assert estimate("root", sums(a, np.ones(12)), 12)[1:] == pytest.approx(np.sqrt(expected))


@pytest.mark.parametrize(
    ("kind", "events"), [("event", 0), ("event", 7), ("event", 40), ("share", 0)]
)
def test_events_have_the_exact_binomial_interval(kind, events):
    _, *ends = estimate(kind, sums(1.0 * (np.arange(40) < events), np.ones(40)), 40)
    assert ends == pytest.approx(tuple(stats.binomtest(events, 40).proportion_ci()))


def test_intervals_hold_the_truth_95_times_in_100_when_drives_differ_in_length():
    random, held = np.random.default_rng(1), 0
    for _ in range(2000):
        steps = random.integers(1, 400, 100).astype(float)
        _, low, high = estimate("mean", sums(steps * random.normal(3, 1, 100), steps), 100)
        held += low < 3 < high
    assert 0.935 < held / 2000 < 0.965


@pytest.mark.parametrize("fading", ["none", "independent"])
def test_a_car_at_broadside_gets_the_rate_of_the_link_budget(fading):
    """An odd number of DFT beams has one at broadside, with full gain."""
    row = one(500, beams=DFT | {"size": 63}, scene=STILL | {"fading": fading, "rician_k_db": 400})
    snr = 64 * SNR_AT_ONE_METRE / (8.5**2 + 7.5**2)
    rayleigh = np.exp(1 / snr) * special.exp1(1 / snr) / np.log(2)
    assert row["los_rate_bps_hz"] == pytest.approx(np.log2(1 + snr), abs=0.01)
    expected = np.log2(1 + snr) if fading == "none" else rayleigh
    assert row["rate_bps_hz"] == pytest.approx(expected, abs=0.05)
    assert (row["gain"], row["los_gain"]) == pytest.approx((1, 1), abs=0.005)
    assert row["outage"] == row["lost"] == row["switches_per_s"] == 0
    assert row["nmse_x"] is row["nmse_speed"] is None


def test_metrics_equal_their_definitions_on_the_same_drives():
    beams = DFT | {"first_index": 7, "hold_steps": 20}
    scene = {"start_x_m": -12, "duration_s": 1, "power_dbm": -20, "phase_error_rad": 0.2}
    row = one(20, campaign={"seed": 3}, beams=beams, scene=scene, road={"end_m": 2})

    config = Config().updated(beams=beams, scene=scene | {"cars": 20}, road={"end_m": 2})
    engine = Engine(config)
    truths, decisions = zip(*simulate(Scene(config), engine, (3, 0)), strict=True)
    decisions, h = np.array(decisions), np.array([truth.channel for truth in truths[1:]])
    x, speed = np.array([(t.cars.x_m, t.cars.speed_mps) for t in truths[1:]]).swapaxes(0, 1)
    error = decisions["x_m"][1:] - x
    power = abs(np.sum(h.conj() * engine.codebook.weights[decisions["beam"][:-1] - 7], axis=2)) ** 2
    gain = (power / np.sum(abs(h) ** 2, axis=2))[x <= 2]
    expected = {
        "rmse_x_m": np.sqrt(np.mean(error**2)),
        "nmse_x": np.mean((error / x)[abs(x) >= 5] ** 2),
        "nmse_speed": np.mean((decisions["speed_mps"][1:] / speed - 1) ** 2),
        "gain": gain.mean(),
        "outage": np.mean(gain < 0.03),
        "rate_bps_hz": np.log2(1 + power[x <= 2] * 10**10.1).mean(),
        "switches_per_s": np.count_nonzero(np.diff(decisions["beam"], axis=0)) / 20,
    }
    assert {name: row[name] for name in expected} == pytest.approx(expected, rel=1e-5)
    assert all(row[f"{name}_low"] <= row[name] <= row[f"{name}_high"] for name in expected)
    assert 0 < row["outage_low"] < row["outage_high"] < 1


def test_what_the_drives_cannot_tell_is_left_empty():
    row = one(1, beams=DFT, scene=STILL | {"start_x_m": 80})
    assert row["gain"] is row["rmse_x_m_low"] is None
    assert row["rmse_x_m"] > 0


def test_every_kind_of_sounding_and_a_labs_table_run(tmp_path):
    phases = np.outer(np.linspace(-180, 180, 16, endpoint=False), np.arange(8)) % 360
    header = ",".join(f"deg_{element}" for element in range(8))
    np.savetxt(tmp_path / "lab.csv", phases, delimiter=",", header=header, comments="")
    (tmp_path / "c.toml").write_text(
        '[array]\nantennas = 8\n[beams]\ntable = "lab.csv"\n'
        "[scene]\nduration_s = 0.5\nstart_x_m = -15\npower_dbm = 20\n"
        '[cases]\nchains = {}\npowers.sounding.kind = "powers"\nall.sounding.kind = "snapshot"\n'
        'one = { sounding.kind = "combined", tracker.kind = "paper" }'
    )
    assert (evaluate(tmp_path / "c.toml", drives=10, workers=1)["los_gain"] > 0.75).all()


def test_csv_and_json_hold_the_same_results_and_no_formula(tmp_path):
    sweep = {"scene.power_dbm": [-5], "array.dead_elements": [[], [1, 2]]}
    tables = {"beams": DFT, "scene": STILL, "sweep": sweep, "cases": {'=1,"é': {}}}
    results = evaluate(tables, drives=3, workers=1, out=[tmp_path / "r.CSV", tmp_path / "r.json"])
    document = json.loads((tmp_path / "r.json").read_text())
    assert (document["version"], document["points"]) == (1, results.rows)
    _, row = csv.DictReader((tmp_path / "r.CSV").read_text("utf-8").splitlines())
    assert [row[label] for label in results.labels] == ["'=1,\"é", "-5", "[1, 2]"]
    assert (float(row["gain"]), row["nmse_x"], row["version"]) == (results["gain"][1], "", "1")
    assert results["array.dead_elements"][1] == [1, 2]
    assert np.isnan(results["nmse_x"]).all()


def test_a_planar_array_gets_the_rate_of_its_link_budget():
    """The unit faces the car, and the middle one of 3 x 3 DFT beams has full gain."""
    unit = {"x_m": 20, "tilt_rad": np.arctan2(7.5, 8.5)}
    scene = STILL | {"start_x_m": 20, "element_pattern": "cosine", "rician_k_db": 400}
    array = {"antennas": 16, "rows": 4}
    row = one(5, array=array, units=[unit], beams=DFT | {"size": 9}, scene=scene)
    snr = 16 * SNR_AT_ONE_METRE / (8.5**2 + 7.5**2)
    assert row["los_rate_bps_hz"] == pytest.approx(np.log2(1 + snr), abs=0.01)
    assert row["pointing_gain"] > 0.99 and row["rmse_psi_row_rad"] < 0.02


def test_free_motion_has_angles_and_no_metres():
    row = one(5, beams=DFT, road={"motion": "free"}, scene={"duration_s": 0.5})
    assert row["rmse_x_m"] is row["nmse_speed"] is row["covered_y"] is None
    assert row["rmse_psi_rad"] is not None and row["rate_bps_hz"] > 0


def test_the_start_of_a_drive_can_be_left_out():
    """The cars cross the end of the served road at 0.1 s."""
    scene = {"start_x_m": 73, "speed_mps": 20, "duration_s": 0.3}
    rows = [one(3, beams=DFT, scene=scene, campaign={"settle_s": s}) for s in (0, 0.15)]
    assert rows[0]["gain"] > 0 and rows[1]["gain"] is None and rows[1]["rmse_x_m"] is not None
