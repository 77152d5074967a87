"""What many tests share: scenes, a plain channel that needs no simulator, and the command line."""

import re
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from numpy.lib.recfunctions import repack_fields

from tools.accuracy import runs

COMMAND = (sys.executable, "-m", "v2ihil")
QUICK = runs.QUICK


def drive(traffic=None, rays=None, **sections):
    """Runs a scene, and gives its score's figures. `gain` and `decisions` have a row a step."""
    done = runs.run(traffic, rays, **sections)
    return SimpleNamespace(
        **done.summary, gain=done.gain, on_direct_path=done.held, decisions=done.decisions
    )


def psi_at(x_m, y_m=8.5):
    return np.pi * x_m / np.sqrt(x_m**2 + y_m**2 + 7.5**2)


def snapshots(psi_rad, snr=1.0, antennas=64, seed=0):
    """A plane wave of random phase for each angle, in noise of unit power."""
    random, psi_rad = np.random.default_rng(seed), np.atleast_1d(psi_rad)
    phases = np.outer(psi_rad, np.arange(antennas)) + random.uniform(0, 7, (len(psi_rad), 1))
    noise = random.standard_normal((len(psi_rad), 2 * antennas)).view(complex) * 0.5**0.5
    return (snr**0.5 * np.exp(1j * phases) + noise).astype(np.complex64)


def through(codes, snapshot, bits=4):
    """F^H h"""
    weights = np.exp(2j * np.pi * codes / 2**bits) / np.sqrt(codes.shape[-1])
    return (weights.conj() @ snapshot).astype(np.complex64)


def follow(engine, time_s, channel, **options):
    """Closes the loop on a list of snapshots."""
    return [
        engine.step(now, through(engine.codes, snapshot), **options)
        for now, snapshot in zip(time_s, channel, strict=True)
    ]


def run(*arguments, **options):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, **options)


def eventually(condition, timeout_s=30):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
    return value


def peak_mb(pid):
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) * 1024e-6


def bits(decisions):
    """The bytes of every field, without the padding, in which a copy may hold anything."""
    return repack_fields(np.asarray(decisions)).tobytes()
