"""Heights, grades, wrong poses, clocks and poor reports."""

import numpy as np
import pytest

from tests.power_rig import write_table
from tests.rig import QUICK
from v2ihil import Engine, InputError, Scene
from v2ihil.geometry.lanes import Lanes
from v2ihil.sim.blocks import arrivals_in_block
from v2ihil.sim.clocks import Clocks
from v2ihil.sim.drives import Drives
from v2ihil.sim.loop import simulate
from v2ihil.sim.radio import SimulatedRadio
from v2ihil.stream.wire import Site

LIGHT_MPS = 299_792_458.0
STEADY = {"speed_mps": 20, "accel_std_per_s": 0, "speed_noise_mps": 0, "steering_angle_rad": 0}
PLANAR = QUICK.updated(array={"rows": 4, "tilt_rad": 0.3, "mounting_angle_rad": 0.2})


def truths_of(config=QUICK, lanes=None, traffic=None, **scene):
    scene = Scene(config.updated(scene=STEADY | scene), traffic, lanes=lanes)
    return list(scene.unfold(np.random.default_rng(0)))


def phase_steps(cars, place_m, mounting_rad, tilt_rad):
    """From the unit vectors of the conventions."""
    towards = np.array([cars.x_m, cars.y_m, cars.z_m]) - place_m
    towards /= np.linalg.norm(towards, axis=0)
    cos, sin = np.cos(mounting_rad), np.sin(mounting_rad)
    ahead = towards[1] * cos - towards[0] * sin
    up = ahead * np.sin(tilt_rad) + towards[2] * np.cos(tilt_rad)
    return np.pi * np.array([towards[0] * cos + towards[1] * sin, up])


def test_mixed_vehicles_have_their_shares_and_keep_their_antennas():
    first, *_, last = truths_of(vehicles="mixed", cars=4000, duration_s=0.02)
    edges_m = [-0.15, 0.2, 0.6, 1.3, 1.5, 2.3]
    shares = np.histogram(first.cars.z_m, edges_m)[0] / 4000
    assert shares == pytest.approx([0.7, 0, 0.2, 0, 0.1], abs=0.025)
    assert np.array_equal(first.cars.z_m, last.cars.z_m)


def test_each_drive_has_a_grade_from_the_first_unit():
    config = QUICK.updated(units=[{"x_m": 10}])
    first, *_, last = truths_of(config, grade=0.02, grade_std=0.015, cars=1000, duration_s=0.1)
    grades = first.cars.z_m / (first.cars.x_m - 10)
    assert (grades.mean(), grades.std()) == pytest.approx((0.02, 0.015), abs=0.002)
    assert last.cars.z_m == pytest.approx(grades * (last.cars.x_m - 10))


def test_the_wave_is_that_of_the_true_antenna_at_each_drives_true_pose():
    errors = {"vehicles": "mixed", "grade_std": 0.03, "place_error_m": 0.5, "angle_error_rad": 0.1}
    scene = errors | {"cars": 500, "start_spread_m": 90, "duration_s": 0.01, "rician_k_db": 400}
    truth = truths_of(PLANAR, **scene)[0]
    drives = Drives(PLANAR.updated(scene=scene), 500, np.random.default_rng(0).spawn(3)[2])
    (moved_m,), (turned_rad,) = drives.moved_m, drives.turned_rad
    assert moved_m.std(axis=1) == pytest.approx(0.5, rel=0.15)
    assert turned_rad.std(axis=1) == pytest.approx(0.1, rel=0.15)
    place_m = moved_m + np.vstack([0, 0, PLANAR.road.rsu_height_m])
    true = phase_steps(truth.cars, place_m, 0.2 + turned_rad[0], 0.3 + turned_rad[1])
    assert np.array([truth.psi_rad, truth.psi_row_rad]) == pytest.approx(true)
    steps = truth.channel[:, [1, PLANAR.array.columns]] / truth.channel[:, :1]
    assert pytest.approx(np.exp(1j * true), abs=1e-4) == steps.T


