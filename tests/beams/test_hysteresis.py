import numpy as np
import pytest

from tests.rig import QUICK, drive
from v2ihil import Config

ON_A_BORDER = {"start_x_m": 0, "speed_mps": 0, "speed_noise_mps": 0, "cars": 10, "duration_s": 1}
"""Two of an even number of DFT beams cross at broadside."""


def switches(decisions):
    return np.count_nonzero(np.diff(decisions["beam"].astype(int), axis=0))


def test_is_off_by_default():
    assert Config().beams.hysteresis == 0


@pytest.mark.parametrize("selection", ["rate", "gain", "midpoint", "present"])
def test_stops_a_parked_car_from_flapping_between_two_beams(selection):
    beams = {"selection": selection, "hold_steps": 1}
    assert switches(drive(scene=ON_A_BORDER, beams=beams).decisions) > 100
    assert switches(drive(scene=ON_A_BORDER, beams=beams | {"hysteresis": 1}).decisions) == 0


@pytest.mark.parametrize("selection", ["rate", "present"])
def test_a_margin_of_one_keeps_a_beam_until_the_next_has_twice_its_gain(selection):
    scene = {"start_x_m": -1, "speed_mps": 1, "speed_noise_mps": 0, "duration_s": 2}
    beams = {"selection": selection, "hold_steps": 1, "hysteresis": 1}
    decisions = drive(scene=scene, beams=beams).decisions[:, 0]
    steps = np.flatnonzero(np.diff(decisions["beam"].astype(int))) + 1

    def gain(beam):
        miss_rad = decisions["psi_rad"][steps] - 2 * np.pi * ((beam + 0.5) / 64 - 0.5)
        return abs(np.exp(1j * np.outer(miss_rad, np.arange(QUICK.array.antennas))).sum(1)) ** 2

    assert len(steps) >= 4
    ratio = gain(decisions["beam"][steps]) / gain(decisions["beam"][steps - 1])
    assert ratio == pytest.approx(2, abs=0.6)
