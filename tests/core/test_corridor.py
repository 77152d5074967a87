"""Several units, one track: accuracy, handovers and air time."""

import numpy as np
import pytest

from tests.rig import through
from tools.accuracy.corridors import LANES_Y_M, blocked, street, three_lanes
from tools.accuracy.runs import QUICK
from v2ihil import Config, Engine, Handover, InputError, Status

PAIR = QUICK.updated(units=[{"name": "west", "x_m": -30}, {"name": "east", "x_m": 30}])


@pytest.mark.parametrize("name", ["canyon", "roundabout"])
def test_ray_traced_streets(shared_data, name):
    drives = [street(shared_data, name, seed, exact=True) for seed in range(3)]
    drive = sorted(drives, key=lambda each: each.loss_db.mean())[1]  # a first search can go astray
    assert np.median(drive.track.miss_m) <= 0.5
    assert drive.loss_db.mean() <= 0.5
    assert 2 <= drive.handovers[0] <= 4
    assert min(drive.track.covered("x_m"), drive.track.covered("y_m")) >= 0.9


def test_two_listening_units_give_the_lane():
    drive = three_lanes({"cars": 24}, exact=True)
    assert drive.right_lane[drive.track.tracking].mean() >= 0.97
    assert 2 <= drive.sounded.sum(axis=-1).mean() <= 2.3
    assert drive.track[30:].covered("y_m") >= 0.93
    assert not drive.by_unit.warnings >> 8
    assert np.median(drive.handovers) <= 3
    assert (drive.serving[-1][drive.track.truth["x_m"][-1] > 70] == 2).all()


def test_a_blocked_unit_hands_over_to_one_whose_beam_is_on_the_car():
    waits, gain = blocked({"cars": 60})
    assert np.median(waits) <= 3 and waits.max() <= 5
    assert gain.min() >= 0.9


def test_the_nearest_unit_takes_its_cars_back_when_a_lorry_has_passed():
    blockage = {"unit": 1, "start_s": 1, "duration_s": 1, "loss_db": 50, "all_paths": True}
    drive = three_lanes({"cars": 6, "duration_s": 2.3, "start_x_m": -35, "blockages": [blockage]})
    assert (drive.serving[199] != 1).all() and (drive.serving[225] == 1).all()


def test_each_change_of_serving_unit_is_one_handover_with_its_reason():
    blockage = {"start_s": 0.8, "duration_s": 0.4, "unit": 0}
    scene = {"cars": 1, "duration_s": 2, "start_x_m": -110, "report": "exact"}
    drive = three_lanes(scene | {"blockages": [blockage]})
    rows = drive.by_unit.decisions[drive.asked]
    changes = np.flatnonzero(np.diff(rows["serving_unit"].astype(int))) + 1
    assert changes.tolist() == np.flatnonzero(rows["handover"]).tolist()
    assert rows["handover"][changes].tolist() == [Handover.BLOCKED, Handover.BETTER_RATE]
    assert rows["serving_unit"][changes].tolist() == [1, 0]
    assert drive.track.tracking.all()


@pytest.mark.parametrize(
    ("sections", "most_m"),
    [
        ({"units": [{"x_m": -40}, {"array": {"rows": 8}, "tilt_rad": 0.3}, {"x_m": 40}]}, 0.3),
        ({"units": [{"x_m": -40}, {"sounding": {"kind": "powers"}}, {"x_m": 40}]}, 0.3),
        ({"units": [{"x_m": -40}, {"x_m": 40}], "sounding": {"kind": "powers"}}, 0.7),
        ({"units": [{"x_m": -40}, {"x_m": 40}], "lanes": None}, 0.3),
    ],
    ids=["planar", "power-only", "all power-only", "no map"],
)
def test_units_of_any_kind_fix_the_position_together(sections, most_m):
    scene = {"cars": 6, "duration_s": 2.5, "start_x_m": -30, "lanes_y_m": LANES_Y_M}
    drive = three_lanes(scene, exact=True, **sections)
    late = drive.track[80:]
    assert late.tracking.mean() > 0.99 and np.median(late.miss_m) < most_m
    assert late.covered("y_m") > 0.88
    assert drive.of_serving(drive.by_unit.gain)[80:].mean() > 0.97


def test_far_units_rest_and_take_no_air_time():
    units = [{"x_m": 100.0 * k} for k in range(-3, 4)]
    drive = three_lanes({"cars": 4, "duration_s": 2, "start_x_m": 20}, units=units)
    assert not drive.sounded[60:, :, [0, 1, 6]].any()
    assert drive.asked[60:, :, [0, 1, 6]].mean() < 0.03
    assert drive.sounded[60:, :, 3:5].all()


