"""The real pyadi-iio runs over a mock of libiio, so nothing can reach a network."""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.radios.array_rig import closed_loop, follow, keep_time_by, shipped
from tests.radios.iio_mock import Context, Kit, real_pyadi
from v2ihil import diagnose
from v2ihil.beams import design_codebook
from v2ihil.core.errors import InputError, RunError
from v2ihil.radios.driver import open_driver
from v2ihil.radios.front_end import FrontEnd
from v2ihil.radios.tone_search import find_tone

SHIPPED = shipped("cn0566")
BOARD = SHIPPED.updated(array={"spacing_wavelengths": 0.5}, road={"motion": "road"})


@pytest.fixture(scope="module")
def adi():
    with real_pyadi():
        yield


@pytest.fixture
def kit(adi, monkeypatch):
    Context.kit = Kit()
    keep_time_by(Context.kit, monkeypatch)
    return Context.kit


def errors_deg(kit, track):
    times_s, psi_rad = track
    seen = np.clip(psi_rad / (2 * np.pi * SHIPPED.array.spacing_wavelengths), -1, 1)
    return np.abs(np.degrees(np.arcsin(seen) - np.arcsin(kit.sine(times_s))))


def test_the_shipped_settings_track_a_pass_at_5_metres_a_second(kit):
    """Five metres in front of the board, from 10 m before it to 10 m past it."""
    with closed_loop(SHIPPED) as front_end:
        start_s = kit.now_s
        kit.sine = lambda time_s: np.sin(np.arctan2(-10 + 5 * (time_s - start_s), 5))
        follow(front_end, kit, 0.6)
        errors = errors_deg(kit, follow(front_end, kit, 3.4))
        assert errors.max() <= 2
    assert front_end.summary()["rate_hz"] == pytest.approx(50, rel=0.01)


def test_the_oscillator_and_the_track_survive_a_pulled_cable(kit):
    kit.sine = lambda time_s: 0.4 + 0 * time_s
    with closed_loop(SHIPPED.updated(driver={"retry_s": 0.1})) as front_end:
        follow(front_end, kit, 0.6)
        kit.failure = OSError("Broken pipe")
        assert not follow(front_end, kit, 0.3).size
        kit.failure = None
        assert errors_deg(kit, follow(front_end, kit, 0.4)).max() <= 2
    assert kit.lo_hz == 12.725e9 and front_end.summary()["disconnections"] == 1


def test_a_read_that_times_out_costs_one_block(kit, monkeypatch):
    def time_out(_):
        raise TimeoutError

    with closed_loop(SHIPPED) as front_end:
        with monkeypatch.context() as patch:
            patch.setattr("tests.radios.iio_mock.Buffer.refill", time_out)
            assert not front_end.step()
        assert front_end.step()
    assert {"timeouts": 1, "disconnections": 0}.items() <= front_end.summary().items()


@pytest.mark.parametrize("order", [(), (1, 0)])
def test_the_doctor_finds_no_fault_but_a_wrong_channel_order(kit, tmp_path, order):
    kit.sine = lambda _: np.sin(np.radians(20))
    daemon = {name: f"ipc://{tmp_path}/{name[0]}" for name in ("soundings", "decisions")}
    config = SHIPPED.updated(daemon=daemon, array={"chain_order": order})
    with ThreadPoolExecutor() as pool, FrontEnd(config, timeout_s=60) as front_end:
        examined = pool.submit(diagnose, None, config, angle_deg=20, soundings=300)
        for _ in range(300):
            front_end.step()
    found = examined.result()
    assert ["chain_order" in finding.message for finding in found.findings] == [True] * bool(order)
    assert found.carrier_offset_hz == pytest.approx(3e6 + 200e3 * kit.now_s, abs=5e3)


@pytest.mark.parametrize(
    ("radio", "lo_hz"),
    [({"frequency_hz": 10.3e9}, 12.5e9), ({"lo_hz": 12.4e9}, 12.4e9), ({}, 12.2e9)],
)
def test_opening_sets_the_oscillator_or_leaves_it_as_it_was(kit, radio, lo_hz):
    kit.synthesiser.find_channel("altvoltage0", True).attrs["frequency"].value = "3050000000"
    simulated = {"kind": "simulated", "uri": "", "frequency_hz": None}
    open_driver(BOARD.updated(radio=simulated | radio)).close()
    assert kit.lo_hz == lo_hz


