"""A daemon inside your program, a front end and a subscriber; then its recording, replayed."""

import tempfile
from pathlib import Path

import numpy as np

import v2ihil

steering = np.exp(-2j * np.arange(64))  # a parked car, at psi = -2 rad

with tempfile.TemporaryDirectory() as folder:
    name = Path(folder, "parked")
    # Endpoints of its own, so that it can run beside `v2ihil serve`.
    endpoints = {key: f"ipc://{folder}/{key}" for key in ("soundings", "decisions")}
    config = v2ihil.Config().updated(daemon=endpoints)
    with (
        v2ihil.Daemon(config, record=name) as daemon,
        v2ihil.Subscriber(daemon.config) as subscriber,
        v2ihil.RadioClient(daemon.config, lockstep=True) as radio,
    ):
        sounding, samples = np.zeros(1, v2ihil.SOUNDING), np.zeros((1, 0))
        for step in range(100):
            sounding["time_s"] = 0.01 * step
            plans = radio.sound(sounding, samples)
            sounding["plan"] = plans.decisions["plan"]  # each sounding names the plan applied
            samples = np.exp(-2j * np.pi * plans.codes / 16) @ steering / 8
        while received := subscriber.receive(timeout_s=0.2):
            print(f"beam {received.records['beam'][-1]}", end="\r")

    print(f"{v2ihil.verify(name)} decisions came out again")
    decisions = np.concatenate([block.decisions for block in v2ihil.replay(name)])
    print(f"psi = {decisions['psi_rad'][-1]:.2f} rad")
