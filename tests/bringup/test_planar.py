import numpy as np
import pytest

from tests.bringup.bench import Bench, settings
from v2ihil import InputError, calibrate, diagnose

WHERE = {"angle_deg": 30, "elevation_deg": -14}
SQUARE = np.arange(16).reshape(4, 4)


@pytest.mark.parametrize(
    ("shape", "wiring", "words"),
    [
        ("planar", SQUARE, None),
        ("tiles", None, None),
        ("planar", SQUARE[:, ::-1], "reversed = true"),
        ("planar", SQUARE[::-1], "rows ran from the top down"),
        ("planar", SQUARE.T, "were transposed. "),
        ("planar snapshots", SQUARE[::-1].T, "transposed and the rows"),
        ("planar snapshots", SQUARE[::-1, ::-1], "upside down. Swapped I and Q"),
        ("oblong", np.arange(24).reshape(4, 6).T, "were transposed. "),
        ("rows", SQUARE[::-1], "rows ran from the top down"),
        ("rows", SQUARE.reshape(2, 2, 2, 2).swapaxes(1, 2), "each chain had a tile"),
    ],
)
def test_the_true_layout_is_named(tmp_path, shape, wiring, words):
    config = settings(shape.split()[0])
    bench = Bench(
        **WHERE, soundings=300, snr_db=20, wiring=None if wiring is None else wiring.ravel()
    )
    trace = (bench.save if "snapshots" in shape else bench.record)(tmp_path, config)
    found = diagnose(trace, config, **WHERE)
    assert len(found.findings) == bool(words)
    assert not found.unchecked
    for finding in found.findings:
        assert words in finding.message
        if "element_order" in finding.settings["array"]:
            assert finding.settings["array"]["element_order"] == wiring.ravel().tolist()


def test_a_wrong_elevation_and_an_elevation_that_hides_a_flip(tmp_path):
    config = settings("planar")
    trace = Bench(angle_deg=30, wiring=SQUARE[::-1].ravel()).save(tmp_path, config)
    found = diagnose(trace, config, angle_deg=30)
    assert not found.findings
    assert "mirror" in found.unchecked[0]
    (finding,) = diagnose(trace, config, **WHERE).findings
    assert "at 30.0 degrees, elevation -14.0 appears at " in finding.message


def test_a_posed_unit_is_calibrated_from_a_place_on_the_site(tmp_path):
    """The unit faces -x. The source is 6 m ahead, 3 m to +y and 2 m down, so 7 m away."""
    unit = {"x_m": 10, "y_m": 20, "height_m": 2, "mounting_angle_rad": np.pi / 2, "tilt_rad": 0.1}
    config = settings("planar", units=[unit])
    elevation = np.arcsin((6 * np.sin(0.1) - 2 * np.cos(0.1)) / 7)
    angle = np.arcsin(3 / 7 / np.cos(elevation))
    gains = np.exp(0.4j * np.random.default_rng(0).standard_normal(16))
    bench = Bench(angle_deg=np.degrees(angle), elevation_deg=np.degrees(elevation), gains=gains)
    trace = bench.record(tmp_path, config)
    assert np.angle(calibrate(trace, at=(4, 23)).gains / gains).std() < 0.04
    with pytest.raises(InputError, match="from the top down"):
        calibrate(trace, angle_deg=np.degrees(angle), elevation_deg=-np.degrees(elevation))
