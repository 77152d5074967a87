"""Cars on lanes: bends, forks and lane changes."""

from types import SimpleNamespace

import numpy as np
import pytest

from tests.rig import QUICK
from v2ihil import InputError, Scene
from v2ihil.geometry.lanes import Lanes

STEADY = {"speed_mps": 20, "accel_std_per_s": 0, "speed_noise_mps": 0}
CENTRE = 68.5j


def arc(radius_m, half_rad=1.2):
    points = CENTRE - 1j * radius_m * np.exp(1j * np.linspace(-half_rad, half_rad, 200))
    return np.column_stack([points.real, points.imag])


def driven(*lines, **scene):
    """Each field is steps x cars, at 0.2 m a step."""
    lanes = Lanes(tuple(map(str, range(len(lines)))), tuple(map(np.array, lines)))
    scene = Scene(QUICK.updated(scene=STEADY | scene), lanes=lanes if lines else None)
    steps = list(scene.traffic.drive(np.random.default_rng(0)))
    return SimpleNamespace(
        place=np.array([each.x_m + 1j * each.y_m for each in steps]),
        heading=np.array([each.heading_rad for each in steps]),
        lane=np.array([each.lane for each in steps]),
    )


def test_cars_follow_a_bend_either_way_and_run_straight_on_at_its_end():
    cars = driven(arc(60), cars=2, both_directions=True, start_x_m=-30, duration_s=6)
    assert cars.place[0] == pytest.approx(CENTRE - 60j * np.exp([-0.5j, 0.5j]), abs=0.01)
    assert abs(cars.place[:510] - CENTRE) == pytest.approx(60, abs=0.01)
    steps = np.diff(cars.place, axis=0)
    assert steps == pytest.approx(0.2 * np.exp(1j * cars.heading[:-1]), abs=2e-3)
    assert (cars.lane[:510] == 0).all() and (cars.lane[512:] == -1).all()
    assert steps[515:] == pytest.approx(np.tile(steps[-1], (85, 1)))


def test_a_ring_is_driven_round_and_round():
    cars = driven(arc(10, np.pi), duration_s=8)
    assert abs(cars.place - CENTRE) == pytest.approx(10, abs=0.02)


@pytest.mark.parametrize("is_cut", [False, True], ids=["from the middle", "from the end"])
def test_half_the_cars_take_a_fork_and_none_a_crossing(is_cut):
    main = [[[-99, 8], [20, 8]], [[99, 8], [20, 8]]] if is_cut else [[[-99, 8], [99, 8]]]
    fork, crossing = [[20.3, 8.4], [90, 40]], [[30, 8], [30, -60]]
    cars = driven(*main, fork, crossing, cars=200, start_x_m=-10, duration_s=3)
    assert np.mean(cars.lane[-1] == len(main)) == pytest.approx(0.5, abs=0.1)
    assert set(cars.lane[-1]) == {len(main) - 1, len(main)}
    assert abs(np.diff(cars.place, axis=0)).max() < 0.23


def test_lane_changes_are_smooth_go_to_the_next_lane_and_are_labelled_by_the_nearest():
    radii_m = np.array([60, 63.5, 56.5])
    lines = arc(60), arc(63.5)[::-1], arc(56.5)
    cars = driven(*lines, cars=30, lane_changes_per_s=0.5, duration_s=5, start_x_m=-40)
    aside_m = abs(abs(cars.place - CENTRE)[..., None] - radii_m)
    assert np.take_along_axis(aside_m, cars.lane[..., None], 2).max() < 1.78
    changes_m = abs(np.diff(radii_m[cars.lane], axis=0))
    assert changes_m.max() == 3.5 and np.count_nonzero(changes_m) > 15
    steps = np.diff(cars.place, axis=0)
    assert abs(np.angle(steps / np.exp(1j * cars.heading[:-1]))).max() < 0.02


def test_straight_lanes_of_the_scene_alone_have_no_numbers():
    cars = driven(lanes_y_m=[5, 8.5, 30], cars=30, duration_s=0.01)
    assert set(cars.place[0].round(6)) == {-50 + 5j, -50 + 8.5j, -50 + 30j}
    assert cars.lane[0] is None
    assert driven(lanes_y_m=[5, 8.5], start_y_m=8, duration_s=0.01).place[0].imag == 8.5


def test_the_scenes_map_takes_the_place_of_the_trackers(tmp_path):
    for name, y_m in (("told", 5), ("true", 9)):
        (tmp_path / name).write_text(f"lane,x_m,y_m\na,-99,{y_m}\na,99,{y_m}\n")
    told = QUICK.updated(road={"map": tmp_path / "told"})
    for config, y_m in ((told, 5), (told.updated(scene={"map": tmp_path / "true"}), 9)):
        assert next(Scene(config).unfold(np.random.default_rng(0))).cars.y_m == pytest.approx([y_m])


def test_lane_changes_need_lanes():
    with pytest.raises(InputError, match="lanes_y_m"):
        driven(lane_changes_per_s=1)
