"""How well the default tracker follows cars, with one set of settings for every scene."""

import numpy as np
import pytest

from tests.rig import QUICK, drive, follow, psi_at, snapshots, through
from tools.accuracy import runs
from tools.accuracy.simulated import SETTLED
from v2ihil import Engine, Reason, Result, Status


def held(run, step):
    return np.mean((run.gain[step] > 0.5) & (run.decisions[step]["status"] == Status.TRACKING))


@pytest.mark.parametrize(("power_dbm", "most_m"), [(0, 0.06), (-20, 0.25)])
def test_reference_drive(power_dbm, most_m):
    run = drive(exact=True, scene={"cars": 200, "power_dbm": power_dbm})
    assert run.rmse_x_m <= most_m
    assert 0.92 <= run.covered <= 0.98
    assert run.cars_lost == 0


def test_the_reference_drive_raises_no_warning_and_at_most_one_of_a_hundred_like_it_does():
    assert not drive().decisions["warnings"].any()
    assert drive(scene={"cars": 300}).decisions["warnings"].any(axis=0).mean() <= 0.01


def test_an_unreported_car_stays_on_its_lane():
    scene = {"cars": 50, "power_dbm": -10, "report": "none", "steering_angle_rad": 0}
    run = runs.run(exact=True, scene=scene)[SETTLED:]
    assert run.error("y_m").max() < 0.01
    assert np.median(run.error("x_m")) < 0.1


def test_keeps_cars_far_below_the_noise():
    assert drive(scene={"cars": 1000, "power_dbm": -30, "seed": 1}).cars_lost <= 10


@pytest.mark.parametrize(("start_x_m", "spread_m"), [(-75, 0), (-50, 0), (-75, 150)])
def test_finds_cars_in_either_direction_with_no_report(start_x_m, spread_m):
    scene = {"cars": 200, "power_dbm": -10, "report": "none", "both_directions": True}
    scene |= {"start_x_m": start_x_m, "start_spread_m": spread_m, "duration_s": 1.5}
    run = drive(scene=scene)
    assert held(run, 50) >= 0.95
    assert run.gain[50:].mean() >= 0.98
    assert (run.decisions[1]["status"] == Status.SEARCHING).all()
    assert (run.decisions["reason"] == Reason.ACQUIRED).sum() == 200
    if not spread_m:
        assert np.mean(np.sign(run.decisions[-1]["x_m"]) == np.tile([-1, 1], 100)) >= 0.99


def test_a_car_so_strong_that_every_sidelobe_shows_is_found_as_fast():
    scene = {"cars": 200, "report": "none", "element_snr_db": 40, "rician_k_db": 60}
    run = drive(scene=scene | {"start_x_m": -70, "start_spread_m": 140, "duration_s": 0.5})
    assert held(run, 50) >= 0.98


@pytest.mark.parametrize(
    "array",
    [
        {"antennas": 4, "rf_chains": 2},
        {"antennas": 8, "rf_chains": 2, "connection": "sub"},
        {"antennas": 16, "rf_chains": 1},
    ],
    ids=str,
)
def test_a_small_array_does_not_take_a_strong_car_for_the_noise(array):
    scene = {
        "cars": 50,
        "report": "none",
        "element_snr_db": 30,
        "rician_k_db": 60,
        "fading": "none",
    }
    scene |= {"start_x_m": -70, "start_spread_m": 140, "speed_mps": 0, "duration_s": 2}
    assert held(drive(array=array, scene=scene), -1) >= 0.95


def test_a_ground_reflection_at_a_high_rate_does_not_run_away_with_the_metres():
    config = QUICK.updated(sounding={"kind": "snapshot", "period_s": 1e-3})
    engine, time_s = Engine(config), 1e-3 * np.arange(5000)
    x_m, channel = -50 + 20 * time_s, snapshots(0 * time_s, snr=0)
    for height_m, size in ((7.5, 3), (10.5, -1)):
        range_m = np.sqrt(x_m**2 + 8.5**2 + height_m**2)[:, None]
        channel += size * np.exp(
            1j * np.pi * (x_m[:, None] / range_m * np.arange(64) - range_m / 0.0054)
        )
    engine.report(0, -50, 8.5, 20)
    found = np.array([engine.step(*each).x_m for each in zip(time_s, channel, strict=True)])
    assert np.sqrt(np.mean((found - x_m) ** 2)) < 2


