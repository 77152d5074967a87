import re
from dataclasses import replace

import numpy as np
import pytest

from tests.bringup.bench import ANGLE_DEG, Bench, faults_of, settings
from tests.live import heads
from v2ihil import Daemon, InputError, RadioClient, Scene, calibrate, diagnose
from v2ihil.bringup.origin import Origin
from v2ihil.sim.live import LiveRadio


def chain_1(samples, factor):
    return np.where(np.arange(samples.shape[1]) == 1, factor, 1)


def swapped(samples, *_):
    return samples[:, [1, 0, *range(2, samples.shape[1])]]


SPOILS = {
    "weak": lambda y, noise, t: y * chain_1(y, 0.1),
    "weak before its noise": lambda y, noise, t: (
        y * chain_1(y, 0.316) + noise * (1 - chain_1(y, 0))
    ),
    "dc": lambda y, noise, t: y + 10 * np.exp(1j * np.arange(y.shape[1]) ** 2),
    "gain step": lambda y, noise, t: y * np.where(t > 0.4, 0.316, 1),
    "own gain step": lambda y, noise, t: y * np.where(t < 0.7, chain_1(y, 2), 1),
    "noise step": lambda y, noise, t: y + 3 * noise * (t > 0.6),
    "jump": lambda y, noise, t: y * np.where(t < 0.33, chain_1(y, -1j), 1),
    "swapped": swapped,
    "rotated": lambda y, noise, t: np.roll(y, 1, axis=1),
    "late": lambda y, noise, t: np.where(chain_1(y, 0), y, np.roll(y, 1, axis=0)),
    "copied": lambda y, noise, t: y[:, [0, 0, *range(2, y.shape[1])]],
}


@pytest.mark.parametrize(
    ("shape", "spoil", "fault", "words"),
    [
        ("odd", "weak", "weak_chain", "chain 1 is -20 dB"),
        ("cn0566", "weak before its noise", "weak_chain", "chain 1 is -10 dB"),
        ("cn0566", "dc", "dc_offset", r"chains 0, 1, of \+20, \+20 dB"),
        ("odd snapshots", "dc", "dc_offset", r"\+20"),
        ("cn0566", "gain step", "gain_step", r"all chains steps by -(9|10|11) dB after 2\.[34]"),
        ("single", "gain step", "gain_step", "level steps by"),
        ("odd", "own gain step", "gain_step", r"chain 1 steps by -[567] dB after 4\.[12]"),
        ("sub", "noise step", "noise_step", r"chains 0, 1, 2, 3 steps by \+(9|10|11)"),
        ("cn0566", "jump", "phase_jump", r"chain 1 jumps by \+(8|9)\d degrees after (1\.9|2)"),
        ("odd snapshots", "jump", "phase_jump", r"chain 1 jumps by \+(8|9)\d"),
        ("odd", "swapped", "swapped_channels", r"chain_order = \[1, 0, 2\]"),
        ("odd snapshots", "swapped", "swapped_channels", r"element_order = \[2, 3, 1, 0, 7"),
        ("sub", "rotated", "slipped_channels", r"chain_order = \[3, 0, 1, 2\]"),
        ("odd snapshots", "rotated", "slipped_channels", r"element_order = \[8, 3, 2"),
        ("cn0566", "late", "slipped_channels", "channel 1 have slipped: they are 1 sounding later"),
        ("odd snapshots", "late", "slipped_channels", "channel 1 .* later"),
        ("sub", "copied", "duplicated_channels", "channels 0 and 1 carry"),
        ("odd snapshots", "copied", "duplicated_channels", "channels 0 and 1 carry"),
    ],
)
def test_a_fault_is_named_by_its_cause_alone_and_its_settings_cure_it(
    tmp_path, shape, spoil, fault, words
):
    config, bench = settings(shape.split()[0]), Bench(snr_db=14, spoil=SPOILS[spoil])
    trace = (bench.save if "snapshots" in shape else bench.record)(tmp_path, config)
    found = faults_of(trace, config)
    assert list(found) == [fault]
    assert re.search(words, found[fault].message)
    if found[fault].settings:
        assert not faults_of(trace, config.updated(**found[fault].settings))


@pytest.mark.parametrize("conjugated", [False, True])
@pytest.mark.parametrize("is_swapped", [False, True])
def test_the_cn0566_with_its_channel_order_set_wrong(tmp_path, conjugated, is_swapped):
    """Swapped and conjugated, its two chains have the phase between them that they should."""
    config = settings("cn0566", array={"chain_order": [0, 1] if is_swapped else [1, 0]})
    bench = Bench(soundings=300, conjugated=conjugated, spoil=swapped if is_swapped else None)
    found = faults_of(bench.record(tmp_path, config), config)
    assert list(found) == ["swapped_channels", *["swapped_iq"] * conjugated]
    order = found["swapped_channels"].settings["array"]["chain_order"]
    assert order == ([1, 0] if is_swapped else [0, 1])


def test_the_order_is_found_on_an_array_that_forms_no_beam_yet(tmp_path):
    config = settings("sub", array={"chain_order": [2, 0, 1, 3]})
    gains = np.exp(7j * np.random.default_rng(0).random(32))
    found = faults_of(Bench(gains=gains, spoil=swapped).record(tmp_path, config), config)
    assert found["swapped_channels"].settings == {"array": {"chain_order": [1, 0, 2, 3]}}
    assert "dead_chain" not in found


