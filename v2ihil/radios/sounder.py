"""An array and its receiver, which together take one sounding under a plan."""

from contextlib import ExitStack, suppress

import numpy as np

from v2ihil.config import Config
from v2ihil.core.arrays import ComplexArray, IntArray
from v2ihil.core.errors import InputError, RunError
from v2ihil.radios import pluto
from v2ihil.radios.driver import BeamTable, Driver, open_driver
from v2ihil.radios.receiver import Block, Receiver, intermediate_hz
from v2ihil.radios.soapy import SoapyReceiver
from v2ihil.radios.tally import Tally
from v2ihil.stream.wire import Site

_CLIPPING = 0.99


def _is_digital(config: Config) -> bool:
    """Whether there is no analog array, so that each channel is an element."""
    return config.driver.kind == "library" and config.driver.library is None


def _check(config: Config) -> None:
    radio, is_powers = config.radio, config.sounding.kind == "powers"
    if radio.kind == "cn0566" and config.driver.kind != "cn0566":
        raise InputError('[radio] kind = "cn0566" needs [driver] kind = "cn0566" and its uri.')
    if config.pilot.kind == "none" and not is_powers:
        raise InputError(
            f'[radio] kind = "{radio.kind}" sends blocks of samples. Set [pilot] kind to "tone", '
            '"zadoff-chu" or "srs", or [sounding] kind to "powers".'
        )
    if is_powers and _is_digital(config):
        raise InputError('[sounding] kind = "powers" switches beams. Name the array in [driver].')
    if radio.cyclic_shift >= config.pilot.cyclic_shifts:
        raise InputError(
            f"[radio] cyclic_shift = {radio.cyclic_shift}, but the last of this pilot is "
            f"{config.pilot.cyclic_shifts - 1}. Set the one that the car sends."
        )


def _channels(config: Config) -> tuple[int, ...]:
    array, radio = config.array, config.radio
    key = "antennas" if _is_digital(config) else "rf_chains"
    count = getattr(array, key)
    if radio.channels and len(radio.channels) != count:
        raise InputError(
            f"[radio] channels names {len(radio.channels)}, but [array] {key} = {count}. Name one "
            "for each chain, or for each element if [driver] names no array."
        )
    return radio.channels or (pluto.CHANNELS if radio.kind == "cn0566" else tuple(range(count)))


def _close(part: Driver | Receiver) -> None:
    with suppress(RunError):
        part.close()


class Sounder:
    """Opens the devices of [radio] and [driver]. A failure raises RunError."""

    def __init__(self, config: Config, tally: Tally) -> None:
        _check(config)
        self._config, self._tally = config, tally
        self._table: BeamTable | None = None
        samples = config.pilot.block_samples or config.pilot.sequence_length
        open_receiver = pluto.PlutoReceiver if config.radio.kind == "cn0566" else SoapyReceiver
        channels = _channels(config)
        with ExitStack() as parts:
            self._driver = None if _is_digital(config) else open_driver(config)
            if self._driver:
                parts.callback(_close, self._driver)
            self._receiver: Receiver = open_receiver(config, channels, samples)
            parts.callback(_close, self._receiver)
            self._parts = parts.pop_all()

    def time_s(self) -> float:
        """Of the next block, which is read for nothing else."""
        return self._receiver.read(self._config.sounding.period_s).time_s

    def block(self, codes: IntArray) -> Block:
        """Samples x chains, all taken under these phase codes."""
        if self._driver:  # unit digital weights leave each chain as its phases make it
            self._driver.set_phases(codes, np.ones(len(codes), np.complex64))
        block = self._read(self._config.sounding.period_s)
        return (
            block if self._driver else block._replace(samples=block.samples @ self._weights(codes))
        )

    def powers(self, site: Site, beams: IntArray) -> Block:
        """One row of power + j beam, read one after another within a period."""
        assert self._driver
        if self._table is None or self._table.site is not site:
            self._table = BeamTable(self._driver, site, self._config.driver)
        times_s, powers = [], []
        for beam in beams.tolist():
            self._table.apply(beam)
            time_s, samples, _ = self._read(self._config.sounding.period_s / len(beams))
            times_s.append(time_s)
            powers.append(samples.sum(axis=1).var() + 1j * beam)  # the variance leaves DC out
        return Block(float(np.mean(times_s)), np.array([powers]))

    def _read(self, period_s: float) -> Block:
        time_s, samples, is_timed = self._receiver.read(period_s)
        if max(np.abs(samples.real).max(), np.abs(samples.imag).max()) >= _CLIPPING:
            self._tally.warn("clipped", "The receiver clips. Lower [radio] gain_db.")
        return Block(
            time_s, samples.conj() if intermediate_hz(self._config) < 0 else samples, is_timed
        )

    def _weights(self, codes: IntArray) -> ComplexArray:
        """Elements x chains: what phase shifters would apply to the samples as they come."""
        array, sounding = self._config.array, self._config.sounding
        sign = -1 if sounding.swap_iq == sounding.conjugate else 1
        weights = np.exp(sign * 2j * np.pi / (1 << array.phase_bits) * codes)
        if array.connection == "sub":
            weights *= np.repeat(np.eye(array.rf_chains), array.antennas // array.rf_chains, axis=1)
        return np.asarray(weights.T / np.linalg.norm(weights[0]), np.complex64)

    def close(self) -> None:
        self._parts.close()