def test_the_ground_mirrors_a_lorry_about_the_road_and_not_about_a_car():
    lorry = {"vehicles": [{"share": 1, "antenna_m": [2, 2]}], "fading": "none", "rician_k_db": 400}
    plain, mirrored = (
        truths_of(PLANAR, **lorry, start_x_m=-5, duration_s=0.01, ground_reflection=amplitude)[0]
        for amplitude in (0, 0.5)
    )
    image = (mirrored.channel - plain.channel)[0]
    cars = type(plain.cars)(**vars(plain.cars) | {"z_m": np.array([-5.0])})
    (_, (row_rad,)) = phase_steps(cars, [[0], [0], [PLANAR.road.rsu_height_m]], 0.2, 0.3)
    assert np.angle(image[PLANAR.array.columns] / image[0]) == pytest.approx(row_rad, abs=1e-3)


def test_cars_follow_the_maps_heights_also_where_a_bridge_crosses_a_road():
    lines = np.array([[-60, 8], [0, 8], [60, 8]], float), np.array([[0, -50], [0, 70]], float)
    lanes = Lanes(("bridge", "under"), lines, (np.array([0, 6.0, 3]), np.zeros(2)))
    for truth in truths_of(lanes=lanes, cars=8, duration_s=5)[::10]:
        cars = truth.cars
        bridge_m = np.interp(cars.x_m, [-60, 0, 60], [0, 6, 3])
        assert cars.z_m == pytest.approx(np.where(cars.lane == 0, bridge_m, 0))
    assert set(cars.lane) == {0, 1}


@pytest.mark.parametrize("speed_mps", [20, -20])
def test_no_car_drives_against_a_one_way_lane(speed_mps):
    """The lanes are in two pieces each, and two of them run side by side in each direction."""
    lines = tuple(
        np.array([[sign * start_m, y_m], [sign * (start_m + 100), y_m]], float)
        for sign, y_m in ((1, 4), (1, 7), (-1, 10), (-1, 13))
        for start_m in (-110, -10)
    )
    lanes = Lanes(tuple("abcdefgh"), lines, one_way=(True,) * 8)
    scene = {"cars": 30, "both_directions": True, "lane_changes_per_s": 1, "speed_mps": speed_mps}
    first, *_, last = truths_of(lanes=lanes, **scene)
    east = np.where(first.cars.y_m < 8.5, 1, -1)
    assert set(east) == {1, -1}
    assert last.cars.x_m - first.cars.x_m == pytest.approx(80 * east, abs=0.1)
    assert np.array_equal(last.cars.y_m < 8.5, east > 0)
    assert np.abs(last.cars.y_m - first.cars.y_m).max() > 2


@pytest.mark.parametrize(("column", "datum_m"), [("z_m", 0), ("altitude_m", 312)])
def test_a_traffic_file_gives_heights(tmp_path, column, datum_m):
    rows = [(t, 20 * t - 20, 8.5, datum_m + 0.05 * (20 * t - 20)) for t in (0, 1, 2)]
    path = write_table(tmp_path / "cars.csv", ("time_s", "x_m", "y_m", column), rows)
    for truth in truths_of(traffic=path):
        assert truth.cars.z_m == pytest.approx(0.05 * truth.cars.x_m, abs=1e-9)


def test_sumos_traffic_gives_heights(tmp_path):
    steps = (
        f'<timestep time="{t}"><vehicle id="a" x="{20 * t}" y="3" z="{80 + t}"/></timestep>'
        for t in range(3)
    )
    (path := tmp_path / "fcd.xml").write_text(f"<fcd-export>{''.join(steps)}</fcd-export>")
    truths = truths_of(traffic=path)
    assert [truths[0].cars.z_m[0], truths[-1].cars.z_m[0]] == pytest.approx([-1, 1])


def test_rays_refuse_heights_that_they_cannot_have(tmp_path):
    with pytest.raises(InputError, match=r"Remove \[scene\] grade"):
        Scene(QUICK.updated(scene={"grade": 0.02}), rays=tmp_path / "rays.csv")


def test_the_delay_is_the_reflectors_while_that_is_the_strongest_path():
    reflector, blockage = {"x_m": -20, "y_m": 20}, {"start_s": 0.1, "duration_s": 0.1}
    truths = truths_of(reflectors=[reflector], blockages=[blockage], duration_s=0.3)
    unit = np.array([0, 0, QUICK.road.rsu_height_m])
    for step, by in ((5, unit), (15, np.array([-20, 20, 0])), (25, unit)):
        car = np.array([truths[step].cars.x_m[0], truths[step].cars.y_m[0], 0])
        length_m = np.linalg.norm(car - by) + np.linalg.norm(by - unit)
        assert truths[step].length_m == pytest.approx(length_m)


