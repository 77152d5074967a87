"""Files that a release stored open whole. Nothing here depends on today's angles or metres."""

import json
import shutil

import numpy as np
import pytest

from tests.conftest import ROOT
from v2ihil import DECISION, Config, Engine, Recording, Result, replay, write_report
from v2ihil.traces.layout import is_intact

FIXTURES = ROOT / "tests" / "fixtures"
RECORDINGS = ["chains-v1", "powers-v1", "site-v2", "site-v3", "site-v4"]


def as_stored(name):
    """The version, and each row's samples and record, read as the SigMF extension's page says."""
    fields = json.loads((FIXTURES / f"{name}.sigmf-meta").read_text())["global"]
    version, width = fields["v2ihil:version"], fields["v2ihil:sample_channels"]
    data = np.fromfile(FIXTURES / f"{name}.sigmf-data", "<c8")
    if version == 1:
        rows = data.reshape(-1, width + 19)
        return version, rows[1:, :width], rows[:, width:].view("u1")
    records = np.fromfile(FIXTURES / f"{name}.sigmf-records", "u1")
    return version, data.reshape(-1, width), records.reshape(-1, 192)


@pytest.mark.parametrize("name", RECORDINGS)
def test_a_stored_recording_gives_all_that_it_holds(name):
    (rows,), (version, samples, records) = Recording(FIXTURES / name).blocks(), as_stored(name)
    assert is_intact(rows).all() and rows["type"].tolist() == [3] + [2] * 41
    assert rows["samples"][1:].tobytes() == samples.tobytes()
    assert rows["report"].tobytes() == records[:, :40].tobytes()
    assert rows["latency_ns"].tobytes() == records[:, -20:-16].tobytes()
    decisions = rows["decision"]
    assert decisions.dtype == DECISION
    for field, (kind, offset) in DECISION.fields.items():
        if version < {81: 4, 84: 3, 127: 4}.get(offset, 2 if offset >= 88 else 1):
            unknown = np.nan if kind.kind == "f" else -1 if field == "lane" else 0
            np.testing.assert_array_equal(decisions[field], unknown, err_msg=field)
        else:
            stored = records[:, 40 + offset : 40 + offset + kind.itemsize]
            assert decisions[field].tobytes() == stored.tobytes(), field


@pytest.mark.parametrize("name", RECORDINGS)
def test_a_stored_recording_replays_each_of_its_soundings(name):
    (block,), (rows,) = replay(FIXTURES / name), Recording(FIXTURES / name).blocks()
    assert block.engine.config.array.antennas == 8
    assert block.engine.config.sounding.kind == ("powers" if "powers" in name else "chains")
    assert block.decisions["time_s"].tolist() == rows["sounding"]["time_s"][1:].tolist()
    assert (block.decisions["result"] < Result.LATE).all() and is_intact(block.rows).all()


@pytest.mark.parametrize("name", ["site-v2", "site-v3", "site-v4"])
def test_a_stored_recording_keeps_its_names_and_lanes(name):
    recording = Recording(FIXTURES / name)
    assert recording.names == {0: "red car"} and recording.engine().lanes.names == ("near", "far")


@pytest.mark.parametrize("name", RECORDINGS)
@pytest.mark.parametrize("offset", [48, 40 + 81, 40 + 84])
def test_an_altered_row_of_a_stored_recording_still_fails_its_checksum(tmp_path, name, offset):
    for path in FIXTURES.glob(f"{name}.*"):
        shutil.copy(path, tmp_path)
    version, _, records = as_stored(name)
    path = tmp_path / f"{name}.sigmf-{'data' if version == 1 else 'records'}"
    data = bytearray(path.read_bytes())
    data[data.index(records[7].tobytes()) + offset] ^= 1
    path.write_bytes(data)
    (rows,) = Recording(tmp_path / name).blocks()
    assert np.flatnonzero(~is_intact(rows)).tolist() == [7]


def test_a_stored_recording_keeps_its_delays_and_its_lanes_heights_and_directions():
    recording = Recording(FIXTURES / "site-v4")
    (rows,), lanes = recording.blocks(), recording.engine().lanes
    assert rows["delay_s"][1:] == pytest.approx(1e-7 - 5e-10 * np.arange(41), abs=1e-15)
    assert (rows["delay_std_s"][1:] == np.float32(2e-9)).all()
    assert lanes.one_way == (True, False)
    assert np.array(lanes.heights_m) == pytest.approx(np.array([[-1.8, 1.8], [0, 0]]))


@pytest.mark.parametrize("name", RECORDINGS[:-1])
def test_an_earlier_recording_has_no_delays(name):
    (rows,) = Recording(FIXTURES / name).blocks()
    assert not rows["delay_std_s"][1:].any()


def test_the_report_of_a_stored_corridor_names_its_silent_unit_and_its_restart(tmp_path):
    """Its format says neither. East paused for ten periods, and then both clocks went back."""
    write_report(FIXTURES / "corridor-v2", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "unit silent</b> at <bdi>east</bdi> on 8 soundings" in page
    assert "clock started again, and began 1 new drive" in page


def test_a_stored_plan_number_keeps_its_weights():
    """A recording names its plans by number, so these must never come to mean other weights."""
    stored = np.load(FIXTURES / "plans-v1.npz")
    for name in ("full", "sub", "paper"):
        settings = {"array": {"antennas": 12, "connection": "sub" if name == "sub" else "full"}}
        settings |= {
            "tracker": {"kind": "paper" if name == "paper" else "robust"},
            "beams": {"design": "dft"},
        }
        engine = Engine(Config().updated(**settings))
        codes = [engine.plan_weights(plan)[0] for plan in stored[f"{name}_plans"]]
        np.testing.assert_array_equal(codes, stored[f"{name}_codes"])
