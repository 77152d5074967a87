import numpy as np
import pytest

from tests.earth_rig import MUNICH, ORIGIN, degrees
from tests.rig import psi_at
from v2ihil import Config, InputError
from v2ihil.geometry.directions import phase_steps
from v2ihil.geometry.earth import Earth, place_on_site


@pytest.mark.parametrize("origin", [ORIGIN, (-33.9, 151.2), (0, -179.9999), (78.2, 15.6)])
@pytest.mark.parametrize(
    ("azimuth_deg", "site"), [(90, (30, 40)), (0, (40, -30)), (180, (-40, 30)), (-90, (-30, -40))]
)
def test_x_has_its_azimuth_and_y_lies_to_its_left(origin, azimuth_deg, site):
    earth, place = Earth(origin, azimuth_deg), degrees(30, 40, origin)
    assert earth.to_site(*place) == pytest.approx(site, abs=2e-3)
    assert earth.to_degrees(*site) == pytest.approx(place, abs=1e-7)


def test_unknown_metres_give_unknown_degrees():
    assert np.isnan(Earth(ORIGIN).to_degrees([np.nan, 0], [np.nan, 0])).tolist() == [[1, 1], [0, 0]]


@pytest.mark.parametrize(
    ("config", "place", "words"),
    [
        (Config(), ORIGIN, r"Set \[road\] origin_deg .* near \[48.100000, 11.500000\]"),
        (MUNICH, ORIGIN[::-1], "wrong way round"),
        (Config(road={"origin_deg": (33.4, -111.9)}), (-111.9, 33.4), "wrong way round"),
        (MUNICH, (48.1, -11.5), "far from the unit: 1,7.. km"),
        (MUNICH, ([48.1, 4806], [11.5, 1130]), "position 2 is not on the Earth"),
    ],
)
def test_a_place_that_is_not_the_site_is_named(config, place, words):
    with pytest.raises(InputError, match=f"^log: .*{words}"):
        place_on_site(config, *place, "log")


def test_phase_steps_are_the_projections_on_the_array_axes():
    assert phase_steps(Config(), -20, 8.5)[0] == pytest.approx(psi_at(-20))
    a, t = 2.0, 0.3
    unit = {"x_m": 5, "y_m": -3, "height_m": 4, "mounting_angle_rad": a, "tilt_rad": t}
    config = Config(array={"rows": 8, "row_spacing_wavelengths": 0.6}, units=[unit])
    r = np.array([-17, 9, -4]) / np.linalg.norm([-17, 9, -4])
    along, up = (
        (np.cos(a), np.sin(a), 0),
        (-np.sin(a) * np.sin(t), np.cos(a) * np.sin(t), np.cos(t)),
    )
    assert phase_steps(config, -12, 6) == pytest.approx((np.pi * r @ along, 1.2 * np.pi * r @ up))
