import subprocess
import sys

import numpy as np
import pytest

from tests.beams.hold import AT_60_KMH, book, kept_power, score
from v2ihil.beams import design, design_codebook
from v2ihil.beams.lane import Lane
from v2ihil.beams.paper import region_edges_m
from v2ihil.config import Config
from v2ihil.engine import Engine
from v2ihil.geometry.hardware import Hardware

SMALL = Config().updated(array={"antennas": 8, "rf_chains": 2}, beams={"design": "paper"})


@pytest.mark.parametrize(
    ("name", "selection", "hold", "expected"),
    [  # from a separate NumPy study of the paper
        ("dft", "present", 10, (0.66, 7.48, 11.7)),
        ("dft", "present", 20, (0.59, 6.86, 19.2)),
        ("dft", "midpoint", 10, (0.73, 8.05, 4.9)),
        ("dft", "midpoint", 20, (0.67, 7.57, 11.3)),
        ("paper", "gain", 10, (0.84, 8.31, 4.3)),
        ("paper", "gain", 20, (0.77, 7.63, 11.8)),
        ("paper-multi", "gain", 10, (0.85, 8.33, 4.3)),
        ("paper-multi", "gain", 20, (0.77, 7.65, 11.6)),
        ("rate", "rate", 20, (0.78, 8.37, 0.2)),
    ],
)
def test_reference_hold_is_reproduced(name, selection, hold, expected):
    measured = score(book(name, hold, **AT_60_KMH).weights, hold, selection)
    np.testing.assert_array_less(abs(np.subtract(measured, expected)), [0.015, 0.06, 0.8])


@pytest.mark.parametrize("speed_kmh", [30, 60, 120])
def test_default_book_beats_the_papers_at_every_speed(speed_kmh):
    _, rate, outage = score(book("rate", 20).weights, 20, "rate", speed_kmh)
    _, papers_rate, papers_outage = score(book("paper-multi").weights, 20, "gain", speed_kmh)
    assert rate > papers_rate and outage < papers_outage


def test_hybrid_codewords_keep_the_ideal_power():
    assert kept_power("paper", "refined") > 0.99


@pytest.mark.parametrize("regions", [2, 32, 48])
def test_regions_are_symmetric_and_leave_no_sliver(regions):
    edges_m = region_edges_m(Lane(Config()), regions)
    assert len(edges_m) == regions + 1 and edges_m[-1] == 75
    np.testing.assert_allclose(edges_m, -edges_m[::-1], atol=1e-3)
    widths_rad = np.diff(np.pi * edges_m / np.sqrt(edges_m**2 + 8.5**2 + 7.5**2))
    shares = np.minimum(widths_rad / widths_rad.sum(), np.diff(edges_m) / 150)
    np.testing.assert_allclose(shares, shares[0], rtol=0.01)


@pytest.mark.parametrize(("start_m", "end_m"), [(-10, 100), (-20, 200), (0, 100), (-150, 50)])
def test_a_lopsided_road_gets_as_many_regions_as_asked(start_m, end_m):
    lane = Lane(Config().updated(road={"start_m": start_m, "end_m": end_m}))
    for regions in (16, 40, 64, 81, 121):
        widths_m = np.diff(region_edges_m(lane, regions))
        assert len(widths_m) == regions and widths_m.min() > 0.01


def best_gains(config):
    """Along the road, for the beams that the codes and digital weights make on this array."""
    array, road = config.array, config.road
    designed, hardware = design_codebook(config), Hardware.from_settings(array)
    analog = hardware.feeds * np.exp(2j * np.pi * designed.codes / 2**array.phase_bits)
    analog /= np.sqrt(hardware.feeds[0].sum())
    weights = (analog * (designed.digital / hardware.chain_gains)[..., None]).sum(axis=1)
    np.testing.assert_allclose(weights, designed.weights, atol=1e-4)
    x_m, y_m = np.linspace(road.start_m, road.end_m, 500), road.lane_offset_m
    along_m = x_m * np.cos(array.mounting_angle_rad) + y_m * np.sin(array.mounting_angle_rad)
    cosine = along_m / np.sqrt(x_m**2 + y_m**2 + road.rsu_height_m**2)
    psi_rad = 2 * np.pi * array.spacing_wavelengths * cosine
    channels = hardware.gains * np.exp(1j * np.outer(psi_rad, hardware.positions))
    return (abs(channels.conj() @ weights.T) ** 2).max(axis=1) / sum(abs(hardware.gains) ** 2)


