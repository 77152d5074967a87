"""A front end on a bench, with faults to plant. It shares no code with the simulator."""

import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from unittest.mock import patch

import numpy as np
from typer.testing import CliRunner

from tests.live import LOCAL, heads
from v2ihil import Daemon, Engine, RadioClient, diagnose
from v2ihil.cli import application
from v2ihil.core.records import probe_plan

ANGLE_DEG = 25
SHAPES = {
    "full": {"antennas": 32, "rf_chains": 4},
    "paper": {"antennas": 64, "rf_chains": 4},
    "sub": {"antennas": 32, "rf_chains": 4, "connection": "sub"},
    "cn0566": {"antennas": 8, "rf_chains": 2, "connection": "sub", "phase_bits": 7},
    "single": {"antennas": 16, "rf_chains": 1, "phase_bits": 6},
    "planar": {"antennas": 16, "rf_chains": 4, "rows": 4},
    "oblong": {"antennas": 24, "rf_chains": 2, "rows": 4, "row_spacing_wavelengths": 0.6},
    "tiles": {"antennas": 36, "rows": 6, "connection": "sub", "element_order": "tiles"},
    "rows": {"antennas": 16, "rf_chains": 4, "rows": 4, "connection": "sub"},
    "odd": {
        "antennas": 12,
        "rf_chains": 3,
        "phase_bits": 2,
        "spacing_wavelengths": 0.7,
        "element_order": [3, 2, 1, 0, 7, 6, 5, 4, 11, 10, 9, 8],
    },
}


def settings(shape, **sections):
    array = SHAPES[shape] if isinstance(shape, str) else shape
    return LOCAL.updated(array=array, sounding={"survey": True}).updated(**sections)


def faults_of(trace, config, angle_deg=ANGLE_DEG):
    return {found.fault: found for found in diagnose(trace, config, angle_deg=angle_deg).findings}


def command(*arguments, status=0):
    """What it prints, in this process."""
    words = list(map(str, arguments))
    with patch("v2ihil.cli.survey.show_progress"):  # it would set up logging for later tests
        done = CliRunner().invoke(application(words), words, catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done.stdout


def normal(random, *shape):
    return random.standard_normal((*shape, 2)).view(complex)[..., 0] * 0.5**0.5


@dataclass
class Bench:
    """The source fades anew at each sounding. `snr_db` is the mean at an element."""

    seed: int = 0
    snr_db: float = 10
    soundings: int = 600
    angle_deg: float = ANGLE_DEG
    elevation_deg: float = 0
    gains: object = 1
    wiring: object = None
    """The elements' true positions, if not those of the settings."""
    fades: bool = True
    emitter: tuple | None = None
    """Its angle, and its power against the source's in dB."""
    spoil: object = None
    """Takes the samples, further noise and the share of the run that has passed."""
    period_s: float = 0.01
    reversed: bool = False
    swapped: bool = False
    conjugated: bool = False
    chain_phases_rad: dict = field(default_factory=dict)
    dead_chain: int | None = None
    clipped_chain: int | None = None
    delay_periods: int = 1
    owns_up: bool = False
    """Whether a sounding names the plan on the array, rather than the one that was due."""
    lost_share: float = 0

    def wave(self, array, angle_deg):
        places = array.element_order or range(array.antennas)
        rows, columns = np.divmod(places if self.wiring is None else self.wiring, array.columns)
        columns = columns.max() - columns if self.reversed else columns
        angle, elevation = np.radians(np.broadcast_arrays(angle_deg, self.elevation_deg))[..., None]
        path = array.spacing_wavelengths * columns * np.sin(angle) * np.cos(elevation)
        path += array.row_spacing_wavelengths * rows * np.sin(elevation)
        return self.gains * np.exp(2j * np.pi * path)

    def receive(self, array, codes=None):
        """Snapshots, or the chains' outputs under `codes`."""
        random = np.random.default_rng(self.seed)
        fading = normal(random, self.soundings, 1) if self.fades else np.ones((self.soundings, 1))
        samples = fading * self.wave(array, self.angle_deg)
        if self.emitter:
            other = 10 ** (self.emitter[1] / 20) * np.sign(normal(random, self.soundings, 1))
            samples = samples + other * self.wave(array, self.emitter[0])
        samples *= 10 ** (self.snr_db / 20)
        if codes is not None:
            weights = np.exp(2j * np.pi * codes / 2**array.phase_bits)
            if array.connection == "sub":
                weights *= np.repeat(np.eye(array.rf_chains), array.antennas // array.rf_chains, 1)
            weights /= np.linalg.norm(weights, axis=2, keepdims=True)
            samples = np.einsum("tnm,tm->tn", weights.conj(), samples)
        if self.dead_chain is not None:
            samples[:, self.dead_chain] = 0
        samples += normal(random, *samples.shape)
        if self.spoil:
            passed = np.linspace(0, 1, len(samples))[:, None]
            samples = self.spoil(samples, normal(random, *samples.shape), passed)
        for chain, phase_rad in self.chain_phases_rad.items():
            samples[:, chain] *= np.exp(1j * phase_rad)
        if self.clipped_chain is not None:
            parts = samples.view(float).reshape(len(samples), -1, 2)[:, self.clipped_chain]
            parts[:] = parts.clip(-1.5 * parts.std(), 1.5 * parts.std())
        if self.swapped:
            samples = samples.imag + 1j * samples.real
        return 1e-4 * (samples.conj() if self.conjugated else samples)

    def record(self, folder, config):
        """Through a real daemon. A survey's plans count up, so they need not be waited for."""
        path = Path(tempfile.mkdtemp(dir=folder)) / "survey"
        steps, lead = np.arange(self.soundings), config.sounding.lead_periods
        is_kept = np.random.default_rng(self.seed).random(len(steps)) >= self.lost_share
        answered = np.append(0, np.cumsum(is_kept))

        def plans_after(periods):
            count = answered[np.maximum(steps + 1 - periods, 0)]
            return np.where(count, probe_plan(0) + count, 0)

        applied = plans_after(max(lead, self.delay_periods))
        engine, codes = Engine(config), None
        if config.sounding.kind == "chains":
            codes = np.array([engine.plan_weights(plan or probe_plan(0))[0] for plan in applied])
        samples = self.receive(config.array, codes)
        soundings = heads(
            self.period_s * steps, plan=applied if self.owns_up else plans_after(lead)
        )
        with Daemon(config, path) as daemon, RadioClient(daemon.config, lockstep=True) as client:
            for rows in np.split(steps, np.flatnonzero(np.diff(is_kept)) + 1):
                if is_kept[rows[0]]:
                    client.sound(soundings[rows], samples[rows])
                else:
                    client._sequence += len(rows)
        return path

    def save(self, folder, config):
        """As a trace of snapshots."""
        path = Path(tempfile.mkdtemp(dir=folder)) / "snapshots.npy"
        np.save(path, self.receive(config.array))
        return path
