"""The commands of the first hour, as a user types them."""

import csv
import json
import subprocess
import sys

import numpy as np
import pytest

from tests.live import LOCAL, serving, write_settings
from tests.rig import COMMAND, psi_at, run, snapshots
from v2ihil import InputError, Result, Status, replay

HEADER = "time_s,vehicle,status,x_m,y_m,speed_mps,accel_mps2,psi_rad,psi_std_rad,beam"
HEADER += ",warnings,y_std_m,psi_row_rad,psi_row_std_rad,serving_unit,x_std_m,speed_std_mps"


@pytest.fixture
def result_of(command):
    return lambda *arguments: json.loads(command(*arguments, "--json").stdout)


def test_a_recorded_demo_verifies_until_a_sample_is_altered(tmp_path, command, result_of):
    name, out = tmp_path / "demo", tmp_path / "track.csv"
    done = command("demo", "--record", name, "--lockstep", "--json")
    summary = json.loads(done.stdout)
    assert all(f"{name}.sigmf-{end}" in done.stderr for end in ("meta", "data", "records"))
    assert summary["pointing_gain"] > 0.95 and summary["soundings"] > 300
    replayed = result_of("replay", name, "--verify", "--out", out)
    header, *rows = out.read_text().splitlines()
    assert header == HEADER and len(rows) == replayed["soundings"] == replayed["verified"]
    for count in ("soundings", "beam_switches"):
        assert summary[count] == replayed[count]
    with pytest.raises(InputError, match="never overwritten"):
        command("demo", "--record", name)
    (tmp_path / "other.toml").write_text("road.lane_offset_m = 12")
    with pytest.raises(InputError, match="Verify without it"):
        command("replay", name, "--verify", "--config", tmp_path / "other.toml")

    values = np.fromfile(f"{name}.sigmf-data", np.complex64)
    values[199 * 4] *= 1.001
    values.tofile(f"{name}.sigmf-data")
    done = run("replay", name, "--verify")
    assert done.returncode == 1 and "row 200 has been altered" in done.stderr


def test_cars_keep_the_files_numbers_and_names_in_every_output(tmp_path, command):
    cars = {"1": -40, "红车": -20, "=2+2": 10, "4000000000": 30}
    rows = [f"{name},{t},{x + 10 * t},8.5" for name, x in cars.items() for t in (0, 0.3)]
    (tmp_path / "cars.csv").write_text("\n".join(["id,t,x,y", *rows]), "gbk")
    (tmp_path / "s.toml").write_text('beams.design = "dft"')
    options = ("--traffic", "cars.csv", "--encoding", "gbk", "--config", "s.toml")
    command("demo", *options, "--record", "run")
    for out in ("track.csv", "track.npz"):
        command("replay", "run", "--out", out)
    written = list(csv.DictReader((tmp_path / "track.csv").read_text().splitlines()))
    assert [row["vehicle"] for row in written[:4]] == ["1", "红车", "'=2+2", "4000000000"]
    with np.load("track.npz") as arrays:
        first = dict(zip(arrays["vehicle"][:4], arrays["x_m"], strict=False))
    assert first == pytest.approx(cars, abs=0.5)
    assert next(replay("run")).decisions["vehicle"][:4].tolist() == [1, 0, 2, 4_000_000_000]


@pytest.mark.parametrize("name", ["drive1", "drive2", "drive7"])
def test_ray_traced_drives_over_sockets(shared_data, tmp_path, name, result_of):
    config = LOCAL.updated(
        road={"rsu_height_m": 3.4, "lane_offset_m": 18}, scene={"element_snr_db": 0}
    )
    rays, settings = (
        shared_data / "raytraced" / f"{name}.csv",
        write_settings(tmp_path / "s.toml", config),
    )
    assert (
        result_of("demo", "--config", settings, "--rays", rays, "--lockstep")["pointing_gain"]
        >= 0.95
    )


def test_serve_and_radio_carry_real_traffic(shared_data, tmp_path, result_of):
    traffic = shared_data / "ngsim" / "US101-3_3.csv"
    with serving(tmp_path) as (_, config):
        settings = write_settings(tmp_path / "radio.toml", config)
        summary = result_of("radio", "--config", settings, "--traffic", traffic, "--lockstep")
    assert summary["pointing_gain"] > 0.99 and summary["cars"] > 5 and not summary["cars_lost"]


def test_a_radio_with_no_daemon_says_so(tmp_path):
    config = LOCAL.updated(daemon={"soundings": f"ipc://{tmp_path}/nobody"})
    done = run("radio", "--config", write_settings(tmp_path / "s.toml", config), "--timeout", 0.2)
    assert done.returncode == 1 and "v2ihil serve" in done.stderr


@pytest.fixture
def trace(tmp_path):
    fields = {"core:datatype": "cf32_le", "core:num_channels": 64, "core:sample_rate": 50}
    (tmp_path / "drive.sigmf-meta").write_text(json.dumps({"global": fields, "captures": []}))
    snapshots(psi_at(-30 + 0.4 * np.arange(150))).tofile(tmp_path / "drive.sigmf-data")
    return tmp_path / "drive.sigmf-meta"


