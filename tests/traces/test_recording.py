import json
import os

import numpy as np
import pytest
import sigmf

from tests.live import LOCAL, Car, heads
from tests.power_rig import write_table
from tests.rig import bits
from v2ihil import (
    Config,
    Daemon,
    Engine,
    InputError,
    RadioClient,
    Recording,
    RefusedError,
    RunError,
    Scene,
    Warnings,
    design_codebook,
    replay,
    verify,
)
from v2ihil.beams.patterns import Patterns
from v2ihil.core._engine import explain_warning
from v2ihil.sim.live import LiveRadio
from v2ihil.traces.changes import changed_settings
from v2ihil.traces.layout import FORMAT_VERSION
from v2ihil.traces.provenance import describe, recorded_engine


def record(name, **sections):
    config = LOCAL.updated(scene={"duration_s": 1, "cars": 2}, beams={"design": "dft"})
    config = config.updated(**sections)
    with Daemon(config, name) as daemon, RadioClient(daemon.config, lockstep=True) as client:
        LiveRadio(Scene(config), client, lockstep=True).run()
    return name


def rows_of(name):
    return np.concatenate([block.view("u1") for block in Recording(name).blocks()]).view(
        Recording(name).dtype
    )


def replayed(name, **sections):
    return np.concatenate([block.decisions for block in replay(name, Config().updated(**sections))])


@pytest.mark.parametrize(
    "sections",
    [
        {},
        {"sounding": {"kind": "snapshot"}, "scene": {"report": "none"}},
        {"sounding": {"kind": "powers"}},
        {"sounding": {"kind": "combined"}, "tracker": {"kind": "paper"}},
        {"pilot": {"kind": "zadoff-chu"}},
        {"array": {"antennas": 16, "rows": 4, "tilt_rad": 0.3}, "road": {"motion": "free"}},
        {"array": {"antennas": 24, "rf_chains": 3, "connection": "sub", "dead_elements": [2]}},
    ],
    ids=str,
)
def test_every_kind_of_run_replays_to_the_bit(tmp_path, sections):
    name = record(tmp_path / "run", **sections)
    rows = rows_of(name)
    assert verify(name) == len(rows) >= 200
    assert bits(replayed(name)) == bits(rows["decision"][rows["type"] == 2])


def test_refusals_and_releases_are_replayed_too(tmp_path):
    with (
        Daemon(LOCAL, tmp_path / "run") as daemon,
        RadioClient(daemon.config, lockstep=True) as client,
    ):
        car = Car(client)
        car.drive(30)
        with pytest.raises(RefusedError):
            client.sound(heads(0.305), np.full((1, 4), np.nan))
        client.release([0])
        car.drive(30)
    assert verify(tmp_path / "run") == 62


def test_a_recording_needs_none_of_the_files_that_its_settings_named(tmp_path):
    table = tmp_path / "calibration.csv"
    table.write_text("element,gain_db,phase_deg\n" + "".join(f"{m},0,{m * m}\n" for m in range(64)))
    name = record(tmp_path / "run", array={"calibration": table})
    table.unlink()
    assert verify(name) > 200
    assert str(tmp_path) not in (tmp_path / "run.sigmf-meta").read_text()


