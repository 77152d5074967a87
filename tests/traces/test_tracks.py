"""What `replay` writes and prints."""

import csv
import gzip
import json

import numpy as np
import pytest
import scipy.io

from tests.power_rig import write_table
from tests.rig import psi_at, snapshots
from v2ihil.core._rows import csv_lines

X_M = -20 + 0.2 * np.arange(200)
SITE = 'beams.design = "dft"\n[road]\norigin_deg = [48.1, 11.5]\n'


@pytest.fixture
def written(tmp_path, command):
    np.save("car.npy", snapshots(psi_at(X_M), snr=10))
    write_table(tmp_path / "lanes.csv", ["lane", "x", "y"], [('"a,b"', x, 8.5) for x in (-90, 90)])

    def run(out, *options, site=SITE + 'map = "lanes.csv"'):
        (tmp_path / "site.toml").write_text(site)
        done = command(
            "replay", "car.npy", "--config", "site.toml", "--out", out, "--json", *options
        )
        return json.loads(done.stdout)

    return run


def columns(text, separator=","):
    header, *rows = csv.reader(text.splitlines(), delimiter=separator)
    return dict(zip(header, map(list, zip(*rows, strict=True)), strict=True))


def test_every_format_holds_the_same_columns(tmp_path, written):
    for out in ("a.csv", "a.TSV", "a.csv.gz", "a.npz", "a.mat"):
        written(out)
    text = (tmp_path / "a.csv").read_text()
    table = columns(text)
    assert list(table)[10:] == [
        *("warnings", "y_std_m", "psi_row_rad", "psi_row_std_rad", "serving_unit", "x_std_m"),
        *("lane", "latitude_deg", "longitude_deg", "speed_std_mps"),
    ]
    assert columns((tmp_path / "a.TSV").read_text(), "\t") == table
    assert gzip.decompress((tmp_path / "a.csv.gz").read_bytes()).decode() == text
    with np.load("a.npz") as numpy:
        for arrays in (numpy, scipy.io.loadmat("a.mat", squeeze_me=True)):
            assert arrays["version"] == 1
            for name, cells in table.items():
                if name in ("status", "lane"):
                    assert [each.strip() for each in arrays[name]] == cells
                else:
                    values = [float(cell or "nan") for cell in cells]
                    assert arrays[name] == pytest.approx(values, abs=1e-6, nan_ok=True)
    assert (table["lane"][-1], table["warnings"][-1]) == ("a,b", "0")
    place_deg = [float(table[name][-1]) for name in ("latitude_deg", "longitude_deg")]
    assert place_deg == pytest.approx([48.1 + 8.5 / 111_192, 11.5 + X_M[-1] / 74_481], abs=1e-5)


def test_geojson_holds_the_track_as_longitude_and_latitude(tmp_path, written):
    written("a.geojson", site=SITE)
    feature = json.loads((tmp_path / "a.geojson").read_text())["features"][-1]
    assert (feature["properties"]["status"], feature["properties"]["warnings"]) == ("tracking", 0)
    last = feature["geometry"]["coordinates"][-1]
    assert last == pytest.approx([11.5 + X_M[-1] / 74_481, 48.1 + 8.5 / 111_192], abs=1e-5)


def test_metres_that_free_motion_cannot_know_are_empty_cells(tmp_path, written):
    written("a.csv", site=SITE + 'motion = "free"')
    table = columns((tmp_path / "a.csv").read_text())
    assert {*table["x_m"], *table["y_std_m"], *table["latitude_deg"]} == {""}
    assert float(table["psi_rad"][-1]) == pytest.approx(psi_at(X_M[-1]), abs=0.01)


def test_the_truth_is_compared_on_the_traces_clock(tmp_path, written):
    rows = [(1000 + step / 100, X_M[step] + 3, 8.5) for step in range(0, 200, 10)]
    write_table(tmp_path / "log.csv", ["time", "x", "y"], rows)
    summary = written("a.csv", "--truth", "log.csv", "--truth-offset", -1000, site=SITE)
    assert summary["compared"] > 150 and summary["x_median_m"] == pytest.approx(3, abs=0.2)


def test_numbers_are_printed_to_their_decimals():
    values = np.array([0, -1e-9, -0.25, 0.9999999, 1.7e9 + 0.125, np.nan, -np.inf, 3e300])
    cells = csv_lines([(values, 6), (np.arange(8) % 2, [b"", b"b"]), (np.arange(8), 0)], b";")
    assert cells.decode().split() == [
        *("0.0;;0", "0.0;b;1", "-0.25;;2", "1.0;b;3"),
        *("1700000000.125;;4", ";b;5", "-inf;;6", "3e+300;b;7"),
    ]
