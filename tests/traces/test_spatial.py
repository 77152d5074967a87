"""SigMF's `spatial` extension, in which the array faces +x and z is up."""

import json

import numpy as np
import pytest

from tests.rig import QUICK
from v2ihil import InputError
from v2ihil.traces.foreign import open_fitted

FREQUENCY_HZ, WAVELENGTH_M = 29.9792458e9, 0.01
SITE = QUICK.updated(array={"antennas": 6, "rf_chains": 2})
LINE = [[0, 0.004 * m, 0] for m in range(6)]
GRID = [[0, 0.005 * (m % 3), 0.006 * (m // 3)] for m in range(6)]
# The unit faces +y, so this car is at its +x end of the road, and below it.
ALONG, FACING, UP = 0.48, 0.8, -0.36


def heard(points):
    """What elements at these points receive. Looking out along its +x, the array has +y to its
    left, and looking out along the site's +y, the site's +x is to the right."""
    return np.exp(2j * np.pi * np.array(points) @ [FACING, -ALONG, UP] / WAVELENGTH_M)


def expected(rows, spacing, row_spacing=0):
    row, column = np.divmod(np.arange(6), 6 // rows)
    return np.exp(2j * np.pi * (spacing * ALONG * column + row_spacing * UP * row))


def write(folder, name, samples, captures=({},), **fields):
    samples = np.array(samples, np.complex64, ndmin=2)
    fields |= {
        "core:datatype": "cf32_le",
        "core:num_channels": samples.shape[1],
        "core:sample_rate": 100,
    }
    captures = [
        {"core:sample_start": at, "core:frequency": FREQUENCY_HZ} | c
        for at, c in enumerate(captures)
    ]
    (folder / f"{name}.sigmf-meta").write_text(json.dumps({"global": fields, "captures": captures}))
    samples.tofile(folder / f"{name}.sigmf-data")
    return folder / name


def geometry(points):
    return {"spatial:element_geometry": [{"point": point} for point in points]}


def load(path, config=SITE):
    trace, config = open_fitted(path, config)
    samples = np.concatenate([block for _, block in trace.blocks()])
    return samples / samples[:, :1], config.array


@pytest.mark.parametrize("points", [LINE, LINE[::-1], [LINE[m] for m in (2, 5, 0, 1, 4, 3)]])
def test_channels_are_put_in_the_order_of_their_places(tmp_path, points):
    samples, array = load(write(tmp_path, "a", heard(points), [geometry(points)]))
    assert samples[0] == pytest.approx(expected(1, 0.4), abs=1e-5)
    assert (array.rows, array.spacing_wavelengths) == (1, 0.4)


def test_a_grid_is_a_planar_array(tmp_path):
    samples, array = load(write(tmp_path, "a", heard(GRID), [geometry(GRID)]))
    assert samples[0] == pytest.approx(expected(2, 0.5, 0.6), abs=1e-5)
    assert (array.rows, array.spacing_wavelengths, array.row_spacing_wavelengths) == (2, 0.5, 0.6)


def test_wiring_in_the_settings_is_not_applied_on_top_of_the_geometry(tmp_path):
    path = write(tmp_path, "a", heard(LINE), [geometry(LINE)])
    samples, _ = load(path, SITE.updated(array={"reversed": True}))
    assert samples[0] == pytest.approx(expected(1, -0.4), abs=1e-5)


@pytest.mark.parametrize("where", ["collection", "captures", "nowhere"])
def test_a_collection_is_ordered_and_aligned_capture_by_capture(tmp_path, where):
    points = LINE[::-1] if where == "nowhere" else LINE
    for m, wave in enumerate(heard(points)):
        offsets_deg = np.array([40 * m, 0, -75 * m])
        captures = [{"spatial:phase_offset": float(each)} for each in offsets_deg]
        captures[0] |= geometry([points[m]]) if where == "captures" else {}
        captures[1] |= {"spatial:calibration": {"caltype": "tone"}}
        samples = wave * np.exp(1j * np.radians(offsets_deg)) * [1, m, 1]
        write(tmp_path, f"e{m}", samples[:, None], captures, **{"spatial:channel_index": m})
    collection = {"core:streams": [{"name": f"e{m}"} for m in (3, 0, 5, 1, 2, 4)]}
    collection |= geometry(points) if where == "collection" else {}
    (tmp_path / "a.sigmf-collection").write_text(json.dumps({"collection": collection}))
    assert load(tmp_path / "a")[0] == pytest.approx(np.tile(expected(1, 0.4), (2, 1)), abs=1e-5)


CIRCLE = [[np.cos(m), np.sin(m), 0] for m in np.arange(6) * np.pi / 3]


@pytest.mark.parametrize(
    ("capture", "words"),
    [
        (geometry(CIRCLE), "not an even line"),
        (geometry([point[::-1][1:] + point[:1] for point in LINE]), "not an even line along y"),
        (geometry([*LINE[:5], [0, 0.03, 0]]), "not an even line"),
        (geometry([LINE[0]] * 6), "not an even line"),
        (geometry(LINE[:4]), "has no point 5"),
        ({"spatial:element_geometry": "line"}, "must list"),
        ({"spatial:phase_offset": "ninety"}, "in degrees"),
        (geometry(LINE), "spacing_wavelengths = 0.5, but the geometry of .* gives 0.4"),
    ],
)
def test_a_geometry_that_cannot_be_honoured_is_refused(tmp_path, capture, words):
    config = SITE.updated(array={"spacing_wavelengths": 0.5})
    with pytest.raises(InputError, match=words):
        load(write(tmp_path, "a", heard(LINE), [capture]), config)


def test_only_an_unknown_extension_that_is_required_is_refused(tmp_path):
    def with_extension(name, optional):
        extensions = [{"name": name, "version": "1.0.0", "optional": optional}]
        return load(write(tmp_path, "a", heard(LINE), **{"core:extensions": extensions}))

    with_extension("spatial", False)
    with_extension("scrambled", True)
    with pytest.raises(InputError, match='requires the extension "scrambled"'):
        with_extension("scrambled", False)
