"""Codebooks for planar arrays, poses, maps, measured elements and no road."""

import numpy as np
import pytest

from tests.beams.measured import measured_array
from v2ihil import Config, InputError, design_codebook
from v2ihil.beams import export_codebook
from v2ihil.beams.aperture import pattern_rows
from v2ihil.beams.lane import served_lanes
from v2ihil.geometry.hardware import Hardware
from v2ihil.geometry.lanes import Lanes

PLANAR = Config().updated(array={"antennas": 24, "rows": 4, "tilt_rad": 0.3}, beams={"size": 16})
LINE = Config().updated(array={"antennas": 16}, beams={"size": 8})
X_M = np.linspace(-75, 75, 200)
CROSSOVER = (2 / np.pi) ** 2
"""The gain halfway between two DFT beams. Between four it is the square of this."""


def best_gains(config, along, up, **options):
    """Of the beams that the phase codes make, towards these direction cosines."""
    array, book = config.array, design_codebook(config, **options)
    hardware = Hardware.from_settings(array)
    analog = hardware.feeds * np.exp(2j * np.pi * book.codes / 2**array.phase_bits)
    weights = (analog * book.digital[..., None]).sum(axis=1) / np.sqrt(hardware.feeds[0].sum())
    row, column = np.divmod(hardware.positions, array.columns)
    channels = np.exp(1j * np.pi * (np.outer(along, column) + np.outer(up, row)))
    return (abs(channels.conj() @ weights.T) ** 2).max(axis=1) / array.antennas


def cosines(x_m, y_m, tilt_rad=0.3):
    range_m = np.sqrt(x_m**2 + y_m**2 + 7.5**2)
    return x_m / range_m, (y_m * np.sin(tilt_rad) - 7.5 * np.cos(tilt_rad)) / range_m


@pytest.mark.parametrize(
    "wiring",
    [
        {},
        {"connection": "sub"},
        {"connection": "sub", "element_order": "tiles"},
        {"rf_chains": 1, "reversed": True},
    ],
    ids=["full", "strips", "tiles", "one chain"],
)
def test_planar_beams_lie_along_the_road_and_the_next_lanes(wiring):
    config = PLANAR.updated(array=wiring)
    for y_m in (5, 8.5, 12):
        gains = best_gains(config, *cosines(X_M, y_m))
        assert gains.mean() > 0.88 and gains.min() > CROSSOVER
    assert best_gains(config.updated(beams={"design": "dft"}), *cosines(X_M, 8.5)).mean() < 0.7


@pytest.mark.parametrize("config", [LINE, PLANAR], ids=["line", "planar"])
def test_beams_follow_the_map_in_the_frame_of_the_unit(config):
    """Seen from the unit, the road leaves at x = 10 m, away from the array."""
    seen = 10 + 1j * np.linspace(3, 60, 50)
    points = (40 - 20j) + seen * np.exp(2j)
    lanes = Lanes(("a",), (np.column_stack([points.real, points.imag]),))
    config = config.updated(units=[{"x_m": 40, "y_m": -20, "mounting_angle_rad": 2}])
    mapped, unmapped = (
        best_gains(config, *cosines(seen.real, seen.imag), lanes=each) for each in (lanes, None)
    )
    assert mapped.mean() > 0.85 > unmapped.mean()


def test_a_unit_that_moves_with_its_road_keeps_its_beams():
    road = {"start_m": -45, "end_m": 105, "lane_offset_m": 3.5}
    moved = LINE.updated(road=road, units=[{"x_m": 30, "y_m": -5}])
    for design in ("rate", "paper"):
        books = [design_codebook(each.updated(beams={"design": design})) for each in (LINE, moved)]
        gains = [each.gains(Hardware.from_settings(LINE.array)) for each in books]
        np.testing.assert_allclose(*gains, atol=0.02)


