"""Planar arrays, mapped roads and free motion, in simulation."""

import numpy as np
import pytest

from tools.accuracy import runs
from tools.accuracy.simulated import (
    BEND,
    FORK,
    SETTLED,
    SQUARE,
    STRAIGHT,
    THREE_LANES,
    TURN_OFF,
    on_road,
    right_lane,
)
from v2ihil import Warnings


def test_a_planar_array_knows_the_lane_of_cars_that_change_it():
    run = on_road(THREE_LANES, THREE_LANES, SQUARE, 40, lane_changes_per_s=0.2)
    assert np.mean(run.truth["lane"][0] != run.truth["lane"][-1]) > 0.2
    assert right_lane(run) >= 0.97
    assert min(run.covered("x_m"), run.covered("y_m"), run.covered("psi_row_rad")) >= 0.9
    assert not run.warnings


def test_a_line_array_places_cars_on_a_mapped_bend():
    run = on_road(BEND, BEND, {}, 20, both_directions=True)
    assert np.median(run.miss_m) <= 0.3
    assert not run.warnings


def test_a_planar_array_follows_cars_down_either_branch_of_a_fork():
    run = on_road(FORK, FORK, SQUARE, 30, start_y_m=8.5)
    parted = run[run.truth["x_m"] > 20]
    assert set(parted.truth["lane"]) == {1, 2}
    assert right_lane(parted) >= 0.97
    assert run.held.mean() >= 0.99


def test_a_line_array_takes_no_car_at_a_fork_for_a_standing_emitter():
    run = on_road(FORK, FORK, {}, 60, start_y_m=8.5)
    assert set(run[-1].truth["lane"]) >= {1, 2}
    assert Warnings.STANDING_EMITTER not in run.warnings
    assert run.held[-1].all()


def test_a_planar_array_keeps_cars_that_leave_the_map_and_says_so():
    run = on_road(STRAIGHT, TURN_OFF, SQUARE, 60)
    away = run[run.truth["y_m"] > 15]
    off_map = away[away.warned(Warnings.OFF_MAP)]
    assert not run[run.truth["x_m"] < 0].warnings
    assert away.warned(Warnings.OFF_MAP).mean() > 0.5
    assert (off_map.decisions["lane"] == -1).all()
    assert off_map.held.mean() >= 0.97 and np.median(off_map.miss_m) < 1.5
    assert run.held[-1].all() and away.held.mean() >= 0.99
    assert run.misled <= 0.03


@pytest.mark.parametrize("lanes", [None, STRAIGHT], ids=["unmapped", "mapped"])
@pytest.mark.parametrize("report", ["none", "exact"])
def test_a_line_array_keeps_the_angle_of_cars_that_its_lane_cannot_hold(lanes, report):
    """The array is turned, so cars that turn off reach angles which the lane does not show."""
    scene = {"cars": 10, "power_dbm": -10, "report": report, "duration_s": 6}
    run = runs.run(lanes=lanes, driven=TURN_OFF, array={"mounting_angle_rad": 1}, scene=scene)
    away = run[run.truth["y_m"] > 30]
    assert Warnings.OFF_MAP not in run[run.truth["x_m"] < 0].warnings
    assert away.warned(Warnings.OFF_MAP).mean() >= 0.9 and away.held.mean() >= 0.9
    assert min(away.covered("x_m"), away.covered("y_m")) >= 0.9
    assert run.miss_m.max() < 500


@pytest.mark.parametrize("array", [{}, SQUARE], ids=["line", "planar"])
def test_free_motion_holds_the_angles_and_claims_no_metres(array):
    scene = {"cars": 10, "report": "none", "start_x_m": -10, "speed_mps": 5, "duration_s": 2}
    run = runs.run(array=array, road={"motion": "free"}, scene=scene)
    assert run[SETTLED:].gain.mean() >= 0.97 and run[SETTLED:].covered() >= 0.9
    for name in ("x_m", "y_m", "speed_mps", "accel_mps2", "x_std_m", "y_std_m"):
        assert np.isnan(run.decisions[name]).all(), name
    assert (run.decisions["lane"] == -1).all()