@pytest.mark.parametrize("source_hz", [10.1234e9, 10.5e9])
def test_a_source_outside_the_band_is_found(kit, source_hz):
    kit.source_hz = source_hz
    tone = find_tone(SHIPPED)
    assert tone.source_hz == pytest.approx(source_hz, abs=0.5e6)  # it drifts meanwhile
    assert 2e6 < tone.source_hz - tone.frequency_hz < 4e6
    assert tone.spacing_wavelengths == pytest.approx(0.014 * source_hz / 3e8, rel=1e-3)


def test_a_search_with_no_source_says_so(kit):
    kit.source_hz = 9e9
    with pytest.raises(RunError, match="Switch the source on"):
        find_tone(SHIPPED)


def test_only_the_registers_that_change_are_written(kit):
    driver, codes, writes = open_driver(BOARD), np.zeros((2, 8), int), []
    for codes[1, 5] in (0, 0, 32):
        kit.writes = 0
        driver.set_phases(codes, np.ones(2))
        writes.append(kit.writes)
    assert writes == [3 * 8 + 2, 0, 1 + 2]  # each of two chips is latched
    np.testing.assert_allclose(kit.weights, [1, 1, 1, 1, 1, -1j, 1, 1], atol=1e-9)


def beam_after(kit, call, *arguments):
    call(*arguments)
    return kit.weights / np.linalg.norm(kit.weights)


@pytest.mark.parametrize("common", "01")
def test_stored_and_direct_beams_receive_from_their_direction(kit, common):
    for chip in kit.chips:
        chip.attrs["common_mem_enable"].value = common
    book, driver = design_codebook(BOARD), open_driver(BOARD)
    driver.load_table(book.labels, book.codes, book.digital)
    for slot in range(8):
        wave = np.exp(1j * np.pi * (slot - 3.5) / 4 * np.arange(8)) / np.sqrt(8)
        assert abs(beam_after(kit, driver.select_beam, slot, 99) @ wave) > 0.999
        direct = beam_after(kit, driver.set_phases, book.codes[slot], book.digital[slot])
        assert abs(direct @ wave) > 0.999
    driver.close()


@pytest.mark.parametrize("second", [0.5j, 0])
def test_digital_weights_become_gains_and_phases(kit, second):
    driver = open_driver(BOARD.updated(array={"phase_bits": 2}))
    beam = beam_after(kit, driver.set_phases, np.ones((2, 8), int), np.array([1, second]))
    expected = np.repeat([1j, 1j * second], 4).conj()
    np.testing.assert_allclose(beam, expected / np.linalg.norm(expected), atol=0.003)


def test_absent_or_failing_board_is_a_failed_run(kit):
    with pytest.raises(RunError, match="mock:other: open failed"):
        open_driver(BOARD.updated(driver={"uri": "mock:other"}))
    driver = open_driver(BOARD)
    kit.failure = OSError("Broken pipe")
    with pytest.raises(RunError, match="select_beam 3 failed: Broken pipe"):
        driver.select_beam(-1, 3)


@pytest.mark.parametrize("uri", ["", " ", "ip:", "usb:", "phaser"])
def test_board_is_never_searched_for(uri):
    with pytest.raises(InputError, match="needs the address"):
        BOARD.updated(driver={"uri": uri})
    with pytest.raises(InputError, match="needs the address of its Pluto"):
        BOARD.updated(radio={"uri": uri})


@pytest.mark.parametrize(
    ("changes", "cure"),
    [
        ({"pilot": {"sample_rate_hz": 122.88e6}}, r"sample_rate_hz is .* set 521000 to 3.072e\+07"),
        ({"radio": {"gain_db": 80}}, "set -3 to 71"),
        ({"radio": {"lo_hz": 2.2e9}}, "as a distance from frequency_hz"),
        ({"driver": {"kind": "library"}}, r'needs \[driver\] kind = "cn0566"'),
    ],
)
def test_settings_beyond_the_pluto_name_its_limits(kit, changes, cure):
    with pytest.raises(InputError, match=cure):
        FrontEnd(SHIPPED.updated(**changes))


def test_wrong_array_and_missing_extra_name_their_cures(monkeypatch):
    monkeypatch.setitem(sys.modules, "adi", None)
    with pytest.raises(InputError, match='connection = "sub"'):
        open_driver(BOARD.updated(array={"connection": "full"}))
    with pytest.raises(InputError, match=r"v2ihil\[adi\]"):
        open_driver(BOARD)
