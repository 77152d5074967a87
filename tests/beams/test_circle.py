"""Patterns of panels that face several ways."""

import numpy as np
import pytest

from tests.live import LOCAL
from tests.power_rig import array_gains, beam_names, write_table
from v2ihil import Config, Daemon, InputError, RadioClient
from v2ihil.beams.patterns import read_patterns
from v2ihil.engine import Engine
from v2ihil.engine.setup import UnitSetup
from v2ihil.traces.recording import Recording

TURN_DEG = np.arange(-180, 180.0)
FOUR = (0, 90, 180, 270)


def panels(azimuths_deg, facings_deg, back=0.01, elevations_deg=0.0):
    """Directions x beams, for six beams on each line of eight. `back` scales the mirror image."""
    off_rad = np.radians(np.subtract.outer(azimuths_deg, facings_deg))
    along = np.sin(off_rad) * np.cos(np.radians(elevations_deg))[..., None]
    element = np.where(np.cos(off_rad) > 0, 1, back) * np.abs(np.cos(off_rad))
    gains = array_gains(np.pi * along, 8, 8)[..., 1:7] * element[..., None]
    return 0.003 + gains.reshape(len(azimuths_deg), -1)


def write(folder, angles_deg, powers):
    header = ["angle_deg", *beam_names(powers.shape[1])]
    return write_table(folder / "p.csv", header, np.c_[angles_deg, powers])


def read(folder, angles_deg, powers):
    return read_patterns(write(folder, angles_deg, powers), Config())


def grid_deg(points):
    return -180 + 360 * np.arange(points) / points


@pytest.mark.parametrize("facings_deg", [FOUR, (0, 120, 240), (60, 180, 300), (0, 180)])
@pytest.mark.parametrize(
    "angles_deg",
    [TURN_DEG, np.arange(361.0), np.arange(180, -181.0, -1), np.arange(0.7, 360, 1.3)],
    ids=["signed", "0 to 360", "both ends, falling", "no row at the seam"],
)
def test_panels_are_tabulated_over_the_whole_azimuth(tmp_path, caplog, facings_deg, angles_deg):
    patterns = read(tmp_path, angles_deg, panels(angles_deg, facings_deg))
    expected = panels(grid_deg(len(patterns.gains)), facings_deg)
    assert patterns.is_circle and patterns.rows == 1 and not caplog.text
    assert patterns.gains == pytest.approx(expected / expected.max(), abs=0.01)
    assert patterns.gains.dtype == np.float32 and patterns.gains.flags.c_contiguous


def test_a_weaker_rear_panel_is_kept(tmp_path):
    powers = panels(TURN_DEG, (0, 180)) * np.repeat([1, 0.2], 6)
    assert read(tmp_path, TURN_DEG, powers).is_circle


@pytest.mark.parametrize("back", [0.0, 0.05, 0.5, 1.0, 1.3])
def test_one_panel_measured_all_round_is_read_as_its_front(tmp_path, back):
    noise = np.random.default_rng(0).lognormal(0, 0.1, (360, 7))
    faulty_beam = 0.003 + 0.05 * (abs(TURN_DEG) > 150)
    powers = np.c_[panels(TURN_DEG, (0,), back), faulty_beam] * noise
    whole, front = read(tmp_path, TURN_DEG, powers), abs(TURN_DEG) <= 90
    assert not whole.is_circle
    assert np.array_equal(whole.gains, read(tmp_path, TURN_DEG[front], powers[front]).gains)


def test_arcs_that_were_left_out_get_the_floor_and_a_warning(tmp_path, caplog):
    angles_deg = np.r_[-40:41.0, 140:221.0]
    gains = read(tmp_path, angles_deg, panels(angles_deg, (0, 180))).gains
    aside = abs(abs(grid_deg(len(gains))) - 90) < 50
    assert gains[aside].max() < 0.004 and gains[~aside].max(axis=1).min() > 0.3
    assert caplog.text.count("inside a main lobe") == 4


def test_a_few_missing_rows_are_bridged(tmp_path):
    kept = (TURN_DEG < 171) | (TURN_DEG > 174)
    gains = read(tmp_path, TURN_DEG[kept], panels(TURN_DEG[kept], FOUR)).gains
    assert gains == pytest.approx(read(tmp_path, TURN_DEG, panels(TURN_DEG, FOUR)).gains, abs=0.1)


@pytest.mark.parametrize("reach_deg", [180, 141])
def test_planar_panels_keep_psi_row_as_their_second_axis(tmp_path, reach_deg):
    def powers(azimuths_deg, elevations_deg):
        up = array_gains(1.2 * np.pi * np.sin(np.radians(elevations_deg)), 2, 2)
        across = panels(azimuths_deg, (60, 180, 300), elevations_deg=elevations_deg)
        return (up[:, :, None] * across[:, None]).reshape(len(up), -1)

    azimuths, elevations = np.mgrid[1 - reach_deg : reach_deg : 2, -60:61:5].reshape(2, -1)
    measured = powers(azimuths, elevations)
    header = ["angle_deg", "elevation_deg", *beam_names(36)]
    path = write_table(tmp_path / "p.csv", header, np.c_[azimuths % 360, elevations, measured])
    array = {"antennas": 16, "rows": 2, "row_spacing_wavelengths": 0.6}
    patterns = read_patterns(path, Config().updated(array=array))
    row, point = np.divmod(np.arange(len(patterns.gains)), len(patterns.gains) // patterns.rows)
    azimuths = grid_deg(point.max() + 1)[point]
    expected = powers(azimuths, np.degrees(np.arcsin((row / patterns.rows - 0.5) / 0.6)))
    expected[abs(azimuths) > reach_deg - (reach_deg < 180)] = 0
    assert patterns.is_circle
    assert patterns.gains == pytest.approx(expected / measured.max(), abs=0.03)


def test_only_powers_are_tracked_round_the_circle(tmp_path):
    config = Config().updated(beams={"patterns": write(tmp_path, TURN_DEG, panels(TURN_DEG, FOUR))})
    with_powers = UnitSetup.of(config.updated(sounding={"kind": "powers"}))
    assert with_powers.core_settings()["pattern_circle"] is True
    assert UnitSetup.of(config).core_settings()["pattern_circle"] is False
    with pytest.raises(InputError, match=r'circle of panels.*kind = "powers"'):
        Engine(config, with_powers.patterns)


@pytest.mark.parametrize("facings_deg", [(0,), FOUR])
def test_a_recording_remembers_the_axis_of_its_patterns(tmp_path, facings_deg):
    path = write(tmp_path, TURN_DEG, panels(TURN_DEG, facings_deg))
    config = LOCAL.updated(sounding={"kind": "powers"}, beams={"patterns": path})
    with Daemon(config, tmp_path / "drive") as daemon, RadioClient(daemon.config):
        pass
    stored = Recording(tmp_path / "drive.sigmf-meta").engine().patterns
    assert stored.is_circle == (len(facings_deg) > 1)
    assert np.array_equal(stored.gains, read_patterns(path, config).gains)
