"""Scores of made-up decisions, and of runs that can have none."""

import json
from dataclasses import replace

import numpy as np
import pytest

from tests.rig import QUICK
from tools.accuracy import runs
from v2ihil import DECISION, Engine, Scene, Status, Warnings, simulate
from v2ihil.sim.score import Score
from v2ihil.sim.summary import describe, figures


def scored(rows=1, **errors):
    """Four cars whose decisions differ from the truth, or from 0, by these amounts."""
    truth = next(Scene(QUICK.updated(scene={"cars": 4})).unfold(np.random.default_rng(0)))
    truth = replace(truth, cars=replace(truth.cars, lane=np.array([0, 0, 1, -1])))
    decisions = np.zeros(4, DECISION)
    decisions["status"] = Status.TRACKING
    decisions["psi_rad"], decisions["psi_row_rad"] = truth.psi_rad, truth.psi_row_rad
    decisions["x_m"], decisions["y_m"] = truth.cars.x_m, truth.cars.y_m
    for field, error in errors.items():
        decisions[field] = decisions[field] + error
    score = Score(4, 64, rows)
    score.add(truth, decisions)
    score.add(truth, decisions)
    return score


def text(summary):
    return describe(summary | {"unanswered": 0, "round_trip_p50_us": 1, "round_trip_p99_us": 2})


def test_pointing_gain_is_that_of_the_whole_planar_beam():
    row, column = np.divmod(np.arange(64), 16)
    expected = abs(np.exp(1j * (0.1 * column + 0.5 * row)).mean()) ** 2
    summary = scored(4, psi_rad=0.1, psi_row_rad=0.5).summary()
    assert summary["pointing_gain"] == pytest.approx(expected)


def test_position_errors_coverage_and_lanes():
    errors = {"x_m": [0, 3, 0.3, 6], "y_m": [0.1, 4, 0.4, 8], "x_std_m": 2, "y_std_m": 1}
    summary = scored(**errors).summary()
    assert (summary["position_p50_m"], summary["position_p90_m"]) == pytest.approx((0.5, 10), 0.01)
    assert (summary["covered_x"], summary["covered_y"], summary["right_lane"]) == (0.75, 0.5, 2 / 3)
    assert summary["soundings"] == 8


def test_only_a_tracking_decision_misleads_and_a_warning_is_no_excuse():
    faults = {"warnings": [0, 0, Warnings.DC_OFFSET, 0], "status": [0, 0, 0, 1]}
    score = scored(psi_rad=[0.039, 0.041, 1, 1], psi_std_rad=0.01, **faults)
    assert (score.summary()["misled"], score.summary()["warned"]) == (0.5, 0.25)
    assert "warnings        dc offset" in text(figures(score, True))


def test_the_accuracy_tools_and_the_simulator_give_one_score():
    jump = {"start_s": 0.5, "phase_rad": 2, "chains": [1]}
    scene = {"cars": 3, "duration_s": 1, "receiver_steps": [jump], "dc_offset_db": 10}
    done = runs.run(array={"rows": 4}, scene=scene)[1:]
    own = {"misled": done.misled, "covered": done.covered(), "pointing_gain": done.gain.mean()}
    own |= {"covered_row": done.covered("psi_row_rad"), "covered_x": done.covered("x_m")}
    assert own == pytest.approx({name: done.summary[name] for name in own})


def test_an_error_in_the_rows_misleads_too():
    score = scored(4, psi_row_rad=[0, 0, 0, 1], psi_row_std_rad=0.1, psi_std_rad=0.1)
    assert score.summary()["misled"] == 0.25


def test_angles_alone_are_scored_without_metres():
    summary = figures(scored(x_m=np.nan, y_m=np.nan), True)
    assert summary["pointing_gain"] == 1 and summary["rmse_x_m"] is summary["covered_x"] is None
    assert "NaN" not in json.dumps(summary) and "RMSE" not in text(summary)


def test_answers_that_only_repeat_a_report_get_no_score():
    still = {"speed_mps": 0, "speed_noise_mps": 0, "duration_s": 0.1}
    config, score = QUICK.updated(sounding={"survey": True}, scene=still), Score(1, 64)
    for step in simulate(Scene(config), Engine(config)):
        score.add(*step)
    summary = figures(score, True)
    assert summary["pointing_gain"] is summary["rmse_x_m"] is None and summary["cars_lost"] == 1
    assert "nothing was tracked" in text(summary)


def test_cars_keep_the_numbers_of_their_file(tmp_path):
    rows = "4000000000,0,-10,8.5\n4000000000,1,10,8.5\n7,0,30,8.5\n7,1,15,8.5\n"
    (tmp_path / "cars.csv").write_text("vehicle,time_s,x_m,y_m\n" + rows)
    *_, (_, decisions) = simulate(Scene(QUICK, tmp_path / "cars.csv"), Engine(QUICK))
    places = dict(zip(decisions["vehicle"].tolist(), decisions["x_m"], strict=True))
    assert places == pytest.approx({4000000000: 10, 7: 15}, abs=0.5)
