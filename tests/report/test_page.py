import os
import threading

import numpy as np
import pytest
from typer.testing import CliRunner

from tests.earth_rig import MUNICH, NOON_S, degrees, nmea
from tests.live import LOCAL, Car, heads, serving
from tests.report.pages import Page, page_of, sweep_table
from tests.rig import QUICK, eventually, psi_at, snapshots
from v2ihil import (
    REPORT,
    Config,
    Daemon,
    InputError,
    RadioClient,
    RefusedError,
    Scene,
    replay,
    write_report,
)
from v2ihil.cli import application
from v2ihil.cli.radio import drive_scene
from v2ihil.report import page as page_module
from v2ihil.report import source

ROW_BYTES, RECORD_BYTES = 224, 192


@pytest.fixture(autouse=True)
def one_drive_drawn(monkeypatch):
    """Plots take most of the time."""
    monkeypatch.setattr(page_module, "DRAWN_DRIVES", 1)


def record(name, drive, config=LOCAL):
    with Daemon(config, name) as daemon, RadioClient(daemon.config, lockstep=True) as client:
        drive(client)
    return name


def test_a_recording_shows_what_was_done_to_the_daemon(tmp_path):
    def drive(client):
        car = Car(client, vehicle=17)
        assert car.is_held(300)
        silence = np.zeros((1, 4))
        client.sound(heads(2.9, 17, car.plan), silence)
        client.sound(heads(3.0, 17, car.plan), silence)
        with pytest.raises(RefusedError):
            client.sound(heads(3.005, 17, car.plan), np.nan * silence)
        car.drive(1)
        assert Car(client, vehicle=17).is_held(100)  # two are late before the engine starts again

    page = page_of(record(tmp_path / "run", drive))
    assert (page.tiles["Soundings"], page.tiles["Vehicles"]) == ("404", "1")
    assert page.tiles["Skipped inputs"] == "5"
    expected = {"found": "2", "restart": "1", "late": "3", "duplicate": "1", "refused": "1"}
    assert expected.items() <= page.events.items()
    assert ["300", "2.9", "17", "late", ""] in page.rows
    assert "NaN" in page.words and "clock started again" in page.words
    assert {
        "From above",
        "Track",
        "Beam changes",
        "Innovations",
        "Latency",
        "SNR",
    } <= page.plots.keys()
    assert all(link.startswith(("data:", "#")) for link in page.links)
    assert "script" not in page.tags and "cut short" not in page.words


def test_rotated_files_of_a_killed_daemon_read_as_one(tmp_path):
    small, name = LOCAL.updated(daemon={"max_recording_bytes": 1 << 16}), tmp_path / "run"
    last, rows_each = tmp_path / "run-0002.sigmf-records", (1 << 16) // ROW_BYTES
    with serving(tmp_path, small, "--record", name) as (_, config):
        with RadioClient(config, lockstep=True) as client:
            Car(client).drive(800)
        eventually(
            lambda: last.exists() and last.stat().st_size == (800 - 2 * rows_each) * RECORD_BYTES
        )
    content = bytearray(last.read_bytes()[:-9])
    content[50] ^= 1
    last.write_bytes(content)
    page = page_of(name)
    assert (page.tiles["Soundings"], page.events["damaged"]) == ("798", "1")
    assert "in 3 files" in page.words and "cut short" in page.words


def test_a_recording_is_replayed_only_if_its_settings_are_changed(tmp_path):
    name = record(tmp_path / "run", lambda client: Car(client).drive(200))

    def beams(config):
        rows = source.Source(name, config)
        return np.concatenate([block.rows["beam"] for block in rows])

    assert beams(Config().updated(beams={"size": 8})).max() < 8 < beams(Config()).max()
    meta, before = tmp_path / "run.sigmf-meta", beams(Config())
    assert '"hold_steps": 10' in meta.read_text()
    meta.write_text(meta.read_text().replace('"hold_steps": 10', '"hold_steps": 90'))
    assert (beams(Config()) == before).all()
    assert (np.concatenate([block.decisions["beam"] for block in replay(name)]) != before).any()
    assert "another [beams] size" in page_of(name, Config().updated(beams={"size": 8})).words