def test_a_track_at_the_wrong_end_of_the_road_comes_over():
    engine, time_s = Engine(QUICK), 0.01 * np.arange(600)
    engine.report(0, 140, 8.5, -20, accuracy=(20, 1.5, 5))
    psi_rad = psi_at(-140 + 20 * time_s)
    decisions = follow(engine, time_s, snapshots(psi_rad, snr=0.2))
    error_rad = np.angle(np.exp(1j * ([each.psi_rad for each in decisions] - psi_rad)))
    assert np.abs(error_rad).max() < 0.04
    assert decisions[-1].x_m < 0 < decisions[-1].speed_mps


@pytest.mark.parametrize("rf_chains", [1, 2, 4])
def test_noise_alone_starts_no_track(rf_chains):
    scene = {"cars": 300, "power_dbm": -250, "report": "none", "duration_s": 10}
    run = drive(array={"rf_chains": rf_chains}, scene=scene)
    assert (run.decisions["status"] != Status.SEARCHING).any(axis=0).mean() < 0.01


@pytest.mark.parametrize(
    ("power_dbm", "start_s", "reflectors", "is_audible"),
    [
        (0, 0.5, [], False),
        (-10, 2, [], False),
        (0, 2, [], True),
        (-10, 2, [{"x_m": -40, "y_m": 15}], True),
    ],
)
def test_holds_cars_again_after_a_blockage(power_dbm, start_s, reflectors, is_audible):
    blockages = [{"start_s": start_s, "duration_s": 1}]
    scene = {"cars": 200, "power_dbm": power_dbm, "duration_s": start_s + 1.3}
    run = drive(scene=scene | {"blockages": blockages, "reflectors": reflectors})
    assert run.on_direct_path[-1].mean() >= 0.99
    blocked = run.decisions[round(100 * start_s) + 15]
    is_coasting = blocked["status"] == Status.COASTING
    if is_audible:  # through the blockage or by a reflection, which the beam may then follow
        assert np.mean(is_coasting | (run.gain[round(100 * start_s) + 15] > 0.5)) > 0.85
    else:
        assert is_coasting.mean() > 0.5


def test_coasts_with_widening_beams_is_lost_and_finds_the_car_after_20_s():
    engine, time_s = Engine(QUICK), 0.01 * np.arange(2200)
    engine.report(0, -12, 8.5, 1)
    psi_rad = psi_at(np.where(time_s < 10, -12 + time_s, 30))
    channel = snapshots(psi_rad)
    channel[100:2100] = snapshots(psi_rad[100:2100], snr=0)
    decisions, widest = [], []
    for now, snapshot in zip(time_s, channel, strict=True):
        decisions.append(engine.step(now, through(engine.codes, snapshot)))
        lobes = abs(np.fft.fft(np.exp(2j * np.pi * engine.codes[0] / 16))) ** 2
        widest.append(lobes.sum() / lobes.max())
    statuses = [decisions[step].status for step in (99, 120, 380, 420, 2099, 2150)]
    assert statuses == [
        Status.TRACKING,
        *[Status.COASTING] * 2,
        *[Status.LOST] * 2,
        Status.TRACKING,
    ]
    assert decisions[380].psi_std_rad > 10 * decisions[120].psi_std_rad
    assert np.percentile(widest[340:380], 70) > 2 * np.percentile(widest[50:100], 70)
    assert Reason.REACQUIRED in [each.reason for each in decisions[2100:]]
    assert decisions[-1].psi_rad == pytest.approx(psi_rad[-1], abs=0.005)


def test_finds_the_car_after_20_s_without_any_sounding():
    engine = Engine(QUICK)
    engine.report(0, -12, 8.5, 0)
    follow(engine, 0.01 * np.arange(50), snapshots([psi_at(-12)] * 50))
    after = follow(engine, 20.5 + 0.01 * np.arange(50), snapshots([psi_at(9)] * 50))
    assert (after[0].status, after[-1].status) == (Status.LOST, Status.TRACKING)
    assert after[-1].x_m == pytest.approx(9, abs=0.2)


@pytest.mark.parametrize("beams_off", [1.5, 2.5, 3.5, -9.5, 20])
@pytest.mark.parametrize("snr", [1, 1000])
def test_leaves_a_sidelobe_that_a_wrong_report_put_it_on(beams_off, snr):
    engine, psi_rad = Engine(QUICK), psi_at(-3) + beams_off * 2 * np.pi / 64
    engine.report(0, -3, 8.5, 0, accuracy=(0.01, 0.01, 0.01))
    decisions = follow(engine, 0.01 * np.arange(150), snapshots([psi_rad] * 150, snr))
    assert decisions[-1].psi_rad == pytest.approx(psi_rad, abs=0.01)  # a tenth of a beam


