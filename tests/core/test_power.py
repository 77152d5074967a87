"""The power-only tracker, through the engine."""

from itertools import product

import numpy as np
import pytest
from scipy.special import diric

from tests.power_rig import (
    PERIOD_S,
    TIMES_S,
    array_gains,
    array_patterns,
    centres_rad,
    engine_for,
    follow,
    kept,
    passing_psi,
    single_samples,
)
from v2ihil.beams.patterns import Patterns
from v2ihil.config import Config
from v2ihil.core.records import Status
from v2ihil.engine import Engine
from v2ihil.scoring import wrapped
from v2ihil.sim.loop import simulate
from v2ihil.sim.scene import Scene
from v2ihil.sim.score import Score
from v2ihil.traces.replay_sweeps import replay_sweeps

PASS_RAD = passing_psi(-30 + 20 * TIMES_S)


def drive(
    psi_rad,
    seed=0,
    snr_db=20,
    probes=4,
    antennas=64,
    shade=1.0,
    fading=True,
    squint_deg=0.0,
    **options,
):
    seen_rad = psi_rad
    if squint_deg:
        seen_rad = np.pi * np.sin(np.arcsin(psi_rad / np.pi) + np.radians(squint_deg))
    gains = array_gains(seen_rad, antennas, antennas)
    shaded = gains * np.reshape(shade, (-1, 1))
    powers = single_samples(np.random.default_rng(seed), shaded, snr_db, fading)
    run = follow(engine_for(array_patterns(antennas), probes), powers, **options)
    run.kept, run.error_rad = kept(run, gains), wrapped(run.psi_rad - psi_rad)
    return run


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("snr_db", [15, 30, 80])
def test_finds_and_follows_a_fading_car_with_no_first_sweep(direction, snr_db):
    run = drive(direction * PASS_RAD, snr_db=snr_db)
    assert run.status[0] == Status.SEARCHING
    assert run.kept[60:].mean() > 0.97
    assert (run.status[60:] == Status.TRACKING).mean() > 0.95
    assert np.median(run.speed_mps[100:200]) == pytest.approx(20 * direction, rel=0.15)


@pytest.mark.parametrize(
    ("probes", "least"), [(1, 0.85), (2, 0.95), (3, 0.97), (20, 0.98), (64, 0.98)]
)
def test_any_number_of_distinct_probes_holds_the_car(probes, least):
    runs = [
        drive(PASS_RAD, seed, 25, probes, fading=probes > 1, sweep_first=True) for seed in range(4)
    ]
    assert np.mean([run.kept for run in runs]) > least
    assert {len(set(beams)) for run in runs for beams in run.probed[1:]} == {probes}


@pytest.mark.parametrize("antennas", [4, 16, 256, 1024])
def test_follows_with_any_size_of_array(antennas):
    psi_rad = passing_psi(-40 + 15 * TIMES_S[:120])
    assert drive(psi_rad, snr_db=30, antennas=antennas, sweep_first=True).kept[20:].mean() > 0.95


def test_finds_a_faint_car_soon_where_cars_enter():
    runs = [
        drive((-1) ** seed * PASS_RAD[:60], seed, 10, times_s=TIMES_S[:60]) for seed in range(30)
    ]
    assert np.mean([run.kept[20:] for run in runs]) > 0.8


def test_a_first_sweep_starts_the_track_at_once():
    run = drive(PASS_RAD, snr_db=25, fading=False, sweep_first=True)
    assert run.status[0] == Status.TRACKING
    assert run.kept[:10].mean() > 0.9


@pytest.mark.parametrize("snr_db", [20, 30, 60])
@pytest.mark.parametrize("averaged", [1, 16])
@pytest.mark.parametrize("points", [256, 512, 2048])
def test_a_car_that_lights_one_beam_alone_is_no_outlier(snr_db, averaged, points):
    centres_rad = 2 * np.pi * np.arange(64) / 64 - np.pi
    grid_rad = 2 * np.pi * np.arange(points) / points - np.pi
    gains = diric(grid_rad[:, None] - centres_rad, 64) ** 2
    patterns = Patterns(gains.astype(np.float32), np.arange(64))
    for beam in (5, 28, 50):
        powers = np.random.default_rng(beam).gamma(averaged, 1 / averaged, (20, 64))
        powers[:, beam] += 10 ** (snr_db / 10)
        run = follow(engine_for(patterns), powers, TIMES_S[:20], sweep_first=True)
        assert set(run.beam) == {beam}
        assert run.status[-1] == Status.TRACKING


