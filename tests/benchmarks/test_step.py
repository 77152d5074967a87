"""One step beside its peers: M = 64, N = 4, 4 bits, on the reference drive.

A step is predict, update and the next quantised plan, with beam selection every tenth.
"""

import time
from functools import partial
from itertools import chain, cycle, starmap
from timeit import Timer

import cv2
import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter

from tests.literal_paper import LiteralPaper
from tests.rig import QUICK, bits, snapshots
from tests.tape import record_tape
from v2ihil import Config, Engine, InputError, Scene, Status

CARS, STEPS, PASSES = 100, 400, 30
PEER_STEPS = 8000
FREE = Config().updated(road={"motion": "free"})
"""The beam tracker alone, with no position filter."""
MOTION = np.array([[1, 0, 0.01], [0, 1, 0], [0, 0, 1]])
JACOBIAN = np.array([[1.0, 0.1, 0], [0.1, 1, 0]])


def calls_of(soundings, samples):
    fields = (soundings[name].tolist() for name in ("vehicle", "plan", "noise_power", "gain"))
    return list(zip(soundings["time_s"].tolist(), samples, *fields, strict=True))


def measurements(dtype):
    truth = np.array([[-50 + 0.2 * k, 8.5, 20] for k in range(STEPS)])
    noise = 0.1 * np.random.default_rng(0).standard_normal((STEPS, 2))
    return cycle(list((truth @ JACOBIAN.T + noise).astype(dtype)[..., None])).__next__


def opencv_step():
    peer, measured = cv2.KalmanFilter(3, 2), measurements(np.float32)
    peer.transitionMatrix, peer.measurementMatrix = np.float32(MOTION), np.float32(JACOBIAN)
    peer.processNoiseCov = np.float32(1e-3 * np.eye(3))

    def step():
        peer.predict()
        return peer.correct(measured())

    return step


def take_turns_with_opencv(benchmark, turns, steps):
    """Both slow down by half whenever the host is busy, so each turn is set beside the peer's next.

    turns: functions that each take so many steps.
    """
    peer, ratios = Timer(opencv_step()), []
    for turn in turns:
        ours_s = Timer(turn).timeit(1) / steps
        ratios.append(peer.timeit(PEER_STEPS) / PEER_STEPS / ours_s)
    benchmark.extra_info["times_opencv"] = np.median(ratios)


def time_steps(benchmark, config):
    tape = record_tape(config.updated(scene={"cars": CARS + 1}))
    soundings, samples, decisions = tape.car_by_car()
    calls = calls_of(soundings, samples)
    step = chain(*(starmap(tape.engine().step, calls) for _ in range(PASSES))).__next__
    last = benchmark.pedantic(step, rounds=CARS * PASSES, iterations=STEPS)
    assert last.status == Status.TRACKING
    # Cars share what the engine learns of the receiver, so their order changes the angles a little.
    stepped_rad = np.array([each.psi_rad for each in starmap(tape.engine().step, calls)])
    assert last.psi_rad in stepped_rad
    assert np.mean(abs(stepped_rad - decisions["psi_rad"]) < decisions["psi_std_rad"]) > 0.999
    timers = (Timer(starmap(tape.engine().step, calls).__next__) for _ in range(PASSES))
    take_turns_with_opencv(
        benchmark, (partial(each.timeit, len(calls)) for each in timers), len(calls)
    )


def test_robust_step(benchmark):
    time_steps(benchmark, FREE)


def test_position_step(benchmark):
    time_steps(benchmark, Config())


def test_paper_step(benchmark):
    time_steps(benchmark, Config().updated(tracker={"kind": "paper"}))


def test_opencv_step(benchmark):
    assert np.isfinite(benchmark.pedantic(opencv_step(), rounds=5 * CARS, iterations=STEPS)).all()


