"""The CN0566's two-channel Pluto, through pyadi-iio. It has not run on hardware."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from v2ihil.config import Config
from v2ihil.core.errors import InputError
from v2ihil.radios.pyadi import doing, import_adi
from v2ihil.radios.receiver import Block, HostClock, LostBlockError, intermediate_hz

CHANNELS = (1, 0)
"""That of each chain: channel 0 carries the board's last four elements."""
_FULL_SCALE = 2048
_TX_OFF_DB = -88


def _check(config: Config, channels: Sequence[int]) -> None:
    """Against the AD9361's ranges."""
    limits = {
        "[pilot] sample_rate_hz": (config.pilot.sample_rate_hz, 521e3, 30.72e6),
        "[radio] gain_db": (config.radio.gain_db, -3, 71),
        "[radio] lo_hz, as a distance from frequency_hz,": (
            abs(intermediate_hz(config)),
            70e6,
            6e9,
        ),
        "[radio] channels": (max(channels), 0, 1),
    }
    for setting, (value, low, high) in limits.items():
        if not low <= value <= high:
            raise InputError(f"{setting} is {value:g}. For the Pluto, set {low:g} to {high:g}.")


class PlutoReceiver:
    """It has no clock of its own, so blocks carry the host's time."""

    def __init__(self, config: Config, channels: Sequence[int], samples: int) -> None:
        _check(config, channels)
        self._settings, self._channels, self._clock = config.radio, channels, HostClock()
        self._name, rate_hz = f"Pluto at {config.radio.uri}", config.pilot.sample_rate_hz
        adi = import_adi("[radio]")
        with doing(self._name, "open"):
            self._sdr: Any = adi.ad9361(uri=config.radio.uri)
            sdr = self._sdr
            sdr.rx_enabled_channels = [0, 1]
            sdr.sample_rate = round(rate_hz)
            sdr.rx_rf_bandwidth = round(rate_hz)
            sdr.rx_lo = round(abs(intermediate_hz(config)))
            # Automatic gain would move the two channels apart.
            sdr.gain_control_mode_chan0 = sdr.gain_control_mode_chan1 = "manual"
            sdr.rx_hardwaregain_chan0 = sdr.rx_hardwaregain_chan1 = round(config.radio.gain_db)
            # The transmitter feeds the board's mixer, and may have been left sending.
            sdr.tx_hardwaregain_chan0 = sdr.tx_hardwaregain_chan1 = _TX_OFF_DB
            sdr.rx_buffer_size = samples
            # With more buffers, the kernel hands out samples from before the phases changed.
            sdr._rxadc.set_kernel_buffers_count(1)
            sdr.ctx.set_timeout(round(1000 * config.radio.timeout_s))

    def read(self, period_s: float) -> Block:
        time_s = self._clock.wait(self._settings.settle_s, period_s)
        with doing(self._name, "read"):
            try:
                received = self._sdr.rx()
            except TimeoutError:
                raise LostBlockError(
                    "timeouts", f"{self._name}: no samples came. Check its cable."
                ) from None
            samples = np.stack([received[channel] for channel in self._channels], axis=1)
        return Block(time_s, samples / _FULL_SCALE)

    def close(self) -> None:
        with doing(self._name, "close"):
            self._sdr.rx_destroy_buffer()  # which must go before its context
            self._sdr.close()
