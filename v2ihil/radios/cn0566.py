"""The Analog Devices CN0566 through pyadi-iio. It has not run on hardware.

The board only receives. Two ADAR1000s each sum four elements into one channel of the radio.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from v2ihil.config.site import ArraySettings
from v2ihil.core.arrays import ComplexArray, IntArray
from v2ihil.core.errors import InputError, RunError

_BOARD = {"antennas": 8, "rf_chains": 2, "connection": "sub"}
_CHAIN_OF_ELEMENT = np.repeat([0, 1], 4)
_PHASE_BITS = 7
_FULL_GAIN = 127


class Cn0566Driver:
    table_size = 121

    def __init__(self, uri: str, array: ArraySettings) -> None:
        fits = all(getattr(array, key) == value for key, value in _BOARD.items())
        if not fits or array.phase_bits > _PHASE_BITS:
            raise InputError(
                '[driver] kind = "cn0566" does not fit [array]. Set antennas = 8, rf_chains = 2, '
                f'connection = "sub" and phase_bits = {_PHASE_BITS} or fewer.'
            )
        try:
            import adi
        except (ImportError, OSError, AttributeError, TypeError) as error:  # or no libiio under it
            raise InputError(
                f'[driver] kind = "cn0566" needs pyadi-iio and libiio ({error}). '
                "Install libiio, and run pip install 'v2ihil[adi]'."
            ) from None
        self._uri, self._levels = uri, 1 << array.phase_bits
        self._from_memory = False
        with self._doing("open"):
            self._board: Any = adi.CN0566(uri=uri)
            self._board.configure(device_mode="rx")
            self._chips = list(self._board.devices.values())
            self._elements = list(self._board.elements.values())
            # pyadi-iio's setter of this flag writes another register, so the flag is only read.
            self._common = [chip.common_mem_enable for chip in self._chips]

    @contextmanager
    def _doing(self, action: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # pyadi-iio raises Exception itself
            raise RunError(f"CN0566 at {self._uri}: {action} failed: {error}.") from error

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
        with self._doing("load_table"):
            for slot, beam in enumerate(zip(codes, digital, strict=True)):
                for element, gain, phase_deg in self._settings(*beam):
                    element.save_rx_beam(slot, attenuator=not gain, gain=gain, phase=phase_deg)

    def select_beam(self, slot: int, label: int) -> None:
        state = slot if slot >= 0 else label
        with self._doing(f"select_beam {state}"):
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
        with self._doing("set_phases"):
            for element, gain, phase_deg in self._settings(codes, digital):
                element.rx_gain, element.rx_phase = gain, phase_deg
                element.rx_attenuator = not gain
            self._use_memory(False)
            self._board.latch_rx_settings()

    def close(self) -> None:
        with self._doing("close"):
            self._board.close()