def test_a_long_trace_is_read_twice_to_the_same_row_while_it_grows(tmp_path, monkeypatch):
    name = record(tmp_path / "run", lambda client: Car(client).drive(50))
    monkeypatch.setattr(source, "KEPT_BYTES", 0)
    rows = source.Source(name, Config())
    first = [block.rows["time_s"].tolist() for block in rows]
    for path in (tmp_path / "run.sigmf-data", tmp_path / "run.sigmf-records"):
        path.write_bytes(2 * path.read_bytes())
    assert [block.rows["time_s"].tolist() for block in rows] == first
    assert len(first[0]) == 50


def test_snapshots_give_the_snr_that_they_were_made_with(tmp_path):
    np.save(tmp_path / "car.npy", snapshots(psi_at(-20 + 0.1 * np.arange(400)), snr=1.0))
    arguments = [
        "report",
        f"{tmp_path}/car.npy",
        "--start=-20,8.5,10",
        f"--out={tmp_path}/car.html",
    ]
    done = CliRunner().invoke(application(arguments), arguments)
    assert (done.exit_code, done.stdout) == (0, "") and "car.html" in done.stderr
    page = Page(tmp_path / "car.html")
    assert float(page.tiles["Median SNR"].split()[0]) == pytest.approx(10 * np.log10(64), abs=1.5)
    assert page.tiles["Tracking"] == "100%"
    assert "Latency" not in page.texts["h2"]


def test_names_stay_text(tmp_path):
    names = [
        "</h2><script>alert(1)</script>",
        r"$\frac{1$ ${title}",
        '"><img src=x>&amp;',
        "a\u202eb",
    ]
    table, patterns, _ = sweep_table(tmp_path, [*names, "x" * 200], "<svg onload=a>$body.csv")
    page = page_of(table, patterns=patterns)
    assert not page.tags & {"script", "svg"} and "x" not in page.links
    assert page.texts["h1"] == [table.name]
    shown = {row[0] for row in page.rows if len(row) == 9}
    assert shown == {"vehicle", *names[:3], r"a\u202eb", "x" * 59 + "…"}
    assert "after 1699999999.9" in page.plots["Chosen beam over the power map"]

    page = page_of(table, patterns=patterns, vehicles=[names[1]])
    assert f"Vehicle {names[1]}" in page.texts["h2"] and page.tiles["Soundings"] == "40"


def test_cars_keep_their_names_and_the_counts_are_those_of_replay(tmp_path):
    def drive(client):
        for vehicle in (4, 9):
            client.report(np.array([(vehicle, 0, 0, -20, 8.5, 5, 0, 0, 0)], REPORT))
            Car(client, vehicle).drive(100)

    name = record(tmp_path / "run", drive, LOCAL.updated(daemon={"vehicle_names": {9: "red car"}}))
    replayed = np.concatenate([block.decisions for block in replay(name)])
    switches = np.count_nonzero(replayed["reason"][replayed["vehicle"] == 9])
    page = page_of(name, vehicles=["red car", 9])
    assert (page.tiles["Soundings"], page.tiles["Beam switches"]) == ("100", str(switches))
    assert "Vehicle red car" in page.texts["h2"] and f"{switches} beam switches" in page.words


def test_the_truth_gives_errors_and_a_wrong_clock_shows(tmp_path):
    np.save(tmp_path / "car.npy", snapshots(psi_at(-20 + 0.1 * np.arange(400))))
    log = tmp_path / "drive.nmea"
    log.write_text("".join(nmea(NOON_S + t, *degrees(10 * t - 20, 8.5)) for t in range(-1, 6)))
    options = {"start": (-20, 8.5, 10), "truth": log, "truth_offset_s": 0.5 - NOON_S}
    page = page_of(tmp_path / "car.npy", MUNICH, **options)
    errors = next(row for row in page.rows if row[0] == "x")
    assert float(errors[1].removesuffix(" m")) == pytest.approx(5, abs=0.5)  # 0.5 s at 10 m/s
    assert "Check --truth-offset" in page.words and "400 tracked soundings" in page.words
    assert {"Distance from the truth", "Angle ψ"} <= page.plots.keys()


