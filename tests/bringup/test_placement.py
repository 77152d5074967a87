import json
import tomllib

import numpy as np
import pytest

from tests.bringup.bench import command, normal, settings
from tests.live import heads, write_settings
from v2ihil import LATEST_PLAN, Config, Daemon, InputError, RadioClient
from v2ihil.bringup.placement import place_unit

X_M, Y_M, ANGLE_RAD, HEIGHT_M, TILT_RAD = 12.0, 9.0, 2.9, 4.0, 0.2
TIME_S = 0.02 * np.arange(600)


def site(rows=1, **sections):
    array = {"antennas": 16 * rows, "rows": rows, "tilt_rad": TILT_RAD}
    config = settings(array, road={"rsu_height_m": HEIGHT_M}, beams={"design": "dft"})
    return config.updated(sounding={"survey": False, "period_s": 0.02}).updated(**sections)


def passing(time_s):
    return np.c_[-15 + 4.5 * time_s, 0 * time_s]


def both_ways(time_s):
    """A U-turn, far from the unit, between lanes 4 m apart."""
    return np.c_[12 - 30 * np.cos(np.pi * time_s / 6), 2 * np.tanh(3 * (time_s - 6))]


def snapshots(points, rows=1, z_m=0.0):
    """By the conventions of the manual."""
    a, t = ANGLE_RAD, TILT_RAD
    along = np.cos(a), np.sin(a), 0
    up = -np.sin(a) * np.sin(t), np.cos(a) * np.sin(t), np.cos(t)
    rays = np.c_[points - (X_M, Y_M), np.zeros(len(points)) + z_m - HEIGHT_M]
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    row, column = np.divmod(np.arange(16 * rows), 16)
    waves = np.exp(1j * np.pi * (np.outer(rays @ along, column) + np.outer(rays @ up, row)))
    return 5 * waves + normal(np.random.default_rng(0), *waves.shape)


def files(folder, drive=passing, rows=1, error_m=0.0, start_s=0, seed=0):
    """The log has five fixes a second, with errors that last for about one."""
    np.save(folder / "drive.npy", snapshots(drive(TIME_S), rows))
    time_s = np.arange(-1, 13, 0.2)
    white = np.random.default_rng(seed).standard_normal((2, len(time_s) + 4))
    errors = np.array([np.convolve(each, np.ones(5) / 5**0.5, "valid") for each in white]).T
    log = np.c_[time_s + start_s, drive(time_s) + error_m * errors]
    np.savetxt(folder / "log.csv", log, delimiter=",", header="time_s,x_m,y_m", comments="")
    return folder / "drive.npy", folder / "log.csv"


@pytest.mark.parametrize("rows", [1, 2])
def test_the_printed_settings_hold_the_pose(tmp_path, rows):
    trace, log = files(tmp_path, rows=rows, start_s=1000)
    config = write_settings(tmp_path / "site.toml", site(rows, road={"origin_deg": [48, 11]}))
    printed = command(
        "calibrate", trace, "--config", config, "--truth", log, "--truth-offset=-1000"
    )
    (unit,) = Config(**tomllib.loads(printed)).units
    assert (unit.x_m, unit.y_m) == pytest.approx((X_M, Y_M), abs=0.1)
    assert unit.mounting_angle_rad == pytest.approx(ANGLE_RAD, abs=0.01)
    # 9 m north is 81 millionths of a degree, and the unit faces 14 degrees east of south.
    assert "at 48.00008" in printed
    assert "azimuth 193." in printed or "azimuth 194." in printed


def test_the_deviations_cover_errors_that_last(tmp_path):
    errors = []
    for seed in range(3):
        trace, log = files(tmp_path, error_m=0.3, seed=seed)
        found = place_unit(trace, site(), log)
        misses = np.array([found.x_m - X_M, found.y_m - Y_M, found.mounting_angle_rad - ANGLE_RAD])
        errors += list(misses / (found.x_std_m, found.y_std_m, found.angle_std_rad))
    assert 0.3 < np.sqrt(np.mean(np.square(errors))) < 1.6


@pytest.mark.parametrize("lag_s", [0, 0.1, -0.6])
@pytest.mark.parametrize("rows", [1, 2])
def test_a_drive_both_ways_shows_the_logs_lag(tmp_path, rows, lag_s):
    trace, log = files(tmp_path, both_ways, rows, start_s=lag_s)
    found = place_unit(trace, site(rows), log)
    assert found.lag_s == pytest.approx(lag_s, abs=0.01)
    assert (found.x_m, found.y_m) == pytest.approx((X_M, Y_M), abs=0.2)
    assert found.velocity_mps == 0


def test_a_drive_one_way_leaves_the_lag_in_the_stated_deviation(tmp_path):
    trace, log = files(tmp_path, start_s=0.05)
    found = place_unit(trace, site(array={"place_std_m": 0}), log)
    assert found.fitted == ()
    assert found.velocity_mps == pytest.approx(4.5, rel=0.02)
    assert found.place_std_m == pytest.approx(X_M - found.x_m, abs=0.07)
    assert found.place_std_m > 0.2


