"""Metres on real roads: heights, poses, ambiguity, reflections, reports and delays."""

import numpy as np
import pytest

from tests.rig import QUICK, follow
from tools.accuracy.corridors import THREE_LANES, three_lanes
from tools.accuracy.metres import Figures, near_a_unit
from tools.accuracy.runs import run
from tools.accuracy.simulated import SQUARE
from v2ihil import Engine, Status, Warnings
from v2ihil.geometry.directions import phase_steps
from v2ihil.geometry.lanes import Lanes

TIME_S = np.arange(1, 401) * 0.01
PLANAR = QUICK.updated(array=SQUARE)


def waves(config, x_m, y_m, z_m=0.0, amplitude=3.0):
    """From each of these places."""
    psi_rad, row_rad = phase_steps(config, *np.broadcast_arrays(x_m, y_m, z_m))
    row, column = np.divmod(np.arange(config.array.antennas), config.array.columns)
    phases = np.outer(psi_rad, column) + np.outer(row_rad, row)
    return np.reshape(amplitude, (-1, 1)) * np.exp(1j * phases)


def tracked(config, channel, lanes=None):
    """A function that gives each field of the decisions."""
    noise = np.random.default_rng(0).standard_normal((len(channel), 128)).view(complex) * 0.5**0.5
    decisions = follow(Engine(config, lanes=lanes), TIME_S[: len(channel)], channel + noise)
    return lambda field: np.array([getattr(each, field) for each in decisions])


def misled(field, x_m, y_m):
    """The share after the first half second."""
    stds = np.maximum(
        abs(field("x_m") - x_m) / field("x_std_m"), abs(field("y_m") - y_m) / field("y_std_m")
    )
    return np.mean(stds[50:] > 4)


def one_lane(heights_m=(), one_way=()):
    return Lanes(("lane",), (np.array([[-200, 8.5], [200, 8.5]]),), heights_m, one_way)


@pytest.mark.parametrize(
    ("case", "most_m", "most_stated_m", "least_lane"),
    [
        ("line", 3.5, 8.75, 0),
        ("8 x 8", 0.5, 1.25, 0.9),
        ("two 8 x 8", 0.4, 1, 0.95),
        ("line, round trips", 0.5, 1.25, 0.93),
        ("line, locked clock", 0.6, 1.5, 0.85),
        ("line, free crystal", 1.3, 3.25, 0.55),
        ("8 x 8, no map", 1, 3, 0),
        ("line, no map", 4, 10, 0),
    ],
)
def test_mixed_traffic(case, most_m, most_stated_m, least_lane):
    found = Figures.of(near_a_unit(case, 150))
    assert found.median_m <= most_m and found.stated_m <= most_stated_m
    assert min(found.x_covered, found.y_covered, found.with_metres) >= 0.9
    assert found.misled <= 0.03 and found.right_lane >= least_lane


@pytest.mark.parametrize("case", ["line, round trips", "line, locked clock"])
def test_a_timing_advance_is_survived(case):
    steps = [{"start_s": 2.6, "step_m": -78}]
    found = Figures.of(near_a_unit(case, 40, delay_steps=steps))
    assert found.median_m < 1 and found.misled <= 0.03 and found.y_covered >= 0.9


@pytest.mark.parametrize("z_m", [1, 2])
def test_a_lane_shows_a_tall_vehicles_height(z_m):
    x_m = 15 * TIME_S - 35
    field = tracked(PLANAR, waves(PLANAR, x_m, 8.5, z_m), one_lane())
    assert np.median(np.hypot(field("x_m") - x_m, field("y_m") - 8.5)[100:]) < 0.5


def test_a_maps_heights_place_a_car_on_a_steep_road():
    x_m = 15 * TIME_S - 35
    channel = waves(PLANAR, x_m, 8.5, 0.1 * x_m)
    field = tracked(PLANAR, channel, one_lane(heights_m=(np.array([-20.0, 20.0]),)))
    assert np.median(abs(field("x_m") - x_m)) < 0.3 and not field("warnings")[100:].any()


def test_a_lorry_that_looks_like_a_car_in_the_next_lane_is_within_the_error_bars():
    lorries = [{"share": 1, "antenna_m": [1.5, 2.3]}]
    assert Figures.of(near_a_unit("8 x 8", 40, vehicles=lorries)).misled < 0.1


def test_lorries_never_get_a_unit_blamed():
    scene = {"cars": 12, "duration_s": 3, "start_x_m": -40}
    scene["vehicles"] = [{"share": 1, "antenna_m": [1.5, 2.3]}]
    drive = three_lanes(scene, units=[{"x_m": x_m} for x_m in (-40, 0, 40)], array=SQUARE)
    assert not drive.by_unit.warned(Warnings.UNIT_DISAGREES).any()
    assert np.median(drive.track[100:].miss_m) < 0.4


