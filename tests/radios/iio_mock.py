"""A CN0566 and its Pluto as libiio 0.25 shows them, so that nothing can reach a network."""

import errno
import importlib
import sys
from collections import defaultdict
from contextlib import contextmanager
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

BOARD_URI, PLUTO_URI = "ip:phaser.local", "ip:phaser.local:50901"
# The chip and channel of each element, from pyadi-iio's map of the board.
WIRING = [(1, 2), (1, 3), (1, 0), (1, 1), (0, 2), (0, 3), (0, 0), (0, 1)]


class Attribute:
    def __init__(self, kit, on_write=None):
        self._kit, self._value, self._on_write = kit, "0", on_write

    @property
    def value(self):
        return self._value

    @value.setter
    def value(self, text):
        self._kit.write()
        self._value = text
        if self._on_write:
            self._on_write(text)


class Channel:
    data_format = SimpleNamespace(is_signed=True, length=16, is_be=False)

    def __init__(self, kit, name):
        self.name, self.attrs, self.saved = name, defaultdict(lambda: Attribute(kit)), {}
        self.attrs["beam_pos_save"] = Attribute(kit, self._save)

    def _save(self, text):
        state, *settings = text.split(", ")
        self.saved[state] = settings

    def read(self, buffer):
        return buffer.counts[int(self.name[-1])].tobytes()


class Device:
    def __init__(self, kit, name):
        self.name = self.label = name
        self.attrs, self.debug_attrs = (defaultdict(lambda: Attribute(kit)) for _ in range(2))
        self.channels, self.kernel_buffers, self.kit, self._found = [], 4, kit, {}
        self.attrs["rx_load_spi"] = Attribute(kit, self._latch)
        self.latched, self.reg_write = np.zeros(4), mock.Mock()

    def find_channel(self, name, output=False):
        if (name, output) not in self._found:
            self._found[name, output] = Channel(self.kit, name)
        return self._found[name, output]

    def number(self, channel, attribute, output=False):
        return float(self.find_channel(channel, output).attrs[attribute].value)

    def set_kernel_buffers_count(self, count):
        self.kernel_buffers = count

    def _latch(self, _):
        self.latched = [self._weight(self.find_channel(f"voltage{k}")) for k in range(4)]

    def _weight(self, channel):
        """As the kernel's driver reads the attributes."""
        attrs, chip = channel.attrs, self.attrs
        if chip["beam_mem_enable"].value == "1":
            common = chip["common_mem_enable"].value == "1"
            state = chip["static_rx_beam_pos_load"] if common else attrs["beam_pos_load"]
            passes, gain, phase = channel.saved[state.value]
        else:
            passes, gain, phase = (
                attrs[key].value for key in ("attenuation", "hardwaregain", "phase")
            )
        whole, _, millionths = phase.partition(".")
        assert 0 <= int(whole) < 360 and 0 <= int(gain) <= 127
        return (
            int(passes)
            * int(gain)
            / 127
            * np.exp(1j * np.radians(int(whole) + int(millionths or 0) / 1e6))
        )


class Kit:
    """The board, the Pluto and a source at `sine(time)`, whose tone is 3 MHz off and drifts."""

    def __init__(self):
        self.now_s, self.writes, self.failure, self.sine = 0.0, 0, None, lambda _: 0
        self.source_hz = 10.528e9
        self.chips = [Device(self, name) for name in ("BEAM0", "BEAM1")]
        names = ("adf4159", "ad9361-phy", "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc")
        self.synthesiser, self.phy, *streams = (Device(self, name) for name in names)
        self.devices = {BOARD_URI: [*self.chips, self.synthesiser], PLUTO_URI: [self.phy, *streams]}
        ramps = self.synthesiser.find_channel("altvoltage0", True).attrs["ramp_mode_available"]
        ramps.value = "disabled"
        self.phy.attrs["tx_path_rates"].value = "BBPLL:960 DAC:120 T2:120 T1:60 TF:30 TXSAMP:30"
        self._random = np.random.default_rng(0)

    def write(self):
        if self.failure:
            raise self.failure
        self.writes, self.now_s = self.writes + 1, self.now_s + 250e-6

    @property
    def lo_hz(self):
        return 4 * self.synthesiser.number("altvoltage0", "frequency", True)

    @property
    def weights(self):
        return np.array([self.chips[chip].latched[channel] for chip, channel in WIRING])

    def capture(self, samples):
        """I and Q of channel 0, then of channel 1, in 12 bits."""
        phy, signal_hz = self.phy, self.source_hz + 200e3 * self.now_s
        wave = np.exp(
            2j * np.pi * 0.014 * signal_hz / 299792458 * self.sine(self.now_s) * np.arange(8)
        )
        chains = (self.weights * wave).reshape(2, 4).sum(axis=1) * np.exp(
            7j * self._random.random()
        )
        rate_hz = phy.number("voltage0", "sampling_frequency")
        baseband_hz = self.lo_hz - signal_hz - phy.number("altvoltage0", "frequency", True)
        tone = np.exp(2j * np.pi * baseband_hz / rate_hz * np.arange(samples))
        heard = np.outer(chains[::-1].conj(), tone * (abs(baseband_hz) < rate_hz / 2))
        heard = 5 * heard + self._random.normal(0, 14, (2, samples, 2)) @ [1, 1j] + [[90], [-40j]]
        for channel in range(2):
            mode = phy.find_channel(f"voltage{channel}").attrs["gain_control_mode"].value
            if mode != "manual":
                heard[channel] *= 500 / np.abs(heard[channel]).mean()
        return np.rint([heard[0].real, heard[0].imag, heard[1].real, heard[1].imag]).astype("i2")


class Context:
    kit = None

    def __init__(self, uri):
        if uri not in self.kit.devices or self.kit.failure:
            raise OSError(errno.EHOSTUNREACH, uri)
        self.devices, self.set_timeout = self.kit.devices[uri], mock.Mock()

    def find_device(self, name):
        return next(device for device in self.devices if device.name == name)


class Buffer:
    """With more than one kernel buffer, each refill gives what was captured at the one before."""

    def __init__(self, device, samples, cyclic):
        self._kit, self._samples, self._is_stale = device.kit, samples, device.kernel_buffers > 1
        self._waiting = self._kit.capture(samples)

    def refill(self):
        if self._kit.failure:
            raise self._kit.failure
        fresh = self._kit.capture(self._samples)
        self.counts, self._waiting = self._waiting if self._is_stale else fresh, fresh
        self._kit.now_s += 2e-3


@contextmanager
def real_pyadi():
    if not importlib.util.find_spec("adi"):
        pytest.skip("pyadi-iio is not installed")
    before = set(sys.modules)
    iio = mock.MagicMock(version=(0, 25, ""), Context=Context, Buffer=Buffer)
    iio.scan_contexts.side_effect = AssertionError("the network was searched")
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "iio", iio)
        module = importlib.import_module("adi")
        assert sys.modules["adi.context_manager"].iio is iio
        patch.setattr("adi.cn0566.sleep", lambda _: None)
        patch.setattr(module, "one_bit_adc_dac", mock.Mock())
        patch.setattr(module, "ad7291", mock.Mock())
        yield
    for name in set(sys.modules) - before:
        if name.partition(".")[0] == "adi":
            del sys.modules[name]