def test_leaves_a_reflection_for_the_stronger_path():
    engine, steps = Engine(QUICK), 500
    engine.report(0, 20, 8.5, 0)
    channel = snapshots([psi_at(-8)] * steps, 10) + snapshots([psi_at(20)] * steps, 1, seed=1)
    decisions = follow(engine, 0.01 * np.arange(steps), channel)
    assert decisions[10].psi_rad == pytest.approx(psi_at(20), abs=0.02)
    assert decisions[-1].psi_rad == pytest.approx(psi_at(-8), abs=0.005)


def test_gates_an_outlier():
    engine, psi_rad = Engine(QUICK), np.full(107, psi_at(-8))
    psi_rad[-1] += 0.03
    engine.report(0, -8, 8.5, 0)
    last = follow(engine, 0.01 * np.arange(107), snapshots(psi_rad, 100))[-1]
    assert (last.result, last.status) == (Result.GATED, Status.TRACKING)
    assert last.psi_rad == pytest.approx(psi_at(-8), abs=0.001)


def test_takes_irregular_and_missing_soundings():
    engine, random = Engine(QUICK), np.random.default_rng(0)
    time_s = np.cumsum(
        random.choice([0.002, 0.01, 0.013, 0.03, 0.2], 200, p=[0.3] * 3 + [0.09, 0.01])
    )
    psi_rad = psi_at(-30 + 15 * time_s)
    engine.report(0, -30, 8.5, 15)
    found = [each.psi_rad for each in follow(engine, time_s, snapshots(psi_rad))]
    assert np.percentile(np.abs(found - psi_rad)[5:], 95) < 0.01


def test_reports_fix_the_metres_and_a_wild_one_is_gated():
    engine, time_s = Engine(QUICK), 0.01 * np.arange(100)
    channel = snapshots(psi_at(-20 + 10 * time_s, y_m=12))
    engine.step(0)
    assert follow(engine, time_s[1:60], channel[1:60])[-1].y_m == pytest.approx(8.5, abs=1)
    late = engine.report(0.3, -17, 12, 10, accuracy=(0.1, 0.1, 0.1))
    assert (late.x_m, late.y_m) == pytest.approx((-14.1, 12), abs=0.3)
    assert engine.report(0.59, 40, 12, 10).result == Result.GATED
    assert follow(engine, time_s[60:], channel[60:])[-1].x_m == pytest.approx(-10.1, abs=0.3)


@pytest.mark.parametrize("scale", [2.0**-60, 2.0**70, 3e-7])
def test_scaling_all_samples_changes_nothing(scale):
    time_s = 0.01 * np.arange(200)
    channel, tracks = snapshots(psi_at(-30 + 20 * time_s)), []
    for factor in (1, scale):
        engine = Engine(QUICK.updated(sounding={"kind": "snapshot"}))
        steps = zip(time_s, channel * np.float32(factor), strict=True)
        tracks.append([engine.step(*each).psi_rad for each in steps])
    np.testing.assert_allclose(*tracks, rtol=0, atol=0 if np.log2(scale) % 1 == 0 else 1e-5)
    assert tracks[0][-1] == pytest.approx(psi_at(9.8), abs=0.01)


@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_follows_a_step_of_the_receivers_gain(factor):
    engine, time_s = Engine(QUICK), 0.01 * np.arange(200)
    channel = snapshots(psi_at(-30 + 20 * time_s))
    channel[100:] *= factor
    engine.report(0, -30, 8.5, 20)
    last = follow(engine, time_s, channel)[-1]
    assert last.status == Status.TRACKING
    assert last.psi_rad == pytest.approx(psi_at(9.8), abs=0.01)