@pytest.mark.parametrize("rows", [1, 8])
def test_two_lanes_show_a_wrong_height_and_tilt(tmp_path, rows):
    trace, log = files(tmp_path, both_ways, rows, start_s=1000.1)
    wrong = site(rows, road={"rsu_height_m": 6}, array={"tilt_rad": TILT_RAD + 0.1})
    config = write_settings(tmp_path / "site.toml", wrong)
    printed = command(
        "calibrate", trace, "--config", config, "--truth", log, "--truth-offset=-1000"
    )
    (unit,) = Config(**tomllib.loads(printed)).units
    assert 0 < unit.place_std_m < 0.4
    assert 0 < unit.angle_std_rad < 0.01
    place_m = unit.x_m, unit.y_m, unit.height_m
    assert place_m == pytest.approx((X_M, Y_M, HEIGHT_M), abs=3 * unit.place_std_m)
    assert unit.tilt_rad == (pytest.approx(TILT_RAD, abs=0.01) if rows > 1 else None)
    offset_s = float(printed.split("--truth-offset=")[1].split(".\n")[0])
    assert offset_s == pytest.approx(-1000.1, abs=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_a_logs_noise_does_not_pass_for_a_second_lane(tmp_path, seed):
    trace, log = files(tmp_path, error_m=0.5, seed=seed)
    found = place_unit(trace, site(), log)
    assert (found.height_m, found.fitted) == (HEIGHT_M, ())
    assert found.place_std_m >= site().array.place_std_m


def test_a_planar_array_shows_its_height_from_one_lane(tmp_path):
    trace, log = files(tmp_path, rows=8)
    found = place_unit(trace, site(8, road={"rsu_height_m": 6}), log)
    assert (found.y_m, found.height_m) == pytest.approx((Y_M, HEIGHT_M), abs=0.1)
    assert found.fitted == ("height_m",)
    assert found.angle_std_rad == site().array.angle_std_rad


def test_the_logs_heights_are_used(tmp_path):
    time_s = np.arange(-1, 13, 0.2)
    heights_m = 0.08 * (passing(time_s)[:, 0] - X_M)
    trace, log = files(tmp_path, rows=8)
    np.save(trace, snapshots(passing(TIME_S), 8, np.interp(TIME_S, time_s, heights_m)))
    rows = np.c_[time_s, passing(time_s), heights_m]
    np.savetxt(log, rows, delimiter=",", header="time_s,x_m,y_m,z_m", comments="")
    found = place_unit(trace, site(8), log)
    assert (found.x_m, found.y_m, found.height_m) == pytest.approx((X_M, Y_M, HEIGHT_M), abs=0.1)
    assert found.miss_deg < 0.2


def test_a_recording_that_was_tracked_with_a_wrong_pose(tmp_path):
    config, log = site(sounding={"kind": "snapshot"}), files(tmp_path)[1]
    with (
        Daemon(config, tmp_path / "run") as daemon,
        RadioClient(daemon.config, lockstep=True) as radio,
    ):
        radio.sound(heads(TIME_S, 7, LATEST_PLAN), snapshots(passing(TIME_S)))
    found = json.loads(command("calibrate", tmp_path / "run", "--truth", log, "--json"))
    assert (found["x_m"], found["y_m"]) == pytest.approx((X_M, Y_M), abs=0.3)


@pytest.mark.parametrize(
    ("planted", "cause"),
    [
        ({"drive": lambda time_s: passing(0 * time_s + 4)}, "cannot fix"),
        ({"drive": lambda time_s: passing(time_s / 20), "error_m": 0.1}, "cannot fix"),
        (
            {"drive": lambda time_s: (X_M, Y_M) - np.outer(8 + time_s, [0.6, 0.8]), "error_m": 0.1},
            "cannot fix",
        ),
        ({"start_s": 500}, r"--truth-offset=-49\d"),
    ],
    ids=["stands", "barely moves", "drives straight away", "has another clock"],
)
def test_a_drive_that_cannot_fix_the_pose_is_refused(tmp_path, planted, cause):
    trace, log = files(tmp_path, **planted)
    with pytest.raises(InputError, match=cause):
        place_unit(trace, site(), log)


@pytest.mark.parametrize(
    ("scenario", "origin_deg", "most_deg"),
    [(1, (33.42034722, -111.92915278), 1), (5, (33.42069306, -111.929175), 1)],
)
def test_deepsense_is_placed_from_its_satellite_fixes(shared_data, scenario, origin_deg, most_deg):
    folder = shared_data / "deepsense"
    config = Config(road={"origin_deg": origin_deg, "rsu_height_m": 0})
    trace, log = folder / f"scenario{scenario}.csv", folder / f"positions{scenario}.csv"
    found = place_unit(trace, config, log, patterns=folder / "patterns.csv")
    print(found)
    assert found.miss_deg <= most_deg
    assert np.hypot(found.x_m, found.y_m) < 15
