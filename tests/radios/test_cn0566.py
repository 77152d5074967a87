"""The real pyadi-iio runs over a mock of libiio, so nothing can reach a network."""

import importlib.util
import sys
from collections import defaultdict
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

from v2ihil.beams import design_codebook
from v2ihil.config import Config
from v2ihil.core.errors import InputError, RunError
from v2ihil.radios.driver import open_driver

BOARD = Config().updated(
    array={"antennas": 8, "rf_chains": 2, "connection": "sub", "phase_bits": 7},
    beams={"design": "dft"},
    driver={"kind": "cn0566", "uri": "mock:board"},
)
# The chip and channel of each element, from pyadi-iio's map of the board.
WIRING = [(1, 2), (1, 3), (1, 0), (1, 1), (0, 2), (0, 3), (0, 0), (0, 1)]


class Attribute:
    def __init__(self, value="0"):
        self.written = [value]

    value = property(lambda self: self.written[-1], lambda self, text: self.written.append(text))


class Device:
    def __init__(self, name):
        self.name = self.label = name
        self.attrs, self.channels = defaultdict(Attribute), []
        self._found = defaultdict(lambda: SimpleNamespace(attrs=defaultdict(Attribute)))
        self.debug_attrs = defaultdict(Attribute)
        self.reg_write = mock.Mock()

    def find_channel(self, name, output=False):
        return self._found[name, output]

    def received(self, channel):
        """The weight on a channel's signal at the last latch, as the kernel's driver reads it."""
        attrs, chip = self.find_channel(f"voltage{channel}").attrs, self.attrs
        assert chip["rx_load_spi"].written[1:] == ["1"]
        if chip["beam_mem_enable"].value == "1":
            common = chip["common_mem_enable"].value == "1"
            state = chip["static_rx_beam_pos_load"] if common else attrs["beam_pos_load"]
            stored = [each.split(", ") for each in attrs["beam_pos_save"].written[1:]]
            passes, gain, phase = {each[0]: each[1:] for each in stored}[state.value]
        else:
            passes, gain, phase = (
                attrs[key].value for key in ("attenuation", "hardwaregain", "phase")
            )
        whole, millionths = map(int, phase.split("."))
        assert 0 <= whole < 360 and 0 <= int(gain) <= 127
        return int(passes) * int(gain) * np.exp(1j * np.radians(whole + millionths / 1e6))


class Context:
    def __init__(self, uri):
        if uri != "mock:board":
            raise OSError(uri)

    def find_device(self, name):
        return next(device for device in self.devices if device.name == name)


@pytest.fixture(scope="module")
def adi():
    if not importlib.util.find_spec("adi"):
        pytest.skip("pyadi-iio is not installed")
    before = set(sys.modules)
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "iio", mock.MagicMock(version=(0, 25, ""), Context=Context))
        module = importlib.import_module("adi")
        patch.setattr("adi.cn0566.sleep", lambda _: None)
        patch.setattr(module, "one_bit_adc_dac", mock.Mock())
        patch.setattr(module, "ad7291", mock.Mock())
        yield
    for name in set(sys.modules) - before:
        if name.partition(".")[0] == "adi":
            del sys.modules[name]


@pytest.fixture
def chips(adi):
    Context.devices = [Device(name) for name in ("BEAM0", "BEAM1", "adf4159")]
    Context.devices[2].find_channel("altvoltage0", True).attrs[
        "ramp_mode_available"
    ].value = "disabled"
    return Context.devices[:2]


def beam_after(chips, call, *arguments):
    for chip in chips:
        del chip.attrs["rx_load_spi"]
    call(*arguments)
    weights = np.array([chips[chip].received(channel) for chip, channel in WIRING])
    return weights / np.linalg.norm(weights)


@pytest.mark.parametrize("common", "01")
def test_stored_and_direct_beams_receive_from_their_direction(chips, common):
    for chip in chips:
        chip.attrs["common_mem_enable"].value = common
    book, driver = design_codebook(BOARD), open_driver(BOARD)
    driver.load_table(book.labels, book.codes, book.digital)
    for slot in range(8):
        wave = np.exp(1j * np.pi * (slot - 3.5) / 4 * np.arange(8)) / np.sqrt(8)
        assert abs(beam_after(chips, driver.select_beam, slot, 99) @ wave) > 0.999
        direct = beam_after(chips, driver.set_phases, book.codes[slot], book.digital[slot])
        assert abs(direct @ wave) > 0.999
    driver.close()


@pytest.mark.parametrize("second", [0.5j, 0])
def test_digital_weights_become_gains_and_phases(chips, second):
    driver = open_driver(BOARD.updated(array={"phase_bits": 2}))
    beam = beam_after(chips, driver.set_phases, np.ones((2, 8), int), np.array([1, second]))
    expected = np.repeat([1j, 1j * second], 4).conj()
    np.testing.assert_allclose(beam, expected / np.linalg.norm(expected), atol=0.003)


def test_absent_or_failing_board_is_a_failed_run(chips):
    with pytest.raises(RunError, match="mock:other: open failed"):
        open_driver(BOARD.updated(driver={"uri": "mock:other"}))
    driver = open_driver(BOARD)
    chips[0].find_channel = mock.Mock(side_effect=OSError("Broken pipe"))
    with pytest.raises(RunError, match="select_beam 3 failed: Broken pipe"):
        driver.select_beam(-1, 3)


@pytest.mark.parametrize("uri", ["", " ", "ip:", "usb:", "phaser"])
def test_board_is_never_searched_for(uri):
    with pytest.raises(InputError, match="needs the address"):
        BOARD.updated(driver={"uri": uri})


def test_wrong_array_and_missing_extra_name_their_cures(monkeypatch):
    monkeypatch.setitem(sys.modules, "adi", None)
    with pytest.raises(InputError, match='connection = "sub"'):
        open_driver(BOARD.updated(array={"connection": "full"}))
    with pytest.raises(InputError, match=r"v2ihil\[adi\]"):
        open_driver(BOARD)
