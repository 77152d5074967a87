"""A recording that was closed knows its length, and one that was killed opens as far as it goes."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.conftest import ROOT
from tests.live import LOCAL, heads
from tests.rig import run
from v2ihil import Daemon, IncompleteRecordingError, RadioClient, Recording, replay, verify

FULL, ROWS, RECORD_BYTES, SAMPLE_BYTES = 292, 1000, 192, 32
"""The parts hold 292, 292, 292 and 124 rows."""


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Row k is of vehicle k, so that the survivors can be told."""
    folder = tmp_path_factory.mktemp("whole")
    config = LOCAL.updated(
        daemon={"max_recording_bytes": FULL * (RECORD_BYTES + SAMPLE_BYTES) + 128}
    )
    with Daemon(config, folder / "run") as daemon, RadioClient(daemon.config) as client:
        client.sound(heads(0.0, range(ROWS)), np.ones((ROWS, 4)))
    return folder


@pytest.fixture(autouse=True)
def copy(original, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(original, tmp_path / "copy"))


def remove(*patterns):
    for path in [path for pattern in patterns for path in Path().glob(pattern)]:
        path.unlink()


def edit(name, change):
    document = json.loads((path := Path(f"{name}.sigmf-meta")).read_text())
    change(document["global"])
    path.write_text(json.dumps(document))


def as_if_killed(name):
    added = ("v2ihil:rows", "v2ihil:soundings", "v2ihil:continues", "core:sample_rate")
    edit(name, lambda fields: [fields.pop(key) for key in added])


def cut(name, rows, records=True, data=True):
    for suffix, size, is_cut in (("records", RECORD_BYTES, records), ("data", SAMPLE_BYTES, data)):
        if is_cut:
            os.truncate(f"{name}.sigmf-{suffix}", int(rows * size))


def lose_a_killed_last_part():
    as_if_killed("run-0003")
    remove("run-0003.sigmf-data")


def put_another_run_in_the_last_place():
    edit("run-0003", lambda fields: fields.update({"v2ihil:run": "another"}))


HARMS = {
    "records cut at a row": (
        lambda: cut("run-0003", 24, data=False),
        "run-0003.sigmf-records: has 24 of the 124 rows",
        range(900, 1000),
    ),
    "records cut within a row": (
        lambda: cut("run-0003", 123.5, data=False),
        "run-0003.sigmf-records: has 123 of the 124 rows",
        [999],
    ),
    "samples cut": (
        lambda: cut("run-0003", 24, records=False),
        "run-0003.sigmf-data: has 24 of the 124 soundings",
        range(900, 1000),
    ),
    "both cut alike": (lambda: cut("run-0003", 24), "has 24 of the 124 rows", range(900, 1000)),
    "both emptied": (lambda: cut("run-0003", 0), "has 0 of the 124 rows", range(876, 1000)),
    "first part cut": (lambda: cut("run", 92), "run.sigmf-records: has 92 of", range(92, 292)),
    "records gone": (
        lambda: remove("run.sigmf-records"),
        "run.sigmf-records: is missing",
        range(292),
    ),
    "samples gone": (
        lambda: remove("run-0001.sigmf-data"),
        "run-0001.sigmf-data: is missing",
        range(292, 584),
    ),
    "only metadata left": (
        lambda: remove("run-0003.sigmf-[dr]*"),
        "run-0003.sigmf-data: is missing. run-0003.sigmf-records: is missing",
        range(876, 1000),
    ),
    "metadata gone": (lambda: remove("run-0003.sigmf-meta"), "run-0003.sigmf-meta: is missing", []),
    "metadata cut": (lambda: os.truncate("run-0001.sigmf-meta", 99), "0001.sigmf-meta: is m", []),
    "middle parts gone": (
        lambda: remove("run-000[12].*"),
        "run-0001: this part of the recording is missing, and run-0003 is the next",
        range(292, 876),
    ),
    "last part gone": (lambda: remove("run-0003.*"), "run-0003: this part", range(876, 1000)),
    "only the first part": (lambda: remove("run-*"), "run-0001: this part", range(292, 1000)),
    "another run's part": (put_another_run_in_the_last_place, "0003: this part", range(876, 1000)),
    "a killed part's file": (lose_a_killed_last_part, "0003.sigmf-data: is m", range(876, 1000)),
    "bytes added": (lambda: cut("run-0003", 124.5), "is longer than the 124 rows", []),
    "no count": (
        lambda: edit("run", lambda fields: fields.update({"v2ihil:rows": "292"})),
        "v2ihil:rows is not a count",
        [],
    ),
}


