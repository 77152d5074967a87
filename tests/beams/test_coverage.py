"""The default codebook has a beam for every direction from which a reflection can come."""

import numpy as np
import pytest

from tests.beams.measured import measured_array
from v2ihil import Config, design_codebook
from v2ihil.beams.coverage import lattice_beams
from v2ihil.engine import Engine
from v2ihil.geometry.hardware import Hardware
from v2ihil.geometry.lanes import Lanes
from v2ihil.stream.wire import Site

SIDE_ROAD = Lanes(("a",), (np.array([[10.0, 3], [10, 60]]),))
MOST_LOSS_DB = 3.3
"""Half power, and a little for the phase steps and for holes narrower than the design's grid."""


def losses_db(config, **options):
    """Of the best beam that the phase codes make, against a matched one, over the half space."""
    array, book = config.array, design_codebook(config, **options)
    feeds = np.ones((array.rf_chains, array.antennas))
    if array.connection == "sub":
        feeds = np.eye(array.rf_chains).repeat(array.antennas // array.rf_chains, axis=1)
    analog = feeds * np.exp(2j * np.pi * book.codes / 2**array.phase_bits)
    weights = (analog * book.digital[..., None]).sum(axis=1)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    azimuth, elevation = np.random.default_rng(0).uniform(-np.pi / 2, np.pi / 2, (2, 10000, 1))
    row, column = np.divmod(np.arange(array.antennas), array.columns)
    turns = array.spacing_wavelengths * column * np.cos(elevation) * np.sin(azimuth)
    turns += array.row_spacing_wavelengths * row * np.sin(elevation)
    gains = abs(np.exp(-2j * np.pi * turns) @ weights.T) ** 2 / array.antennas
    return -10 * np.log10(gains.max(axis=1))


SITES = {
    "line": {},
    "planar": {"array": {"rows": 8}},
    "two rows": {"array": {"antennas": 32, "rows": 2, "tilt_rad": 0.4}},
    "turned": {"array": {"antennas": 32, "mounting_angle_rad": 1.2}},
    "short road": {"array": {"antennas": 32}, "road": {"start_m": -5, "end_m": 5}},
    "close": {"array": {"spacing_wavelengths": 0.3}},
    "wide": {"array": {"antennas": 32, "spacing_wavelengths": 0.8}},
    "oblong": {
        "array": {"antennas": 40, "rows": 5, "spacing_wavelengths": 0.35}
        | {"row_spacing_wavelengths": 0.9}
    },
    "sub-arrays": {"array": {"antennas": 32, "connection": "sub"}},
    "no road": {"array": {"antennas": 36, "rows": 6}, "road": {"motion": "free"}},
}


@pytest.mark.parametrize("site", SITES.values(), ids=SITES)
def test_every_visible_direction_is_served_at_half_power(site):
    assert losses_db(Config().updated(**site)).max() < MOST_LOSS_DB


@pytest.mark.parametrize("rows", [1, 4])
def test_every_direction_is_served_beside_a_mapped_road(rows):
    config = Config().updated(array={"antennas": 32, "rows": rows})
    assert losses_db(config, lanes=SIDE_ROAD).max() < MOST_LOSS_DB


def test_coarse_phase_shifters_cost_only_their_quantisation_loss():
    """Two bits lose 0.9 dB on average, and up to 3 dB where all errors are 45 degrees."""
    config = Config().updated(array={"rf_chains": 1, "phase_bits": 2})
    assert np.percentile(losses_db(config), 95) < 3.9


def test_measured_elements_are_served_against_their_own_matched_beam(tmp_path):
    config, response = measured_array(tmp_path)
    weights = design_codebook(
        config.updated(road={"start_m": 40}, beams={"design": "rate"})
    ).weights
    channels = np.array([response(cosine) for cosine in np.linspace(-0.87, 0.87, 200)])
    gains = (abs(channels.conj() @ weights.T) ** 2).max(axis=1) / (abs(channels) ** 2).sum(axis=1)
    assert -10 * np.log10(gains.min()) < MOST_LOSS_DB


@pytest.mark.parametrize(("rows", "most_added"), [(1, 55), (8, 100)])
def test_the_road_keeps_its_beams_and_an_explicit_size_is_exact(rows, most_added):
    """Covering all directions anew would take 73 beams for the line, and about 115 for 8 x 8."""
    config = Config().updated(array={"rows": rows})
    whole, road = design_codebook(config), design_codebook(config.updated(beams={"size": 96}))
    assert len(road) == 96 < len(whole) <= 96 + most_added
    assert whole.labels.tolist() == list(range(len(whole)))
    assert np.array_equal(whole.codes[:96], road.codes)
    assert np.array_equal(whole.weights[:96], road.weights)


def test_the_lattice_of_any_large_array_leaves_room_for_the_other_beams():
    for rows in (1, 2, 3, 4, 5, 8, 16, 32, 341, 512):
        array = Config().updated(array={"antennas": 1024 // rows * rows, "rows": rows}).array
        assert len(lattice_beams(Hardware.from_settings(array))) <= 4096 - 1024


def test_a_book_without_holes_gets_no_more_beams():
    assert len(design_codebook(Config().updated(road={"motion": "free"}))) == 96


def test_the_welcome_carries_the_added_beams():
    engine = Engine(Config())
    site = Site.unpack(Site.of(engine).pack())
    assert len(site.labels) > 96
    np.testing.assert_allclose(
        site.beam_weights(engine.hardware), engine.codebook.weights, atol=1e-4
    )


if __name__ == "__main__":  # prints the table of docs/codebooks.md
    for rows, antennas in ((1, 64), (8, 64), (1, 1024), (32, 1024)):
        config = Config().updated(array={"antennas": antennas, "rows": rows})
        cells = [f"{rows} x {antennas // rows}"]
        for each in (config.updated(beams={"size": min(3 * antennas // 2, 512)}), config):
            loss_db = losses_db(each)
            cells += [len(design_codebook(each)), f"{loss_db.mean():.1f}, {loss_db.max():.1f}"]
        print("", *cells, "", sep=" | ")