def test_a_long_lane_is_served_each_time_that_it_comes_near():
    there_and_back = np.array([[-9e4, 10], [9e4, 10], [9e4, 20], [0, 20], [-9e4, 20]])
    pieces = served_lanes(LINE, Lanes(("a",), (there_and_back,)))
    assert [each.length_m for each in pieces] == pytest.approx([150, 146], abs=1)


@pytest.mark.parametrize(("antennas", "rows"), [(16, 1), (16, 4), (64, 8), (48, 4)])
def test_with_no_road_every_direction_has_a_beam(antennas, rows):
    config = Config().updated(array={"antennas": antennas, "rows": rows}, road={"motion": "free"})
    along, up = np.random.default_rng(0).uniform(-1, 1, (2, 3000))
    gains = best_gains(config, along, up)[np.hypot(along, up) < 0.95]
    assert gains.mean() > 0.7 and gains.min() > 1.5 * CROSSOVER**2


def test_the_planar_dft_book_is_orthogonal_and_any_size_is_met():
    dft = PLANAR.updated(array={"hybrid": "ideal"}, beams={"design": "dft", "size": None})
    weights = design_codebook(dft).weights
    np.testing.assert_allclose(weights @ weights.conj().T, np.eye(24), atol=1e-5)
    assert [len(design_codebook(dft.updated(beams={"size": n}))) for n in (2, 7, 37)] == [2, 7, 37]


def test_planar_gains_are_tabulated_row_after_row():
    array = PLANAR.updated(array={"connection": "sub", "element_order": "tiles"})
    book, hardware = design_codebook(array), Hardware.from_settings(array.array)
    gains = book.gains(hardware).reshape(pattern_rows(hardware), 48, len(book))
    row, column = np.divmod(hardware.positions, 6)
    channel = np.exp(2j * np.pi * ((5 / len(gains) - 0.5) * row + (31 / 48 - 0.5) * column))
    np.testing.assert_allclose(
        gains[5, 31], abs(book.weights @ channel.conj()) ** 2 / 24, atol=1e-5
    )


@pytest.mark.parametrize("design", ["dft", "rate"])
def test_measured_responses_shape_the_beams_and_their_gains(tmp_path, design):
    config, response = measured_array(tmp_path)
    config = config.updated(beams={"design": design, "size": 16})
    book = design_codebook(config)
    channels = np.array([response(cosine) for cosine in np.arange(-28, 29) / 32])
    true = abs(channels.conj() @ book.weights.T) ** 2 / 8
    tabulated = book.gains(Hardware.from_settings(config.array))[4:61]
    np.testing.assert_allclose(tabulated, true, atol=0.02)
    assert true.max(axis=1).mean() > 0.85


@pytest.mark.parametrize("suffix", [".csv", ".npz"])
def test_a_planar_table_reads_back_as_it_was_exported(tmp_path, suffix):
    config = PLANAR.updated(array={"connection": "sub", "element_order": "tiles"})
    book = export_codebook(config, tmp_path / f"beams{suffix}", element_order="space")
    again = design_codebook(config.updated(beams={"table": tmp_path / f"beams{suffix}"}))
    np.testing.assert_allclose(again.weights, book.weights, atol=1e-5)


@pytest.mark.parametrize("site", [{"array": {"rows": 8}}, {"road": {"motion": "free"}}])
def test_the_papers_designs_say_what_they_are_for(site):
    with pytest.raises(InputError, match="line array beside a straight lane"):
        design_codebook(Config().updated(beams={"design": "paper-multi"}, **site))


def test_radians_under_a_header_of_degrees_are_warned_of(tmp_path, caplog):
    (tmp_path / "lab.csv").write_text("deg_0,deg_1\n0,1.57\n0,-2.4\n")
    array = {"antennas": 2, "rf_chains": 1}
    design_codebook(Config().updated(array=array, beams={"table": tmp_path / "lab.csv"}))
    assert "radians" in caplog.text
