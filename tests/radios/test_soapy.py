"""Through the real SoapySDR library, with the module and the array driver of bench.cpp."""

import ctypes
import json
import logging
import subprocess

import numpy as np
import pytest
from typer.testing import CliRunner

from tests.conftest import ROOT
from tests.live import Roadside, write_settings
from tests.radios.array_rig import closed_loop, follow, keep_time_by, shipped
from v2ihil.cli import application
from v2ihil.core.errors import InputError, RunError
from v2ihil.radios.front_end import FrontEnd
from v2ihil.radios.soapy_device import load_library
from v2ihil.radios.sounder import Sounder
from v2ihil.radios.tally import Tally
from v2ihil.stream.client import NoAnswerError, RadioClient
from v2ihil.stream.daemon import Daemon

OVERFLOWS, DROPS_IN_SILENCE, IS_LATE, IS_MUTE = range(1, 5)
TONE = {"kind": "tone", "sample_rate_hz": 1e6, "length": 128}


class Bench(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_double) for name in ("now_s", "amplitude", "offset_hz")),
        *((name, ctypes.c_int) for name in ("is_unplugged", "fault", "opened", "searches")),
    )


@pytest.fixture(scope="session")
def module(tmp_path_factory):
    if subprocess.run(
        "pkg-config SoapySDR && c++ --version", shell=True, capture_output=True
    ).returncode:
        pytest.skip("SoapySDR's headers or a C++ compiler are not installed (libsoapysdr-dev, g++)")
    path = tmp_path_factory.mktemp("soapy") / "libbench.so"
    flags = ["-std=c++17", "-O1", "-Wall", "-Wextra", "-shared", "-fPIC", f"-I{ROOT}/csrc/include"]
    source = ROOT / "tests" / "radios" / "bench.cpp"
    subprocess.run(["c++", *flags, source, "-o", path, "-lSoapySDR"], check=True)
    # Once a module has been loaded by name, SoapySDR no longer loads those of real devices.
    ctypes.CDLL("libSoapySDR.so.0.8").SoapySDR_loadModule(bytes(path))
    library = ctypes.CDLL(str(path))
    library.bench_psi_rad.restype = ctypes.c_double
    library.bench_psi_rad.argtypes = [ctypes.c_double]
    return library


@pytest.fixture
def bench(module, monkeypatch):
    """A car 13 dB under the noise of an element, 5 ppm of 28 GHz off."""
    bench = Bench.in_dll(module, "bench")
    bench.__init__(0, 0.22, 140e3, 0, 0, 0, 0)
    keep_time_by(bench, monkeypatch)
    yield bench
    assert bench.searches == 0


def analog(module, arguments="timing=bursts", **changes):
    driver = {"library": module._name, "retry_s": 0.05}
    config = shipped("soapy", radio={"uri": f"driver=bench,{arguments}"}, driver=driver)
    return config.updated(**changes)


def pointing_gain(module, track, antennas=16):
    times_s, psi_rad = track
    error_rad = psi_rad - [module.bench_psi_rad(time_s) for time_s in times_s]
    return np.mean(np.abs(np.exp(1j * np.outer(error_rad, range(antennas))).mean(axis=1)) ** 2)


def test_a_car_is_held_across_lost_blocks_and_a_pulled_cable(module, bench):
    with closed_loop(analog(module)) as front_end:
        follow(front_end, bench, 0.5)
        tracks = [follow(front_end, bench, 0.3)]
        for bench.fault in (OVERFLOWS, DROPS_IN_SILENCE, IS_LATE):
            tracks.append(follow(front_end, bench, 0.15))
        bench.is_unplugged = True
        assert not follow(front_end, bench, 0.3).size
        bench.is_unplugged = False
        tracks.append(follow(front_end, bench, 0.5))
    assert min(pointing_gain(module, track) for track in tracks) >= 0.95
    summary = front_end.summary()
    faults = {"overflows": 2, "late_reads": 1, "disconnections": 1, "timeouts": 0, "refused": 0}
    assert faults.items() <= summary.items() and bench.opened == 2
    assert summary["rate_hz"] == pytest.approx(summary["soundings"] / bench.now_s, rel=0.02)
    assert 75 < summary["rate_hz"] < 85