def test_follows_psi_through_its_wrap():
    assert drive(wrapped(2.5 + 0.5 * TIMES_S), sweep_first=True).kept.mean() > 0.95


def test_holds_a_car_that_brakes_stands_and_backs_away():
    speed_mps = np.interp(TIMES_S, [0, 1.25, 2, 3], [10, 0, 0, -4])
    run = drive(passing_psi(-8 + np.cumsum(speed_mps) * PERIOD_S), sweep_first=True)
    assert run.kept[10:].mean() > 0.97
    assert abs(run.speed_mps[160:200].mean()) < 0.5


@pytest.mark.parametrize("seed", range(4))
def test_coasts_through_a_blockage_and_holds_the_car_again(seed):
    shade = np.where((TIMES_S >= 1) & (TIMES_S < 2), 1e-3, 1)
    run = drive(PASS_RAD, seed, shade=shade)
    assert (run.status[120:200] == Status.COASTING).all()
    assert run.psi_std_rad[199] > 10 * run.psi_std_rad[99]
    assert run.kept[230:].mean() > 0.95
    assert (run.status[230:] == Status.TRACKING).mean() > 0.95


def test_a_car_that_has_gone_is_lost_after_the_coasting_time():
    times_s = np.arange(500) * PERIOD_S
    run = drive(passing_psi(-40 + 5 * times_s), shade=times_s < 1, times_s=times_s)
    assert run.status[[99, 150, 390, 410, 499]].tolist() == [
        Status.TRACKING, Status.COASTING, Status.COASTING, Status.LOST, Status.LOST,
    ]  # fmt: skip


def test_finds_the_car_again_after_a_long_silence():
    late = TIMES_S >= 1
    run = drive(np.where(late, -PASS_RAD, PASS_RAD), times_s=TIMES_S + 20 * late)
    assert run.status[100] != Status.TRACKING
    assert run.kept[160:].mean() > 0.97


@pytest.mark.parametrize("jump_rad", [0.15, -0.3, 2.0])
def test_leaves_a_sidelobe_after_the_car_jumps(jump_rad):
    run = drive(-1 + 0.3 * TIMES_S + jump_rad * (TIMES_S >= 1), snr_db=50)
    assert run.kept[180:].mean() > 0.97


@pytest.mark.parametrize("averaged", [1, 4, 100])
@pytest.mark.parametrize("sweep_first", [False, True])
@pytest.mark.parametrize("beams", [8, 64])
def test_noise_alone_starts_no_track(averaged, sweep_first, beams):
    random, engine = np.random.default_rng(1), engine_for(array_patterns(beams))
    for vehicle in range(8):
        noise = random.gamma(averaged, size=(len(TIMES_S), beams))
        run = follow(engine, noise, sweep_first=sweep_first, vehicle=vehicle)
        assert (run.status == Status.SEARCHING).all()


@pytest.mark.parametrize(("beams", "probes"), [(64, 4), (64, 1), (8, 2), (8, 8), (48, 48)])
def test_a_step_of_gain_or_noise_starts_no_track(beams, probes):
    random, engine = np.random.default_rng(5), engine_for(array_patterns(beams), probes)
    for vehicle, (step_db, averaged) in enumerate(product([3, 6, 20, -10], [1, 4, 100])):
        noise = random.gamma(averaged, size=(150, beams))
        noise[random.integers(40, 70) :] *= 10 ** (step_db / 10)
        assert (follow(engine, noise, vehicle=vehicle).status == Status.SEARCHING).all()


@pytest.mark.parametrize("step_db", [-20, -10, 10, 20])
def test_a_step_of_gain_loses_no_car(step_db):
    gains = array_gains(PASS_RAD, 64, 64)
    powers = single_samples(np.random.default_rng(6), gains, 25)
    powers[100:] *= 10 ** (step_db / 10)
    run = follow(engine_for(array_patterns(64)), powers, sweep_first=True)
    assert kept(run, gains)[100:].mean() > 0.95
    assert (run.status[200:] == Status.TRACKING).mean() > 0.95