@pytest.mark.parametrize("start", [[], ["--start", "-31,8,19.5"]])
def test_replays_plain_sigmf(trace, tmp_path, start, result_of):
    result_of("replay", trace, "--out", tmp_path / "track.csv", *start)
    rows = list(csv.DictReader((tmp_path / "track.csv").read_text().splitlines()))
    assert [float(row["time_s"]) for row in rows] == pytest.approx(0.02 * np.arange(150))
    assert rows[0]["status"] == ("tracking" if start else "searching")
    assert float(rows[-1]["psi_rad"]) == pytest.approx(psi_at(29.6), abs=0.01)
    assert float(rows[-1]["speed_mps"]) == pytest.approx(20, abs=2)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (
            "demo --config typo.toml",
            "typo.toml: [array] antenas is not a setting. Did you mean antennas?",
        ),
        ("demo --config absent.toml", "absent.toml"),
        ("demo --traffic typo.toml", "typo.toml"),
        ("demo --record absent/run", "cannot be written"),
        ("demo --record .", "is a folder"),
        ("replay absent", "absent"),
        (f"replay drive --out {'x' * 300}", "too long"),
        ("replay drive --config small.toml", "has 64 channels. Set antennas = 64"),
        ("replay drive --start 1,2", "--start=-50,8.5,19.4"),
        ("replay drive --out track.pdf", "End the name in .csv"),
        ("replay drive --out track.geojson", "origin_deg"),
        ("replay drive --truth-offset 2", "Give it with --truth"),
        ("replay drive --variable y", "Leave out --variable"),
        ("replay drive --probes 2", "is not a table of sweeps"),
        ("replay typo.toml", "--datatype"),
        ("demo --traffic typo.toml --encoding klingon", "is no encoding"),
        ("replay drive --verify", "--record"),
        ("replay drive --out drive.sigmf-data", "drive.sigmf-data"),
    ],
)
def test_bad_input_gets_one_message_and_changes_nothing(trace, tmp_path, command, arguments, words):
    (tmp_path / "typo.toml").write_text("[array]\nantenas = 32\n")
    (tmp_path / "small.toml").write_text("[array]\nantennas = 32\n")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError) as refusal:
        command(*arguments.split())
    assert words in str(refusal.value) and "\n" not in str(refusal.value)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("line", ['"\\u001b[31mx" = 1', 'calibration = "\\u001b[31mx.csv"'])
def test_bad_input_exits_2_and_sends_no_escape_to_the_terminal(tmp_path, line):
    (tmp_path / "s.toml").write_text(f"[array]\n{line}")
    done = run("codebook", "--config", "s.toml", "--out", "beams.csv", cwd=tmp_path)
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)
    assert "\\x1b[31mx" in done.stderr and "\x1b" not in done.stderr


def test_no_output_replaces_a_file_that_was_read(trace, tmp_path, command):
    document = json.loads(trace.read_text())
    document["global"]["core:dataset"] = "raw.bin"
    trace.write_text(json.dumps(document))
    trace.with_suffix(".sigmf-data").rename(tmp_path / "raw.bin")
    (tmp_path / "s.toml").write_text('beams.table = "lab.csv"')
    (tmp_path / "lab.csv").write_text("kept")
    for name, out in [("replay", "raw.bin"), ("replay", "lab.csv"), ("report", "raw.bin")]:
        with pytest.raises(InputError, match="is an input"):
            command(name, "drive", "--config", "s.toml", "--out", out)


def test_output_to_a_redirected_stdout_is_appended(trace, tmp_path):
    (tmp_path / "log").write_text("kept\n")
    with (tmp_path / "log").open("a") as log:
        subprocess.run([*COMMAND, "replay", trace, "--out", "/dev/stdout"], stdout=log, check=True)
    kept, header, *rows = (tmp_path / "log").read_text().splitlines()
    assert (kept, header) == ("kept", HEADER)
    assert {row.count(",") for row in rows} == {HEADER.count(",")}


def test_the_track_coasts_through_rows_of_nan(trace, command):
    values = np.fromfile(trace.with_suffix(".sigmf-data"), np.complex64).reshape(-1, 64)
    values[60:90, 5] = np.nan
    values.tofile(trace.with_suffix(".sigmf-data"))
    (block,) = replay(trace)
    assert np.flatnonzero(block.decisions["result"] == Result.BAD_VALUE).tolist() == [
        *range(60, 90)
    ]
    assert block.decisions["status"][89] == Status.COASTING
    assert block.decisions["x_m"][89] == pytest.approx(-30 + 0.4 * 89, abs=1.5)
    assert "30 refused. One of the samples" in command("replay", trace).stderr


def test_the_daemon_loads_neither_the_simulator_nor_plotting():
    program = "import sys, v2ihil.cli.serve, v2ihil; v2ihil.Engine(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "v2ihil.stream.daemon" in loaded
    assert not {"v2ihil.sim", "v2ihil.report", "matplotlib"} & set(loaded)