def test_a_device_that_falls_silent_is_opened_again(module, bench):
    with closed_loop(analog(module, radio={"timeout_s": 0.01})) as front_end:
        bench.fault = IS_MUTE
        while bench.opened < 2:
            assert not front_end.step()
        bench.fault = 0
        assert front_end.step()
    assert {"timeouts": 9, "disconnections": 1}.items() <= front_end.summary().items()


@pytest.mark.parametrize("timing", ["bursts", "stream", "none"])
def test_a_block_is_wholly_taken_under_its_plan(module, bench, timing):
    """The array passes no signal until it has settled, and the device keeps older samples."""
    bench.amplitude, bench.offset_hz = 25, 0
    radio = {"settle_s": 5e-3, "start_s": 1e-3, "channels": (1, 0)}
    config = analog(module, f"timing={timing},pilot=tone", pilot=TONE, radio=radio)
    sounder = Sounder(config, Tally())
    for code in (0, 16, 48):
        asked_s = bench.now_s
        time_s, samples, _ = sounder.block(np.full((2, 16), code))
        assert time_s >= asked_s + 5e-3
        assert timing == "none" or time_s % 0.01 == pytest.approx(1e-3)
        wave = np.exp(1j * module.bench_psi_rad(time_s) * np.arange(16) - 2j * np.pi * code / 64)
        expected = 0.25 * wave.reshape(2, 8).sum(axis=1)[::-1] / np.sqrt(8) + 0.03
        np.testing.assert_allclose(samples, np.tile(expected, (128, 1)), atol=0.04)
    sounder.close()


@pytest.mark.parametrize(
    ("timing", "period_s", "is_timed"),
    [("bursts", 0.01, True), ("none", 0.01, False), ("bursts", 0.0100005, False)],
)
def test_blocks_are_marked_as_timed_only_on_the_device_s_clock(
    module, bench, monkeypatch, timing, period_s, is_timed
):
    marks, send = [], RadioClient.send_blocks

    def note(*arguments, timed):
        marks.append(timed)
        return send(*arguments, timed=timed)

    monkeypatch.setattr(RadioClient, "send_blocks", note)
    config = analog(module, f"timing={timing}", pilot=TONE, sounding={"period_s": period_s})
    with closed_loop(config) as front_end:
        follow(front_end, bench, 0.2)
    assert set(marks) == {is_timed}


def test_with_no_array_each_channel_is_an_element(module, bench):
    bench.offset_hz = 1e6
    radio = {"uri": "driver=bench,timing=bursts,pilot=tone,elements=4"}
    with closed_loop(shipped("soapy-digital", radio=radio)) as front_end:
        follow(front_end, bench, 0.5)
        assert pointing_gain(module, follow(front_end, bench, 1), antennas=4) >= 0.95


def test_beams_are_switched_and_their_powers_read(module, bench):
    bench.amplitude = 3
    sections = {"pilot": TONE | {"kind": "none"}, "array": {"rf_chains": 2}}
    config = analog(module, **sections, sounding={"kind": "powers"}, beams={"size": 32})
    with closed_loop(config) as front_end:
        follow(front_end, bench, 0.5)
        assert pointing_gain(module, follow(front_end, bench, 1)) >= 0.9


def test_clipping_and_a_slow_loop_are_named(module, bench, caplog, monkeypatch):
    monkeypatch.setattr("v2ihil.radios.timeline._REPORT_EVERY_S", 0.1)
    bench.amplitude = 1000
    with closed_loop(analog(module, pilot=TONE, radio={"settle_s": 0.012})) as front_end:
        front_end.run(0.2)
    assert (
        "Set [sounding] period_s = 0.02 " in caplog.text and "Lower [radio] gain_db" in caplog.text
    )
    assert front_end.summary()["rate_hz"] == pytest.approx(50)


