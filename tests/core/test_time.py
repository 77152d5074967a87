"""Stamps that are old, stray, out of order or in the wrong unit."""

import numpy as np
import pytest

from tests.rig import QUICK, follow, psi_at, snapshots
from v2ihil import REPORT, Engine, InputError, Result, Status, Warnings

TIME_S = 0.01 * np.arange(400)
X_M = -30 + 15 * TIME_S
CHANNEL = snapshots(psi_at(X_M), snr=4)


def tracking_a_car():
    engine = Engine(QUICK)
    assert follow(engine, TIME_S[:300], CHANNEL[:300])[-1].status == Status.TRACKING
    return engine


def the_rest(engine):
    return repr(follow(engine, TIME_S[300:], CHANNEL[300:]))


@pytest.mark.parametrize("spread_s", [1, 8])
def test_new_cars_evict_no_live_one_whatever_the_order_of_their_stamps(spread_s):
    engine, reports = tracking_a_car(), np.zeros(100, REPORT)
    reports["vehicle"], reports["y_m"], reports["x_std_m"] = 1 + np.arange(100), 8.5, 3
    reports["time_s"] = TIME_S[299] - np.random.default_rng(0).uniform(0, spread_s, 100)
    engine.report_batch(reports, *engine.empty_weights(100))  # `codes` stay the live car's
    assert sum(engine.census().values()) == 101
    assert the_rest(engine) == the_rest(tracking_a_car())


@pytest.mark.parametrize("age_s", [2.1, 60])
def test_an_old_report_changes_nothing(age_s):
    engine = tracking_a_car()
    for _ in range(5):
        answer = engine.report(TIME_S[299] - age_s, X_M[299] - 15 * age_s, 8.5, 15)
        assert answer.result == Result.LATE
    assert the_rest(engine) == the_rest(tracking_a_car())


def test_a_report_that_is_not_too_old_is_carried_forward():
    answer = tracking_a_car().report(TIME_S[109], X_M[109], 8.5, 15)
    assert answer.x_m == pytest.approx(X_M[299], abs=1)


@pytest.mark.parametrize("error_s", [0.1, 1, 100, 1e9, -1, -100])
def test_one_stray_stamp_costs_one_sounding(error_s):
    decisions = follow(Engine(QUICK), TIME_S + error_s * (np.arange(400) == 180), CHANNEL)[181:]
    assert {each.status for each in decisions} == {Status.TRACKING}
    assert Result.LATE not in {each.result for each in decisions}
    assert np.abs([each.psi_rad for each in decisions] - psi_at(X_M[181:])).max() < 0.02
    assert not any(each.warnings or each.clock_restarted for each in decisions)


@pytest.mark.parametrize("scale", [1e-3, 1e3, 1e6, 1e9])
def test_stamps_in_another_unit_are_warned_of(scale):
    decisions = follow(Engine(QUICK), scale * TIME_S[:30], CHANNEL[:30])
    assert all(each.warnings & Warnings.TIME_STEP for each in decisions[10:])


@pytest.mark.parametrize("restart_s", [0, 2.5])
def test_answers_after_a_restart_of_the_clock_do_not_claim_the_old_position(restart_s):
    after = follow(tracking_a_car(), restart_s + TIME_S[:100], CHANNEL[:100])
    claimed = [(d, x_m) for d, x_m in zip(after, X_M, strict=False) if d.status == Status.TRACKING]
    assert after[0].result == Result.LATE and after[-1].status == Status.TRACKING
    assert max(abs(each.psi_rad - psi_at(x_m)) for each, x_m in claimed) < 0.05
    first = next(step for step, each in enumerate(after) if each.result != Result.LATE)
    assert np.flatnonzero([each.clock_restarted for each in after]).tolist() == [first]


@pytest.mark.parametrize("is_shared", [False, True])
def test_in_a_corridor_the_clock_restarts_once_and_only_if_every_unit_s_does(is_shared):
    units = [{"name": name} for name in "abc"]
    engine, restarts = Engine(QUICK.updated(units=units, sounding={"kind": "snapshot"})), 0
    for step, (time_s, channel) in enumerate(zip(TIME_S, CHANNEL, strict=True)):
        for unit in range(3):
            back_s = 2.5 * (step >= 300 and (is_shared or unit == 1))
            restarts += engine.step(time_s - back_s, channel, unit=unit).clock_restarted
    assert restarts == is_shared


@pytest.mark.parametrize(
    ("arguments", "field"),
    [
        ({"time_s": np.nan}, "time_s"),
        ({"samples": [1, np.inf, 1, 1]}, "sample"),
        ({"noise_power": -1}, "noise_power"),
    ],
)
def test_a_bad_value_in_a_sounding_is_named(arguments, field):
    with pytest.raises(InputError) as refusal:
        Engine(QUICK).step(**{"time_s": 0, "samples": np.ones(4), **arguments})
    assert [name for name in ("time_s", "sample", "noise_power") if name in str(refusal.value)] == [
        field
    ]


@pytest.mark.parametrize("field", ["time_s", "x_m", "y_m", "speed_mps", "heading_rad"])
def test_a_bad_value_in_a_report_is_named(field):
    report = {"time_s": 0, "x_m": 0, "y_m": 8.5, "speed_mps": 10}
    with pytest.raises(InputError, match=field):
        Engine(QUICK).report(**report | {field: np.nan})