def test_a_report_of_a_silent_car_starts_no_track():
    random, engine = np.random.default_rng(7), engine_for(array_patterns(64))
    for vehicle in range(100):
        engine.report(-PERIOD_S, x_m=-20, y_m=8.5, speed_mps=10, vehicle=vehicle)
        run = follow(engine, random.exponential(size=(50, 64)), vehicle=vehicle)
        assert (run.status == Status.COASTING).all()


def test_is_never_tracking_with_an_angle_vaguer_than_a_beam():
    width_rad = 0.886 * 2 * np.pi / 64
    for seed in range(4):
        psi_rad, shade = PASS_RAD + 0.5 * (TIMES_S > 1), abs(TIMES_S - 1.4) > 0.4
        run = drive(psi_rad, seed, snr_db=10, shade=shade, sweep_first=True)
        assert run.psi_std_rad[100:].max() > 3 * width_rad
        assert run.psi_std_rad[run.status == Status.TRACKING].max() < width_rad


@pytest.mark.parametrize(("scenario", "most_db"), [(5, 0.155), (7, 0.84)])
def test_measured_sweeps_are_never_tracked_vaguely_and_lose_little(shared_data, scenario, most_db):
    folder = shared_data / "deepsense"
    blocks = list(
        replay_sweeps(folder / f"scenario{scenario}.csv", Config(), folder / "patterns.csv", 4)
    )
    decisions = np.concatenate([block.decisions for block in blocks])
    tracked = decisions[decisions["status"] == Status.TRACKING]
    assert len(tracked) > len(decisions) / 2
    assert tracked["psi_std_rad"].max() < np.pi * np.radians(12)
    assert np.nanmean(np.concatenate([block.loss_db for block in blocks])) < most_db


@pytest.mark.parametrize(("probes", "most_db"), [(1, 1.67), (2, 0.6), (4, 0.4), (8, 0.385)])
def test_a_few_probes_lose_little_on_measured_sweeps(shared_data, probes, most_db):
    """Reading all 64 beams and keeping the best loses 0.73 dB."""
    folder, losses_db = shared_data / "deepsense", []
    for path in folder.glob("scenario*.csv"):
        blocks = replay_sweeps(path, Config(), folder / "patterns.csv", probes)
        losses_db.append(np.nanmean(np.concatenate([block.loss_db for block in blocks])))
    assert np.mean(losses_db) < most_db


@pytest.mark.parametrize("antennas", [8, 64])
def test_the_interval_allows_for_an_array_that_differs_from_its_table(antennas):
    random, elements, covered = np.random.default_rng(8), np.arange(antennas), []
    weights = np.exp(-1j * elements[:, None] * centres_rad(antennas)) / antennas
    for _ in range(8):
        errors_rad = random.normal(0, np.radians(20 if antennas > 8 else 10), antennas)
        gains = abs(np.exp(1j * (PASS_RAD[:, None] * elements + errors_rad)) @ weights) ** 2
        run = follow(engine_for(array_patterns(antennas)), single_samples(random, gains, 35))
        inside = abs(wrapped(run.psi_rad - PASS_RAD)) < 1.96 * run.psi_std_rad
        covered += list(inside[run.status == Status.TRACKING])
    assert np.mean(covered) > 0.9


@pytest.mark.parametrize("snr_db", [12, 25])
def test_the_interval_and_the_snr_are_honest(snr_db):
    """The arrays are turned from their table by the usual 0.4 degrees RMS."""
    squints_deg = 0.4 * np.sqrt(2) * np.linspace(-1, 1, 5)
    runs = [drive(PASS_RAD, seed, snr_db, squint_deg=deg) for seed, deg in enumerate(squints_deg)]
    error_rad, std_rad, snr = (
        np.concatenate([getattr(run, name)[run.status == Status.TRACKING] for run in runs])
        for name in ("error_rad", "psi_std_rad", "snr")
    )
    assert (abs(error_rad) < 1.96 * std_rad).mean() > 0.92
    assert np.median(std_rad) < 4 * np.median(abs(error_rad))
    assert 10 * np.log10(np.median(snr)) == pytest.approx(snr_db - 1, abs=3)


@pytest.mark.parametrize("squint_deg", [-1, 1])
def test_a_squint_that_all_beams_share_does_not_mislead(squint_deg):
    run = drive(PASS_RAD, snr_db=35, sweep_first=True, squint_deg=squint_deg)
    assert (run.status == Status.TRACKING).mean() > 0.95
    assert abs(run.error_rad[100:200].mean()) > 0.04
    assert (abs(run.error_rad) > 4 * run.psi_std_rad).mean() < 0.01