def clock_errors_s(timing, times_s, **scene):
    config = QUICK.updated(sounding={"timing": timing}, scene=scene)
    clocks, cars = Clocks(config, 2000, np.random.default_rng(0)), np.arange(2000)
    return np.array([clocks.arrivals_s(t, cars, np.full(2000, 30.0)) for t in times_s]) - (
        30 / LIGHT_MPS
    )


def test_a_round_trip_has_only_its_bias_and_a_locked_clock_its_offset():
    for timing, std_s in (("round-trip", 0.3 / LIGHT_MPS), ("locked", 1e-6)):
        before, after = clock_errors_s(timing, [0, 4], delay_bias_m=0.3)
        assert before.std() == pytest.approx(std_s, rel=0.1)
        assert np.array_equal(before, after)


@pytest.mark.parametrize("steps", [1, 100])
def test_a_free_crystal_drifts_and_wanders_alike_for_any_period(steps):
    """The second difference of an integrated random walk has the variance 2 q T^3 / 3."""
    errors_s = clock_errors_s("free", np.linspace(0, 2, 2 * steps + 1))[::steps]
    assert (errors_s[1] - errors_s[0]).std() == pytest.approx(2e-6, rel=0.1)
    assert np.diff(errors_s, 2, axis=0).std() == pytest.approx(1e-9 * (2 / 3) ** 0.5, rel=0.1)


def test_a_timing_advance_steps_every_later_delay():
    errors_s = clock_errors_s("round-trip", [0, 1, 2], delay_steps=[{"start_s": 1, "step_m": -78}])
    assert errors_s[:, 0] * LIGHT_MPS == pytest.approx([0, -78, -78], abs=1e-9)


def test_a_block_holds_the_whole_round_trip_within_its_span():
    pilot = {"kind": "zadoff-chu", "sample_rate_hz": 1e8, "max_delay_samples": 64}
    for timing, samples in (("locked", [10, 40]), ("round-trip", [20, 16])):
        config = QUICK.updated(pilot=pilot, sounding={"timing": timing})
        assert arrivals_in_block(config, np.array([1e-7, 4e-7])) == pytest.approx(samples)


def test_the_engine_is_given_noisy_delays():
    class Listener(Engine):
        def step_batch(self, *arguments, **options):
            given.append(options)
            return super().step_batch(*arguments, **options)

    config = QUICK.updated(
        sounding={"timing": "round-trip"}, scene={"delays": True, "cars": 20, "duration_s": 0.5}
    )
    given = []
    truths = [truth for truth, _ in simulate(Scene(config), Listener(config))]
    cars = [truth.cars for truth in truths]
    range_m = [np.hypot(np.hypot(at.x_m, at.y_m), config.road.rsu_height_m) for at in cars]
    errors_m = LIGHT_MPS * np.array([each["delay_s"] for each in given]) - range_m
    assert (errors_m.mean(), errors_m.std()) == pytest.approx((0, 0.5), abs=0.05)
    assert LIGHT_MPS * given[0]["delay_std_s"] == pytest.approx(0.5)


def reports_of(**scene):
    config = QUICK.updated(scene=STEADY | {"report_every_steps": 10, "duration_s": 0.2} | scene)
    scene, random = Scene(config), np.random.default_rng(0)
    radio = SimulatedRadio(scene, Site.of(Engine(config)), random)
    return np.array([each for truth in scene.unfold(random) if len(each := radio.reports(truth))])


def test_a_late_report_states_an_earlier_place_as_the_present_one():
    reports = reports_of(report_lag_s=0.3, report_bias_m=[1, -2])[:, 0]
    assert reports["time_s"] == pytest.approx([0, 0.1, 0.2])
    assert reports["x_m"] == pytest.approx(-50 + 20 * (reports["time_s"] - 0.3) + 1)
    assert reports["y_m"] == pytest.approx(QUICK.road.lane_offset_m - 2)


def test_each_cars_reports_keep_their_own_bias():
    errors_m = reports_of(report_bias_std_m=2, cars=250)["y_m"] - QUICK.road.lane_offset_m
    assert errors_m[0].std() == pytest.approx(2, rel=0.15)
    assert errors_m[-1] == pytest.approx(errors_m[0])


def test_a_sender_with_no_speed_states_a_standstill():
    reports = reports_of(report_speed=False)
    assert not reports["speed_mps"].any()
    assert reports["speed_std_mps"] == pytest.approx(0.01)
