import json
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from tests.bringup.bench import Bench, command, faults_of, normal, settings
from tests.live import LOCAL, Car, heads, write_settings
from tests.rig import snapshots, through
from v2ihil import (
    Daemon,
    InputError,
    NoAnswerError,
    RadioClient,
    RunError,
    Scene,
    calibrate,
    diagnose,
)
from v2ihil.sim.live import LiveRadio

# What is planted, the fault's name, and the repair where no setting is the cure.
PLANTED = {
    "swapped": ({"swapped": True}, "swapped_iq", {}),
    "conjugated": ({"conjugated": True}, "swapped_iq", {}),
    "reversed": ({"reversed": True}, "reversed_array", {}),
    "dead": ({"dead_chain": 1}, "dead_chain", {"dead_chain": None}),
    "clipped": ({"clipped_chain": 0}, "clipped_chain", {"clipped_chain": None}),
    "phase": ({"chain_phases_rad": {0: np.pi / 2}}, "chain_phase", {}),
    "late": ({"delay_periods": 3}, "late_plans", {}),
    "owned": ({"delay_periods": 2, "owns_up": True}, "late_plans", {}),
    "lost": ({"lost_share": 0.03}, "lost_messages", {"lost_share": 0}),
}
CASES = [
    ("full", "swapped"),
    ("cn0566", "conjugated"),
    ("single", "reversed"),
    ("odd", "dead"),
    ("cn0566", "dead"),
    ("single", "clipped"),
    ("cn0566", "phase"),
    ("single", "late"),
    ("odd", "owned"),
    ("sub", "lost"),
    ("odd", "swapped reversed"),
    ("sub", "conjugated phase"),
    ("sub", "reversed phase"),
    ("full", "phase late"),
    ("sub", "dead clipped"),
    ("cn0566", "late lost"),
]


@pytest.mark.parametrize(("seed", "case"), list(enumerate(CASES)), ids=str)
def test_planted_faults_are_named_and_their_cures_work(tmp_path, seed, case):
    config, planted = settings(case[0]), [PLANTED[name] for name in case[1].split()]
    bench = Bench(seed=seed, snr_db=(3, 10, 30)[seed % 3])
    for changes, _, _ in planted:
        bench = replace(bench, **changes)
    found = faults_of(bench.record(tmp_path, config), config)
    assert set(found) == {name for _, name, _ in planted}

    for _, name, repair in planted:
        for keys in found[name].settings.values():
            for key, value in keys.items():
                assert f"{key} = {json.dumps(value)}" in found[name].message
        config = config.updated(**found[name].settings)
        bench = replace(bench, seed=seed + 100, **({} if found[name].settings else repair))
    assert not faults_of(bench.record(tmp_path, config), config)


@pytest.mark.parametrize(
    ("shape", "snr_db", "angle_deg"),
    [("paper", 0, -40), ("sub", 40, 15), ("cn0566", 0, 50), ("single", 5, -20), ("odd", 20, 60)],
)
def test_a_clean_run_has_no_fault_though_the_source_is_a_degree_off(
    tmp_path, shape, snr_db, angle_deg
):
    config, bench = settings(shape), Bench(seed=50 + snr_db, snr_db=snr_db, angle_deg=angle_deg + 1)
    assert not faults_of(bench.record(tmp_path, config), config, angle_deg)


def test_cures_hold_the_planted_values_and_apply_to_the_same_recording(tmp_path):
    config = settings("full")
    bench = Bench(chain_phases_rad={0: 1.0, 2: -2.0}, swapped=True, delay_periods=4)
    trace = bench.record(tmp_path, config)
    found = faults_of(trace, None)
    phases_rad = np.array(found["chain_phase"].settings["array"]["chain_phases_rad"])
    assert phases_rad == pytest.approx([1, 0, -2, 0], abs=0.05)
    assert found["late_plans"].settings == {"sounding": {"lead_periods": 4}}
    cured = config.updated(**found["chain_phase"].settings, **found["swapped_iq"].settings)
    assert set(faults_of(trace, cured)) == {"late_plans"}


def test_a_setting_that_should_be_off_is_named(tmp_path):
    config = settings("odd", sounding={"conjugate": True}, array={"reversed": True})
    found = faults_of(Bench().record(tmp_path, config), config)
    assert found["swapped_iq"].settings == {"sounding": {"conjugate": False}}
    assert found["reversed_array"].settings == {"array": {"reversed": False}}


@pytest.mark.parametrize(
    ("planted", "faults"),
    [
        ({}, set()),
        ({"swapped": True}, {"reversed_array"}),
        ({"dead_chain": 5, "clipped_chain": 2}, {"dead_chain", "clipped_chain"}),
        ({"chain_phases_rad": {7: np.pi / 2}}, {"element_phases"}),
        ({"angle_deg": 40}, {"wrong_angle"}),
        ({"snr_db": -100}, {"no_source"}),
    ],
)
def test_snapshots(tmp_path, planted, faults):
    config = settings("full")
    trace = Bench(soundings=200, **planted).save(tmp_path, config)
    found = faults_of(trace, config)
    assert set(found) == faults
    for finding in found.values():
        if finding.settings:
            assert finding.fault not in faults_of(trace, config.updated(**finding.settings))


