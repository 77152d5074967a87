"""The simulator, against values worked out by hand."""

import numpy as np
import pytest

from tests.rig import QUICK, psi_at
from v2ihil import InputError, Scene

TABLE = "vehicle,time_s,x_m,y_m\na,5,-10,8.5\nb,5.5,30,5\na,6,10,8.5\nb,6,20,5\n"
FCD = """<?xml version="1.0"?><fcd-export>
<timestep time="0.00"><vehicle id="a" x="100" y="-1.6"/></timestep>
<timestep time="1.00"><vehicle id="a" x="120" y="-1.6"/><person id="p" x="0" y="0"/></timestep>
</fcd-export>"""
RAYS = """time_s,x_m,y_m,gain_db,phase_deg,azimuth_deg,elevation_deg
0,0,7.5,-80,90,60,-45
0.1,1,7.5,-100,0,90,-45
"""


def unfold(traffic=None, rays=None, **scene):
    return list(Scene(QUICK.updated(scene=scene), traffic, rays).unfold(np.random.default_rng(0)))


def written(folder, text, encoding="utf-8"):
    (folder / "input").write_text(text, encoding)
    return folder / "input"


def test_the_channel_has_free_space_loss_and_the_rician_factor():
    first = unfold(cars=20_000, duration_s=0.01)[0]
    wavelength_m, range_m = 299792458 / 28e9, np.linalg.norm([50, 8.5, 7.5])
    power_mw, k_factor = (wavelength_m / (4 * np.pi * range_m)) ** 2, 10**1.3
    assert np.mean(abs(first.channel) ** 2) == pytest.approx(power_mw, rel=0.03)
    assert np.mean(abs(first.gain) ** 2) == pytest.approx(
        power_mw * k_factor / (k_factor + 1), rel=0.03
    )
    step = np.mean(first.channel[:, 1:] * first.channel[:, :-1].conj())
    assert np.angle(step) == pytest.approx(psi_at(-50), abs=0.02)


def test_blockage_and_carrier_offset():
    still = {"speed_mps": 0, "speed_noise_mps": 0, "fading": "none", "carrier_offset_hz": 10}
    steps = unfold(**still, blockages=[{"start_s": 0.095, "duration_s": 0.1}], duration_s=0.3)
    gains = np.array([each.gain[0] for each in steps])
    assert 20 * np.log10(abs(gains[[9, 10, 19, 20]] / gains[0])) == pytest.approx(
        [0, -30, -30, 0], abs=1e-3
    )
    assert np.angle(gains[1] / gains[0]) == pytest.approx(2 * np.pi * 0.1)


def test_doppler_turns_the_phase_with_the_range():
    scene = {"speed_mps": 0.1, "speed_noise_mps": 0, "accel_std_per_s": 0, "steering_angle_rad": 0}
    first, second = unfold(**scene, fading="none", duration_s=0.01)
    nearer_m = 0.001 * 50 / np.linalg.norm([50, 8.5, 7.5])
    turn_rad = 2 * np.pi * nearer_m * 28e9 / 299792458
    assert np.angle(second.gain / first.gain) == pytest.approx(turn_rad, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TABLE, "utf-8"),
        (TABLE.replace("a,5", "a\xa01,5").replace("a,6", "a 1,6"), "cp1252"),
        ("Cars\n\n" + TABLE.upper().replace(",", ";").replace(".", ","), "utf-16"),
    ],
)
def test_cars_of_a_table_come_and_go(tmp_path, text, encoding):
    steps = unfold(traffic=written(tmp_path, text, encoding))
    assert [len(steps[k].cars.index) for k in (0, 49, 50, 100)] == [1, 1, 2, 2]
    assert [*steps[75].cars.x_m, *steps[75].cars.speed_mps] == pytest.approx([5, 25, 20, -20])
    assert steps[75].psi_rad == pytest.approx([psi_at(5), psi_at(25, 5)])


def test_sumos_road_is_centred_on_the_lane_unless_the_unit_is_placed(tmp_path):
    cars = unfold(traffic=written(tmp_path, FCD))[25].cars
    assert [*cars.x_m, *cars.y_m] == pytest.approx([-5, 8.5])
    cars = unfold(traffic=written(tmp_path, FCD), unit_x_m=0, unit_y_m=-10)[25].cars
    assert [*cars.x_m, *cars.y_m] == pytest.approx([105, 8.4])


def test_a_ray_reaches_the_array_at_its_angle_and_gain(tmp_path):
    channel = unfold(rays=written(tmp_path, RAYS))[0].channel[0]
    psi_rad = np.pi * np.cos(np.pi / 4) * np.cos(np.pi / 3)
    np.testing.assert_allclose(channel, 1e-4j * np.exp(1j * psi_rad * np.arange(64)), rtol=1e-4)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (TABLE + "a,6,11,8.5\n", "row 6: vehicle 'a' is in two places"),
        (TABLE.replace("30", "451234"), "unit_x_m"),
        (TABLE.replace("y_m", "lane"), "y_m"),
        ("vehicle,time_s,x_m,y_m\na,0,1,8\na,0.004,2,8\n", "under one period"),
        (FCD[:-20], "line 3"),
        (FCD.replace('x="120"', 'x="far"'), "line 3: x='far' is not a number"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a/>', "DOCTYPE"),
    ],
    ids=range(7),
)
def test_bad_traffic_is_named(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        unfold(traffic=written(tmp_path, text))


@pytest.mark.parametrize(
    ("option", "text", "words"),
    [
        (
            "traffic",
            FCD.replace(" x=", " z=").replace(" y=", " x=").replace(" z=", " y="),
            "along x",
        ),
        ("rays", RAYS, "period_s = 0.1"),
    ],
    ids=["road along y", "sparse rays"],
)
def test_a_file_that_would_give_a_misleading_score_gets_a_warning(
    tmp_path, caplog, option, text, words
):
    unfold(traffic=written(tmp_path, TABLE))
    assert not caplog.text
    unfold(**{option: written(tmp_path, text)})
    assert words in caplog.text