@pytest.mark.parametrize(
    "array",
    [
        {"rf_chains": 1},
        {"rf_chains": 2},
        {"rf_chains": 3, "antennas": 37},
        {"rf_chains": 16, "antennas": 256, "phase_bits": 12},
        {"connection": "sub"},
        {"connection": "sub", "antennas": 8, "rf_chains": 2, "phase_bits": 7},
        {"antennas": 16, "rf_chains": 1, "phase_bits": 6},
        {"phase_bits": 2},
        {"spacing_wavelengths": 0.7},
        {"spacing_wavelengths": 0.3},
        {"mounting_angle_rad": 0.5},
        {"mounting_angle_rad": np.pi},
        {"element_order": np.random.default_rng(0).permutation(64).tolist(), "reversed": True},
        {"dead_elements": [0, 5, 6, 40], "chain_phases_rad": [0, 1.57, 3.14, -1.57]},
    ],
    ids=lambda array: "-".join(array),
)
@pytest.mark.parametrize("report", ["satellite", "none"])
def test_real_arrays(array, report):
    is_slow_to_search = array.get("rf_chains") == 1 and report == "none"
    cars = 100 if is_slow_to_search else 12  # one chain is still settling on about 1 car in 200
    run = drive(array=array, scene={"cars": cars, "report": report, "both_directions": True})
    assert run.gain[300 if is_slow_to_search else 100 :].mean() >= 0.96
    assert run.cars_lost == 0


@pytest.mark.parametrize(
    "sections",
    [
        {"sounding": {"lead_periods": 5}},
        {"sounding": {"period_s": 0.1}},
        {"sounding": {"swap_iq": True}},
        {"sounding": {"conjugate": True}},
        {"scene": {"start_y_m": 3}},
        {"scene": {"speed_mps": 0}},
        {"scene": {"fading": "doppler", "carrier_offset_hz": 3e4, "tell_noise": True}},
    ],
    ids=str,
)
def test_other_radios_and_roads(sections):
    scene = {"cars": 12, "report": "none", **sections.get("scene", {})}
    run = drive(**{**sections, "scene": scene})
    assert run.gain[len(run.gain) // 2 :].mean() >= 0.98


@pytest.mark.parametrize("start_x_m", [-8, 0, 4])
def test_one_chain_does_not_take_a_reported_car_near_the_array_for_the_noise(start_x_m):
    time_s = np.arange(200) * 0.01
    psi_rad = psi_at(start_x_m + 15 * time_s)
    for seed in range(5):
        engine = Engine(QUICK.updated(array={"rf_chains": 1}))
        engine.report(-0.01, start_x_m, 8.5, 15)
        decisions = follow(engine, time_s, snapshots(psi_rad, snr=10, seed=seed))
        assert np.mean([each.status == Status.TRACKING for each in decisions]) > 0.9
        assert abs(decisions[-1].psi_rad - psi_rad[-1]) < 0.03


def test_a_report_with_only_noise_behind_it_is_soon_no_longer_called_tracking():
    status = drive(scene={"cars": 100, "power_dbm": -250}).decisions["status"]
    assert np.mean(status[100:] == Status.TRACKING) < 0.1


@pytest.mark.parametrize("manoeuvre", ["braking", "lane change"])
def test_holds_a_manoeuvre_at_ten_soundings_a_second(manoeuvre):
    time_s = np.arange(50) * 0.1
    braked_s, across = np.clip(time_s - 1.8, 0, 25 / 9), np.clip((time_s - 1.5) / 2, 0, 1)
    if manoeuvre == "braking":
        x_m, y_m = -60 + 25 * (np.minimum(time_s, 1.8) + braked_s) - 4.5 * braked_s**2, 8.5
    else:
        x_m, y_m = -60 + 25 * time_s, 8.5 + 3.5 * across**2 * (3 - 2 * across)
    psi_rad = psi_at(x_m, y_m)
    for seed in range(10):
        engine = Engine(QUICK.updated(sounding={"period_s": 0.1}))
        engine.report(-0.1, -62.5, 8.5, 25)
        decisions = follow(engine, time_s, snapshots(psi_rad, snr=10, seed=seed))
        assert np.abs([each.psi_rad for each in decisions] - psi_rad).max() < 0.03


@pytest.mark.parametrize("start_x_m", [-40, 35])
def test_two_chains_hear_a_noiseless_reported_car(start_x_m):
    time_s, psi_rad = np.arange(100) * 0.01, psi_at(start_x_m + 0.15 * np.arange(100))
    engine = Engine(QUICK.updated(array={"rf_chains": 2}))
    engine.report(-0.01, start_x_m - 0.15, 8.5, 15)
    decisions = follow(engine, time_s, np.exp(1j * np.outer(psi_rad, np.arange(64))))
    assert {each.status for each in decisions} == {Status.TRACKING}
