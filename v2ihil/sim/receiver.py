"""The simulated receiver: from the channel at the elements to samples, with the scene's faults."""

from dataclasses import replace

import numpy as np

from v2ihil.config import Config
from v2ihil.core.arrays import ComplexArray, IntArray
from v2ihil.core.errors import InputError
from v2ihil.sim.channel import clipped, complex_normal, noise_power_mw
from v2ihil.sim.unit import Unit, line_of_sight
from v2ihil.stream.wire import Site


def _check(config: Config, site: Site) -> None:
    scene, chains = config.scene, site.rf_chains
    one_each = {"chain_losses_db": scene.chain_losses_db, "cabling": scene.cabling}
    numbered = {
        "dead_chains": scene.dead_chains,
        "cabling": scene.cabling,
        "receiver_steps": tuple(chain for step in scene.receiver_steps for chain in step.chains),
    }
    for key, values in one_each.items():
        if values and len(values) != chains:
            raise InputError(f"[scene] {key} has {len(values)} values. Give {chains}, one a chain.")
    for key, numbers in numbered.items():
        if max(numbers, default=0) >= chains:
            raise InputError(
                f"[scene] {key} names chain {max(numbers)}. Count them from 0 to {chains - 1}."
            )
    by_chain = {**one_each, **numbered, "chain_gain_error_db": scene.chain_gain_error_db}
    for key, value in by_chain.items():
        if value and (site.kind == "snapshot" or (key == "cabling" and site.kind != "chains")):
            raise InputError(
                f'[scene] {key} cannot act on soundings of kind "{site.kind}". '
                'Set [sounding] kind = "chains", or remove it.'
            )
    if site.block_samples and scene.emitters:
        raise InputError("[scene] emitters cannot act on pilot blocks. Remove them, or [pilot].")
    has_one_noise = site.block_samples or site.kind == "powers"
    if has_one_noise and any(step.chains and step.noise_db for step in scene.receiver_steps):
        raise InputError(
            "[scene] receiver_steps: powers and pilot blocks have one noise level. Give noise_db "
            "in a step without chains."
        )


