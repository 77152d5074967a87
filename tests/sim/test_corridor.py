import json
import threading
import time
from dataclasses import replace

import numpy as np
import pytest

from tests.live import LOCAL
from tests.rig import psi_at, run
from v2ihil import DECISION, Daemon, Engine, Handover, InputError, Scene, simulate
from v2ihil.cli.radio import drive_scene
from v2ihil.sim import shared_drive
from v2ihil.sim.service import Beams, ServiceScore
from v2ihil.sim.summary import describe, figures
from v2ihil.sim.traced_site import with_traced_site

PLACES_M = {"west": -60, "middle": 0, "east": 60}
SITE = LOCAL.updated(
    units=[{"name": name, "x_m": x_m} for name, x_m in PLACES_M.items()],
    scene={"start_x_m": -70, "steering_angle_rad": 0, "duration_s": 0.5, "fading": "none"},
)
CLEAN = {"rician_k_db": 400, "speed_mps": 0, "speed_noise_mps": 0}


def first(**scene):
    return next(Scene(SITE.updated(scene=scene)).steps(np.random.default_rng(0)))


def steps(**scene):
    config = SITE.updated(scene=scene)
    return list(simulate(Scene(config), Engine(config)))


def test_each_unit_sees_the_same_car_from_its_true_pose_with_its_own_errors():
    fault = {"unit": "EAST", "x_error_m": 5, "y_error_m": -1}
    west, middle, east = first(unit_faults=[fault], phase_error_rad=0.3, **CLEAN)
    expected = psi_at(-10), psi_at(-70), psi_at(-135, 9.5)
    assert np.r_[west.psi_rad, middle.psi_rad, east.psi_rad] == pytest.approx(expected)
    errors = [
        np.angle(each.channel[0] / each.gain / np.exp(1j * each.psi_rad * np.arange(64)))
        for each in (west, middle)
    ]
    assert np.std(errors, axis=1) == pytest.approx(0.3, abs=0.08)
    assert abs(np.corrcoef(errors)[0, 1]) < 0.4


def test_a_resting_unit_sends_nothing_and_then_polls_with_no_samples():
    class Counting(Engine):
        sounded = 0

        def step_batch(self, soundings, samples, *weights, **options):
            self.sounded += len(soundings) * bool(samples.shape[1])
            return super().step_batch(soundings, samples, *weights, **options)

    config = SITE.updated(scene={"cars": 4, "start_spread_m": 140, "duration_s": 1})
    engine, due, rests, sounded = Counting(config), {}, 0, 0
    for truth, decisions in simulate(Scene(config), engine):
        assert decisions["vehicle"].tolist() == truth.cars.index.tolist()
        assert (decisions["unit"] == truth.unit).all()
        sounded += (~truth.is_poll).sum()
        for decision, is_poll in zip(decisions, truth.is_poll, strict=True):
            key, rest = (truth.unit, decision["vehicle"]), int(decision["rest_periods"])
            assert due.get(key) in (None, (truth.step, is_poll))
            due[key], rests = (truth.step + 1 + rest, rest > 0), rests + (rest > 0)
    assert rests > 4 and engine.sounded == sounded


@pytest.mark.parametrize(
    ("unit", "expected_db"),
    [("middle", [[0, 0], [30, 30], [0, 0]]), ("serving", [[30, 0], [0, 0], [0, 30]])],
)
def test_a_blockage_stays_on_its_unit(unit, expected_db):
    blockage = {"start_s": 0.1, "duration_s": 0.2, "unit": unit}
    scene = {"cars": 2, "both_directions": True, "blockages": [blockage]}
    answers = steps(**scene | CLEAN)
    gains = {truth.step: [abs(each.gain) for each in truth.all_units] for truth, _ in answers}
    for step, loss_db in ((9, 0), (10, expected_db), (29, expected_db), (30, 0)):
        losses_db = 20 * np.log10(np.divide(gains[0], gains[step]))
        np.testing.assert_allclose(losses_db, loss_db, atol=1e-3)


