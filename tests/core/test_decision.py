"""The one decision record, as every Python interface gives it."""

import numpy as np
import pandas
import pytest

from tests.live import CORRIDOR, LOCAL, heads
from tests.rig import QUICK, bits, eventually
from v2ihil import (
    DECISION,
    Daemon,
    Engine,
    RadioClient,
    Recording,
    Scene,
    Status,
    Subscriber,
    Warnings,
    evaluate,
    replay,
    simulate,
    verify,
)
from v2ihil.core._engine import WarningLog, explain_warning

# Soundings a second apart, where the period is 10 ms, are warned of whatever the tracker decides.
SLOW = heads(np.arange(40.0)), np.zeros((40, 0))


def logged(caplog):
    return [record.getMessage() for record in caplog.records if record.name == "v2ihil.warnings"]


def is_logged_once(caplog):
    return [explain_warning(Warnings.TIME_STEP) in line for line in logged(caplog)] == [True]


def test_decisions_go_straight_into_a_table_and_keep_their_layout_when_joined():
    decisions = Engine(QUICK).step_batch(*SLOW)
    joined = np.concatenate([decisions[:7], decisions[7:]])
    assert joined.dtype == DECISION and joined.itemsize == 128 and bits(joined) == bits(decisions)
    table = pandas.DataFrame(joined)
    assert {"status", "warnings", "psi_row_rad", "speed_std_mps"} <= set(table)
    assert not {"reserved", "spare"} & set(table) and table["time_s"].tolist() == list(range(40))


def test_a_decision_object_has_the_values_of_its_record():
    record, decision = (
        Engine(QUICK).step_batch(heads(2.0, 7), [[]])[0],
        Engine(QUICK).step(2, None, 7),
    )
    for name in set(DECISION.names) - {"field"}:
        assert getattr(decision, name) == record[name], name


@pytest.mark.parametrize("kind", ["robust", "paper"])
def test_the_speeds_deviation_is_that_of_the_covariance(kind):
    engine = Engine(QUICK.updated(tracker={"kind": kind}))
    decision = engine.report(0, -20, 8.5, 15, accuracy=(1, 1, 0.7))
    assert decision.speed_std_mps == pytest.approx(0.7, rel=0.05)
    assert decision.speed_std_mps == pytest.approx(engine.covariance()[2, 2] ** 0.5)


def test_the_speeds_deviation_covers_its_error_and_says_when_nothing_is_known():
    config = QUICK.updated(scene={"cars": 40, "duration_s": 4, "report": "satellite"})
    *_, (truth, decisions) = simulate(Scene(config), Engine(config))
    errors = np.abs(decisions["speed_mps"] - truth.cars.speed_mps) / decisions["speed_std_mps"]
    assert np.mean(errors < 1.96) > 0.8 and np.median(decisions["speed_std_mps"]) < 3
    unheard = Engine(QUICK).step(0)
    assert unheard.status == Status.SEARCHING and unheard.speed_std_mps >= 30
    assert np.isnan(Engine(QUICK.updated(road={"motion": "free"})).step(0).speed_std_mps)


def test_single_steps_log_a_warning_once(caplog):
    engine = Engine(QUICK)
    assert sum(engine.step(time_s).warnings != 0 for time_s in range(40)) > 10
    assert is_logged_once(caplog)


def test_batches_log_a_warning_once_with_its_first_decision(caplog):
    engine = Engine(QUICK)
    decisions = engine.step_batch(SLOW[0][:30], SLOW[1][:30])
    assert engine.step_batch(SLOW[0][30:], SLOW[1][30:])["warnings"].all()
    first_s = decisions["time_s"][decisions["warnings"] != 0][0]
    assert is_logged_once(caplog) and f"at {first_s:.3f} s: TIME_STEP" in logged(caplog)[0]


def test_each_warning_is_logged_for_each_unit(caplog):
    decisions = np.zeros(4, DECISION)
    decisions["unit"], decisions["warnings"] = [1, 1, 2, 1], [8, 8 | 128, 8, 128]
    WarningLog(CORRIDOR.unit_names).note(decisions)
    assert [line.split(": ")[:2] for line in logged(caplog)] == [
        ["Unit 'mid', vehicle 0 at 0.000 s", "DC_OFFSET"],
        ["Unit 'mid', vehicle 0 at 0.000 s", "OFF_MAP"],
        ["Unit 'east', vehicle 0 at 0.000 s", "DC_OFFSET"],
    ]


def test_a_client_a_subscriber_and_a_replay_each_log_a_warning_once(tmp_path, caplog):
    with (
        Daemon(LOCAL, tmp_path / "run") as daemon,
        Subscriber(daemon.config) as subscriber,
        RadioClient(daemon.config, lockstep=True) as radio,
    ):
        vehicles = iter(range(1, 4000))
        eventually(
            lambda: radio.sound(heads(0.0, next(vehicles)), [[]]) and subscriber.receive(0.01)
        )
        for half in (slice(30), slice(30, 40)):
            assert radio.sound(SLOW[0][half], SLOW[1][half]).decisions["warnings"].any()
        assert is_logged_once(caplog)
        caplog.clear()
        while subscriber.receive(20).records["time_s"][-1] < 39:
            pass
        assert is_logged_once(caplog)
    caplog.clear()
    assert verify(tmp_path / "run") > 40 and not logged(caplog)
    (block,) = replay(tmp_path / "run")
    assert is_logged_once(caplog) and len(pandas.DataFrame(block.decisions)) > 40
    (rows,) = Recording(tmp_path / "run").blocks()
    assert not rows["reserved"].any()


def test_a_campaign_counts_warnings_and_logs_none(caplog):
    scene = {"duration_s": 1, "dc_offset_db": 15, "power_dbm": -10}
    campaign = {"campaign": {"drives": 2}, "scene": scene, "beams": {"design": "dft"}}
    assert evaluate(campaign, workers=1)["warned"][0] > 0 and not logged(caplog)