class Receiver:
    """Chain n puts out s_n f_n^H (h + emitters) + w_n f_n^H noise + dc_n.

    s and w are the chain's gains for signal and for noise. They differ where the noise arises after
    a loss, or has had a step of its own.
    """

    def __init__(self, unit: Unit, site: Site, random: np.random.Generator) -> None:
        config, settings = unit.config, unit.config.scene
        _check(config, site)
        self._config, self._hardware, self._site = config, unit.hardware, site
        self._for_noise, (self._for_emitters,) = random, random.spawn(1)
        self._floor_mw = noise_power_mw(config)
        self._steps = sorted(settings.receiver_steps, key=lambda step: -step.start_s)
        self._order = list(settings.cabling or config.array.chain_order)

        fixed = np.random.default_rng([settings.array_seed, 1])
        draws = fixed.standard_normal(site.rf_chains)
        errors_db = settings.chain_gain_error_db * (draws - draws.mean()) / (draws.std() or 1)
        errors_db -= settings.chain_losses_db or 0.0
        self._signal = (self._hardware.chain_gains * 10 ** (errors_db / 20)).astype(np.complex64)
        self._signal[list(settings.dead_chains)] = 0
        self._noise = self._signal.copy()
        if settings.chain_noise == "after":
            self._noise[:] = np.exp(1j * np.angle(self._hardware.chain_gains))
        self.level: complex = 1.0
        """The gain of the steps so far that all chains share."""
        self.noise_power = self._floor_mw
        """Of one sample, after the steps that all chains share."""

        self.dc: ComplexArray | None = None
        """Of each channel. It arises last, so no gain acts on it."""
        if settings.dc_offset_db is not None:
            channels = {"snapshot": site.antennas, "powers": 1}.get(site.kind, site.rf_chains)
            size = (self._floor_mw * 10 ** (settings.dc_offset_db / 10)) ** 0.5
            self.dc = size * np.exp(2j * np.pi * fixed.random(channels))

        self.full_scale: float | None = None
        """The largest I or Q that the converters put out. No step in gain moves it."""
        if settings.clip_db is not None:
            self.full_scale = (self._floor_mw * 10 ** (settings.clip_db / 10)) ** 0.5

        self._to_start = sorted(settings.emitters, key=lambda emitter: -emitter.start_s)
        self._unit, self._emitters = unit, np.zeros((0, site.antennas), np.complex64)
        if site.kind == "powers":
            self._beam_of_label = np.zeros(1 << 16, int)
            self._beam_of_label[site.labels] = np.arange(len(site.labels))
            self._realise_beams()

    def _realise_beams(self) -> None:
        self._beams = self._site.beam_weights(replace(self._hardware, chain_gains=self._signal))

    def advance(self, time_s: float) -> None:
        """Takes the steps, and starts the emitters, whose time has come."""
        while self._steps and self._steps[-1].start_s <= time_s + 1e-9:
            step = self._steps.pop()
            gain = 10 ** (step.gain_db / 20) * complex(np.exp(1j * step.phase_rad))
            noise = gain * 10 ** (step.noise_db / 20)
            chains = list(set(step.chains)) or slice(None)
            self._signal[chains] *= gain
            self._noise[chains] *= noise
            if not step.chains:
                self.level *= gain
                self.noise_power *= abs(noise) ** 2
            if self._site.kind == "powers":
                self._realise_beams()
        while self._to_start and self._to_start[-1].start_s <= time_s + 1e-9:
            emitter = self._to_start.pop()
            path = line_of_sight(
                *self._unit.bearing(np.array([emitter.x_m]), np.array([emitter.y_m]))
            )
            size = (self._floor_mw * 10 ** (emitter.snr_db / 10)) ** 0.5
            self._emitters = np.vstack([self._emitters, size * self._unit.receive(path)[1]])

    def measure(
        self, channel: ComplexArray, codes: IntArray, digital: ComplexArray, noisy: bool
    ) -> ComplexArray:
        """Each car's samples under its plan. Without `noisy`, nothing but the car is in them."""
        if noisy and len(self._emitters):
            turns = self._for_emitters.random((len(channel), len(self._emitters)))
            channel = channel + np.exp(2j * np.pi * turns) @ self._emitters
        kind, rms = self._site.kind, np.float32(noisy * self.noise_power**0.5)
        if kind == "powers":  # the beams are read in turn, so each has its own noise
            samples = np.einsum(
                "ckm,cm->ck", self._beams[self._beam_of_label[codes]].conj(), channel
            )
            samples += rms * complex_normal(self._for_noise, *samples.shape)
        elif kind == "snapshot":
            samples = self.level * channel + rms * complex_normal(self._for_noise, *channel.shape)
        else:
            samples = self._chain_outputs(channel, codes, noisy)
        if kind == "chains" and self._order:
            samples = samples[:, self._order]
        if noisy and self.dc is not None:
            samples = samples + self.dc
        if noisy and self.full_scale is not None:
            samples = clipped(samples, self.full_scale)

        if kind == "powers":
            return np.asarray(np.abs(samples) ** 2 + 1j * codes, np.complex64)
        if kind == "combined":
            samples = np.vecdot(digital, samples)[:, None]
        if self._config.sounding.conjugate:
            samples = samples.conj()
        if self._config.sounding.swap_iq:
            samples = 1j * samples.conj()
        return np.ascontiguousarray(samples, np.complex64)

    def _chain_outputs(self, channel: ComplexArray, codes: IntArray, noisy: bool) -> ComplexArray:
        weights = self._hardware.analog_weights(codes)
        rms = np.float32(noisy * self._floor_mw**0.5)
        noise = rms * complex_normal(self._for_noise, *channel.shape)
        samples: ComplexArray = np.vecdot(weights, (channel + noise)[:, None]) * self._signal
        if (self._noise != self._signal).any():
            samples += np.vecdot(weights, noise[:, None]) * (self._noise - self._signal)
        return samples
