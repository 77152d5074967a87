"""Blocks of IQ samples as a radio would capture them. Shares no code with the pilot stage."""

import math

import numpy as np
from numpy.typing import ArrayLike

from v2ihil.config import Config
from v2ihil.config.pilot import PilotSettings
from v2ihil.core.arrays import ComplexArray, FloatArray, IntArray
from v2ihil.core.errors import InputError
from v2ihil.sim.channel import clipped, complex_normal

NOISE_COUNTS = 100
"""The RMS of the noise in int16 blocks, unless the gain must back off to avoid clipping."""


def zadoff_chu(root: int, length: int) -> ComplexArray:
    n = np.arange(length)
    return np.asarray(np.exp(-1j * np.pi * (root * n * (n + length % 2) % (2 * length)) / length))


def srs_sequence(length: int, group: int, sequence: int) -> ComplexArray:
    """The low-PAPR base sequence of TS 38.211, 5.2.2.1."""
    prime = next(
        n for n in range(length - 1, 1, -1) if all(n % d for d in range(2, math.isqrt(n) + 1))
    )
    mean_root = prime * (group + 1) / 31
    root = math.floor(mean_root + 0.5) + sequence * (-1) ** math.floor(2 * mean_root)
    return np.resize(zadoff_chu(root, prime), length)


def _spectra(pilot: PilotSettings, shifts: IntArray) -> ComplexArray:
    """Of each shift's pilot at unit power. A burst is padded so that a delay does not wrap it."""
    length = pilot.sequence_length
    if pilot.kind == "zadoff-chu":
        burst = np.fft.fft(zadoff_chu(pilot.root, length), 2 << pilot.block_samples.bit_length())
        return np.tile(burst, (len(shifts), 1))
    n = np.arange(length)
    ramps = np.exp(2j * np.pi * np.outer(shifts, n) / pilot.cyclic_shifts)
    spectra = np.zeros((len(shifts), pilot.fft_size), complex)
    spectra[:, pilot.lowest_subcarrier + pilot.comb * n] = ramps * srs_sequence(
        length, pilot.group, pilot.sequence
    )
    return np.asarray(spectra * pilot.fft_size / math.sqrt(length))


def arrivals_in_block(config: Config, delays_s: FloatArray) -> FloatArray:
    """In samples. A timing advance brings back a pilot that would leave the searched delays."""
    ways = 2 if config.sounding.timing == "round-trip" else 1
    return np.asarray(
        ways * delays_s * config.pilot.sample_rate_hz % max(config.pilot.delay_span, 1)
    )


def _delayed(
    config: Config, shifts: IntArray, arrivals: FloatArray | None, random: np.random.Generator
) -> ComplexArray:
    """Soundings x block_samples: each car's pilot after its delay."""
    pilot, scene = config.pilot, config.scene
    if pilot.kind == "tone":
        return np.ones((len(shifts), pilot.block_samples), complex)
    delays = random.uniform(0, pilot.delay_span, len(shifts))
    if arrivals is not None:
        delays[:] = arrivals
    elif scene.pilot_delay_samples is not None:
        delays[:] = scene.pilot_delay_samples
    spectra = _spectra(pilot, shifts)
    spectra *= np.exp(-2j * np.pi * np.outer(delays, np.fft.fftfreq(spectra.shape[1])))
    return np.asarray(np.fft.ifft(spectra)[:, : pilot.block_samples])


def _waveforms(
    config: Config, shifts: IntArray, arrivals: FloatArray | None, random: np.random.Generator
) -> ComplexArray:
    """The delayed pilots, at their carrier offset and mirrored as the radio mirrors them."""
    pilot = config.pilot
    time_s = (np.arange(pilot.block_samples) - pilot.block_samples // 2) / pilot.sample_rate_hz
    carrier = np.exp(2j * np.pi * config.scene.carrier_offset_hz * time_s)
    waveforms = _delayed(config, shifts, arrivals, random) * carrier
    mirrored = config.sounding.swap_iq != config.sounding.conjugate
    return np.asarray(waveforms.conj() if mirrored else waveforms, np.complex64)


def make_blocks(
    config: Config,
    chain_samples: ComplexArray,
    noise_power: float,
    shifts: ArrayLike | None,
    random: np.random.Generator,
    dc: ComplexArray | None = None,
    full_scale: float | None = None,
    arrivals: FloatArray | None = None,
) -> ComplexArray | IntArray:
    """Soundings x block_samples x chains, with a last axis of I and Q if `[scene]` asks for int16.

    `chain_samples` are noiseless, and already carry the radio's swap_iq or conjugate fault.
    `noise_power` is what an ideal correlator leaves on one chain sample, so a scene has the same
    SNR with blocks as without. `dc` holds an offset for each chain, and `full_scale` is where I
    and Q clip. `arrivals` are the pilots' delays in samples, in place of the scene's.
    """
    pilot = config.pilot
    if pilot.kind == "none":
        raise InputError('Blocks need a pilot. Set [pilot] kind = "zadoff-chu", "srs" or "tone".')
    if pilot.kind == "tone" and not config.scene.carrier_offset_hz:
        raise InputError("A tone at DC is removed. Set [scene] carrier_offset_hz, such as 1e6.")
    shift_of = np.broadcast_to(0 if shifts is None else np.asarray(shifts), len(chain_samples))
    blocks = _waveforms(config, shift_of, arrivals, random)[:, :, None] * chain_samples[:, None, :]
    if dc is not None:
        blocks = blocks + dc
    duration = pilot.fft_size if pilot.kind == "srs" else pilot.sequence_length
    noise_rms = math.sqrt(noise_power * duration)
    blocks = blocks + noise_rms * complex_normal(random, *blocks.shape)
    blocks = np.asarray(blocks if full_scale is None else clipped(blocks, full_scale), np.complex64)
    if config.scene.block_format == "complex64":
        return blocks
    pairs = np.stack([blocks.real, blocks.imag], axis=-1)
    peak = np.abs(pairs).max(axis=(1, 2, 3), keepdims=True, initial=1e-30)
    return np.asarray(np.rint(pairs / np.maximum(noise_rms / NOISE_COUNTS, peak / 32000)), np.int16)