def test_a_unit_has_its_own_clock_and_may_fall_silent():
    fault = {"unit": 0, "clock_offset_s": 0.0007, "silent_s": (0.1, 0.3)}
    own = [answer for answer in steps(unit_faults=[fault]) if answer[0].unit == 0]
    assert [truth.step for truth, _ in own][8:11] == [8, 9, 30]
    assert own[5][1]["time_s"] == pytest.approx(0.0507)


@pytest.mark.parametrize(
    "scene",
    [
        {"unit_faults": [{"unit": "north"}]},
        {"blockages": [{"start_s": 0, "duration_s": 1, "unit": "north"}]},
    ],
)
def test_an_unknown_unit_is_refused_by_name(scene):
    with pytest.raises(InputError, match=r"\[scene\] .* no unit 'north'.*'west'"):
        Scene(SITE.updated(scene=scene))


def test_a_car_counts_once_a_step_by_its_serving_unit():
    """The middle unit serves until step 3, and then the west one, which is the nearer."""
    scene = Scene(SITE.updated(scene=CLEAN | {"duration_s": 0.1}))
    psi_rad = psi_at(-70 - np.array(list(PLACES_M.values())))
    weights = np.exp(1j * np.outer(psi_rad, np.arange(64))) / 8
    score = ServiceScore(scene, dict.fromkeys(range(3), Beams(weights, np.array([7, 3, 5]))))
    for truths in scene.steps(np.random.default_rng(0)):
        step, answers = truths[0].step, []
        for truth in truths:
            decision = np.zeros(1, DECISION)
            decision["serving_unit"], decision["beam"] = step < 3, (7, 3, 5)[truth.unit]
            decision["x_m"], decision["y_m"] = -70 + (1, 2, 50)[truth.unit], 8.5
            decision["handover"] = Handover.BETTER_RATE * ((step, truth.unit) == (3, 0))
            answers.append((replace(truth, is_poll=np.array([truth.unit == 2])), decision))
        score.add_step(truths, answers)
    figures, squares_m2 = score.summary(), np.array([10, 70]) ** 2 + 8.5**2 + 7.5**2
    loss_db = 10 * np.log10(squares_m2[1] / squares_m2[0]) * 3 / 10
    assert figures["rmse_x_m"] ** 2 == pytest.approx((2 * 4 + 8 * 1) / 10)
    assert (figures["handovers"], figures["air_time"], figures["soundings"]) == (1, 2, 22)
    assert [figures["loss_db"], figures["unit_loss_db"]] == pytest.approx([loss_db] * 2, abs=1e-3)


def test_independent_units_all_sound_and_the_nearest_serves():
    answers = steps(independent_units=True, report="none", speed_mps=80, duration_s=1.5)
    serving = [int(decisions["serving_unit"][0]) for _, decisions in answers]
    assert len(answers) == 3 * 151 and not any(truth.is_poll[0] for truth, _ in answers[3:])
    assert [serving[3 * step] for step in (25, 95, 150)] == [0, 1, 2]


def traced(folder):
    """A line of sight to each of two units, which the file knows by their indices."""
    rows = ["unit,time_s,x_m,y_m,gain_db,phase_deg,azimuth_deg,elevation_deg"]
    for step in range(30):
        for unit, east_m in enumerate((0.2 * step + 10, 0.2 * step - 30)):
            angles = np.degrees([np.arctan2(8, east_m), -np.arctan2(5, np.hypot(8, east_m))])
            rows.append(
                f"{unit:.1f},{step / 100},{0.2 * step},8,{-80 - 9 * unit},0,{angles[0]},{angles[1]}"
            )
    (folder / "rays.csv").write_text("\n".join(rows))
    (folder / "lanes.csv").write_text("lane,x_m,y_m\na,-50,4\na,50,4\nb,-50,8\nb,50,8")
    poses = "unit,x_m,y_m,height_m,mounting_angle_rad\n0,-10,0,5,0\n1,30,0,5,0"
    (folder / "units.csv").write_text(poses)
    return folder / "rays.csv"