@pytest.mark.parametrize("jump_widths", [-1.2, 0.8, 1.5])
def test_follows_a_leap_within_a_few_soundings(jump_widths):
    psi_rad = -1 + 0.6 * TIMES_S + jump_widths * 0.886 * 2 * np.pi / 64 * (TIMES_S >= 1)
    runs = [drive(psi_rad, seed, 30, fading=False, sweep_first=True) for seed in range(4)]
    assert np.mean([run.kept[106:130] for run in runs]) > 0.9


def test_searches_more_once_the_car_has_weakened_as_on_a_sidelobe():
    psi_rad, shade = 0.2 * TIMES_S, np.where(TIMES_S < 2, 1, 0.35)
    run = drive(psi_rad, snr_db=35, antennas=16, shade=shade, fading=False, sweep_first=True)
    is_far = abs(wrapped(centres_rad(16)[np.array(run.probed[1:])] - psi_rad[1:, None])) > 1
    assert is_far[220:260].mean() > 2 * is_far[100:200].mean() > 0


@pytest.mark.parametrize("scale", [2.0**-80, 2.0**70])
def test_the_units_of_powers_and_patterns_change_nothing(scale):
    patterns = array_patterns(16, 48, floor=0.1)
    powers = single_samples(np.random.default_rng(2), array_gains(PASS_RAD, 16, 48), 20)
    plain = follow(engine_for(patterns), powers)
    scaled = follow(
        engine_for(Patterns(patterns.gains * scale**0.1, patterns.labels)), powers * scale
    )
    assert (plain.status == Status.TRACKING).any()
    for name in ("beam", "status", "psi_rad", "psi_std_rad", "probed"):
        assert np.array_equal(getattr(plain, name), getattr(scaled, name))


@pytest.mark.parametrize("peak_over_floor", [1, 10, 100])
def test_works_from_shuffled_patterns_with_a_floor_and_useless_beams(peak_over_floor):
    random = np.random.default_rng(3)
    order, alive = random.permutation(48), np.arange(48) % 20 > 0
    table = array_patterns(16, 48).gains[:, order] * alive + 0.1
    gains = array_gains(PASS_RAD, 16, 48)[:, order] * alive
    powers = (peak_over_floor * gains + 1) * random.normal(1, 0.05, gains.shape)
    run = follow(engine_for(Patterns(table, np.arange(48))), powers)
    assert kept(run, gains)[30:].mean() > 0.97
    assert alive[run.beam].all()


@pytest.mark.parametrize("probes", [1, 5])
@pytest.mark.parametrize("table", ["array", "flat", "random"])
def test_zeros_huge_powers_and_wild_times_leave_the_outputs_finite(table, probes):
    random = np.random.default_rng(4)
    gains = {
        "array": array_patterns(8).gains,
        "flat": np.ones((64, 8)),
        "random": random.random((64, 8)),
    }
    engine = engine_for(Patterns(gains[table], np.arange(8)), probes)
    powers = random.choice([0, 1e-44, 1e-30, 1, 1e29], (1500, 8)) * (random.random((1500, 1)) > 0.1)
    run = follow(engine, powers, np.cumsum(random.choice([1e-6, 0.01, 0.01, 0.01, 8], 1500)))
    assert np.isfinite([run.psi_rad, run.psi_std_rad, run.snr, run.speed_mps]).all()
    assert (run.psi_std_rad > 0).all()
    assert {len(set(beams)) for beams in run.probed} == {probes}


@pytest.mark.parametrize("lead_periods", [1, 4])
@pytest.mark.parametrize("report", ["exact", "satellite", "none"])
def test_closes_the_loop_with_the_sites_own_codebook(report, lead_periods):
    config = Config().updated(
        sounding={"kind": "powers", "lead_periods": lead_periods},
        scene={"cars": 12, "report": report, "both_directions": True, "duration_s": 3.0},
    )
    score = Score(12, 64)
    for truth, decisions in simulate(Scene(config), Engine(config)):
        if truth.step >= (0 if report == "exact" else 50):
            score.add(truth, decisions)
    summary = score.summary()
    assert summary["pointing_gain"] > 0.95
    assert summary["covered"] > 0.9
    assert summary["cars_lost"] == summary["refused"] == 0
