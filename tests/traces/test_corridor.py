import csv
import json
import os
import shutil

import numpy as np
import pytest
import sigmf

from tests.bringup.bench import command
from tests.report.pages import page_of
from tests.rig import bits, psi_at, snapshots
from tests.traces.corridor import MIXED, NAMES, record, rows_of, site, write_truth
from v2ihil import (
    Config,
    Engine,
    Handover,
    IncompleteRecordingError,
    InputError,
    Recording,
    RunError,
    replay,
    verify,
)
from v2ihil.traces.changes import changed_settings
from v2ihil.traces.recorder import Recorder, files_of

POLL = 64


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """A line, a planar, a power-only and a snapshot unit, in several files."""
    folder = tmp_path_factory.mktemp("mixed")
    table = folder / "calibration.csv"
    table.write_text("element,gain_db,phase_deg\n" + "".join(f"{m},0,{m % 3}\n" for m in range(32)))
    units = [MIXED[0] | {"array": {"calibration": table}}, *MIXED[1:]]
    config = site(units).updated(daemon={"max_recording_bytes": 100_000})
    return record(folder / "run", config), config


@pytest.fixture(scope="module")
def misplaced(tmp_path_factory):
    """The second unit is 2 m and 0.1 rad from where the settings say."""
    folder = tmp_path_factory.mktemp("misplaced")
    fault = {"unit": "b", "x_error_m": 2, "mounting_error_rad": 0.1}
    config = site([{"name": "a", "x_m": -40}, {"name": "b"}], unit_faults=[fault], duration_s=3)
    return record(folder / "run", config), write_truth(folder / "truth.csv")


def summary_of(*arguments):
    return json.loads(command("replay", *arguments, "--json"))


def test_unlike_units_replay_to_the_bit_with_their_handovers(mixed):
    name, _ = mixed
    rows = rows_of(name)
    assert verify(name) == len(rows) and len(list(Recording(name).data_files())) > 1
    assert set(rows["decision"]["unit"]) == {0, 1, 2, 3} and rows["decision"]["handover"].any()
    shown = (rows["type"] == 2) & (rows["flags"] & POLL == 0) | (rows["decision"]["handover"] > 0)
    again = b"".join(bits(block.decisions) for block in replay(name))
    assert again == bits(rows["decision"][shown])


def test_the_dataset_has_a_sample_for_each_sounding_and_no_label_or_poll(mixed):
    name, _ = mixed
    rows, parts = rows_of(name), sorted(name.parent.glob("run*.sigmf-meta"), key=lambda p: p.stem)
    files = [sigmf.fromfile(str(part)) for part in parts]
    for file in files:
        file.validate()
    samples = np.concatenate([file.read_samples().reshape(-1, 16) for file in files])
    is_sounded = (rows["type"] == 2) & rows["samples"].any(axis=1)
    assert len(samples) == is_sounded.sum() < (rows["type"] == 2).sum()
    is_power, stored = rows["decision"]["unit"][is_sounded] == 2, rows["samples"][is_sounded]
    assert stored[is_power].imag.any() and (samples[is_power] == stored[is_power].real).all()
    assert (samples[~is_power] == stored[~is_power]).all()
    assert str(name.parent) not in parts[0].read_text()


def test_a_corridor_cut_short_or_altered_is_noticed(mixed, tmp_path):
    for source in Recording(mixed[0]).files():
        shutil.copy(source, tmp_path)
    name, whole = tmp_path / mixed[0].name, verify(mixed[0])
    data = next(Recording(name).data_files())
    stored, rows = data.read_bytes(), 0
    os.truncate(data, len(stored) - 10 * 128 - 5)
    with pytest.raises(IncompleteRecordingError, match="soundings it was closed with"):
        for block in Recording(name).blocks():
            rows += len(block)
    assert whole - 20 < rows <= whole - 11
    data.write_bytes(b"\x01" + stored[1:])
    with pytest.raises(RunError, match="has been altered"):
        verify(name)


def test_sixty_four_like_units_store_one_codebook(tmp_path):
    config = site([{"x_m": 50 * k} for k in range(64)]).updated(tracker={"max_vehicles": 4})
    recorder = Recorder(tmp_path / "run", Engine(config))
    recorder.open()
    recorder.close()
    recording = Recording(tmp_path / "run")
    assert [unit["codebook"] for unit in recording.fields["v2ihil:units"][1:]] == [0] * 63
    assert recording.engine().config.unit_names == config.unit_names


def test_a_recording_cannot_make_a_unit_read_a_file(mixed, tmp_path):
    document = json.loads(files_of(mixed[0])[0].read_text())
    document["global"]["v2ihil:config"]["units"][1]["beams"] = {"table": "beams.csv"}
    (tmp_path / "run.sigmf-meta").write_text(json.dumps(document))
    (tmp_path / "run.sigmf-data").touch()
    with pytest.raises(InputError, match="v2ihil:config is missing or damaged"):
        Recording(tmp_path / "run")


