"""The default endpoints belong to their owner, and to a group that the settings name."""

import grp
import json
import logging
import os
import re
import stat
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from tests.conftest import ROOT
from tests.live import FREE_PORT, Car, log_of, serving
from tests.rig import COMMAND, QUICK, eventually, run
from v2ihil import Config, Daemon, InputError, RadioClient, Subscriber
from v2ihil.radios.gnuradio import GnuRadioBridge
from v2ihil.stream.access import write_keys

STRANGER = 54321
GROUP = next(group for group in grp.getgrall() if group.gr_gid not in (0, os.getegid()))
needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as another user")


def defaults(**sections):
    """Made anew, since the endpoints follow the environment."""
    return QUICK.updated(**sections)


def mode_of(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.fixture
def shared_temporary_folder(runtime_folder, monkeypatch):
    """As /tmp is, for a user with no XDG_RUNTIME_DIR. Returns the default endpoints' folder."""
    runtime_folder.parent.chmod(0o1777)
    monkeypatch.delenv("XDG_RUNTIME_DIR")
    monkeypatch.setenv("TMPDIR", str(runtime_folder.parent))
    return runtime_folder.with_name(f"v2ihil-{os.geteuid()}")


@needs_root
@pytest.mark.parametrize(
    ("sections", "group", "is_admitted"),
    [
        ({}, GROUP.gr_gid, False),
        ({"access": {"group": GROUP.gr_name}}, STRANGER, False),
        ({"access": {"group": GROUP.gr_name}}, GROUP.gr_gid, True),
        ({"daemon": {"soundings": FREE_PORT, "decisions": FREE_PORT}}, STRANGER, True),
    ],
    ids=["default", "no member", "member", "tcp"],
)
def test_another_user_can_steer_and_listen_only_if_the_settings_say_so(
    tmp_path, shared_temporary_folder, sections, group, is_admitted
):
    with (
        serving(tmp_path, defaults(**sections), umask=0) as (daemon, config),
        RadioClient(config, lockstep=True) as radio,
        Subscriber(config) as ours,
    ):
        car, vehicles = Car(radio), set()
        eventually(lambda: car.drive(1) is not None and ours.receive(0.01))
        script = [sys.executable, Path(__file__).with_name("other_user.py"), str(STRANGER)]
        command = [*script, str(group), config.daemon.soundings, config.daemon.decisions]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as other:
            while other.poll() is None:
                car.drive(1)
                for heard in iter(lambda: ours.receive(0.01), None):
                    vehicles.update(heard.records["vehicle"].tolist())
            said, complaints = other.communicate()
        ports = psutil.Process(daemon.pid).net_connections("inet")
    assert json.loads(said or "null") == {"listens": is_admitted, "steers": is_admitted}, complaints
    assert vehicles == ({0, 7} if is_admitted else {0})
    assert (b"does not admit this user" in complaints) != is_admitted
    assert bool(ports) == ("daemon" in sections)


def test_serve_radio_and_watch_find_each_other_with_no_settings(shared_temporary_folder):
    with subprocess.Popen([*COMMAND, "serve"], stdout=subprocess.PIPE) as daemon:
        try:
            endpoint = json.loads(daemon.stdout.readline())["soundings"]
            watching = [*COMMAND, "watch", "--seconds", "60"]
            with subprocess.Popen(watching, stdout=subprocess.PIPE, text=True) as watch:
                try:
                    assert watch.stdout.readline()
                    done = run("radio", "--duration", 2, "--json")
                    assert any(re.search(r"\b1 tracking", line) for line in watch.stdout)
                finally:
                    watch.terminate()
        finally:
            daemon.terminate()
    assert endpoint == f"ipc://{shared_temporary_folder}/soundings"
    assert json.loads(done.stdout)["pointing_gain"] > 0.9


def test_the_demo_opens_no_port_and_runs_beside_a_daemon(runtime_folder):
    with Daemon(defaults()) as ours, subprocess.Popen([*COMMAND, "demo"]) as demo:
        (child,) = eventually(psutil.Process(demo.pid).children)
        bound = eventually(lambda: {each.laddr for each in child.net_connections("unix")} - {""})
        assert not child.net_connections("inet")
        assert all(mode_of(Path(path).parent) == 0o700 for path in bound)
        demo.terminate()
    assert not ours.counters().messages


def test_every_default_endpoint_is_private_whatever_the_umask(runtime_folder):
    runtime_folder.mkdir(0o755)
    before = os.umask(0)
    try:
        config = defaults(gnuradio={"bind_soundings": True})
        with Daemon(config), GnuRadioBridge(config):
            modes = {path.name: mode_of(path) for path in runtime_folder.iterdir()}
    finally:
        os.umask(before)
    values = [
        value for section in Config().model_dump().values() if section for value in section.values()
    ]
    endpoints = [value for value in values if "://" in str(value) and "ip:" not in value]
    assert modes == {Path(each).name: 0o600 for each in endpoints} and len(modes) == 5
    assert mode_of(runtime_folder) == 0o700


def test_a_group_is_admitted_only_while_the_settings_name_it(runtime_folder, caplog):
    for access, modes in (({"group": os.getegid()}, (0o750, 0o660)), ({}, (0o700, 0o600))):
        with Daemon(defaults(access=access)):
            assert (mode_of(runtime_folder), mode_of(runtime_folder / "decisions")) == modes
    assert f"The mode of {runtime_folder.parent.resolve()} keeps the members" in caplog.text


def test_an_unknown_group_is_refused():
    with pytest.raises(InputError, match="no such group"):
        Daemon(defaults(access={"group": "no such group"}))


def give_away(folder):
    folder.mkdir(0o700)
    os.chown(folder, STRANGER, STRANGER)


def open_to_all(folder):
    folder.mkdir()
    folder.chmod(0o777)


@pytest.mark.parametrize(
    ("prepare", "words"),
    [
        pytest.param(give_away, "belongs to another user", marks=needs_root),
        (open_to_all, "can be written by other users"),
        (lambda folder: folder.symlink_to(folder.parent), "is a link"),
        (Path.touch, "or a file"),
    ],
)
@pytest.mark.parametrize("program", [Daemon, RadioClient, Subscriber, GnuRadioBridge])
def test_a_folder_that_is_not_ours_alone_is_refused(
    shared_temporary_folder, prepare, words, program
):
    prepare(shared_temporary_folder)
    with pytest.raises(InputError, match=f"v2ihil-{os.geteuid()}: .*{words}.*XDG_RUNTIME_DIR"):
        program(defaults())


@needs_root
def test_another_users_runtime_folder_is_refused_and_left_as_it_is(runtime_folder):
    os.chown(runtime_folder.parent, STRANGER, STRANGER)
    with pytest.raises(InputError, match="in a folder of another user"):
        Daemon(defaults())
    assert not runtime_folder.exists()


def test_the_log_says_whom_each_endpoint_admits(tmp_path):
    config = defaults(daemon={"decisions": FREE_PORT, "metrics_port": 0})
    with serving(tmp_path, config):
        (listening,) = eventually(lambda: log_of(tmp_path))
    assert listening["admits"] == {
        "soundings": "only this user",
        "decisions": "every user of this machine",
        "metrics_port": "every user of this machine",
    }


def test_so_it_does_for_keys_groups_abstract_sockets_and_the_bridge(tmp_path, caplog):
    public, secret = write_keys(tmp_path / "unit")
    access = {"server_key": secret, "allowed_clients": [public], "group": os.getegid()}
    with Daemon(defaults(access=access, daemon={"decisions": FREE_PORT})) as daemon:
        assert daemon.admits == {
            "soundings": f"only this user and the members of group {os.getegid()}, "
            "with a listed key",
            "decisions": "only clients with a listed key",
        }
    caplog.clear()
    caplog.set_level(logging.INFO)
    with GnuRadioBridge(defaults(gnuradio={"beams": f"ipc://@test-{os.urandom(8).hex()}"})):
        admits = [record.fields["admits"] for record in caplog.records]
    assert admits == [{"beams": "every user of this machine"}, {"plans": "only this user"}]


def test_the_systemd_unit_gives_its_clients_the_daemons_endpoints_and_group(tmp_path, monkeypatch):
    text = (ROOT / "examples" / "v2ihil.service").read_text()
    (tmp_path / "site.toml").write_text("\n".join(re.findall(r"^#     (.*)", text, re.M)))
    clients, unit = (
        Config.load(tmp_path / "site.toml"),
        dict(re.findall(r"(\w+)=([^=\s]+)\n", text)),
    )
    monkeypatch.setenv("XDG_RUNTIME_DIR", unit["XDG_RUNTIME_DIR"])
    assert dict(Config().daemon) == dict(clients.daemon) and clients.access.group == unit["Group"]
    assert clients.daemon.soundings == f"ipc:///run/{unit['RuntimeDirectory']}/soundings"
    assert unit["RuntimeDirectoryMode"] == unit["StateDirectoryMode"] == "0750"
