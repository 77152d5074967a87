"""Planar and posed units, against vectors and path lengths worked out here."""

import numpy as np
import pytest

from tests.beams.measured import measured_array
from tests.rig import QUICK
from v2ihil import InputError, Scene

WAVELENGTH_M = 299792458 / 28e9
POSE = {"x_m": 3.0, "y_m": -4.0, "height_m": 6.0, "mounting_angle_rad": 0.4, "tilt_rad": 0.3}
PLACE, CAR = np.array([3, -4, 6.0]), np.array([-2, 8.5, 0])
ALONG = np.array([np.cos(0.4), np.sin(0.4), 0])
FACING = np.array([-np.sin(0.4) * np.cos(0.3), np.cos(0.4) * np.cos(0.3), -np.sin(0.3)])
UP = np.cross(ALONG, FACING)
ROW, COLUMN = np.divmod(np.arange(64), 16)
ELEMENTS_M = WAVELENGTH_M * (np.outer(0.5 * COLUMN, ALONG) + np.outer(0.7 * ROW, UP))
PLANAR = QUICK.updated(array={"rows": 4, "row_spacing_wavelengths": 0.7}, units=[POSE])


def first(config=PLANAR, rays=None, **scene):
    clean = {"start_x_m": -2, "fading": "none", "rician_k_db": 400}
    scene = Scene(config.updated(scene=clean | scene), rays=rays)
    return next(scene.unfold(np.random.default_rng(0)))


def towards(point):
    return (point - PLACE) / np.linalg.norm(point - PLACE)


def plane_wave(direction):
    return np.exp(2j * np.pi * ELEMENTS_M @ direction / WAVELENGTH_M)


def test_a_posed_planar_array_sees_the_plane_wave_of_the_cars_direction():
    truth, r = first(), towards(CAR)
    assert UP[2] > 0
    assert (*truth.psi_rad, *truth.psi_row_rad) == pytest.approx(
        (np.pi * r @ ALONG, 1.4 * np.pi * r @ UP)
    )
    np.testing.assert_allclose(truth.channel[0] / truth.gain, plane_wave(r), atol=1e-4)
    free_space = WAVELENGTH_M / (4 * np.pi * np.linalg.norm(CAR - PLACE))
    assert abs(truth.gain[0]) == pytest.approx(free_space)


def test_a_curved_wavefront_has_the_phases_of_the_path_lengths():
    elements_m = PLACE + ELEMENTS_M - ELEMENTS_M.mean(axis=0)
    exact = np.exp(-2j * np.pi * np.linalg.norm(CAR - elements_m, axis=1) / WAVELENGTH_M)
    curved, plane = (first(curved_wavefront=each).channel[0] / exact for each in (True, False))
    assert np.ptp(np.angle(curved / curved[0])) < 1e-4 < 0.02 < np.ptp(np.angle(plane / plane[0]))


def test_the_ground_reflection_is_the_wave_from_the_cars_image():
    truth, image = first(ground_reflection=0.7), CAR - (0, 0, 3)
    direct_m, image_m = np.linalg.norm([CAR - PLACE, image - PLACE], axis=1)
    ratio = -0.7 * direct_m / image_m * np.exp(-2j * np.pi * (image_m - direct_m) / WAVELENGTH_M)
    expected = plane_wave(towards(CAR)) + ratio * plane_wave(towards(image))
    np.testing.assert_allclose(truth.channel[0] / truth.gain, expected, atol=1e-4)


@pytest.mark.parametrize(("y_m", "expected"), [(8.5, towards(CAR) @ FACING), (-30, 10**-2.5)])
def test_a_cosine_element_hears_little_from_behind(y_m, expected):
    cosine, plain = (first(start_y_m=y_m, element_pattern=each) for each in ("cosine", None))
    np.testing.assert_allclose(abs(cosine.channel / plain.channel) ** 2, expected, rtol=1e-4)


def test_measured_responses_are_the_truth_unless_the_scene_has_its_own_elements(tmp_path):
    config, response = measured_array(tmp_path)
    truth = first(config, start_x_m=6)
    expected = response(truth.psi_rad[0] / np.pi)
    assert abs(np.vdot(expected, truth.channel)) / np.linalg.norm(truth.channel) > 0.999 * 8**0.5
    assert Scene(config.updated(scene={"phase_error_rad": 0.1})).hardware.responses is None


def site_rays(folder):
    """Unit "b" stands at PLACE, and has no path at the last instant."""
    r = towards(CAR)
    angles = f"{np.degrees(np.arctan2(r[1], r[0]))},{np.degrees(np.arcsin(r[2]))}"
    rows = [f"a,{k / 100},-2,8.5,-60,0,10,-10" for k in range(4)]
    rows += [f"b,{k / 100},-2,8.5,-80,0,{angles}" for k in range(3)]
    header = "unit,time_s,x_m,y_m,gain_db,phase_deg,azimuth_deg,elevation_deg"
    (folder / "rays.csv").write_text("\n".join([header, *rows]))
    return folder / "rays.csv"


def test_a_sites_rays_reach_the_named_unit_with_its_pattern_and_a_new_phase(tmp_path, caplog):
    scene = Scene(PLANAR.updated(units=[POSE | {"name": "B"}]), rays=site_rays(tmp_path))
    channels = np.array([each.channel[0] for each in scene.unfold(np.random.default_rng(0))])
    common = channels[:3] / (1e-4 * (towards(CAR) @ FACING) ** 0.5 * plane_wave(towards(CAR)))
    np.testing.assert_allclose(common / common[:, :1], 1, atol=1e-4)
    np.testing.assert_allclose(abs(common), 1, rtol=1e-4)
    assert abs(np.diff(common[:, 0])).min() > 0.01
    assert not channels[3].any() and not caplog.text


def test_an_unnamed_unit_is_refused_and_a_misplaced_one_is_warned_of(tmp_path, caplog):
    with pytest.raises(InputError, match=r"units 'a', 'b'.*\[\[units\]\]"):
        first(rays=site_rays(tmp_path))
    first(PLANAR.updated(units=[POSE | {"name": "b", "height_m": 9}]), site_rays(tmp_path))
    assert "its rays miss the car by 2.8 m" in caplog.text


def test_the_traced_line_of_sight_comes_from_where_the_truth_says(shared_data):
    unit = {"name": "0", "x_m": -45, "y_m": 8.5, "height_m": 4.5, "mounting_angle_rad": np.pi}
    config = QUICK.updated(array={"rows": 8, "tilt_rad": 0.3}, units=[unit])
    truth = first(config, shared_data / "streets" / "canyon" / "rays.csv")
    spectrum = abs(np.fft.fft2(truth.channel.reshape(8, 8), (256, 256)))
    peak_rad = 2 * np.pi * np.fft.fftfreq(256)[[*np.divmod(spectrum.argmax(), 256)]]
    assert peak_rad == pytest.approx([*truth.psi_row_rad, *truth.psi_rad], abs=0.15)
