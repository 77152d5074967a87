"""The beam stays on the car's own strongest path. No channel here is the simulator's."""

import numpy as np
import pytest

from tests.rig import QUICK, follow, psi_at, snapshots, through
from v2ihil import Engine, Status, Warnings
from v2ihil.scoring import wrapped

FREE = QUICK.updated(road={"motion": "free"})
BEAM_RAD = 2 * np.pi / 64


def waves(psi_rad, amplitude, antennas=64, seed=0):
    """A plane wave of random phase for each step, with no noise."""
    phase = np.random.default_rng(seed).uniform(0, 7, len(psi_rad))[:, None]
    return np.c_[amplitude * np.ones(len(psi_rad))] * np.exp(
        1j * (np.outer(psi_rad, np.arange(antennas)) + phase)
    )


def fields(decisions, *names):
    return (np.array([getattr(each, name) for each in decisions]) for name in names)


def tracked(channel, config=FREE, seed=0, noise=1.0):
    """Psi, its deviation, the status and the warnings at each step."""
    time_s = config.sounding.period_s * np.arange(len(channel))
    channel = channel + noise * snapshots(0 * time_s, 0, channel.shape[1], seed)
    decisions = follow(Engine(config), time_s, channel)
    return fields(decisions, "psi_rad", "psi_std_rad", "status", "warnings")


def loss_db(channel, psi_rad, best):
    """Of the beam that is pointed after each sounding, in the next one, against `best` power."""
    steering = np.exp(-1j * np.outer(psi_rad[:-1], np.arange(channel.shape[1])))
    return 10 * np.log10(best / np.abs((steering * channel[1:]).sum(axis=1)) ** 2)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("wall_db", [-5, -12])
def test_moves_to_a_reflection_behind_a_bus_and_back(wall_db, seed):
    time_s = 0.01 * np.arange(400)
    direct_rad, wall_rad = psi_at(-30 + 10 * time_s), psi_at(-30 + 10 * time_s, y_m=40)
    is_blocked = (time_s >= 1.5) & (time_s < 3)
    channel = waves(direct_rad, np.where(is_blocked, 0.02, 4), seed=seed)
    channel += waves(wall_rad, 4 * 10 ** (wall_db / 20), seed=seed + 9)
    psi_rad, _, status, _ = tracked(channel, seed=seed)
    error = np.abs(psi_rad - np.where(is_blocked, wall_rad, direct_rad)) / BEAM_RAD
    settled = np.r_[60:150, 200:300, 320:400]
    assert error[settled].max() < 0.3 and (status[settled] == Status.TRACKING).all()
    if wall_db > -6:  # it was a rival before the bus came, and so is known already
        assert error[158] < 0.3


def test_changes_paths_once_when_one_slowly_overtakes_the_other():
    time_s = 0.01 * np.arange(600)
    first_rad, second_rad = psi_at(-20 + 3 * time_s), psi_at(-20 + 3 * time_s, y_m=40)
    channel = waves(first_rad, 2) + waves(second_rad, 2 * 10 ** ((time_s - 3) / 10), seed=1)
    psi_rad, *_ = tracked(channel)
    is_on_second = np.abs(psi_rad - second_rad)[100:] < BEAM_RAD
    assert not is_on_second[:150].any() and is_on_second[300:].all()
    assert np.diff(is_on_second).sum() == 1


def test_a_cluster_wider_than_the_beam_is_a_path():
    losses_db = []
    for seed in range(12):
        random = np.random.default_rng(seed)
        rays_rad = random.uniform(-2, 2) + random.laplace(0, 2.5 * BEAM_RAD, 40)
        gains = random.normal(0, (1.5 / 40) ** 0.5, (250, 80)).view(complex)
        channel = gains @ np.exp(1j * np.outer(rays_rad, np.arange(64)))
        psi_rad, _, status, _ = tracked(channel, seed=seed)
        best = (np.abs(np.fft.fft(channel[100:], 512)) ** 2).mean(axis=0).max()
        ours = np.mean(10 ** (-loss_db(channel[100:], psi_rad[100:], 1) / 10))
        losses_db.append(10 * np.log10(best / ours))
        assert np.mean(status[100:] == Status.TRACKING) > 0.8
    assert np.mean(losses_db) < 1.5


@pytest.mark.parametrize("emitter_db", [0, 10])
def test_a_standing_emitter_never_takes_the_beam_from_a_moving_car(emitter_db):
    time_s = 0.01 * np.arange(400)
    car_rad, is_blocked = psi_at(-25 + 8 * time_s), (time_s > 2.5) & (time_s < 3.2)
    channel = waves(car_rad, np.where(is_blocked, 0, 2))
    channel += waves(np.full(400, 2.2), 2 * 10 ** (emitter_db / 20) * (time_s > 0.8), seed=1)
    psi_rad, _, status, warnings = tracked(channel)
    assert np.abs(psi_rad - car_rad)[50:].max() < 2 * BEAM_RAD
    assert (status[290:320] == Status.COASTING).all() and status[-1] == Status.TRACKING
    assert warnings[-1] == Warnings.STANDING_EMITTER