@pytest.mark.parametrize("name", ["rate", "paper"])
@pytest.mark.parametrize(
    ("array", "road", "least"),
    [
        ({"antennas": 2, "rf_chains": 1}, {}, 0.7),
        ({"rf_chains": 1}, {}, 0.8),
        ({"connection": "sub", "element_order": [3, 1, 7, 0, 2, 6, 5, 4]}, {}, 0.8),
        ({"rf_chains": 1, "phase_bits": 1}, {}, 0.4),
        ({"mounting_angle_rad": 0.6, "reversed": True, "chain_phases_rad": [1, -2]}, {}, 0.8),
        ({"mounting_angle_rad": np.pi / 2, "dead_elements": [2]}, {}, 0.8),
        ({"mounting_angle_rad": -3, "spacing_wavelengths": 0.7}, {"start_m": 0}, 0.9),
        ({}, {"end_m": -20}, 0.95),
    ],
)
def test_odd_site_gets_beams_that_cover_its_road(name, array, road, least):
    assert best_gains(SMALL.updated(array=array, road=road, beams={"design": name})).mean() > least


def test_largest_array_gets_beams_that_cover_its_road():
    config = SMALL.updated(array={"antennas": 1024}, road={"start_m": 60}, beams={"size": 8})
    assert best_gains(config).mean() > 0.8


def test_calibration_is_folded_into_the_codes(tmp_path):
    rows = [f"{element},0,{47 * element**2}" for element in range(8)]
    (tmp_path / "gains.csv").write_text("\n".join(["element,gain_db,phase_deg", *rows]))
    calibrated = SMALL.updated(array={"calibration": tmp_path / "gains.csv"})
    np.testing.assert_allclose(best_gains(calibrated), best_gains(SMALL), atol=0.05)


def test_beams_are_numbered_along_the_road_from_the_first_index():
    designed = design_codebook(SMALL.updated(beams={"first_index": 1}))
    assert designed.labels.tolist() == list(range(1, 9))
    peaks = designed.gains(Hardware.from_settings(SMALL.array)).argmax(axis=0)
    assert (np.diff(peaks) > 0).all()


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path / "v2ihil"


def test_design_is_made_once_for_each_site(cache, monkeypatch):
    first = design_codebook(SMALL)
    assert design_codebook(SMALL.updated(road={"end_m": 5})).to_bytes() != first.to_bytes()
    monkeypatch.delattr(design, "_shape")
    assert design_codebook(SMALL).to_bytes() == first.to_bytes()


@pytest.mark.parametrize("is_mapped", [False, True])
def test_units_shifted_along_a_straight_road_share_a_design(cache, tmp_path, is_mapped):
    (tmp_path / "lanes.csv").write_text("lane,x_m,y_m\na,-99,5\na,3000,5\nb,-99,9\nb,3000,9\n")
    config = Config(
        array={"antennas": 8},
        road={"map": tmp_path / "lanes.csv"} if is_mapped else {},
        units=[{"x_m": 0.1 + 170.3 * k} for k in range(1, 17)],
    )
    books = {unit.codebook.to_bytes() for unit in Engine(config).units}
    (file,) = cache.iterdir()
    file.unlink()
    assert books == {design_codebook(config.of_unit(15)).to_bytes()}


def test_damaged_or_unwritable_cache_changes_nothing(cache):
    cache.touch()
    expected = design_codebook(SMALL).to_bytes()
    cache.unlink()
    design_codebook(SMALL)
    (file,) = cache.iterdir()
    file.write_bytes(expected[:100])
    assert design_codebook(SMALL).to_bytes() == expected == file.read_bytes()


def test_neither_designing_nor_a_cached_start_imports_scipy(cache):
    script = """
import sys
from v2ihil.beams import design_codebook
from v2ihil.config import Config
from v2ihil.engine import Engine
for _ in range(2):
    design_codebook(Config().updated(array={"antennas": 2, "rf_chains": 1}))
print("scipy" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"
