"""What the engine does with bad, late and many inputs, and how it holds its beams."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.rig import QUICK, bits, psi_at, snapshots, through
from v2ihil import (
    DECISION,
    LATEST_PLAN,
    REPORT,
    SOUNDING,
    Engine,
    InputError,
    Reason,
    Result,
    Status,
)

SNAPSHOTS = QUICK.updated(sounding={"kind": "snapshot"})


def soundings(time_s, vehicle=0):
    rows = np.zeros(np.broadcast(time_s, vehicle).size, SOUNDING)
    rows["time_s"], rows["vehicle"], rows["plan"] = time_s, vehicle, LATEST_PLAN
    return rows


def assert_sound(engine, decisions):
    for name in DECISION.names:
        assert np.isfinite(decisions[name]).all(), name
    covariance = engine.covariance()
    assert np.isfinite(covariance).all()
    np.testing.assert_array_equal(covariance, covariance.T)
    assert np.linalg.eigvalsh(covariance).min() >= -1e-9 * covariance.max()


def pass_by(interfere=lambda engine, now: None, config=QUICK):
    engine, time_s = Engine(config), 0.01 * np.arange(100)
    engine.report(0, -10, 8.5, 20)
    decisions = []
    for now, snapshot in zip(time_s, snapshots(psi_at(-10 + 20 * time_s)), strict=True):
        decisions.append(engine.step(now, through(engine.codes, snapshot)))
        interfere(engine, now)
    return decisions


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"samples": [1, np.nan, 1, 1]}, "NaN"),
        ({"samples": [1, 1j * np.inf, 1, 1]}, "NaN"),
        ({"samples": [1e300] * 4}, "out of range"),
        ({"samples": [1] * 5}, "number of samples"),
        ({"samples": np.ones((2, 2))}, "dimensions"),
        ({"plan": 12345}, "no such plan"),
        ({"noise_power": -1}, "out of range"),
        ({"time_s": np.nan}, "NaN"),
    ],
)
def test_a_refused_sounding_leaves_the_track_unchanged(arguments, message):
    def interfere(engine, now):
        with pytest.raises(InputError, match=message):
            engine.step(**{"time_s": now + 0.005, "samples": np.ones(4), **arguments})

    assert repr(pass_by(interfere)) == repr(pass_by())


def test_late_and_duplicated_soundings_are_skipped():
    def interfere(engine, now):
        assert engine.step(now, np.ones(4)).result == Result.DUPLICATE
        assert engine.step(now - 0.02, np.ones(4)).result == Result.LATE

    assert repr(pass_by(interfere)) == repr(pass_by())


@pytest.mark.parametrize("before", [60, 400])
def test_a_clock_that_starts_again_starts_the_track_again(before):
    engine = Engine(SNAPSHOTS)
    engine.step_batch(soundings(0.01 * np.arange(before)), snapshots([1.0] * before))
    after = engine.step_batch(soundings(0.01 * np.arange(58)), snapshots([-2.0] * 58))
    assert after["status"][-1] == Status.TRACKING
    assert after["psi_rad"][-1] == pytest.approx(-2, abs=0.01)


def test_cars_do_not_affect_each_other():
    time_s, psi_rad = 0.01 * np.arange(80), np.array([-2.5, 0.3, 1.7])
    channels = np.stack([snapshots([each] * 80, seed=k) for k, each in enumerate(psi_rad)], 1)
    vehicles = np.array([7, 2**32 - 1, 0])
    rows = soundings(np.repeat(time_s, 3), np.tile(vehicles, 80))
    together = Engine(SNAPSHOTS).step_batch(rows, channels.reshape(-1, 64))
    for car, vehicle in enumerate(vehicles):
        alone = Engine(SNAPSHOTS).step_batch(soundings(time_s, vehicle), channels[:, car])
        assert bits(together[car::3]) == bits(alone)
    np.testing.assert_allclose(together["psi_rad"][-3:], psi_rad, atol=0.01)


def test_past_the_limit_a_new_car_is_refused_and_the_others_go_on():
    engine, none = Engine(QUICK), np.zeros((4097, 0))
    for time_s in (0, 0.01):
        results = engine.step_batch(soundings(time_s, 1000 * np.arange(4097)), none)["result"]
        assert results.tolist() == [Result.UNUSED] * 4096 + [Result.FULL]
    assert engine.release(5000) and not engine.release(5000)
    assert engine.step(0.02, vehicle=1).result == Result.UNUSED
    assert engine.step(3600, vehicle=2).result == Result.UNUSED


def test_the_slot_of_a_car_that_has_gone_is_freed():
    engine = Engine(QUICK)
    engine.report(0, -10, 8.5, 20, vehicle=1)
    counts = {}
    for time_s in np.arange(0, 14, 0.1):
        engine.step(time_s)
        counts[round(time_s, 1)] = engine.census()
    assert counts[1][Status.TRACKING] == counts[12][Status.LOST] == 1
    assert sum(counts[13.5].values()) == 1


def test_one_stray_timestamp_frees_no_other_car():
    engine = Engine(QUICK)
    engine.report(0, -10, 8.5, 20, vehicle=1)
    engine.step(0, vehicle=2)
    engine.step(1e9, vehicle=2)
    assert engine.census()[Status.TRACKING] == 1


def test_a_plans_number_gives_its_weights_back():
    engine, other = Engine(QUICK), Engine(QUICK)
    for step in range(20):
        codes, digital = other.plan_weights(engine.step(0.01 * step).plan)
        assert (codes == engine.codes).all() and (digital == engine.digital).all()
        assert codes.max() < 16


def test_a_sounding_counts_under_the_plan_that_it_names():
    """The radio is stuck on its first plan while the car crosses those beams."""
    engine, time_s = Engine(QUICK), 0.01 * np.arange(100)
    plan, codes = engine.report(0, 0, 8.5, 0, accuracy=(0.05, 0, 0.5)).plan, engine.codes.copy()
    for now, snapshot in zip(time_s, snapshots(psi_at(0.4 * time_s), 10), strict=True):
        last = engine.step(now, through(codes, snapshot), plan=plan)
    assert last.x_m == pytest.approx(0.396, abs=0.02)


def test_the_digital_weights_point_at_the_car():
    engine = Engine(QUICK.updated(array={"chain_phases_rad": [0, 1, 2, 3]}))
    engine.report(0, 5, 8.5, 0, accuracy=(0, 0, 0))
    outputs = through(engine.codes, np.exp(1j * psi_at(5) * np.arange(64))) * np.exp(1j * np.r_[:4])
    assert abs(np.vdot(engine.digital, outputs)) ** 2 / 64 > 0.85


@pytest.mark.parametrize("hold_steps", [1, 7, 20])
def test_the_beam_changes_only_between_holds_and_says_why(hold_steps):
    decisions = pass_by(config=QUICK.updated(beams={"hold_steps": hold_steps, "first_index": 1}))
    changes = np.flatnonzero(np.diff([each.beam for each in decisions])) + 1
    assert len(changes) >= 4 and not (changes % hold_steps).any()
    assert [k for k, each in enumerate(decisions) if each.reason == Reason.MOVED] == list(changes)


def test_selection_by_gain_is_the_papers_rule():
    """Against the sum of the hold's normal densities, from the paper's matrices."""
    config = QUICK.updated(beams={"design": "paper", "hold_steps": 20}, tracker={"kind": "paper"})
    engine, random, shares = Engine(config), np.random.default_rng(0), []
    for x_m in np.linspace(-60, 60, 121):
        beam = engine.report(0, x_m, 8.5, 17, vehicle=int(x_m) + 60, accuracy=(0.1, 0, 0)).beam
        places_m = x_m + 17 * 0.01 * np.arange(1, 21) + 0.1 * random.standard_normal((100, 1))
        waves = np.exp(1j * psi_at(places_m.ravel())[:, None] * np.arange(64))
        gains = (abs(waves.conj() @ engine.codebook.weights.T) ** 2).mean(axis=0)
        shares.append(gains[beam] / gains.max())
    assert min(shares) > 0.9 and np.mean(shares) > 0.99


@pytest.mark.parametrize("kind", ["robust", "paper"])
@pytest.mark.parametrize("x_m", [3, -1e4], ids=["near", "end-fire"])
def test_a_million_noiseless_updates_leave_the_covariance_sound(kind, x_m):
    engine = Engine(SNAPSHOTS.updated(tracker={"kind": kind}))
    engine.report(0, x_m, 8.5, 0)
    wave = np.tile(np.exp(1j * psi_at(x_m) * np.arange(64)).astype(np.complex64), (10_000, 1))
    for first in range(0, 1_000_000, 10_000):
        rows = soundings(0.01 * np.arange(first, first + 10_000))
        rows["gain"], rows["noise_power"] = 1, 1e-30 * (kind == "paper")
        decisions = engine.step_batch(rows, wave)
    assert_sound(engine, decisions)
    assert decisions["psi_rad"][-1] == pytest.approx(psi_at(x_m), abs=1e-3)


EXTREMES = st.sampled_from([0, 1e-44, 1e-20, 1, -1, 1e10, -1e30, 1e30, 1j, 1e30j])
INPUTS = st.tuples(
    st.sampled_from([0, 1e-9, 0.01, 0.01, 0.01, 1, 1e5, 1e10, -0.01, -5]),
    st.lists(EXTREMES, min_size=4, max_size=4)
    | st.tuples(*[st.sampled_from([0, 0.1, 30, 1e3])] * 6),
)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.sampled_from(["robust", "paper"]), st.lists(INPUTS, min_size=10, max_size=60))
def test_zeros_and_huge_values_leave_the_covariance_sound(kind, inputs):
    engine, time_s = Engine(QUICK.updated(tracker={"kind": kind, "max_vehicles": 1})), 0
    engine.report(0, -10, 8.5, 20)
    for elapsed_s, values in inputs:
        time_s += elapsed_s
        if len(values) == 6:
            decisions = engine.report_batch(np.array([(0, 0.1, time_s, *values)], REPORT))
        else:
            rows = soundings(time_s)
            rows["gain"], rows["noise_power"] = values[0] / 2, abs(values[1]) / 2
            decisions = engine.step_batch(rows, [values])
        assert_sound(engine, decisions)


def test_batches_check_their_arrays():
    engine = Engine(QUICK)
    with pytest.raises(InputError, match="SOUNDING"):
        engine.step_batch(np.zeros(3), np.zeros((3, 4)))
    with pytest.raises(InputError, match="3 soundings but 2 rows"):
        engine.step_batch(soundings([0, 1, 2]), np.zeros((2, 4)))
    with pytest.raises(InputError, match=r"empty_weights\(3\)"):
        engine.step_batch(soundings([0, 1, 2]), np.zeros((3, 4)), *engine.empty_weights(2))


def test_the_kernel_can_be_forced(monkeypatch):
    best = [each.psi_rad for each in pass_by()]
    monkeypatch.setenv("V2IHIL_KERNEL", "plain")
    assert Engine(QUICK).kernel == "plain"
    np.testing.assert_allclose([each.psi_rad for each in pass_by()], best, atol=1e-3)
    monkeypatch.setenv("V2IHIL_KERNEL", "abacus")
    with pytest.raises(InputError, match="V2IHIL_KERNEL"):
        Engine(QUICK)
