"""With a faulty receiver, an answer is right within its stated error or says what is wrong."""

from functools import reduce
from operator import or_

import numpy as np
import pytest

from tests.rig import QUICK, drive, follow, psi_at, snapshots, through
from tools.accuracy import runs, simulated
from tools.accuracy.simulated import EMPTY_ROAD_FAULTS, FAULTS, SETTLED
from v2ihil import Engine, Status, Warnings

NAMED = {
    "a chain 10 dB down": Warnings.WEAK_CHAIN,
    "a chain and its noise 10 dB down": Warnings.WEAK_CHAIN,
    "a dead chain": Warnings.DEAD_CHAIN,
    "a silent chain": Warnings.DEAD_CHAIN,
    "DC 15 dB over the noise": Warnings.DC_OFFSET,
    "a standing emitter at 5 dB": Warnings.STANDING_EMITTER,
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_costs_little_gain_seldom_misleads_and_is_named(name):
    run = simulated.settled([simulated.faulty(name, seed) for seed in range(2)])
    assert run.gain.mean() >= (0.9 if "emitter" in name else 0.97)
    assert run.misled <= 0.03
    if name in NAMED:
        assert run.warned(NAMED[name]).mean() > 0.5
        assert run.warnings & ~Warnings.MISFIT == NAMED[name]
    if name == "none":
        assert not run.warnings


def test_a_response_that_is_far_from_the_model_is_warned_of():
    name = "30 degrees RMS of element error"
    run = simulated.settled([simulated.faulty(name, seed) for seed in range(8)])
    assert run.warned(Warnings.MISFIT).mean() > 0.05


def test_scattered_paths_raise_no_warning_in_a_clean_fleet():
    assert not runs.run(scene={"cars": 500, "duration_s": 1}).warnings


def test_a_fleet_that_shares_a_ground_reflection_keeps_its_gain():
    run = drive(scene={"cars": 100, "power_dbm": -10, "ground_reflection": 0.7})
    assert run.gain[SETTLED:].mean() >= 0.97


def test_a_phase_jump_between_two_chains_is_warned_of_and_corrected():
    jumps = [simulated.phase_jump(seed) for seed in range(3)]
    assert simulated.settled(jumps).misled <= 0.03
    for run in jumps:
        assert run.held[SETTLED - 1] and not run[:SETTLED].warnings
        assert run.warned(Warnings.MISFIT | Warnings.CHAIN_PHASE)[SETTLED:].mean() > 0.5
        assert run.warned(Warnings.CHAIN_PHASE)[-1] and run.gain[-50:].mean() > 0.9


@pytest.mark.parametrize("chains", [2, 4])
@pytest.mark.parametrize("name", EMPTY_ROAD_FAULTS)
def test_with_no_car_dc_or_a_step_starts_a_track_in_at_most_one_run_of_twenty(name, chains):
    config = QUICK.updated(array={"rf_chains": chains})
    assert simulated.false_starts(config, 40, **EMPTY_ROAD_FAULTS[name]) <= 0.05


@pytest.mark.parametrize("amplitude", [1, 3, 30])
def test_snr_goes_on_rising_under_a_curved_wavefront(amplitude):
    wavelength_m, time_s = 3e8 / 28e9, 0.01 * np.arange(300)
    along_m = 5 - (np.arange(64) - 31.5) * wavelength_m / 2
    wave = amplitude * np.exp(-2j * np.pi * np.hypot(along_m, np.hypot(8.5, 7.5)) / wavelength_m)
    pointed = abs(np.exp(-1j * psi_at(5) * np.arange(64)) @ wave) ** 2 / 64
    last = follow(Engine(QUICK), time_s, wave + snapshots(0 * time_s, snr=0), noise_power=1)[-1]
    assert 10 * np.log10(last.snr / pointed) == pytest.approx(0, abs=1)


def wired(spoil, **array):
    """The decisions on a reported car, where `spoil` stands between the chains and the engine."""
    engine, time_s = Engine(QUICK.updated(array=array)), 0.01 * np.arange(150)
    psi_rad = psi_at(-15 + 20 * time_s)
    engine.report(0, -15, 8.5, 20)
    decisions = [
        engine.step(now, spoil(through(engine.codes, snapshot)))
        for now, snapshot in zip(time_s, snapshots(psi_rad), strict=True)
    ]
    error_rad = np.abs([each.psi_rad for each in decisions] - psi_rad)
    return np.median(error_rad), reduce(or_, (each.warnings for each in decisions))


@pytest.mark.parametrize(
    ("spoil", "setting"),
    [
        (lambda chains: chains * [1, 0.25, 1, 2], {"chain_gains_db": [0, -12.04, 0, 6.02]}),
        (lambda chains: chains[[1, 2, 3, 0]], {"chain_order": [1, 2, 3, 0]}),
    ],
    ids=["gains", "order"],
)
def test_a_setting_undoes_the_wiring(spoil, setting):
    plain_rad, _ = wired(lambda chains: chains)
    assert wired(spoil, **setting) == (pytest.approx(plain_rad, rel=0.2), 0)
    assert wired(spoil) != (pytest.approx(plain_rad, rel=0.2), 0)


def passing(spoil, steps=400, snr=10, seed=0, **array):
    """A car with no report. Returns the errors of psi, those in deviations, and the decisions."""
    config = QUICK.updated(array=array)
    engine, time_s = Engine(config), 0.01 * np.arange(steps)
    psi_rad = psi_at(-20 + 10 * time_s)
    channel = snapshots(psi_rad, snr, config.array.antennas, seed)
    decisions = [
        engine.step(now, spoil(now, through(engine.codes, snapshot)))
        for now, snapshot in zip(time_s, channel, strict=True)
    ]
    error_rad = np.abs([each.psi_rad for each in decisions] - psi_rad)
    return error_rad, error_rad / [each.psi_std_rad for each in decisions], decisions


@pytest.mark.parametrize("order", [[1, 0, 2, 3], [0, 2, 1, 3], [3, 1, 2, 0], [0, 3, 2, 1]], ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_swapped_cables_are_found_and_corrected(order, seed):
    error_rad, stds, decisions = passing(lambda _, chains: chains[order], steps=600, seed=seed)
    assert decisions[-1].warnings & Warnings.CHAIN_ORDER
    assert np.median(error_rad[400:]) < 0.002 and np.mean(stds[400:] > 4) < 0.02


@pytest.mark.parametrize("degrees", [10, 20, 45])
def test_the_phase_between_sub_arrays_never_misleads(degrees):
    turn = {"start_s": 0, "phase_rad": np.radians(degrees), "chains": [1]}
    scene = {"report": "none", "start_x_m": -4, "speed_mps": 2, "receiver_steps": [turn]}
    run = runs.run(**simulated.SMALL, scene=scene | {"element_snr_db": 20, "fading": "none"})
    assert run[SETTLED:].misled < 0.02
    if degrees > 15:  # uncorrected, the phase would put psi off by a quarter of itself
        assert np.median(run[300:].error("psi_rad")) < 0.5 * np.radians(degrees) / 4


@pytest.mark.parametrize("array", [{}, simulated.SQUARE], ids=["line", "planar"])
def test_clipping_is_named_and_widens_the_error_bars(array):
    run = runs.run(array=array, scene={"cars": 8, "clip_db": 16})[SETTLED:]
    assert run.warned(Warnings.CLIPPING).mean() > 0.3
    assert run.misled <= 0.02 and run.gain.mean() > 0.9


def test_a_fall_of_20_db_in_gain_leaves_the_car_tracked():
    *_, decisions = passing(lambda now, chains: chains * (0.1 if now > 1.5 else 1), snr=1)
    assert np.mean([each.status == Status.TRACKING for each in decisions[150:]]) > 0.95
    before, after = (np.mean([each.snr for each in decisions[k:][:30]]) for k in (100, 200))
    assert 10 * np.log10(after / before) == pytest.approx(0, abs=2.5)