def test_the_chain_phases_to_set_are_those_after_a_jump(tmp_path):
    config = settings("odd")
    bench = Bench(spoil=lambda y, noise, t: y * np.where(t > 0.7, chain_1(y, np.exp(2j)), 1))
    trace = bench.record(tmp_path, config)
    phases_rad = faults_of(trace, config)["chain_phase"].settings["array"]["chain_phases_rad"]
    assert phases_rad == pytest.approx([0, 2, 0], abs=0.1)
    with pytest.raises(InputError, match="jumps"):
        calibrate(trace, angle_deg=ANGLE_DEG)


@pytest.mark.parametrize(
    ("shape", "level_db"), [("odd", -9), ("cn0566", 0), ("cn0566", 6), ("odd snapshots", 0)]
)
def test_a_second_emitter_is_named_with_its_angle(tmp_path, shape, level_db):
    config, bench = settings(shape.split()[0]), Bench(soundings=1000, emitter=(-10, level_db))
    found = faults_of(
        (bench.save if "snapshots" in shape else bench.record)(tmp_path, config), config
    )
    assert list(found) == ["standing_emitter"]
    angle_deg = float(re.search(r"near (\S+) degrees", found["standing_emitter"].message)[1])
    assert angle_deg == pytest.approx(-10, abs=3)


@pytest.mark.parametrize(
    ("planted", "faults"),
    [
        ({"angle_deg": np.linspace(10, 40, 600)}, ["moving_source"]),
        ({"gains": np.exp(np.sin(np.linspace(0, 5, 600)))[:, None]}, []),
        ({"fades": False, "snr_db": 40}, []),
    ],
    ids=["moves", "fades slowly", "is locked to the receiver"],
)
def test_what_the_source_does_is_not_blamed_on_the_receiver(tmp_path, planted, faults):
    config, bench = settings("cn0566"), Bench(**planted)
    assert list(faults_of(bench.record(tmp_path, config), config)) == faults
    assert list(faults_of(bench.save(tmp_path, config), config)) == faults


@pytest.mark.parametrize("noise_level", [0, 1])
def test_a_chain_that_dies_during_the_run(tmp_path, noise_level):
    def spoil(samples, noise, passed):
        return np.where(np.maximum(passed < 0.7, chain_1(samples, 0)), samples, noise_level * noise)

    config = settings("odd")
    found = faults_of(Bench(spoil=spoil).record(tmp_path, config), config)
    assert "chain 1" in found["dead_chain"].message
    assert set(found) <= {"dead_chain", "gain_step", "noise_step"}


def test_dc_with_no_source(tmp_path):
    config, bench = settings("cn0566"), Bench(snr_db=-100, spoil=SPOILS["dc"])
    assert list(faults_of(bench.record(tmp_path, config), config)) == ["dc_offset", "no_source"]


def simulated(tmp_path, shape, survey, **scene):
    standing = {"start_x_m": 6, "speed_mps": 0, "speed_noise_mps": 0, "report": "none"}
    config = settings(shape, scene=standing | scene, sounding={"survey": survey})
    with (
        Daemon(config, tmp_path / "run") as daemon,
        RadioClient(daemon.config, lockstep=True) as client,
    ):
        LiveRadio(Scene(config), client, True).run()
    return [finding.fault for finding in diagnose(tmp_path / "run", at=(6, 8.5)).findings]


def test_scattering_is_no_emitter(tmp_path):
    assert not simulated(tmp_path, "planar", True, power_dbm=20, duration_s=4)


@pytest.mark.parametrize(
    ("scene", "fault"),
    [({"dc_offset_db": 15}, "dc_offset"), ({"cabling": [1, 0, 2, 3]}, "swapped_channels")],
)
def test_an_ordinary_recording_shows_the_daemons_warnings_and_the_order(tmp_path, scene, fault):
    assert simulated(tmp_path, "full", False, duration_s=3, **scene)[0] == fault


@pytest.mark.parametrize(
    ("period_s", "words"),
    [
        (10, "1,000 times period_s.*milliseconds"),
        (1e7, "nanoseconds"),
        (0.08, "8 times.*period_s = 0.08"),
        (1e-5, "1/1,000 of.*period_s = 1e-05"),
    ],
)
def test_a_time_step_far_from_the_period_is_named_with_its_unit(tmp_path, period_s, words):
    config = settings("cn0566")
    found = faults_of(Bench(soundings=200, period_s=period_s).record(tmp_path, config), config)
    assert list(found) == ["time_step"]
    assert re.search(words, found["time_step"].message)


def test_two_front_ends_on_one_vehicle(tmp_path):
    with (
        Daemon(settings("cn0566"), tmp_path / "run") as daemon,
        RadioClient(daemon.config, lockstep=True) as first,
        RadioClient(daemon.config, lockstep=True) as second,
    ):
        plans = {first: 0, second: 0}
        for step, radio in enumerate([first, second] * 40):
            answer = radio.sound(heads(0.005 * step, plan=plans[radio]), np.ones((1, 2)))
            plans[radio] = answer.decisions["plan"][0]
    assert list(faults_of(tmp_path / "run", None)) == ["two_front_ends"]


@pytest.mark.parametrize(("offset_hz", "faults"), [(-50e3, []), (-95e3, ["carrier_offset"])])
def test_a_carrier_at_the_edge_of_the_search(tmp_path, monkeypatch, offset_hz, faults):
    config = settings("cn0566")
    survey = Origin(Bench(soundings=200).record(tmp_path, config)).survey(config)
    config = config.updated(pilot={"kind": "zadoff-chu", "max_offset_hz": 100e3})
    survey = replace(survey, config=config, carrier_offset_hz=offset_hz)
    monkeypatch.setattr(Origin, "survey", lambda *_: survey)
    found = diagnose(angle_deg=ANGLE_DEG)
    assert found.carrier_offset_hz == offset_hz
    assert [finding.fault for finding in found.findings] == faults
