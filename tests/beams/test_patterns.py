import numpy as np
import pytest
from scipy.special import diric

from tests.power_rig import array_gains, beam_names, write_table
from v2ihil.beams.patterns import read_patterns
from v2ihil.config import Config
from v2ihil.core.errors import InputError

ANGLES_DEG = np.arange(-90, 91, 2.0)
HEADER = ["angle_deg", *beam_names(3)]


def lobes(angles_deg):
    """Beams at -30, 0 and 20 degrees, on a floor of a tenth."""
    return 0.1 + 0.9 * np.exp(-(((angles_deg[:, None] - [-30, 0, 20]) / 12) ** 2))


def read(tmp_path, rows=None, header=HEADER, spacing=0.5, decibels=None):
    rows = np.c_[ANGLES_DEG, lobes(ANGLES_DEG)] if rows is None else rows
    config = Config().updated(array={"spacing_wavelengths": spacing})
    return read_patterns(write_table(tmp_path / "p.csv", header, rows), config, decibels)


@pytest.mark.parametrize("spacing", [0.3, 0.5, 0.8])
def test_gains_lie_on_the_psi_grid(tmp_path, spacing):
    patterns = read(tmp_path, np.c_[ANGLES_DEG, 7e-9 * lobes(ANGLES_DEG)], spacing=spacing)
    sines = np.linspace(-1, 1, len(patterns.gains), endpoint=False) / (2 * spacing)
    expected = lobes(np.degrees(np.arcsin(np.clip(sines, -1, 1))))
    assert patterns.gains == pytest.approx(expected, abs=0.01)
    assert patterns.gains.dtype == np.float32
    assert patterns.gains.flags.c_contiguous
    assert patterns.labels.tolist() == [0, 1, 2]


