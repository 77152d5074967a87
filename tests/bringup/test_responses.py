import numpy as np
import pytest

from tests.live import heads
from tests.rig import QUICK
from v2ihil import LATEST_PLAN, Config, Engine, InputError, Status
from v2ihil.geometry.hardware import Hardware

LINE = {"antennas": 8, "rf_chains": 2, "element_order": [1, 0, 2, 3, 4, 5, 7, 6]}
PLANAR = {"antennas": 12, "rf_chains": 2, "rows": 3, "row_spacing_wavelengths": 0.6}


def true_responses(array, angle_deg, elevation_deg=0):
    """Elements with phases of their own, which stand off their places and couple."""
    random, count = np.random.default_rng(0), array["antennas"]
    rows, columns = np.divmod(
        array.get("element_order", np.arange(count)), count // array.get("rows", 1)
    )
    x, z = np.array([0.5 * columns, 0.6 * rows]) + random.normal(0, 0.03, (2, count))
    angle, elevation = np.radians(np.broadcast_arrays(angle_deg, elevation_deg))[..., None]
    waves = np.exp(2j * np.pi * (x * np.cos(elevation) * np.sin(angle) + z * np.sin(elevation)))
    coupling = np.eye(count) + 0.15j * (np.eye(count, k=1) + np.eye(count, k=-1))
    return waves @ coupling * np.exp(7j * random.random(count))


def write(path, angle_deg, elements, elevation_deg=None, polar=False):
    """In any order, and with a new common phase and level in each row, as a chamber gives it."""
    random = np.random.default_rng(1)
    elements = elements * np.exp(random.normal(0, 2, (len(elements), 2)).view(complex))
    columns = {"angle_deg": angle_deg}
    if elevation_deg is not None:
        columns["elevation_deg"] = elevation_deg
    for m, values in enumerate(elements.T):
        if polar:
            columns[f"gain_db_{m + 1}"] = 20 * np.log10(np.abs(values) + 1e-20)
            columns[f"phase_deg_{m + 1}"] = np.angle(values, deg=True)
        else:
            columns |= {f"re_{m}": values.real, f"im_{m}": values.imag}
    rows = random.permutation(np.column_stack(list(columns.values())))
    np.savetxt(path, rows, delimiter=",", header=",".join(columns), comments="")
    return path


def modelled(array, path, angle_deg, elevation_deg=0):
    """As v2ihil.h describes the grid."""
    array = Config(array=array | {"responses": path}).array
    hardware = Hardware.from_settings(array)
    angle, elevation = np.radians(np.broadcast_arrays(angle_deg, elevation_deg))[..., None]
    along, up = np.cos(elevation) * np.sin(angle), np.sin(elevation)
    tents = [
        np.maximum(1 - np.abs((cosine + 1) / 2 * (size - 1) - np.arange(size)), 0)
        for cosine, size in zip((up, along), hardware.responses.shape, strict=False)
    ]
    rows, columns = np.divmod(hardware.positions, array.columns)
    path = columns * array.spacing_wavelengths * along + rows * array.row_spacing_wavelengths * up
    factors = np.einsum("dr,dp,rpm->dm", *tents, hardware.responses, optimize=True)
    return hardware.gains * factors * np.exp(2j * np.pi * path)


def miss(these, those):
    """The largest share of a response's power that the other leaves unexplained."""
    sizes = np.linalg.norm(these, axis=-1) * np.linalg.norm(those, axis=-1)
    return np.max(1 - np.abs(np.vecdot(these, those) / sizes) ** 2)


@pytest.mark.parametrize("polar", [False, True])
def test_a_sparse_table_gives_the_responses_between_its_angles(tmp_path, polar):
    angles, between = np.arange(-60, 61, 15), np.arange(-60, 60, 0.7)
    alive = np.arange(8) != 5
    path = write(tmp_path / "t.csv", angles, alive * true_responses(LINE, angles), polar=polar)
    found = modelled(LINE, path, between)
    assert miss(found, alive * true_responses(LINE, between)) < 1e-3
    assert not found[:, 5].any()


def test_a_planar_table_of_scattered_directions(tmp_path):
    angles, others = np.random.default_rng(2).uniform(-50, 50, (2, 2, 120))
    path = write(tmp_path / "t.csv", angles[0], true_responses(PLANAR, *angles), angles[1])
    others *= 0.9
    assert miss(modelled(PLANAR, path, *others), true_responses(PLANAR, *others)) < 1e-3


def test_noise_stray_rows_and_the_back_of_the_array_do_not_get_in(tmp_path):
    angles = np.arange(0.0, 360)
    noise = np.random.default_rng(3).normal(0, 0.05, (360, 16)).view(complex)
    noise[[20, *range(91, 270)]] *= 20
    path = write(tmp_path / "t.csv", angles, true_responses(LINE, angles) + noise)
    front = np.arange(-80, 80, 0.5)
    assert miss(modelled(LINE, path, front), true_responses(LINE, front)) < 2e-3