@pytest.mark.parametrize(("harm", "words", "lost"), HARMS.values(), ids=HARMS)
def test_a_loss_is_named_after_the_rows_that_survive(harm, words, lost):
    assert verify("run") == ROWS
    harm()
    with pytest.raises(IncompleteRecordingError, match=words):
        verify("run")
    for blocks in (
        (rows["sounding"] for rows in Recording("run").blocks()),
        (block.decisions for block in replay("run")),
    ):
        vehicles = []
        with pytest.raises(IncompleteRecordingError, match=words):
            for block in blocks:
                vehicles += block["vehicle"].tolist()
        assert vehicles == [each for each in range(ROWS) if each not in lost]


def test_the_commands_write_what_survives_and_then_fail():
    remove("run-0001.*")
    for command, out in (("replay", "track.csv"), ("report", "page.html")):
        done = run(command, "run", "--out", out)
        assert done.returncode == 2 and "run-0001: this part" in done.stderr
    assert Path("track.csv").read_text().count("\n") == 1 + ROWS - FULL
    assert "Rows of this recording have been lost" in Path("page.html").read_text()


def test_an_output_is_kept_if_no_row_survives(command):
    Path("track.csv").write_text("kept")
    remove("copy/*.sigmf-records")
    with pytest.raises(IncompleteRecordingError):
        command("replay", "copy/run", "--out", "track.csv")
    assert Path("track.csv").read_text() == "kept"


@pytest.mark.parametrize("is_records", [True, False])
def test_the_unfinished_last_row_of_a_killed_recording_is_left_out(caplog, is_records):
    as_if_killed("run-0003")
    cut("run-0003", 123.9, records=is_records, data=not is_records)
    assert verify("run") == ROWS - 1
    assert "cut short" in caplog.text


@pytest.mark.parametrize("made", range(4))
def test_a_kill_while_the_next_part_is_being_made_loses_nothing(made):
    as_if_killed("run-0002")
    as_if_killed("run-0003")
    cut("run-0003", 0)
    remove(*(f"run-0003.sigmf-{suffix}" for suffix in ("meta", "data", "records")[made or 1 :]))
    if not made:
        os.truncate("run-0003.sigmf-meta", 20)
    assert verify("run") == 3 * FULL


def test_a_recording_is_closed_where_it_began_though_the_program_has_changed_folder(tmp_path):
    with Daemon(LOCAL, "other") as daemon, RadioClient(daemon.config) as client:
        os.chdir(tmp_path)
        client.sound(heads(0.0, range(3)), np.ones((3, 4)))
    assert Recording("copy/other").fields["v2ihil:rows"] == 3


@pytest.mark.parametrize(
    ("suffix", "size", "words", "rows"),
    [
        ("records", 30 * 192, "lacks the rows of the last 12 soundings", 30),
        ("records", 30 * 192 + 5, "last row is cut short", 30),
        ("data", 29 * 16, "is cut short", 30),
    ],
)
def test_a_closed_recording_of_version_2_shows_a_cut_in_one_of_its_files(suffix, size, words, rows):
    for path in (ROOT / "tests" / "fixtures").glob("site-v2.*"):
        shutil.copy(path, ".")
    os.truncate(f"site-v2.sigmf-{suffix}", size)
    blocks = Recording("site-v2").blocks()
    assert len(next(blocks)) == rows
    with pytest.raises(IncompleteRecordingError, match=words):
        next(blocks)
