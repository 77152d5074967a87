"""CAMs are encoded by pycrate, from ETSI's own ASN.1."""

import numpy as np
import pytest

from tests.earth_rig import MUNICH, NOON_S, ORIGIN
from tests.positions.cams import cam
from v2ihil.positions.cam import NoFixError, decode


def test_random_messages_decode_to_what_was_encoded():
    random = np.random.default_rng(0)
    for _ in range(200):
        place = random.uniform(-90, 90), random.uniform(-180, 180)
        station, heading, speed = map(int, random.integers(0, (1 << 32, 3600, 16383)))
        age_s, backward, extras = random.uniform(-30, 30), *random.integers(0, 2, 2)
        direction = "backward" if backward else "forward"
        data = cam(station, NOON_S - age_s, *place, heading, speed, direction, extras=extras)
        vehicle, fix, found_age_s = decode(data, NOON_S)
        assert vehicle == station and found_age_s == pytest.approx(age_s, abs=1e-3)
        assert (fix.latitude_deg, fix.longitude_deg) == pytest.approx(place, abs=1e-7)
        assert (fix.course_deg, fix.speed_mps) == (heading / 10, speed / 100)


@pytest.mark.parametrize(
    ("x_azimuth_deg", "stds_m", "heading_deg"), [(30, (2, 0.5), -60), (120, (0.5, 2), 30)]
)
def test_the_95_percent_ellipse_becomes_deviations_along_the_site(
    x_azimuth_deg, stds_m, heading_deg
):
    fix = decode(cam(1, NOON_S, *ORIGIN, ellipse=(490, 122, 300), confidence=49), NOON_S).fix
    (report,) = fix.report(MUNICH.updated(road={"x_azimuth_deg": x_azimuth_deg}), 0)
    assert (report["x_std_m"], report["y_std_m"]) == pytest.approx(stds_m, abs=0.005)
    assert report["speed_std_mps"] == pytest.approx(0.25, abs=1e-3)
    assert np.degrees(report["heading_rad"]) == pytest.approx(heading_deg)


def test_what_is_unavailable_is_not_taken_for_a_value():
    def report(**fields):
        return decode(cam(1, NOON_S, *ORIGIN, **fields), NOON_S).fix.report(MUNICH, 0)[0]

    unknown = report(ellipse=(4095, 4095, 3601), speed=16383, confidence=127)
    assert (unknown["x_std_m"], unknown["speed_mps"], unknown["speed_std_mps"]) == (3, 0, 20)
    aimless = report(ellipse=(490, 10, 3601), heading=3601)
    assert aimless["x_std_m"] == pytest.approx(aimless["y_std_m"]) == pytest.approx(2, abs=0.01)
    assert aimless["speed_mps"] == 0 and aimless["speed_std_mps"] >= 10


@pytest.mark.parametrize(
    ("fields", "is_known"),
    [
        ({"speed": 0, "heading": 0, "confidence": 1}, False),
        ({"speed": 1000, "confidence": 126}, False),
        ({"speed": 0, "heading": 900, "confidence": 1}, True),
        ({"speed": 1000, "heading": 0, "confidence": 1}, True),
    ],
    ids=["placeholder", "not valid", "parked", "northbound"],
)
def test_a_placeholder_or_invalid_speed_is_no_speed(fields, is_known):
    (report,) = decode(cam(1, NOON_S, *ORIGIN, **fields), NOON_S).fix.report(MUNICH, 0)
    assert report["speed_mps"] == is_known * fields["speed"] / 100
    assert report["speed_std_mps"] < 0.01 if is_known else report["speed_std_mps"] >= 20


def test_a_message_without_a_fix_says_of_which_kind_it_is():
    good = cam(1, NOON_S, *ORIGIN)
    for data, kind in [
        *((good[:length], "malformed") for length in range(len(good))),
        (b"\2\1" + good[2:], "malformed"),
        (good[:26] + b"\xff" + good[27:], "malformed"),
        (cam(1, NOON_S, 90.0000001, 180.0000001), "no fix"),
        (cam(1, NOON_S, *ORIGIN, is_roadside=True), "no vehicle"),
    ]:
        with pytest.raises(NoFixError, match=kind):
            decode(data, NOON_S)