def test_the_summary_and_the_table_count_soundings_and_handovers_by_unit(mixed, tmp_path):
    name, rows = mixed[0], rows_of(mixed[0])
    truth = write_truth(tmp_path / "truth.csv")
    summary = summary_of(name, "--verify", "--out", tmp_path / "out.csv", "--truth", truth)
    units, decided = summary["units"], rows["decision"]
    counts = np.bincount(decided["unit"][rows["samples"].any(axis=1)], minlength=4).tolist()
    assert list(units) == [*NAMES, "far"] and [u["soundings"] for u in units.values()] == counts
    assert summary["soundings"] == sum(counts) and units["far"]["polls"] > 0
    assert (
        summary["handovers_better_rate"] == (decided["handover"] == Handover.BETTER_RATE).sum() > 0
    )
    assert sum(unit["served_share"] for unit in units.values()) == pytest.approx(1)
    assert summary["position_median_m"] < 0.5 and summary["psi_median_rad"] < 0.03
    table = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert list(table[0])[-4:] == ["x_std_m", "unit", "handover", "speed_std_mps"]
    changes = np.flatnonzero(np.diff([int(row["serving_unit"]) for row in table])) + 1
    assert changes.tolist() == [k for k, row in enumerate(table) if row["handover"] != "0"]
    assert "\x1b" not in command("replay", name)


def test_units_are_matched_by_name_and_their_own_settings_change_nothing(mixed):
    name, config = mixed
    units = [unit.model_dump(exclude_unset=True) for unit in reversed(config.units)]
    assert changed_settings(Recording(name), config.updated(units=units)) == {}
    with pytest.raises(InputError, match="no unit 'north'"):
        next(replay(name, Config(units=[{"name": "north"}])))
    units[1]["array"]["antennas"] = 8
    with pytest.raises(InputError, match=r"unit '=東': was made with another \[array\] antennas"):
        next(replay(name, config.updated(units=units)))


def test_a_unit_that_rested_as_recorded_is_not_warned_of_under_other_settings(mixed, tmp_path):
    (tmp_path / "all.toml").write_text("[corridor]\nlistening_units = 4\n")
    assert "warned_unit_silent" not in summary_of(mixed[0], "--config", tmp_path / "all.toml")


def test_replay_and_report_name_the_unit_that_went_silent(tmp_path):
    units = [{"name": name, "x_m": x_m} for name, x_m in (("a", -70), ("b", -40), ("c", 0))]
    config = site(units, unit_faults=[{"unit": "b", "silent_s": (0.5, 0.7)}], duration_s=0.9)
    name = record(tmp_path / "run", config)
    summary = summary_of(name)
    warned = {name: unit["warnings"] for name, unit in summary["units"].items()}
    assert warned == {"a": {}, "b": {"unit_silent": summary["warned_unit_silent"]}, "c": {}}
    command("report", name, "--out", tmp_path / "run.html")
    assert "unit silent</b> at <bdi>b</bdi> on" in (tmp_path / "run.html").read_text()


def test_a_wrong_pose_is_found_from_a_drive_and_mends_the_replay(misplaced, tmp_path):
    name, truth = misplaced
    printed = command("calibrate", name, "--truth", truth, "--unit", "B")
    (tmp_path / "pose.toml").write_text(printed)
    (unit,) = Config.load(tmp_path / "pose.toml").units
    assert unit.name == "b" and (unit.x_m, unit.y_m) == pytest.approx((2, 0), abs=0.2)
    assert unit.mounting_angle_rad == pytest.approx(0.1, abs=0.01)
    before = summary_of(name, "--truth", truth)
    after = summary_of(name, "--truth", truth, "--config", tmp_path / "pose.toml")
    assert after["position_p90_m"] < min(1, before["position_p90_m"] / 2)
    with pytest.raises(InputError, match="--unit: 'a', 'b'"):
        command("calibrate", name, "--truth", truth)


def test_one_unit_of_a_recording_or_of_the_settings_is_replayed_alone(mixed, tmp_path):
    name, rows = mixed[0], rows_of(mixed[0])
    (block, *_), own = replay(name, unit=1), rows["decision"]["unit"] == 1
    assert block.engine.config.unit_names == (NAMES[1],) and not block.decisions["handover"].any()
    assert summary_of(name, "--unit", 1)["soundings"] == (own & rows["samples"].any(axis=1)).sum()

    np.save(tmp_path / "foreign.npy", snapshots(np.full(60, psi_at(-5.0))))
    config = Config(units=[{"name": "a"}, {"name": "b", "x_m": 100}], beams={"design": "dft"})
    (block,) = replay(tmp_path / "foreign.npy", config, unit="b")
    assert block.decisions["x_m"][-1] == pytest.approx(95, abs=0.5)
    with pytest.raises(InputError, match="--unit: 'a', 'b'"):
        next(replay(tmp_path / "foreign.npy", config))


def test_the_report_shows_each_unit_apart_and_its_name_as_text(mixed):
    name, rows = mixed[0], rows_of(mixed[0])
    page, is_sounded = page_of(name), rows["samples"].any(axis=1)
    assert page.tiles["Soundings"] == f"{is_sounded.sum():,}"
    assert page.tiles["Handovers"] == str(np.count_nonzero(rows["decision"]["handover"]))
    assert {"SNR at each unit", "Beam of each unit", "Angle ψ at each unit"} < page.plots.keys()
    assert not {"Beam changes", "SNR of a beam on the car"} & page.plots.keys()
    for plot in ("The site", "From above", "Who listens and serves"):
        assert "<b>west</b>" in page.plots[plot] and "$mid$ ?[2J" in page.plots[plot]
    assert "far" in page.plots["The site"] and "far" not in page.plots["Who listens and serves"]
    assert ["0", "<b>west</b>", "$mid$ \\x1b[2J", "better rate"] in [row[1:] for row in page.rows]
    assert "handover: better rate" in page.words and "restart" not in page.events
    counts = [row[2] for row in page.rows if len(row) == 8][1:]
    units = rows["decision"]["unit"][is_sounded]
    assert counts == [str(count) for count in np.bincount(units, minlength=4)]