def test_one_altered_bit_in_any_part_of_a_row_fails_verification(tmp_path):
    name = record(tmp_path / "run")
    places = [("data", 148 * 32 + byte) for byte in (0, 13, 31)]  # two reports have no samples
    for suffix, at in places + [("records", 150 * 192 + byte) for byte in (0, 48, 140, 169, 178)]:
        file = tmp_path / f"run.sigmf-{suffix}"
        whole = file.read_bytes()
        file.write_bytes(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
        with pytest.raises(RunError, match="row 150 has been altered"):
            verify(name)
        file.write_bytes(whole)


@pytest.mark.parametrize("kind", ["chains", "powers"])
def test_the_sigmf_package_reads_only_radio_samples_and_the_drives_length(tmp_path, kind):
    name = record(tmp_path / "run", sounding={"kind": kind})
    rows, opened = rows_of(name), sigmf.fromfile(tmp_path / "run")
    opened.validate()
    sent = rows["samples"][rows["type"] == 2]
    np.testing.assert_array_equal(opened.read_samples(), sent.real if kind == "powers" else sent)
    assert opened.sample_count == 202
    assert opened.sample_count / opened.get_global_field("core:sample_rate") == pytest.approx(1.01)


def test_samples_that_are_not_finite_stay_out_of_the_dataset(tmp_path):
    with (
        Daemon(LOCAL, tmp_path / "run") as daemon,
        RadioClient(daemon.config, lockstep=True) as client,
        pytest.raises(RefusedError),
    ):
        client.sound(heads(0.0), np.array([[np.nan, 3e38 + 2j, -0.0, -np.inf]]))
    assert sigmf.fromfile(tmp_path / "run").read_samples().tolist() == [[0, 2j, 0, 0]]
    values = rows_of(tmp_path / "run")["samples"].view(np.float32)
    np.testing.assert_array_equal(values, [[np.nan, 0, np.nan, 2, 0, 0, np.nan, 0]])
    assert verify(tmp_path / "run") == 1


def test_a_recording_without_its_records_says_so(tmp_path):
    name = record(tmp_path / "run", scene={"duration_s": 0.1})
    (tmp_path / "run.sigmf-records").unlink()
    with pytest.raises(InputError, match=r"run\.sigmf-records: is missing"):
        verify(name)


def test_a_decision_that_does_not_come_out_again_fails_verification(tmp_path):
    name, meta = record(tmp_path / "run"), tmp_path / "run.sigmf-meta"
    document = json.loads(meta.read_text())
    document["global"]["v2ihil:config"]["road"]["rsu_height_m"] = 7.51
    meta.write_text(json.dumps(document))
    with pytest.raises(RunError, match="row 0 gives another decision"):
        verify(name)


def test_long_runs_rotate_and_replay_as_one(tmp_path):
    limit, scene = {"max_recording_bytes": 1 << 16}, {"cars": 10}
    name = record(tmp_path / "run", daemon=limit, scene=scene)
    sizes = [
        data.stat().st_size + data.with_suffix(".sigmf-records").stat().st_size
        for data in Recording(name).data_files()
    ]
    assert len(sizes) == 4 and max(sizes) <= 1 << 16
    assert verify(name) == 10 + 10 * 101
    assert bits(replayed(name)) == bits(replayed(record(tmp_path / "one", scene=scene)))
    with pytest.raises(InputError, match="Name the first"):
        verify(tmp_path / "run-0001")


@pytest.fixture
def parts(tmp_path):
    return record(tmp_path / "run", scene={"cars": 50}, daemon={"max_recording_bytes": 1 << 18})


def test_a_numbered_copy_is_not_taken_for_a_part(tmp_path):
    name = record(tmp_path / "run")
    rows = verify(name)
    for suffix in (".sigmf-meta", ".sigmf-data", ".sigmf-records"):
        os.link(f"{name}{suffix}", f"{name}-2{suffix}")
    assert verify(name) == rows


def test_a_later_part_finds_the_cars_that_were_being_followed(parts):
    anew, whole = replayed(f"{parts}-0001")[-50:], replayed(parts)[-50:]
    assert (anew["status"] == 1).mean() > 0.98
    assert np.median(np.abs(anew["psi_rad"] - whole["psi_rad"])) < 0.005


@pytest.mark.parametrize("key", ["calibration", "table"])
def test_a_file_counts_as_a_changed_setting_only_if_it_says_something_else(tmp_path, key):
    def settings(name, seed):
        if key == "table":
            design_codebook(LOCAL.updated(beams={"size": 30 + seed})).save(tmp_path / f"{name}.npz")
            return {"beams": {"table": tmp_path / f"{name}.npz"}}
        rows = "".join(f"{m},0,{seed * m}\n" for m in range(64))
        (tmp_path / f"{name}.csv").write_text("element,gain_db,phase_deg\n" + rows)
        return {"array": {"calibration": tmp_path / f"{name}.csv"}}

    name = record(tmp_path / "run", sounding={"kind": "snapshot"}, **settings("used", 1))
    assert not changed_settings(Recording(name), Config().updated(**settings("copy", 1)))
    assert changed_settings(Recording(name), Config().updated(**settings("other", 2)))


@pytest.mark.parametrize("existing", ["run.sigmf-meta", "run.sigmf-data", "run-0001.sigmf-data"])
def test_a_recording_is_never_overwritten(tmp_path, existing):
    (tmp_path / existing).write_text("kept")
    with pytest.raises(InputError, match="never overwritten"):
        Daemon(LOCAL, tmp_path / "run")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept"]


def test_other_settings_can_be_tried_where_the_samples_allow(tmp_path):
    chains = record(tmp_path / "chains")
    before, after = replayed(chains), replayed(chains, beams={"design": "rate", "size": 48})
    assert (before["x_m"] == after["x_m"]).all() and (before["beam"] != after["beam"]).any()
    with pytest.raises(InputError, match=r"\[array\] phase_bits"):
        replayed(chains, array={"phase_bits": 2})

    whole = record(tmp_path / "whole", sounding={"kind": "snapshot"})
    before = replayed(whole)
    for sections in ({"array": {"rf_chains": 2}}, {"tracker": {"kind": "paper"}}):
        assert 0 < np.abs(replayed(whole, **sections)["psi_rad"] - before["psi_rad"]).max() < 0.02


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("v2ihil:version", FORMAT_VERSION + 1, "newer v2ihil"),
        ("v2ihil:config", None, "damaged"),
        ("v2ihil:config", {"array": {"calibration": "/dev/zero"}}, "damaged"),
        ("v2ihil:config", {"array": {"antennas": 0}}, "antennas"),
        ("v2ihil:sample_channels", 5, "damaged"),
        ("v2ihil:codebook", "AAAA", "run.sigmf-meta"),
        ("v2ihil:element_gains", [[1, 0]], "damaged"),
    ],
)
def test_damaged_metadata_is_named(tmp_path, key, value, words):
    name, meta = record(tmp_path / "run", scene={"duration_s": 0.1}), tmp_path / "run.sigmf-meta"
    document = json.loads(meta.read_text())
    document["global"][key] = value
    meta.write_text(json.dumps(document))
    with pytest.raises(InputError, match=words):
        verify(name)


