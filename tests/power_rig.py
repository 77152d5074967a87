"""Beams, cars and tables for the tests of power-only tracking, made without the product's code."""

import numpy as np

from v2ihil.beams.patterns import Patterns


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