def test_either_side_may_restart(module, bench):
    with Daemon(analog(module, pilot=TONE)) as daemon:
        config = daemon.config
        for duration_s in (0.5, 0.1):  # the device's clock starts at 0 each time
            with FrontEnd(config) as front_end:
                front_end.run(duration_s)
            assert front_end.summary()["soundings"] >= 100 * duration_s - 4
        front_end = FrontEnd(config)
        front_end.run(0.05)
    front_end._timeout_s = front_end._client.timeout_s = 0.05
    with front_end:
        assert not front_end.step()
        with pytest.raises(NoAnswerError):
            front_end.step()
        with Daemon(config):
            front_end._timeout_s = 60
            assert follow(front_end, bench, 0.05).size
    assert front_end.summary()["unanswered"] == 1


def test_the_command_prints_what_it_achieved(module, bench, tmp_path, monkeypatch):
    monkeypatch.setattr(logging, "basicConfig", lambda **_: None)
    with Daemon(analog(module, pilot=TONE)) as daemon:
        path = write_settings(tmp_path / "site.toml", daemon.config)
        command = ["radio", "--config", str(path), "--duration", "0.1"]
        text = CliRunner().invoke(application(command), command).stdout
        as_json = CliRunner().invoke(application(command), [*command, "--json"]).stdout
    assert "100.0 a second, of 100 planned\nfaults     none" in text
    assert json.loads(as_json)["rate_hz"] == pytest.approx(100)


@pytest.mark.parametrize(
    ("changes", "cure"),
    [
        ({"radio": {"uri": "serial=1"}}, "never searches"),
        ({"radio": {"uri": "driver= ,serial=1"}}, "never searches"),
        ({"radio": {"frequency_hz": None}}, "Set frequency_hz"),
        ({"radio": {"frequency_hz": 28}}, "Give hertz"),
        ({"radio": {"lo_hz": 28e9}}, "must differ"),
        ({"radio": {"lo_hz": None}}, r"took 6e\+09 Hz for 2.8e\+10. Check .* lo_hz"),
        ({"pilot": {"sample_rate_hz": 30e6}}, r"Check \[pilot\] sample_rate_hz"),
        ({"radio": {"channels": (0, 2)}}, "has 2 channels"),
        ({"radio": {"channels": (0,)}}, "rf_chains = 2"),
        ({"radio": {"channels": (1, 1)}}, "twice"),
        ({"driver": {"library": None}}, "each element if"),
        ({"pilot": {"kind": "none"}}, r"Set \[pilot\] kind"),
        ({"radio": {"cyclic_shift": 1}}, "the last of this pilot is 0"),
    ],
)
def test_settings_that_do_not_fit_name_the_cure(module, bench, changes, cure):
    with pytest.raises(InputError, match=cure):
        FrontEnd(analog(module, **changes))


def test_a_device_that_does_not_open_at_the_start_fails_the_run(module, bench):
    bench.is_unplugged = True
    with pytest.raises(RunError, match="open failed: no such device"):
        FrontEnd(analog(module))


def test_a_missing_library_names_its_packages(monkeypatch):
    def refuse(*_):
        raise OSError

    monkeypatch.setattr("cffi.FFI.dlopen", refuse)
    with pytest.raises(InputError, match="soapysdr-module-uhd"):
        load_library.__wrapped__()


def test_a_unit_that_is_told_to_rest_only_polls(module, bench):
    """Two nearer units hear the car, so the third has no part in it."""
    plain = {"array": {"antennas": 64, "rf_chains": 4, "phase_bits": 4, "connection": "full"}}
    units = [{"name": "west", **plain}, {"name": "mid", "x_m": 40, **plain}]
    units.append({"name": "far", "x_m": 900})
    with Daemon(analog(module, pilot=TONE, units=units)) as daemon:
        far = daemon.config.of_unit("far")
        with Roadside(daemon.config, ("west", "mid")) as road, FrontEnd(far, 60, True) as front_end:
            road.drive(50)
            bench.now_s, bench.amplitude, answers = 0.5, 0, []
            for _ in range(250):
                answers.append(front_end.step())
                road.drive(1)
    asked = [step for step, plans in enumerate(answers) if plans]
    rests = [answers[step].decisions["rest_periods"][0] for step in asked]
    assert len(asked) > 1 and np.diff(asked).tolist() == [int(rest) + 1 for rest in rests[:-1]]
    counted = daemon.counters().units["far"]
    assert (counted.soundings, counted.polls) == (0, len(asked))
