"""Finds the CN0566 kit's HB100 source, which may lie far outside the Pluto's band."""

import time
from contextlib import closing
from typing import NamedTuple

import numpy as np

from v2ihil.config import Config
from v2ihil.core.errors import InputError, RunError
from v2ihil.pilot import Pilot
from v2ihil.radios.cn0566 import SPACING_M, Cn0566Driver
from v2ihil.radios.pluto import CHANNELS, PlutoReceiver
from v2ihil.radios.receiver import intermediate_hz

_LOW_HZ, _HIGH_HZ = 10.0e9, 10.7e9
"""As the maker's own search."""
_LOCK_S = 0.02
_CLEAR_RATIO = 10
"""Of the source's power to the median step's. A spur of the receiver shows at every step."""
_LIGHT_MPS = 299_792_458


class Tone(NamedTuple):
    source_hz: float
    frequency_hz: float
    """For [radio]: a little aside, since a tone at DC is removed."""
    spacing_wavelengths: float


def find_tone(config: Config) -> Tone:
    """Steps the board's oscillator, with the beam at broadside."""
    if (config.radio.kind, config.driver.kind, config.pilot.kind) != ("cn0566", "cn0566", "tone"):
        raise InputError(
            'The search needs [radio] and [driver] kind = "cn0566" and [pilot] kind = "tone". '
            "Start from examples/radios/cn0566.toml."
        )
    rate_hz, below_hz = config.pilot.sample_rate_hz, -intermediate_hz(config)
    stage = Pilot(config.pilot, len(CHANNELS), conjugate=below_hz > 0)
    found = []
    with (
        closing(Cn0566Driver(config.driver.uri, config.array)) as board,
        closing(PlutoReceiver(config, CHANNELS, stage.block_samples)) as pluto,
    ):
        board.set_phases(np.zeros((2, 8), int), np.ones(2, complex))
        # In these steps a tone that falls on DC once is in the band twice more.
        for step, centre_hz in enumerate(np.arange(_LOW_HZ, _HIGH_HZ, rate_hz / 3).tolist()):
            board.tune(centre_hz + below_hz)
            time.sleep(_LOCK_S)
            samples, _ = stage.measure(pluto.read(0).samples[None], vehicles=[step])
            found.append((float(np.sum(np.abs(samples) ** 2)), centre_hz + stage.offset_hz(step)))
    power, source_hz = max(found)
    if not (power > _CLEAR_RATIO * np.median([each for each, _ in found]) and source_hz > 0):
        raise RunError(
            f"No tone stands out from {_LOW_HZ / 1e9:g} to {_HIGH_HZ / 1e9:g} GHz. Switch the "
            "source on, and put it about a metre in front of the board."
        )
    return Tone(source_hz, round(source_hz - rate_hz / 10, -5), SPACING_M * source_hz / _LIGHT_MPS)