def test_rays_bring_their_site_and_reach_each_unit(tmp_path):
    rays = traced(tmp_path)
    config = with_traced_site(LOCAL, rays).updated(scene={"element_pattern": "isotropic"})
    named = [
        unit.model_dump(exclude_unset=True) | {"name": f"at {unit.x_m}"} for unit in config.units
    ]
    for each in (config, config.updated(units=named)):
        near, far = next(Scene(each, rays=rays).steps(np.random.default_rng(0)))
        assert 20 * np.log10(np.abs([near.gain[0], far.gain[0]])) == pytest.approx([-80, -89])
        assert far.psi_rad == pytest.approx(np.pi * -30 / np.sqrt(30**2 + 8**2 + 5**2))
        assert np.angle(far.channel[0, 1] / far.channel[0, 0]) == pytest.approx(far.psi_rad[0])
        assert near.cars.lane.tolist() == [1]


def test_a_refusal_of_rays_gives_settings_that_work(tmp_path):
    with pytest.raises(InputError, match="in the settings") as refusal:
        Scene(LOCAL, rays=traced(tmp_path))
    (tmp_path / "site.toml").write_text(str(refusal.value).partition("\n")[2])
    scene = Scene(LOCAL.load(tmp_path / "site.toml"), rays=tmp_path / "rays.csv")
    assert [unit.pose.x_m for unit in scene.units] == [-10, 30]


def test_a_drive_lasts_while_any_process_holds_it():
    scene, endpoint = Scene(SITE), "tcp://127.0.0.1:0"
    with shared_drive.join_drive(scene, endpoint) as (start_s, is_first):
        with shared_drive.join_drive(scene, endpoint) as joined:
            assert is_first and joined == (start_s, False)
        other = Scene(SITE.updated(scene={"seed": 1}))
        with pytest.raises(InputError, match="other cars"):
            shared_drive.join_drive(other, endpoint).__enter__()
    with shared_drive.join_drive(scene, endpoint) as (later_s, is_first):
        assert is_first and later_s > start_s


def test_a_unit_that_starts_late_joins_in_mid_drive(monkeypatch):
    monkeypatch.setattr(shared_drive, "LEAD_IN_S", 0)
    scene = {"start_x_m": -40, "duration_s": 1.5, "report_every_steps": 5}
    with Daemon(SITE.updated(scene=scene)) as daemon:
        arguments = Scene(daemon.config), daemon.config, False, 30
        early = threading.Thread(target=drive_scene, args=(*arguments, "west"))
        early.start()
        time.sleep(0.5)
        late = drive_scene(*arguments, "middle")
        early.join()
        with pytest.raises(InputError, match="--lockstep"):
            drive_scene(arguments[0], daemon.config, True, 30, "east")
    assert 0 < late["soundings"] < 120
    assert late["position_p50_m"] < 1  # on a clock of its own it would be 10 m behind


def test_the_demo_of_a_corridor_hands_over_and_replays(tmp_path):
    done = run("demo", "--corridor", "--lockstep", "--json", "--record", tmp_path / "drive")
    summary = json.loads(done.stdout)
    assert summary["cars_lost"] == summary["refused"] == 0
    assert summary["handovers"] >= 4 and summary["air_time"] < 2.3
    assert run("replay", tmp_path / "drive", "--verify").returncode == 0


def test_a_unit_that_serves_no_car_does_not_say_that_none_was_tracked():
    score = ServiceScore(Scene(SITE), {})
    truths = first()
    answer = np.zeros(1, DECISION)
    answer["unit"], answer["serving_unit"] = 2, 0
    score.add_step(truths[2:], [(truths[2], answer)])
    assert "none: this unit served no car" in describe(figures(score, True))
