"""The tracker on measured arrays, traced streets and real traffic."""

import numpy as np
import pytest

from tests.rig import drive
from tools.accuracy import measured
from tools.accuracy.runs import joined
from tools.accuracy.simulated import SQUARE
from v2ihil import Warnings


def assert_honest(runs, least_covered):
    """The error bars hold the truth, neither by being wide nor by seldom being claimed."""
    run = joined(runs)
    assert run.tracking.mean() >= 0.8
    assert run[run.tracking].covered() >= least_covered
    assert run[run.tracking].width <= 2.5


def test_error_bars_on_a_measured_60_ghz_array(shared_data):
    assert_honest([measured.talon(shared_data)], 0.9)


def test_a_row_of_a_bluetooth_array_finds_standing_tags_with_honest_error_bars(shared_data):
    tags = measured.bluetooth(shared_data, rows=1)
    assert measured.found(tags) >= 0.95
    assert_honest(tags, 0.75)


def test_free_motion_finds_bluetooth_tags_nearly_as_well_as_a_full_scan(shared_data):
    tags = measured.bluetooth(shared_data, rows=4)
    run = joined(tags)
    assert measured.found(tags) >= 0.95
    most = 1.25 * measured.scan_cosine_error(shared_data)
    assert measured.cosine_error(run[run.tracking]) <= most


def test_error_bars_of_a_line_array_on_traced_streets(shared_data):
    assert_honest(measured.streets(shared_data, "canyon", {}, is_mapped=True), 0.9)


def test_error_bars_of_a_planar_array_on_traced_streets(shared_data):
    streets = [
        measured.streets(shared_data, name, SQUARE, True) for name in ("canyon", "roundabout")
    ]
    assert_honest([run for runs in streets for run in runs], 0.9)


def test_snr_is_right_ten_soundings_after_a_strong_car_is_found(shared_data):
    run = measured.streets(shared_data, "canyon", {}, is_mapped=True)[0]
    snr = run[run.held].decisions["snr"]  # a reflection may be found first
    assert 10 * np.log10(snr[10] / snr[35]) == pytest.approx(0, abs=2)


def test_a_line_array_with_no_map_holds_cars_on_a_roundabout_and_warns(shared_data):
    for run in measured.streets(shared_data, "roundabout", {}, is_mapped=False):
        assert run.gain.mean() >= 0.97 and run.miss_m.max() < 500
        assert run[-300:].warned(Warnings.OFF_MAP).all()


@pytest.mark.parametrize(("street", "is_mapped"), [("canyon", False), ("roundabout", True)])
def test_a_planar_array_places_cars_on_traced_streets(shared_data, street, is_mapped):
    runs = measured.streets(shared_data, street, SQUARE, is_mapped)
    near = joined([measured.near_the_unit(each) for each in runs])
    assert np.median(near.miss_m) <= 0.25
    assert np.quantile(near.miss_m, 0.9) <= 0.8
    assert min(near.covered("x_m"), near.covered("y_m")) >= 0.85


def test_real_traffic(shared_data):
    runs = measured.ngsim(shared_data)
    assert min(each.summary["pointing_gain"] for each in runs) >= 0.99
    assert sum(each.summary["cars_lost"] for each in runs) == 0
    assert_honest(runs, 0.88)


@pytest.mark.parametrize("name", ["sumo_fcd_0.01s_smooth.xml", "sumo_fcd_0.1s_default.xml"])
def test_sumos_traffic(shared_data, name):
    run = drive(traffic=shared_data / "sumo" / name, scene={"power_dbm": -10})
    assert run.pointing_gain >= 0.99
    assert run.cars_lost == 0


def test_ray_traced_drives(shared_data):
    runs = measured.ray_traced(shared_data)
    assert min(each.gain.mean() for each in runs) >= 0.95
    assert_honest(runs, 0.88)


def test_ray_traced_drives_with_the_wrong_height(shared_data):
    assert min(each.gain.mean() for each in measured.ray_traced(shared_data, road={})) >= 0.95