def test_element_faults_and_noise_alone_are_told_from_the_rest(tmp_path):
    config, gains = settings("odd"), np.exp(0.6j * normal(np.random.default_rng(1), 12).real * 1.4)
    gains[4] = 0
    found = faults_of(Bench(gains=gains).record(tmp_path, config), config)
    assert set(found) == {"element_phases", "dead_elements"}
    assert found["dead_elements"].settings == {"array": {"dead_elements": [4]}}
    assert set(faults_of(Bench(snr_db=-100).record(tmp_path, config), config)) == {"no_source"}


def test_swapped_iq_is_found_on_an_array_that_forms_no_beam_yet(tmp_path):
    config, gains = settings("full"), np.exp(7j * np.random.default_rng(0).random(32))
    trace = Bench(gains=gains, swapped=True).record(tmp_path, config)
    assert set(faults_of(trace, config)) == {"swapped_iq", "element_phases"}


def test_a_source_at_broadside_leaves_the_mirror_unchecked(tmp_path):
    config = settings("full")
    found = diagnose(Bench(angle_deg=1, reversed=True).save(tmp_path, config), config, angle_deg=1)
    assert not found.findings
    assert "mirror" in found.unchecked[0]


@pytest.mark.parametrize(
    ("sign", "chain_gains", "faults"),
    [(1, 1, []), (-1, 1, ["reversed_array"]), (1, [1, 1, 1j, 1j], ["chain_phase"])],
)
def test_an_ordinary_recording_shows_some_faults_and_says_which_not(
    tmp_path, sign, chain_gains, faults
):
    with (
        Daemon(LOCAL, tmp_path / "run") as daemon,
        RadioClient(daemon.config, lockstep=True) as radio,
    ):
        plan, codes = 0, np.zeros((4, 64))
        for step, snapshot in enumerate(snapshots(np.full(200, sign * np.pi / 2))):
            samples = through(codes, snapshot) * chain_gains
            plans = radio.sound(heads(0.01 * step, plan=plan), samples[None])
            plan, codes = plans.decisions["plan"][0], plans.codes[0]
    found = diagnose(tmp_path / "run", angle_deg=30)
    assert [finding.fault for finding in found.findings] == faults
    assert "survey = true" in found.unchecked[-1]
    with pytest.raises(InputError, match="survey = true"):
        calibrate(tmp_path / "run", angle_deg=30)


def test_a_recording_of_a_moving_source_gets_no_false_cure(tmp_path):
    with (
        Daemon(LOCAL, tmp_path / "run") as daemon,
        RadioClient(daemon.config, lockstep=True) as radio,
    ):
        Car(radio).drive(400)
    found = diagnose(tmp_path / "run", angle_deg=30)
    assert not found.findings
    assert "the source moves" in found.unchecked[0]


def test_stumbles_of_the_front_end(tmp_path):
    """It loses soundings before it numbers them, and sends one NaN."""
    config = settings("full", sounding={"kind": "snapshot"})
    samples, kept = Bench(soundings=100).receive(config.array), np.r_[:40, 47:100]
    samples[9, 3] = np.nan
    with Daemon(config, tmp_path / "run") as daemon, RadioClient(daemon.config) as radio:
        radio.sound(heads(0.01 * kept), samples[kept])
    found = faults_of(tmp_path / "run", None)
    assert set(found) == {"lost_messages", "refused_soundings"}
    assert found["lost_messages"].message.startswith("7 of ")
    assert "NaN" in found["refused_soundings"].message


def test_live_with_the_simulated_radio(tmp_path):
    """The radio's settings have a reversed array, and the doctor's have not."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        endpoint = f"tcp://127.0.0.1:{free.getsockname()[1]}"
    scene = {"start_x_m": 6, "speed_mps": 0, "speed_noise_mps": 0, "duration_s": 3.2}
    config = settings("cn0566", daemon={"soundings": endpoint}, scene=scene)
    ours = write_settings(tmp_path / "site.toml", config.updated(sounding={"survey": False}))
    theirs = config.updated(array={"reversed": True})

    def sound():
        with suppress(NoAnswerError), RadioClient(theirs, timeout_s=5, lockstep=True) as client:
            LiveRadio(Scene(theirs), client, True).run()

    with ThreadPoolExecutor() as pool:
        radio = pool.submit(sound)
        flags = "--at=6,8.5", "--soundings=300", "--json"
        printed = command("doctor", "--config", ours, *flags, status=1)
    radio.result()
    assert [found["fault"] for found in json.loads(printed)["findings"]] == ["reversed_array"]


def test_bad_input_is_refused_with_its_cause(tmp_path):
    config = settings("full")
    trace = Bench().save(tmp_path, config)
    for where in ({}, {"angle_deg": 91}, {"angle_deg": np.nan}, {"angle_deg": 1, "at": (1, 2)}):
        with pytest.raises(InputError, match="--angle"):
            diagnose(trace, config, **where)
    with pytest.raises(InputError, match="has 9 usable soundings"):
        faults_of(Bench(soundings=9).save(tmp_path, config), config)
    with pytest.raises(InputError, match="antennas = 32"):
        faults_of(Bench(soundings=40).record(tmp_path, config), settings("odd"))
    with pytest.raises(InputError, match='kind = "powers"'):
        faults_of(None, config.updated(sounding={"kind": "powers"}))
    with pytest.raises(RunError, match="No sounding came"):
        diagnose(None, config, angle_deg=20, timeout_s=0.05)
