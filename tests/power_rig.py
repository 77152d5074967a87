"""For the tests of power-only tracking: beams, cars and tables made without the product's code,
and a radio that reads them."""

from types import SimpleNamespace

import numpy as np

from v2ihil.beams.patterns import Patterns
from v2ihil.config import Config
from v2ihil.engine import Engine

PERIOD_S = 0.01
TIMES_S = np.arange(300) * PERIOD_S


def array_gains(psi_rad, antennas, beams):
    """Directions x beams, for plain beams spread evenly over psi. The peak is 1."""
    off_rad = np.asarray(psi_rad)[..., None] - centres_rad(beams)
    turns = (off_rad / (2 * np.pi) + 0.5) % 1 - 0.5
    return (np.sinc(antennas * turns) / np.sinc(turns)) ** 2


def centres_rad(beams):
    return 2 * np.pi * (np.arange(beams) + 0.5) / beams - np.pi


def array_patterns(antennas, beams=None, floor=0.0):
    grid_rad = np.linspace(-np.pi, np.pi, 8 * antennas, endpoint=False)
    gains = array_gains(grid_rad, antennas, beams or antennas) + floor
    return Patterns(gains.astype(np.float32), np.arange(gains.shape[1], dtype=np.uint16))


def passing_psi(x_m):
    """A lane 11 m from the array."""
    return np.pi * x_m / np.hypot(x_m, 11.0)


def single_samples(random, gains, snr_db, fading=True):
    """Each beam's power over noise of power 1. The beams of a sounding share its Rayleigh fade."""
    fade = random.exponential(size=(len(gains), 1)) if fading else 1
    noise = random.normal(size=(2, *gains.shape)) / np.sqrt(2)
    return (np.sqrt(10 ** (snr_db / 10) * fade * gains) + noise[0]) ** 2 + noise[1] ** 2


def write_table(path, header, rows, separator=",", encoding="utf-8"):
    lines = (separator.join(map(str, row)) for row in (header, *rows))
    path.write_text("\n".join(lines) + "\n", encoding)
    return path


def beam_names(beams, suffix="", first=0):
    return [f"beam_{first + number}{suffix}" for number in range(beams)]


def planar_gains(psi_rad, psi_row_rad, columns, rows, oversampling=1):
    """Directions x beams, for plain beams on a grid of both angles."""
    along = array_gains(psi_rad, columns, oversampling * columns)
    up = array_gains(psi_row_rad, rows, oversampling * rows)
    return (up[:, :, None] * along[:, None, :]).reshape(len(along), -1)


def planar_patterns(columns, rows, oversampling=1):
    grids_rad = (np.linspace(-np.pi, np.pi, 8 * count, endpoint=False) for count in (columns, rows))
    gains = planar_gains(*map(np.ravel, np.meshgrid(*grids_rad)), columns, rows, oversampling)
    return Patterns(gains.astype(np.float32), np.arange(gains.shape[1], dtype=np.uint16), 8 * rows)


def engine_for(patterns, probes=4, **settings):
    sounding = {"kind": "powers", "probes": probes}
    return Engine(Config().updated(sounding=sounding, **settings), patterns)


def follow(engine, powers, times_s=TIMES_S, sweep_first=False, vehicle=0):
    """Gives the engine only the powers that it asks for."""
    engine.step(times_s[0] - PERIOD_S, vehicle=vehicle)
    decisions, probed = [], []
    for time_s, row in zip(times_s, powers, strict=False):
        beams = np.arange(len(row)) if sweep_first and not probed else engine.codes.copy()
        probed.append(beams)
        decisions.append(engine.step(time_s, row[beams] + 1j * beams, vehicle))
    names = ("beam", "status", "psi_rad", "psi_std_rad", "snr", "speed_mps", "reason")
    names += ("psi_row_rad", "psi_row_std_rad")
    columns = {name: np.array([getattr(each, name) for each in decisions]) for name in names}
    return SimpleNamespace(probed=probed, **columns)


def kept(run, gains):
    """The chosen beam's share of the best gain, one period later."""
    return gains[np.arange(1, len(gains)), run.beam[:-1]] / gains[1:].max(axis=1)