def test_directions_that_were_not_measured_get_the_floor(tmp_path):
    angles_deg = np.arange(-30, 61.0)
    gains = read(tmp_path, np.c_[angles_deg, lobes(angles_deg)]).gains
    assert gains[: len(gains) // 5] == pytest.approx(0.1, abs=1e-3)


def test_a_flat_beam_that_was_scaled_to_its_own_peak_does_not_become_the_best(tmp_path, caplog):
    rows = np.c_[ANGLES_DEG, lobes(ANGLES_DEG), np.ones(len(ANGLES_DEG))]
    gains = read(tmp_path, rows, ["angle_deg", *beam_names(4)]).gains
    assert gains[:, :3].max(axis=0) == pytest.approx(1, abs=0.01)
    assert gains[:, 3] == pytest.approx(gains[:, :3].mean(), rel=0.1)
    assert "the 1 wide ones" in caplog.text


@pytest.mark.parametrize(
    ("angles", "message"),
    [
        (ANGLES_DEG + 90, "from 0 to 180, so they seem to count from the array's axis"),
        (ANGLES_DEG - 90, "from -180 to 0, so they seem to count from the array's axis"),
        (np.radians(ANGLES_DEG), "look like radians"),
    ],
)
def test_angles_of_another_convention_are_refused(tmp_path, angles, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, np.c_[angles, lobes(ANGLES_DEG)])


@pytest.mark.parametrize(
    ("angles_deg", "warning"),
    [
        (np.arange(-90, 91.0), None),
        (np.arange(-90, 91.0, 5), "a beam's width apart"),
        (np.arange(-45, 91.0), "ends at -45 degrees"),
    ],
)
def test_a_table_that_leaves_much_out_gets_a_warning(tmp_path, caplog, angles_deg, warning):
    psi_rad = np.pi * np.sin(np.radians(angles_deg))[:, None]
    gains = diric(psi_rad - np.pi * np.sin(np.radians(np.linspace(-60, 60, 32))), 32) ** 2
    read(tmp_path, np.c_[angles_deg, gains], ["angle_deg", *beam_names(32)])
    assert [warning in message for message in caplog.messages] == [True] * bool(warning)


def test_labels_follow_a_header_that_counts_from_one(tmp_path):
    assert read(tmp_path, header=["angle_deg", *beam_names(3, first=1)]).labels.tolist() == [
        1,
        2,
        3,
    ]


def test_other_ways_to_write_the_table_give_the_same_gains(tmp_path):
    plain, powers = read(tmp_path).gains, lobes(ANGLES_DEG)
    rows, in_db = np.c_[ANGLES_DEG, powers], np.c_[ANGLES_DEG, 10 * np.log10(powers) - 60]
    others = [
        read(tmp_path, np.r_[rows[::-1], rows[:3], [[130, 9, 9, 9]]]),
        read(tmp_path, np.c_[ANGLES_DEG % 360, powers]),
        read(tmp_path, rows[:, ::-1], HEADER[::-1]),
        read(tmp_path, in_db, ["angle_deg", *beam_names(3, " (dBm)")]),
        read(tmp_path, in_db, decibels=True),
        read(tmp_path, rows, ["angle_deg", *beam_names(3, "_lin")], decibels=True),
    ]
    for other in others:
        assert other.gains == pytest.approx(plain, abs=1e-6)


@pytest.mark.parametrize("title", ["Chamber run 3", "Chamber run 3;by Ann;May"])
def test_reads_a_spreadsheets_export(tmp_path, title):
    rows = [
        [str(cell).replace(".", ",") for cell in row]
        for row in np.c_[ANGLES_DEG, lobes(ANGLES_DEG)]
    ]
    header = ["Angle (°)", "Beam 0", "Beam 1", "Beam 2"]
    path = write_table(tmp_path / "sheet.csv", [title], [[], header, *rows], ";", "utf-16")
    assert np.array_equal(read_patterns(path, Config()).gains, read(tmp_path).gains)


GOOD = [[-20, 1, 0.2, 0.1], [0, 0.2, 1, 0.2], [10, 0.1, 0.5, 0.5], [20, 0.1, 0.2, 1]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rows": [*GOOD, [30, 1, -3, 1]]}, "row 6, column beam_1: -3 is negative.*decibels"),
        ({"rows": [*GOOD, [0, 1, 1, 1]]}, "row 6, column angle_deg: an earlier row"),
        ({"rows": [*GOOD, [900, 1, 1, 1]]}, "row 6.*over a full turn"),
        ({"rows": [*GOOD[:2], [120, 1, 1, 1]]}, "has 2 angles within 90 degrees"),
        ({"rows": [[angle, 1, 2, 3] for angle in range(0, 50, 10)]}, "no beam's power changes"),
        ({"rows": GOOD, "decibels": True}, "look linear"),
        ({"header": ["angle_rad", *HEADER[1:]]}, "angle_rad.*over a full turn"),
        (
            {"header": ["angle_deg", "beam_0_db", "beam_1", "beam_2"]},
            "row 1, column beam_1.*one unit",
        ),
        ({"header": ["angle_deg", "beam_0", "a", "b"]}, "row 1.*2 to 4096 beam columns"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_place_and_cause(tmp_path, options, message):
    with pytest.raises(InputError, match=f"p.csv: .*{message}"):
        read(tmp_path, **options)


def test_a_table_with_elevations_gives_a_planar_arrays_patterns(tmp_path, caplog):
    def gains(psi_rad, psi_row_rad):
        across, upward = array_gains(psi_rad, 4, 4), array_gains(psi_row_rad, 4, 4)
        return (upward[:, :, None] * across[:, None]).reshape(-1, 16)

    azimuth, elevation = np.mgrid[-90:91:4, -70:71:4].reshape(2, -1)
    along = np.cos(np.radians(elevation)) * np.sin(np.radians(azimuth))
    measured = gains(np.pi * along, 1.2 * np.pi * np.sin(np.radians(elevation))).round(5)
    header = ["azimuth (deg)", "elevation_deg", *beam_names(16)]
    path = write_table(tmp_path / "p.csv", header, np.c_[azimuth, elevation, measured])
    array = {"antennas": 16, "rows": 4, "row_spacing_wavelengths": 0.6}
    patterns = read_patterns(path, Config().updated(array=array))
    rows, points = patterns.rows, len(patterns.gains) // patterns.rows
    psi_row_rad, psi_rad = (
        2 * np.pi * (np.indices((rows, points)).reshape(2, -1).T / (rows, points) - 0.5).T
    )
    is_seen = np.hypot(psi_rad, psi_row_rad / 1.2) < 0.9 * np.pi
    assert np.abs(patterns.gains - gains(psi_rad, psi_row_rad))[is_seen].max() < 0.04
    assert not caplog.text
    assert read_patterns(path, Config()).rows == 1 and "rows = 1" in caplog.text