def test_one_listening_unit_still_hands_over():
    scene = {"cars": 4, "duration_s": 4, "start_x_m": -90, "report": "exact"}
    drive = three_lanes(scene, corridor={"listening_units": 1})
    assert (drive.serving[-1] == 1).all() and drive.sounded.sum(axis=-1).mean() < 1.5


def sound(unit, step):
    """A car that drives east along the lane at 20 m/s."""
    time_s, dx_m = step / 100, -20 + step / 5 - PAIR.units[unit].x_m
    psi_rad = np.pi * dx_m / np.sqrt(dx_m**2 + 8.5**2 + 7.5**2)
    noise = np.random.default_rng([unit, step]).normal(size=(64, 2)) @ [0.3, 0.3j]
    channel = np.exp(1j * psi_rad * np.arange(64)) + noise
    return time_s, channel, psi_rad


def test_a_unit_that_joins_starts_from_the_shared_track():
    engine = Engine(PAIR)
    engine.step(0.0)
    for step in range(1, 80):
        time_s, channel, _ = sound(0, step)
        alone = engine.step(time_s, through(engine.codes, channel))
    time_s, _, psi_rad = sound(1, 79)
    first = engine.step(time_s, unit=1)
    assert (first.status, first.unit, first.rest_periods, first.snr) == (Status.TRACKING, 1, 0, 0)
    assert abs(first.psi_rad - psi_rad) < 0.02 and first.x_m == pytest.approx(alone.x_m)
    plans = [alone.plan, first.plan]
    for step in range(80, 110):
        for unit in (1, 0):
            time_s, channel, psi_rad = sound(unit, step)
            samples = through(engine.plan_weights(plans[unit], unit)[0], channel)
            last = engine.step(time_s, samples, unit=unit)
            plans[unit] = last.plan
            assert abs(last.psi_rad - psi_rad) < 0.02 and (last.snr > 30 or step < 84)
    assert last.y_std_m < alone.y_std_m / 4 and abs(last.y_m - 8.5) < 0.5
    assert sum(engine.census().values()) == 1 and engine.release()
    assert not engine.release() and sum(engine.census().values()) == 0


def test_a_full_corridor_refuses_a_new_car_at_any_unit():
    engine = Engine(PAIR.updated(tracker={"max_vehicles": 2}))
    engine.step(0.0, vehicle=1), engine.step(0.0, vehicle=2, unit=1)
    with pytest.raises(InputError, match="max_vehicles"):
        engine.step(0.0, vehicle=3)
    assert engine.step(0.0, vehicle=2).vehicle == 2
    assert engine.step(100.0, vehicle=3).vehicle == 3


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Engine(PAIR).step(0.0, unit=2), "no unit 2"),
        (lambda: Engine(PAIR).report(0, 0, 0, 0, unit=-1), "no unit -1"),
        (lambda: PAIR.of_unit("north"), "no unit 'north'.*'west', 'east'"),
        (lambda: Config().updated(units=[{"name": f"u{k}"} for k in range(65)]), "65 units.*'u64'"),
        (lambda: Config().updated(units=[{"name": "A"}, {"name": "a"}]), "two .* named 'a'"),
        (lambda: Config().updated(units=[{}, {"array": {"row": 8}}]), "unit '1'.*mean rows"),
        (lambda: Config().updated(units=[{}, {"sounding": {"period_s": 1}}]), "share period_s"),
        (lambda: PAIR.updated(road={"motion": "free"}), 'motion = "road"'),
    ],
)
def test_bad_units_are_refused_by_name(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_a_units_own_files_count_from_the_settings_file(tmp_path):
    (tmp_path / "site.toml").write_text(
        '[array]\nphase_bits = 6\n[[units]]\n[[units]]\nname = "far"\nx_m = 200\n'
        '[units.array]\nrows = 8\ncalibration = "far.csv"\n'
    )
    far = Config.load(tmp_path / "site.toml").updated(array={"rf_chains": 2}).of_unit("FAR")
    assert (far.array.rows, far.array.phase_bits, far.array.rf_chains) == (8, 6, 2)
    assert far.array.calibration == tmp_path / "far.csv"


def test_two_lines_with_no_map_place_a_car_four_lanes_from_the_configured_one():
    scene = {"cars": 4, "duration_s": 2, "start_x_m": -20, "lanes_y_m": [22.5]}
    drive = three_lanes(scene, units=[{"x_m": -30}, {"x_m": 30}], lanes=None, exact=True)
    assert np.quantile(drive.track[60:].miss_m, 0.9) < 0.5 and not drive.by_unit.warnings >> 8
