"""A daemon on loopback, and a front end with one car in view."""

import json
import os
import subprocess
from contextlib import ExitStack, contextmanager

import numpy as np
import zmq

from tests.rig import COMMAND, QUICK, psi_at, snapshots, through
from v2ihil import SOUNDING, RadioClient

FREE_PORT = "tcp://127.0.0.1:0"
LOCAL = QUICK.updated(daemon={"soundings": FREE_PORT, "decisions": FREE_PORT})
CORRIDOR = LOCAL.updated(
    units=[{"name": name, "x_m": 60 * index} for index, name in enumerate(("west", "mid", "east"))]
)


def on_shared_memory(config=LOCAL):
    return config.updated(daemon={"soundings": f"shm://test-{os.urandom(8).hex()}"})


def heads(time_s, vehicle=0, plan=0):
    time_s, vehicle = np.broadcast_arrays(np.atleast_1d(time_s), vehicle)
    soundings = np.zeros(len(time_s), SOUNDING)
    soundings["time_s"], soundings["vehicle"], soundings["plan"] = time_s, vehicle, plan
    return soundings


class Car:
    """Drives at 5 m/s from x = -20 m, and is sounded under the last plan that came back."""

    def __init__(self, client, vehicle=0):
        self.client, self.vehicle, self.steps = client, vehicle, 0
        self.plan, self.codes = 0, np.zeros((4, 64))

    @property
    def psi_rad(self):
        return psi_at(-20 + 0.05 * self.steps)

    def next_sounding(self):
        self.steps += 1
        samples = through(self.codes, snapshots(self.psi_rad, seed=self.steps)[0])
        return heads(0.01 * self.steps, self.vehicle, self.plan), samples[None]

    def drive(self, steps):
        """Returns the last decision."""
        for _ in range(steps):
            plans = self.client.sound(*self.next_sounding())
            self.plan, self.codes = plans.decisions["plan"][0], plans.codes[0]
        return plans.decisions[0]

    def is_held(self, steps=60):
        decision = self.drive(steps)
        return decision["status"] == 1 and abs(decision["psi_rad"] - self.psi_rad) < 0.02


class Roadside(ExitStack):
    """A front end for each unit, and a car at 5 m/s from x = 15 m. Each rests when it is told."""

    def __init__(self, config, names=()):
        super().__init__()
        options = {"lockstep": True, "timeout_s": 20}
        self.clients = {
            name: self.enter_context(RadioClient(config, unit=name, **options))
            for name in names or config.unit_names
        }
        self._step, self._plans, self._due = 0, {}, dict.fromkeys(self.clients, 0)

    def _ask(self, name, client):
        plans, samples, plan = self._plans.pop(name, None), np.zeros(0), 0
        if plans:
            x_m, seed = 15 + 0.05 * self._step - client.site.unit.x_m, (self._step, client.setup)
            channel = snapshots(psi_at(x_m), 2000 / (x_m**2 + 130), client.site.antennas, seed)[0]
            samples, plan = through(plans.codes[0], channel), plans.decisions["plan"]
        plans = client.sound(heads(0.01 * self._step, 0, plan), samples[None])
        self._due[name] = self._step + 1 + int(plans.decisions["rest_periods"][0])
        if self._due[name] == self._step + 1:
            self._plans[name] = plans
        return plans.decisions

    def drive(self, steps, silent=()):
        """Returns every decision."""
        decisions = []
        for _ in range(steps):
            self._step += 1
            for name, client in self.clients.items():
                if name not in silent and self._due[name] <= self._step:
                    decisions.append(self._ask(name, client))
        return np.concatenate(decisions)


@contextmanager
def raw_socket(endpoint, kind=zmq.DEALER):
    with zmq.Context.instance().socket(kind) as socket:
        socket.linger, socket.rcvtimeo = 0, 20_000
        socket.connect(endpoint)
        yield socket


def write_settings(path, config):
    sections = config.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    units = [f"[[units]]\n{_lines(unit)}" for unit in sections.pop("units", ())]
    path.write_text("".join([_lines(sections), *units]))
    return path


def _lines(table, prefix=""):
    return "".join(
        _lines(value, f"{prefix}{key}.")
        if isinstance(value, dict)
        else f"{prefix}{key} = {json.dumps(value)}\n"
        for key, value in table.items()
    )


@contextmanager
def serving(folder, config=LOCAL, *arguments, **options):
    """`v2ihil serve` as a user starts it. Yields the process, and settings that reach it."""
    command = [*COMMAND, "serve", "--config", write_settings(folder / "serve.toml", config)]
    with (folder / "serve.log").open("w") as log:
        process = subprocess.Popen(
            [*command, *arguments], stdout=subprocess.PIPE, **{"stderr": log, **options}
        )
    with process:
        try:
            yield process, config.updated(daemon=json.loads(process.stdout.readline()))
        finally:
            process.kill()


def log_of(folder):
    return [json.loads(line) for line in (folder / "serve.log").read_text().splitlines()]