@pytest.mark.parametrize("is_free", [False, True])
def test_a_planar_array_shows_its_map_or_its_angles_and_each_warning(tmp_path, is_free):
    (tmp_path / "lanes.csv").write_text("x_m,y_m\n-40,8.5\n0,8.5\n40,20")
    road = {"motion": "free"} if is_free else {"map": tmp_path / "lanes.csv"}
    scene = {"start_x_m": -20, "duration_s": 1.5, "report": "none", "dc_offset_db": 15}
    config = LOCAL.updated(array={"rows": 8}, road=road, scene=scene)
    with Daemon(config, tmp_path / "run") as daemon:
        drive_scene(Scene(config), daemon.config, True, timeout_s=30)
    (tmp_path / "lanes.csv").unlink()  # the recording holds the map
    page = page_of(tmp_path / "run")
    metres, angles = {"From above", "Track", "Track in y"}, {"Angle ψ", "Angle ψ of the rows"}
    assert page.plots.keys() & (metres | angles) == (angles if is_free else metres)
    assert ("lanes" in page.words) != is_free and "8 x 8 antennas" in page.words
    assert "Warning: DC offset" in page.words and "DC correction" in page.words
    assert "DC offset" in page.plots["Status and events"]


def test_real_sweeps_agree_with_replay(tmp_path, shared_data):
    table, patterns = (
        shared_data / "deepsense" / name for name in ("scenario7.csv", "patterns.csv")
    )
    write_report(table, tmp_path / "page.html", patterns=patterns, probes=6)
    losses = [block.sweeps.loss_db for block in replay(table, patterns=patterns, probes=6)]
    assert (
        Page(tmp_path / "page.html").tiles["Mean loss"] == f"{np.nanmean(np.hstack(losses)):.2f} dB"
    )


def test_an_empty_trace_says_so(tmp_path):
    page = page_of(record(tmp_path / "run", lambda client: None))
    assert "is empty" in page.words and page.tiles["Soundings"] == "0" and not page.plots


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("rows", "scale"), [(200, 1), (1, 1), (20, np.nan)])
def test_a_trace_with_no_car_says_so(tmp_path, rows, scale):
    np.save(tmp_path / "noise.npy", scale * snapshots(np.zeros(rows), snr=0))
    page = page_of(tmp_path / "noise.npy", QUICK)
    assert "No car was ever found" in page.words and page.tiles["Soundings"] == str(rows)
    assert "Track" not in page.plots and "Status and events" in page.plots


def test_bad_input_is_named_and_loses_nothing(tmp_path):
    table, patterns, _ = sweep_table(tmp_path, ["a"])
    name, out = record(tmp_path / "run", lambda client: Car(client).drive(3)), tmp_path / "old.html"
    out.write_text("kept")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for trace, target, options, words in [
        (table, table, {"patterns": patterns}, "is an input"),
        (table, patterns, {"patterns": patterns}, "is an input"),
        (name, tmp_path / "run.sigmf-data", {}, "a recording"),
        (name, tmp_path / "absent" / "page.html", {}, "cannot be written"),
        (name, tmp_path / "page.pdf", {}, r"\.pdf is not a format"),
        (name, out, {"truth": out}, "is an input"),
        (name, out, {"truth_offset_s": 2}, "Give it with --truth"),
        (name, out, {"start": (0, 8, 0)}, "Leave out --start"),
        (name, out, {"probes": 2}, "not a table"),
        (name, out, {"vehicles": [0, 5]}, "no vehicle '5'"),
        (table, out, {"patterns": patterns, "vehicles": ["b"]}, "no vehicle 'b'"),
        (tmp_path / "absent.csv", out, {}, "absent.csv"),
    ]:
        with pytest.raises(InputError, match=words):
            write_report(trace, target, **options)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_pipe_that_is_too_long_to_keep_is_refused_and_not_waited_for(tmp_path, monkeypatch):
    table, patterns, _ = sweep_table(tmp_path, ["a"])
    os.mkfifo(pipe := tmp_path / "pipe.csv")
    monkeypatch.setattr(source, "KEPT_BYTES", 0)
    threading.Thread(target=pipe.write_bytes, args=[table.read_bytes()], daemon=True).start()
    with pytest.raises(InputError, match="is a pipe"):
        page_of(pipe, patterns=patterns)
