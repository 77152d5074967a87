"""What the tests of array drivers and front ends share."""

import subprocess
import time
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np

from tests.conftest import ROOT
from tests.live import FREE_PORT
from v2ihil.config import Config
from v2ihil.radios.front_end import FrontEnd
from v2ihil.stream.daemon import Daemon

EXAMPLE = (ROOT / "examples" / "driver.c").read_text()


def compiled(folder, source=EXAMPLE):
    (folder / "driver.c").write_text(source)
    flags = ["-std=c11", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    command = ["cc", *flags, f"-I{ROOT}/csrc/include", "driver.c", "-o", "libdriver.so"]
    subprocess.run(command, cwd=folder, check=True)
    return folder / "libdriver.so"


def until(condition):
    deadline_s = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.005)


def shipped(name, **changes):
    """The settings in examples/radios, with a daemon on loopback and a codebook that is quick."""
    config = Config.load(ROOT / "examples" / "radios" / f"{name}.toml")
    local = {"soundings": FREE_PORT, "decisions": FREE_PORT}
    return config.updated(daemon=local, beams={"design": "dft"}).updated(**changes)


def keep_time_by(world, monkeypatch):
    """The front end's host clock becomes `world.now_s`, which passes when the front end sleeps."""

    def sleep(duration_s):
        world.now_s += duration_s

    clock = SimpleNamespace(monotonic=lambda: world.now_s, sleep=sleep)
    for module in ("front_end", "receiver", "soapy", "timeline", "tone_search"):
        monkeypatch.setattr(f"v2ihil.radios.{module}.time", clock)
    monkeypatch.setattr("v2ihil.radios.receiver._UNIX_ORIGIN_S", 0)


@contextmanager
def closed_loop(config):
    with Daemon(config) as daemon, FrontEnd(daemon.config, timeout_s=60) as front_end:
        yield front_end


def follow(front_end, world, duration_s):
    """The world's time and the tracker's psi at each answered sounding."""
    rows, end_s = [], world.now_s + duration_s
    while world.now_s < end_s:
        if plans := front_end.step():
            rows.append((world.now_s, plans.decisions["psi_rad"][0]))
    return np.reshape(rows, (-1, 2)).T