@pytest.mark.parametrize("angles", [[10], [0, 10, 20]])
def test_beyond_a_partial_table_it_is_a_calibration(tmp_path, angles):
    path = write(tmp_path / "t.csv", angles, true_responses(LINE, angles))
    assert miss(modelled(LINE, path, [10]), true_responses(LINE, [10])) < 1e-3
    assert miss(modelled(LINE, path, [-70, 70]), true_responses(LINE, [-70, 70])) < 0.15


def test_given_gains_stand_in_for_the_file(tmp_path):
    array = Config(array=LINE | {"responses": tmp_path / "gone.csv"}).array
    assert Hardware.from_settings(array, np.ones(8)).responses is None


@pytest.mark.parametrize(
    ("array", "factors", "cause"),
    [
        (LINE, (-1, 1), "its angles are mirrored"),
        (PLANAR, (1, -1), "its elevations are mirrored"),
        (PLANAR, (-1, -1), "Conjugate"),
        (LINE, (np.pi / 180, 0), "radians"),
        (LINE, (10, 1), "row .*angle_deg.*over 360"),
        (LINE, (1, 3), "row .*elevation_deg.*zenith"),
    ],
)
def test_angles_that_do_not_fit_the_array_are_named(tmp_path, array, factors, cause):
    angles = np.random.default_rng(4).uniform(-50, 50, (2, 30))
    stated = angles * np.array(factors)[:, None]
    path = write(tmp_path / "t.csv", stated[0], true_responses(array, *angles), stated[1])
    with pytest.raises(InputError, match=cause):
        modelled(array, path, [0])


def test_a_table_of_another_array_is_named(tmp_path, caplog, monkeypatch):
    angles = np.arange(-60, 61, 5)
    path = write(tmp_path / "t.csv", angles, true_responses(LINE, angles))
    with pytest.raises(InputError, match=r"8 columns re_N, but \[array\] antennas = 12"):
        modelled(PLANAR, path, [0])
    modelled(LINE | {"spacing_wavelengths": 0.8}, path, [0])
    assert "spacing_wavelengths" in caplog.text
    monkeypatch.setattr("v2ihil.geometry.responses.MAX_DIRECTIONS", 20)
    with pytest.raises(InputError, match="row 22: is past the limit of 20 rows"):
        modelled(LINE, path, [0])


def test_every_fourth_talon_angle_beats_a_broadside_calibration(tmp_path, shared_data):
    table = np.loadtxt(shared_data / "talon/responses.csv", delimiter=",", skiprows=1)
    angles, heard = table[:, 0], table[:, 1:].copy().view(complex)
    array = {"antennas": 6, "rf_chains": 2, "spacing_wavelengths": 0.512}
    others, scanned = np.arange(len(table)) % 4 > 0, np.arange(-65, 65, 0.05)

    def error_deg(rows):
        model = modelled(array, write(tmp_path / "t.csv", angles[rows], heard[rows]), scanned)
        scores = np.abs(heard[others].conj() @ model.T) / np.linalg.norm(model, axis=1)
        errors = np.abs(scanned[scores.argmax(axis=1)] - angles[others])
        return np.array([np.median(errors), np.sqrt(np.mean(errors**2))])

    measured, broadside = error_deg(~others), error_deg(angles == 0)
    print(f"a plain scan: median and RMS {measured} against {broadside} degrees")
    assert (measured <= 0.6 * broadside).all()


def test_the_tracker_gains_as_much_from_the_talon_table(tmp_path, shared_data):
    """The angles are timed as a pass at 15 m/s on the default site."""
    table = np.loadtxt(shared_data / "talon/responses.csv", delimiter=",", skiprows=1)
    angles, heard = table[:, 0], table[:, 1:].copy().view(complex)
    others = np.arange(len(table)) % 4 > 0
    time_s = np.tan(np.radians(angles)) * np.hypot(7.5, 8.5) / 15
    soundings = heads(time_s - time_s[0], plan=LATEST_PLAN)[others]

    def error_deg(rows):
        path = write(tmp_path / "t.csv", angles[rows], heard[rows])
        array = {"antennas": 6, "spacing_wavelengths": 0.512, "responses": path}
        engine = Engine(QUICK.updated(array=array, sounding={"kind": "snapshot", "period_s": 0.02}))
        decisions = engine.step_batch(soundings, heard[others])
        assert np.mean(decisions["status"] == Status.TRACKING) > 0.8
        tracked = np.degrees(np.arcsin(np.clip(decisions["psi_rad"] / (2 * np.pi * 0.512), -1, 1)))
        errors = np.abs(tracked - angles[others])[decisions["status"] == Status.TRACKING]
        return np.array([np.median(errors), np.sqrt(np.mean(errors**2))])

    measured, broadside = error_deg(~others), error_deg(angles == 0)
    print(f"the tracker: median and RMS {measured} against {broadside} degrees")
    assert (measured <= 0.6 * broadside).all()
