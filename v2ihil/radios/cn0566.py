"""The Analog Devices CN0566 through pyadi-iio. It has not run on hardware.

The board only receives. Two ADAR1000s each sum four elements into one channel of the radio.
"""

from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy as np

from v2ihil.config.site import ArraySettings
from v2ihil.core.arrays import ComplexArray, IntArray
from v2ihil.core.errors import InputError
from v2ihil.radios.pyadi import doing, import_adi

SPACING_M = 0.014
_BOARD = {"antennas": 8, "rf_chains": 2, "connection": "sub"}
_CHAIN_OF_ELEMENT = np.repeat([0, 1], 4)
_PHASE_BITS = 7
_FULL_GAIN = 127
_PRESCALER = 4
_REGISTERS = ("rx_gain", "rx_phase", "rx_attenuator")


class Cn0566Driver:
    table_size = 121

    def __init__(self, uri: str, array: ArraySettings, lo_hz: float | None = None) -> None:
        """With no `lo_hz`, the board's oscillator keeps the frequency that it has."""
        fits = all(getattr(array, key) == value for key, value in _BOARD.items())
        if not fits or array.phase_bits > _PHASE_BITS:
            raise InputError(
                '[driver] kind = "cn0566" does not fit [array]. Set antennas = 8, rf_chains = 2, '
                f'connection = "sub" and phase_bits = {_PHASE_BITS} or fewer.'
            )
        adi = import_adi("[driver]")
        self._name, self._levels = f"CN0566 at {uri}", 1 << array.phase_bits
        self._from_memory = False
        self._written: dict[tuple[int, str], object] = {}
        with doing(self._name, "open"):
            if lo_hz is None:  # pyadi-iio retunes the synthesiser as it opens the board
                with closing(adi.adf4159(uri=uri)) as synthesiser:
                    lo_hz = _PRESCALER * synthesiser.frequency
            self._board: Any = adi.CN0566(uri=uri)
            self._board.configure(device_mode="rx")
            self._chips = list(self._board.devices.values())
            self._elements = list(self._board.elements.values())
            # pyadi-iio's setter of this flag writes another register, so the flag is only read.
            self._common = [chip.common_mem_enable for chip in self._chips]
        self.tune(lo_hz)

    def tune(self, lo_hz: float) -> None:
        with doing(self._name, "tune"):
            self._board.lo = lo_hz

    def _settings(self, codes: IntArray, digital: ComplexArray) -> Iterator[tuple[Any, int, str]]:
        """Each element's gain and phase, such that the plain sum of both channels is the beam."""
        weights = digital[_CHAIN_OF_ELEMENT]
        turns = codes[_CHAIN_OF_ELEMENT, range(8)] / self._levels + np.angle(weights) / (2 * np.pi)
        steps = np.rint(-turns * (1 << _PHASE_BITS)).astype(int) % (1 << _PHASE_BITS)
        gains = np.rint(_FULL_GAIN * np.abs(weights) / max(np.abs(weights).max(), 1e-30))
        for element, gain, step in zip(self._elements, gains, steps, strict=True):
            # The kernel reads the digits after the point of a stored phase as millionths.
            yield element, int(gain), f"{step * 360 / (1 << _PHASE_BITS):.6f}"

    def _use_memory(self, wanted: bool) -> None:
        if wanted != self._from_memory:
            for chip in self._chips:
                chip.beam_mem_enable = wanted
            self._from_memory = wanted

    def load_table(self, labels: IntArray, codes: IntArray, digital: ComplexArray) -> None:
        with doing(self._name, "load_table"):
            for slot, beam in enumerate(zip(codes, digital, strict=True)):
                for element, gain, phase_deg in self._settings(*beam):
                    element.save_rx_beam(slot, attenuator=not gain, gain=gain, phase=phase_deg)

    def select_beam(self, slot: int, label: int) -> None:
        state = slot if slot >= 0 else label
        with doing(self._name, f"select_beam {state}"):
            self._use_memory(True)
            for chip, common in zip(self._chips, self._common, strict=True):
                if common:
                    chip.common_rx_beam_state = state
                else:
                    for channel in chip.channels:
                        channel.rx_beam_state = state
                chip.generate_clocks()
            self._board.latch_rx_settings()

    def set_phases(self, codes: IntArray, digital: ComplexArray) -> None:
        """Each write waits for the board, so only the registers that change are written."""
        wanted = {
            (index, register): value
            for index, (_, gain, phase_deg) in enumerate(self._settings(codes, digital))
            for register, value in zip(_REGISTERS, (gain, phase_deg, not gain), strict=True)
        }
        written, self._written = self._written, {}  # unknown, should a write fail
        with doing(self._name, "set_phases"):
            for (index, register), value in wanted.items():
                if written.get((index, register)) != value:
                    setattr(self._elements[index], register, value)
            if wanted != written or self._from_memory:
                self._use_memory(False)
                self._board.latch_rx_settings()
        self._written = wanted

    def close(self) -> None:
        with doing(self._name, "close"):
            self._board.close()