@pytest.mark.parametrize("way", [1, -1])
def test_no_car_is_put_against_a_one_way_lane(way):
    x_m = way * (15 * TIME_S - 30)
    field = tracked(QUICK, waves(QUICK, x_m, 8.5), one_lane(one_way=(True,)))
    assert (field("status")[100:] == Status.TRACKING).all()
    assert (np.isnan(field("x_m")[100:]) == (way < 0)).all()
    assert ((field("warnings")[100:] & Warnings.OFF_MAP > 0) == (way < 0)).all()


def test_a_car_above_the_horizon_has_no_metres():
    channel = waves(PLANAR, 15 * TIME_S - 45, 8.5).reshape(-1, 8, 8)[:, ::-1].reshape(-1, 64)
    field = tracked(PLANAR, channel)
    assert np.isnan(field("x_m")[50:]).all() and (field("warnings")[50:] & Warnings.OFF_MAP).all()


def test_the_error_bars_reach_the_road_if_rows_and_columns_are_swapped():
    x_m = 15 * TIME_S - 45
    channel = waves(PLANAR, x_m, 8.5).reshape(-1, 8, 8).transpose(0, 2, 1).reshape(-1, 64)
    assert misled(tracked(PLANAR, channel), x_m, 8.5) < 0.15


@pytest.mark.parametrize("rows", [1, 8])
def test_the_error_bars_span_grating_lobes(rows):
    array = {"rows": rows, "spacing_wavelengths": 0.7, "row_spacing_wavelengths": 0.7}
    scene = {"cars": 40, "duration_s": 1.5, "start_spread_m": 100, "both_directions": True}
    drive = run(array=array, scene=scene | {"report": "none"})[50:]
    assert np.mean(abs(drive.error("x_m")) > 4 * drive.decisions["x_std_m"]) < 0.03


@pytest.mark.parametrize("config", [QUICK, PLANAR], ids=["line", "8 x 8"])
def test_a_reflection_holds_the_beam_and_not_the_position(config):
    x_m, is_clear = 15 * TIME_S - 30, TIME_S < 2
    channel = waves(config, x_m, 8.5, amplitude=6 * is_clear) + waves(config, x_m, 40, amplitude=2)
    field = tracked(config, channel)
    assert (field("status")[250:] == Status.TRACKING).all()
    assert field("psi_rad")[-1] == pytest.approx(phase_steps(config, x_m, 40)[0][-1], abs=0.05)
    assert misled(field, x_m, 8.5) == 0
    assert abs(field("x_m")[-1] - x_m[-1]) < 10 and field("x_std_m")[-1] > 3 * field("x_std_m")[195]


@pytest.mark.parametrize(
    "fault",
    [{"report_lag_s": 0.2}, {"report_bias_m": [2, -1]}, {"report_speed": False}],
    ids=str,
)
def test_faulty_reports_neither_mislead_nor_move_the_beam(fault):
    scene = {"cars": 12, "duration_s": 4, "report": "satellite", "report_every_steps": 10}
    drive = run(lanes=THREE_LANES, array=SQUARE, scene=scene | fault)[100:]
    assert drive.gain.mean() > 0.98 and np.median(drive.miss_m) < 0.6
    assert min(drive.covered("x_m"), drive.covered("y_m")) >= 0.9


def test_precise_reports_that_are_late_still_sharpen_a_lines_metres():
    x_m, engine, misses_m = 15 * TIME_S - 30, Engine(QUICK), []
    noise = np.random.default_rng(0).standard_normal((400, 128)).view(complex) * 0.5**0.5
    for k, snapshot in enumerate(waves(QUICK, x_m, 11) + noise):
        if k % 10 == 0:
            engine.report(TIME_S[k] - 0.005, x_m[k] - 15 * 0.205, 11, 15, accuracy=(0.1, 0.1, 0.1))
        [decision] = follow(engine, TIME_S[k : k + 1], [snapshot])
        misses_m.append(np.hypot(decision.x_m - x_m[k], decision.y_m - 11))
    assert np.median(misses_m[100:]) < 0.4


@pytest.mark.parametrize("y_m", [25, 28, 32, 45, 60])
def test_a_source_far_beyond_the_road_is_not_taken_for_a_high_antenna_on_it(y_m):
    x_m = -40 + 19 * TIME_S
    lanes = Lanes(("a", "b", "c"), tuple(np.array([[-200, y], [200, y]]) for y in (5, 8.5, 12)))
    field = tracked(PLANAR, waves(PLANAR, x_m, y_m), lanes)
    passing = slice(200, None)  # from afar, the height is still within what a lorry has
    assert (field("warnings")[passing] & Warnings.OFF_MAP).all()
    assert (abs(field("y_m") - y_m) < 3 * field("y_std_m"))[passing].all()