@pytest.mark.parametrize("amplitude", [3, 7])
def test_a_lone_source_that_never_moves_is_followed_and_says_so_until_a_car_comes(amplitude):
    time_s = 0.01 * np.arange(600)
    car_rad = psi_at(-50 + 10 * time_s)
    channel = waves(np.full(600, 1.2), amplitude) + waves(car_rad, 2.0 * (time_s > 3), seed=1)
    psi_rad, _, status, warnings = tracked(channel)
    assert (status[200:300] == Status.TRACKING).all() and abs(psi_rad[299] - 1.2) < 0.01
    assert (warnings[200:300] == Warnings.STATIONARY).all()
    assert np.abs(psi_rad - car_rad)[500:].max() < BEAM_RAD / 2
    assert warnings[-1] == Warnings.STANDING_EMITTER


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("gap_m", [25, 8])
def test_a_blocked_car_does_not_follow_the_leak_of_another_cars_pilot(gap_m, seed):
    time_s, engine = 0.01 * np.arange(300), Engine(FREE)
    own_rad, other_rad = psi_at(-35 + 9 * time_s), psi_at(-35 + gap_m + 8 * time_s)
    own, other = waves(own_rad, 4.0 * (time_s < 1), seed=seed), waves(other_rad, 8, seed=seed + 9)
    codes, is_misled = [], []
    for vehicle in (0, 1):
        engine.step(-0.01, vehicle=vehicle)
        codes.append(engine.codes.copy())
    heard = np.stack([own + 0.1 * other, other + 0.1 * own], axis=1)
    heard += snapshots(np.zeros(600), 0, seed=seed).reshape(heard.shape)
    for now, snapshot, psi_rad in zip(time_s, heard, own_rad, strict=True):
        for vehicle in (1, 0):
            decision = engine.step(now, through(codes[vehicle], snapshot[vehicle]), vehicle)
            codes[vehicle] = engine.codes.copy()
        is_off = abs(decision.psi_rad - psi_rad) > 4 * decision.psi_std_rad
        is_misled.append(decision.status == Status.TRACKING and is_off)
    assert np.mean(is_misled[100:]) < 0.02


def test_a_near_digital_array_keeps_up_with_a_scan_when_a_carried_source_fades():
    config = FREE.updated(array={"antennas": 5}, sounding={"period_s": 0.05})
    time_s, ours_db, scan_db = 0.05 * np.arange(600), [], []
    for seed in range(6):
        start = np.random.default_rng(seed).uniform(0, 7, 3)
        swing_rad = 0.7 * np.sin(1.3 * time_s + start[0]) + 0.3 * np.sin(3.1 * time_s + start[1])
        is_faded = (time_s > 5) & (np.sin(0.9 * time_s + start[2]) > 0.85)
        channel = waves(swing_rad, np.where(is_faded, 0.1, 1), 5, seed)
        channel += waves(np.full(600, 1.9), 0.25, 5, seed + 9)
        channel += waves(np.full(600, -1.9), 0.18, 5, seed + 19)
        psi_rad, *_ = tracked(channel, config, seed, noise=0.03)
        powers = np.abs(np.fft.fft(channel, 256)) ** 2
        for losses, beam_rad in ((ours_db, psi_rad), (scan_db, powers.argmax(1) * np.pi / 128)):
            losses.append(loss_db(channel, beam_rad, powers[1:].max(axis=1))[100:].mean())
    assert np.mean(ours_db) < np.mean(scan_db) + 0.25


@pytest.mark.parametrize("seed", range(3))
def test_one_chain_finds_a_strong_source_with_an_l_of_elements(seed):
    row, column = np.divmod(np.arange(24), 6)
    is_alive = (row == 0) | (column == 0)
    array = {"antennas": 24, "rows": 4, "rf_chains": 1}
    config = FREE.updated(array=array | {"dead_elements": np.flatnonzero(~is_alive).tolist()})
    psi_rad, psi_row_rad = np.random.default_rng(seed).uniform(-1.5, 1.5, 2)
    wave = 10 * is_alive * np.exp(1j * (psi_rad * column + psi_row_rad * row))
    found_rad, _, status, _ = tracked(waves(np.zeros(200), 1, 24, seed) * wave, config, seed)
    assert np.mean(status[40:] == Status.TRACKING) > 0.9
    assert np.median(np.abs(found_rad[40:] - psi_rad)) < 0.4 * 2 * np.pi / 6


def test_a_sudden_turn_is_taken_in_within_a_few_soundings():
    psi_rad = np.where(np.arange(200) < 100, 0.5, 0.5 + 0.4 * BEAM_RAD)
    found_rad, *_ = tracked(waves(psi_rad, 3))
    assert np.abs(wrapped(found_rad - psi_rad))[104:].max() < 0.1 * BEAM_RAD


def test_a_report_never_moves_a_beam_that_hears_its_car():
    time_s, engine = 0.01 * np.arange(300), Engine(QUICK)
    psi_rad = psi_at(-20 + 10 * time_s)
    channel, found_rad = snapshots(psi_rad, 4), []
    for first in range(0, 300, 50):
        decisions = follow(engine, time_s[first:][:50], channel[first:][:50])
        found_rad += [each.psi_rad for each in decisions]
        engine.report(time_s[first + 49], 30, 8.5, -10)
    assert np.abs(found_rad - psi_rad)[50:].max() < 0.2 * BEAM_RAD