def test_filterpy_step(benchmark):
    peer, measured = ExtendedKalmanFilter(3, 2), measurements(float)
    peer.F, peer.Q = MOTION, 1e-3 * np.eye(3)

    def step():
        peer.predict()
        peer.update(measured(), lambda _: JACOBIAN, JACOBIAN.dot)

    benchmark.pedantic(step, rounds=10 * CARS, iterations=STEPS // 10)
    assert np.isfinite(peer.x).all()


def test_literal_step(benchmark):
    literal = LiteralPaper([-50, 8.5, 70 / 3.6], np.pi / 128)
    truths, noise_power = list(Scene(QUICK).unfold(np.random.default_rng(0)))[1:], 10**-10.1
    noise = noise_power**0.5 * snapshots(np.zeros(len(truths)), snr=0)
    calls = [(each.channel[0] + noise[each.step - 1], each.gain[0], noise_power) for each in truths]
    benchmark.pedantic(starmap(literal.step, calls).__next__, rounds=len(calls) - 1)
    assert benchmark.disabled or abs(literal.t[0] - truths[-2].cars.x_m[0]) < 1


def time_batches(benchmark, config, cars=5):
    tape = record_tape(config.updated(scene={"cars": cars}))
    soundings, decisions = tape.soundings.ravel(), tape.decisions.ravel()
    samples = tape.samples.reshape(len(soundings), -1)
    benchmark.extra_info["steps"] = len(soundings)
    again = benchmark.pedantic(
        lambda engine: engine.step_batch(soundings, samples),
        setup=lambda: ((tape.engine(),), {}),
        rounds=50,
    )
    assert bits(again) == bits(decisions)
    assert (again["status"] == Status.TRACKING).mean() > 0.99


def time_fleet(benchmark, config, cars=500):
    """Every car steps once in each batch, and its codes are written."""
    tape = record_tape(config.updated(scene={"cars": cars, "start_spread_m": 10}))
    weights = tape.engine().empty_weights(cars)

    def play(engine):
        for soundings, samples in zip(tape.soundings, tape.samples, strict=True):
            decisions = engine.step_batch(soundings, samples, *weights)
        return decisions

    benchmark.extra_info["steps"] = tape.soundings.size
    last = benchmark.pedantic(play, setup=lambda: ((tape.engine(),), {}), rounds=15)
    assert bits(last) == bits(tape.decisions[-1])
    assert (last["status"] == Status.TRACKING).mean() > 0.99
    turns = (partial(play, tape.engine()) for _ in range(PASSES))
    take_turns_with_opencv(benchmark, turns, tape.soundings.size)


def test_robust_batch(benchmark):
    time_fleet(benchmark, FREE)


def test_position_batch(benchmark):
    time_fleet(benchmark, Config())


def test_planar_batch(benchmark):
    time_fleet(benchmark, FREE.updated(array={"rows": 8, "tilt_rad": 0.3}))


@pytest.mark.parametrize("kernel", ["plain", "avx2"])
def test_step_with(benchmark, kernel, monkeypatch):
    """The whole step, of which the kernels are a part."""
    monkeypatch.setenv("V2IHIL_KERNEL", kernel)
    try:
        Engine(QUICK)
    except InputError:
        pytest.skip(f"this processor has no {kernel}")
    time_batches(benchmark, Config())


@pytest.mark.parametrize("antennas", [16, 64, 256, 1024])
def test_size(benchmark, antennas):
    time_batches(benchmark, QUICK.updated(array={"antennas": antennas}))


def test_worst_step(benchmark):
    """Cars are searched for, followed, hidden and found again. Each step counts at its median over
    the rounds, and the worst is the slowest of those."""
    hidden = {"start_s": 1.5, "duration_s": 1}
    scene = {"cars": 50, "report": "none", "power_dbm": -10, "blockages": [hidden]}
    tape = record_tape(Config().updated(scene=scene))
    soundings, samples, decisions = tape.car_by_car()
    calls, rounds = calls_of(soundings, samples), []

    def play():
        step, clock, ticks = tape.engine().step, time.perf_counter_ns, []
        for call in calls:
            ticks.append(clock())
            step(*call)
        ticks.append(clock())
        rounds.append(np.diff(ticks))

    benchmark.pedantic(play, rounds=7)
    steps_us = 1e-3 * np.median(rounds, axis=0)
    benchmark.extra_info["steps"] = len(calls)
    benchmark.extra_info |= {"worst_us": steps_us.max(), "ordinary_us": np.median(steps_us)}
    for status in (Status.SEARCHING, Status.TRACKING, Status.COASTING):
        benchmark.extra_info[f"{status.name.lower()}_us"] = steps_us[
            decisions["status"] == status
        ].max()