def write_site(folder):
    """Settings that name a file of every kind that an engine is made from."""
    (folder / "lanes.csv").write_text(
        "lane,x_m,y_m\nnear,-90,8.5\nnear,90,8.5\nfar,-90,12\nfar,90,12\n"
    )
    angles_deg = np.arange(-90, 91, 5)
    phases = np.pi * np.outer(np.sin(np.radians(angles_deg)), range(8)) + 0.02 * np.cos(range(8))
    header = ["angle_deg", *(f"{part}_{m}" for part in ("re", "im") for m in range(8))]
    write_table(folder / "chamber.csv", header, np.c_[angles_deg, np.cos(phases), np.sin(phases)])
    return {
        "array": {"antennas": 8, "rf_chains": 2, "responses": folder / "chamber.csv"},
        "road": {"map": folder / "lanes.csv", "origin_deg": (48.1, 11.5)},
        "units": [{"name": "north", "x_m": 3.0, "height_m": 6.0}],
        "daemon": {"vehicle_names": {0: "red car"}},
    }


def test_a_recording_holds_its_unit_lanes_responses_and_names(tmp_path):
    site = write_site(tmp_path)
    name, used = (
        record(tmp_path / "run", **site),
        Engine(LOCAL.updated(**site, beams={"design": "dft"})),
    )
    assert not changed_settings(Recording(name), Config().updated(**site))
    assert list(changed_settings(Recording(name), Config().updated(units=[{}]))) == ["units"]
    for file in tmp_path.glob("*.csv"):
        file.unlink()
    recording = Recording(name)
    engine = recording.engine()
    assert verify(name) > 200 and recording.names == {0: "red car"}
    assert (engine.config.units[0].x_m, engine.lanes.names) == (3, ("near", "far"))
    np.testing.assert_array_equal(engine.hardware.responses, used.hardware.responses)
    (block,) = replay(name, Config().updated(tracker={"coast_s": 1}))
    np.testing.assert_array_equal(block.engine.lanes.lines[1], [[-90, 12], [90, 12]])


def test_a_recording_holds_a_planar_arrays_measured_patterns(tmp_path):
    config = LOCAL.updated(array={"antennas": 16, "rows": 4}, sounding={"kind": "powers"})
    patterns = Patterns(np.random.default_rng(0).random((16 * 32, 5), np.float32), np.arange(5), 16)
    fields = json.loads(json.dumps(describe(Engine(config, patterns))))
    stored = recorded_engine(fields, "run").patterns
    assert stored.rows == 16 and np.array_equal(stored.gains, patterns.gains)


def test_two_front_ends_on_one_vehicle_are_replayed_and_counted(tmp_path, command):
    with (
        Daemon(LOCAL, tmp_path / "run") as daemon,
        RadioClient(daemon.config, lockstep=True) as one,
        RadioClient(daemon.config, lockstep=True) as other,
    ):
        for step in range(20):
            (other if step % 2 else one).sound(heads(0.01 * step), np.ones((1, 4)))
    warned = np.count_nonzero(rows_of("run")["decision"]["warnings"] & Warnings.TWO_FRONT_ENDS)
    done = command("replay", "run", "--verify", "--json")
    assert json.loads(done.stdout)["warned_two_front_ends"] == warned > 10
    assert done.stderr.count(explain_warning(Warnings.TWO_FRONT_ENDS)) == 1


def test_a_recording_with_no_rows_gives_a_track_with_no_rows(tmp_path, command):
    Daemon(LOCAL, tmp_path / "run").close()
    for out in ("track.csv", "track.npz", "track.mat"):
        command("replay", "run", "--out", out)
    assert (tmp_path / "track.csv").read_text().count("\n") == 1
    with np.load("track.npz") as arrays:
        assert arrays["x_m"].shape == (0,)
