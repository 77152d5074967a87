"""A unit that dies, has a wrong clock or a wrong pose is warned of, and the track goes on."""

import numpy as np
import pytest

from tools.accuracy.corridors import three_lanes
from tools.accuracy.runs import QUICK
from v2ihil import Engine, Handover, Warnings

UNITS = [{"x_m": x_m} for x_m in (-40.0, 0.0, 40.0)]
PASSING = {"cars": 6, "duration_s": 2.5, "start_x_m": -35, "lane_changes_per_s": 0.1}


def with_fault(fault, scene=PASSING, **sections):
    return three_lanes(scene | {"unit_faults": [fault]}, units=UNITS, **sections)


def warned_share(drive, warning):
    """Of each unit's decisions."""
    return drive.by_unit.warned(warning).sum(axis=(0, 1)) / drive.asked.sum(axis=(0, 1))


def test_the_serving_unit_dies_and_returns():
    drive = with_fault({"unit": 1, "silent_s": (1.3, 1.8)})
    assert (drive.serving[129] == 1).all() and (drive.serving[135:180] != 1).all()
    assert ((drive.by_unit.decisions["handover"] == Handover.SILENT).sum(axis=(0, 2)) == 1).all()
    assert drive.track[135:180].warned(Warnings.UNIT_SILENT).all()
    assert (drive.track[135:180].decisions["silent_unit"] == 1).all()
    assert drive.track[30:].tracking.all() and drive.track[30:].covered("x_m") > 0.9
    assert not drive.track[185:].warned(Warnings.UNIT_SILENT).any()
    assert (drive.by_unit.decisions["snr"][190, :, 1] > 100).all()
    assert (drive.serving[205:230] == 1).any(axis=0).all()  # once it has kept up for a while


def test_clocks_may_differ_by_the_stated_bound():
    drive = with_fault({"unit": 1, "clock_offset_s": -0.04}, corridor={"clock_bound_s": 0.04})
    assert not drive.by_unit.warnings >> 8
    assert (drive.serving[180] == 1).all() and drive.track[50:].covered("x_m") > 0.9


@pytest.mark.parametrize("offset_s", [-0.1, 0.1, 1e3])
def test_a_unit_with_a_wrong_clock_tracks_by_itself(offset_s):
    drive = with_fault({"unit": 1, "clock_offset_s": offset_s}, exact=True)
    assert warned_share(drive, Warnings.UNIT_CLOCK).round(1).tolist() == [0, 1, 0]
    assert np.median(drive.by_unit[50:, :, 0].miss_m) < 0.5
    assert drive.by_unit[50:, :, 1].gain.mean() > 0.97


def test_two_clocks_outvote_one_that_is_ahead_and_was_heard_first():
    drive = with_fault({"unit": 0, "clock_offset_s": 0.2})
    warned = drive.by_unit[40:].warned(Warnings.UNIT_CLOCK)
    assert warned[..., 0].all() and not warned[..., 1:].any()
    assert (drive.serving[180] == 1).all() and np.median(drive.track[80:].miss_m) < 0.5


def test_a_clock_that_drifts_off_does_not_pass_the_car_to_and_fro():
    random = np.random.default_rng(0)
    engine = Engine(QUICK.updated(units=UNITS, sounding={"kind": "snapshot"}))
    last, handovers = {}, 0
    for step in range(300):
        for unit in random.permutation(3):
            dx_m = 15 + step / 10 - UNITS[unit]["x_m"]
            range_m = np.sqrt(dx_m**2 + 8.5**2 + 7.5**2)
            channel = 60 / range_m * np.exp(1j * np.pi * dx_m / range_m * np.arange(64))
            time_s = step / 100 * (1.02 if unit == 0 else 1)
            last[unit] = engine.step(
                time_s, channel + random.normal(size=128).view(complex), unit=unit
            )
            handovers += step > 50 and last[unit].handover != Handover.NONE
    assert handovers <= 4 and last[2].serving_unit == 2
    assert [last[unit].warnings for unit in range(3)] == [Warnings.UNIT_CLOCK, 0, 0]


def test_two_units_that_contradict_each_other_widen_the_error_bars_and_then_warn():
    """The cars are seven lanes from the one that the settings give."""
    scene = {"cars": 12, "duration_s": 1.3, "start_x_m": -20, "start_spread_m": 20}
    drive = three_lanes(scene | {"lanes_y_m": (33.0,)}, units=UNITS[::2], lanes=None)
    track, both_hear = drive.track, (drive.by_unit.decisions["snr"] > 0).all(axis=-1)
    assert track[30:60][both_hear[30:60]].covered("y_m") > 0.8
    assert track[120:].warned(Warnings.UNIT_DISAGREES).mean() > 0.8


@pytest.mark.parametrize("error_s", [100, 0.5, -0.5])
def test_a_stray_stamp_on_every_unit_does_not_stop_the_clock(error_s):
    strays = {"stray_stamps": [{"time_s": 0.8, "error_s": error_s}]}
    drive = three_lanes(PASSING | strays, units=UNITS, exact=True)
    assert np.quantile(drive.track[100:].miss_m, 0.9) < 0.3 and (drive.serving[180] == 1).all()


@pytest.mark.parametrize("unit", [0, 1])
@pytest.mark.parametrize("error", [{"mounting_error_rad": -0.09}, {"x_error_m": 10}])
@pytest.mark.parametrize("exact", [False, True])
def test_a_wrong_pose_is_blamed_on_its_unit_and_costs_no_gain(unit, error, exact):
    fleet = {"cars": 16, "duration_s": 2, "start_x_m": -48, "start_spread_m": 56}
    drive = with_fault(
        {"unit": unit} | error, fleet | {"both_directions": True}, before=1, exact=exact
    )
    share = warned_share(drive, Warnings.UNIT_DISAGREES)
    assert share[unit] > (0.95 if exact else 0.85) and np.delete(share, unit).max() < 0.1
    assert np.median(drive.track[50:].miss_m) < (0.3 if exact else 0.8)
    assert drive.of_serving(drive.by_unit.gain)[50:].mean() > 0.98


def test_one_car_shows_a_unit_that_is_turned_the_wrong_way():
    drive = with_fault(
        {"unit": 1, "mounting_error_rad": 0.5}, PASSING | {"cars": 1, "start_x_m": -50}, exact=True
    )
    assert warned_share(drive, Warnings.UNIT_DISAGREES)[1] > 0.6
    assert np.quantile(drive.track[30:].miss_m, 0.9) < 0.5


def test_a_satellite_report_does_not_move_a_beam_that_is_on_the_car():
    scene = PASSING | {"report": "satellite", "report_every_steps": 50}
    drive = three_lanes(scene, units=UNITS)
    assert drive.of_serving(drive.by_unit.gain)[40:].min() > 0.8
