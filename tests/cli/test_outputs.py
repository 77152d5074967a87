"""Every command's output: what it may replace, and what a replaced file keeps."""

import os
import shutil
import signal
import stat
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.live import LOCAL, heads
from tests.rig import COMMAND, eventually, snapshots
from v2ihil import Daemon, InputError, RadioClient, design_codebook
from v2ihil.files.writing import write_whole

SITE = '[array]\nantennas = 8\nrf_chains = 2\n[beams]\ndesign = "dft"\n'
COMMANDS = {
    "replay": ("replay still.npy --config site.toml --out", ".csv"),
    "report": ("report still.npy --config site.toml --out", ".html"),
    "codebook": ("codebook --config site.toml --out", ".npz"),
    "calibrate": ("calibrate still.npy --config site.toml --angle 0 --out", ".csv"),
    "evaluate": ("evaluate site.toml --workers 1 --out", ".json"),
}


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recording")
    config = LOCAL.updated(daemon={"max_recording_bytes": 1 << 16})
    with Daemon(config, folder / "drive") as daemon, RadioClient(daemon.config) as client:
        client.sound(heads(0.0, range(400)), np.ones((400, 4)))
    return folder


@pytest.fixture
def umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


@pytest.fixture(params=COMMANDS)
def output(request, command, umask):
    """The path that a command writes, and a function that runs it."""
    words, suffix = COMMANDS[request.param]
    campaign = "[scene]\nduration_s = 1.0\n[campaign]\ndrives = 2\n" * (request.param == "evaluate")
    Path("site.toml").write_text(SITE + campaign)
    np.save("still.npy", snapshots(np.zeros(300), snr=100, antennas=8))
    return Path(f"out{suffix}"), lambda: command(*words.split(), f"out{suffix}")


def mode_of(path):
    return stat.S_IMODE(path.stat().st_mode)


def test_a_linked_private_file_is_replaced_and_stays_linked_and_private(output):
    out, write = output
    (target := Path("private")).touch(0o600)
    out.symlink_to(target)
    os.link(target, "backup")
    write()
    assert out.is_symlink() and target.stat().st_size and mode_of(target) == 0o600
    assert not Path("backup").read_bytes()


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_the_settings_are_not_replaced_under_another_name(output, link):
    out, write = output
    link("site.toml", out)
    with pytest.raises(InputError, match="is an input"):
        write()
    assert out.samefile("site.toml") and out.read_text().startswith(SITE)


@pytest.mark.parametrize("name", ["a.sigmf-records", "a.SIGMF-DATA", "unit.key_secret"])
def test_no_recording_or_key_is_replaced_through_a_chain_of_links(output, name):
    out, write = output
    Path("stored").write_text("kept")
    Path(name).symlink_to("stored")
    out.symlink_to(name)
    with pytest.raises(InputError, match="a recording"):
        write()
    assert Path("stored").read_text() == "kept"


@pytest.mark.parametrize("link", [os.symlink, os.link])
@pytest.mark.parametrize("words", ["replay drive", "report drive", "calibrate drive --angle 0"])
def test_no_file_of_the_recording_being_read_is_replaced(command, recording, link, words):
    shutil.copytree(recording, ".", dirs_exist_ok=True)
    files = {path: path.read_bytes() for path in Path().glob("drive*")}
    assert len(files) == 6
    for path in files:
        link(path, out := Path("out.html" if "report" in words else "out.csv"))
        with pytest.raises(InputError, match="a recording"):
            command(*words.split(), "--out", out)
        out.unlink()
    assert files == {path: path.read_bytes() for path in files}


def test_no_channel_of_a_raw_trace_is_replaced_but_a_numbered_output_is(command):
    for name in ("ch0.cf32", "ch1.cf32", "run1.csv", "run2.csv"):
        Path(name).write_text("time_s\n")
    Path("out.csv").symlink_to("ch1.cf32")
    with pytest.raises(InputError, match="is an input"):
        command("replay", "ch0.cf32", "--out", "out.csv")
    with pytest.raises(InputError, match=r"^run1\.csv"):
        command("replay", "run1.csv", "--out", "run2.csv")


def test_saving_from_python_spares_a_recording_too(tmp_path):
    (tmp_path / "beams.npz").symlink_to("drive-0001.sigmf-data")
    with pytest.raises(InputError, match="a recording"):
        design_codebook(LOCAL).save(tmp_path / "beams.npz")
    assert not (tmp_path / "drive-0001.sigmf-data").exists()


def test_a_loop_of_links_is_refused(tmp_path):
    (tmp_path / "a").symlink_to("a")
    with pytest.raises(InputError, match="cannot be written"):
        write_whole(tmp_path / "a", b"")


def test_a_new_file_follows_the_umask_and_an_old_one_keeps_its_mode(tmp_path, umask):
    write_whole(path := tmp_path / "a", b"1")
    assert mode_of(path) == 0o644
    path.chmod(0o660)
    os.utime(path, (0, 0))
    write_whole(path, b"2")
    assert mode_of(path) == 0o660 and path.stat().st_mtime > 0


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file to another user")
def test_a_replaced_file_keeps_its_owner_and_group(tmp_path):
    (path := tmp_path / "a").touch(0o640)
    os.chown(path, 54321, 54322)
    write_whole(path, b"2")
    assert (path.stat().st_uid, path.stat().st_gid, mode_of(path)) == (54321, 54322, 0o640)


def test_a_replaced_file_keeps_its_access_list(tmp_path):
    """Its owner and user 54321 may read it, and its group may not, though its mode shows 0640."""
    entries = [(1, 6, -1), (2, 4, 54321), (4, 0, -1), (16, 4, -1), (32, 0, -1)]
    listed = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    (path := tmp_path / "a").touch()
    try:
        os.setxattr(path, "system.posix_acl_access", listed)
    except OSError:
        pytest.skip("this file system has no access lists")
    write_whole(path, b"2")
    assert os.getxattr(path, "system.posix_acl_access") == listed


@pytest.mark.parametrize(
    ("number", "prefix", "status"),
    [(signal.SIGHUP, [], 130), (signal.SIGTERM, [], 130), (signal.SIGHUP, ["nohup"], 2)],
)
def test_an_unfinished_output_is_private_and_a_signal_removes_it(tmp_path, number, prefix, status):
    """The command waits for its table in a pipe. Under nohup it goes on, to find that empty."""
    os.mkfifo(tmp_path / "sweeps.csv")
    (tmp_path / "out.csv").touch(0o600)
    command = [*prefix, *COMMAND, "replay", "sweeps.csv", "--out", "out.csv"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL) as process:
        with (tmp_path / "sweeps.csv").open("w"):
            (unfinished,) = eventually(lambda: list(tmp_path.glob(".*.part")))
            assert mode_of(unfinished) == 0o600
            process.send_signal(number)
        assert process.wait(30) == status
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.csv", "sweeps.csv"]
