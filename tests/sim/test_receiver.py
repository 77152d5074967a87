"""The simulated radio's faults, seen in the samples that it sends."""

from dataclasses import replace
from functools import cache
from unittest.mock import Mock

import numpy as np
import pytest

from tests.rig import QUICK, psi_at
from v2ihil import Engine, InputError, Scene
from v2ihil.sim.live import LiveRadio
from v2ihil.sim.radio import SimulatedRadio
from v2ihil.stream.wire import Site

SMALL = QUICK.updated(array={"antennas": 8, "connection": "sub"})
STILL = {"speed_mps": 0, "speed_noise_mps": 0, "start_x_m": 0, "duration_s": 0.02, "noise_dbm": 0}
CLEAR = {"element_snr_db": 100, "fading": "none", "rician_k_db": 400}
SILENT = {"element_snr_db": -200, "cars": 2000}


@cache
def site():
    return Site.of(Engine(SMALL))


def sent(array=(), kind="chains", **scene):
    """Steps x cars of soundings, and of their samples in units of the noise."""
    scene = Scene(SMALL.updated(array=dict(array), scene=STILL | scene))
    radio = SimulatedRadio(scene, replace(site(), kind=kind), np.random.default_rng(0))
    steps = map(radio.soundings, scene.unfold(np.random.default_rng(1)))
    return tuple(map(np.array, zip(*steps, strict=True)))


def gains(array=(), **scene):
    return (sent(array, **CLEAR, **scene)[1] / sent(**CLEAR)[1])[:, 0]


def noise_db(**scene):
    return 10 * np.log10(np.mean(abs(sent(**SILENT, **scene)[1]) ** 2, axis=1) + 1e-9)


def test_chain_gains_losses_and_a_dead_chain_scale_the_signal():
    known = {"chain_gains_db": [6.0206, 0, 0, 0]}
    scaled = gains(known, chain_losses_db=[0, 20, 0, 0], dead_chains=[2])
    assert scaled[0] == pytest.approx([2, 0.1, 0, 1], abs=1e-3)


@pytest.mark.parametrize("seed", [0, 1])
def test_the_rms_between_chains_is_as_set_on_every_array(seed):
    levels_db = 20 * np.log10(abs(gains(chain_gain_error_db=2, array_seed=seed)[0]))
    assert (levels_db.mean(), levels_db.std()) == pytest.approx((0, 2), abs=1e-3)


@pytest.mark.parametrize(("where", "expected"), [("before", [0, -10, -90, 0]), ("after", [0] * 4)])
def test_a_loss_lowers_only_the_noise_that_comes_before_it(where, expected):
    faults = {"chain_losses_db": [0, 10, 0, 0], "dead_chains": [2], "chain_noise": where}
    assert noise_db(**faults)[0] == pytest.approx(expected, abs=0.3)


def test_channels_carry_the_chains_as_cabled():
    marked = {"chain_phases_rad": [0, 1, 2, 3], "chain_order": [1, 2, 3, 0]}
    assert np.angle(gains(marked)[0]) == pytest.approx([1, 2, 3, 0], abs=1e-3)
    assert np.angle(gains(marked, cabling=[0, 1, 0, 1])[0]) == pytest.approx([0, 1] * 2, abs=1e-3)


def test_steps_last_and_add_up():
    steps = [
        {"start_s": 0.02, "phase_rad": np.pi / 2, "chains": [1]},
        {"start_s": 0.01, "gain_db": 20, "noise_db": 3},
    ]
    expected = [[1] * 4, [10] * 4, [10, 10j, 10, 10]]
    np.testing.assert_allclose(gains(receiver_steps=steps), expected, atol=1e-2)
    assert noise_db(receiver_steps=steps).mean(axis=1) == pytest.approx([0, 23, 23], abs=0.2)
    told = sent(receiver_steps=steps, tell_noise=True)[0]["noise_power"][:, 0]
    assert 10 * np.log10(told) == pytest.approx([0, 23, 23])


def test_dc_is_the_same_in_every_sounding():
    means = sent(**SILENT, dc_offset_db=15)[1].mean(axis=1)
    np.testing.assert_allclose(means, means[[0, 0, 0]], atol=0.1)
    np.testing.assert_allclose(20 * np.log10(abs(means)), 15, atol=0.2)


def test_i_and_q_stop_at_full_scale_whatever_the_gain():
    scene = {"element_snr_db": 20, "cars": 50, "receiver_steps": [{"start_s": 0.01, "gain_db": 6}]}
    free, limited = (sent(**scene, clip_db=db)[1].view(np.float32) for db in (None, 20))
    assert 0.1 < np.mean(abs(free) > 10) < 0.9
    np.testing.assert_allclose(limited, free.clip(-10, 10), rtol=1e-6)


def test_an_emitter_has_its_direction_and_level_and_no_steady_phase():
    emitter = {"x_m": 10, "y_m": 20, "snr_db": 5, "start_s": 0.01}
    before, after, _ = sent(kind="snapshot", **SILENT, emitters=[emitter])[1]
    steps = [np.mean(each[:, 1:] * each[:, :-1].conj()) for each in (before, after)]
    assert steps == pytest.approx([0, 10**0.5 * np.exp(1j * psi_at(10, 20))], abs=0.1)
    assert abs(after.mean(axis=0)).max() < 0.2


def test_a_bad_clock_changes_only_the_stamps():
    soundings, samples = sent(clock_scale=1000, stray_stamps=[{"time_s": 0.01, "error_s": 5}])
    assert soundings["time_s"][:, 0] == pytest.approx([0, 5010, 20])
    assert np.array_equal(samples, sent()[1])


@pytest.mark.parametrize(("speed_mps", "std_deg"), [(20, 1.43), (5, 5.7)])
def test_a_satellite_heading_errs_as_its_velocity_does(speed_mps, std_deg):
    settings = {"cars": 4000, "report": "satellite", "speed_mps": speed_mps}
    scene, random = Scene(SMALL.updated(scene=settings)), np.random.default_rng(0)
    reports = SimulatedRadio(scene, site(), random).reports(next(scene.unfold(random)))
    errors_deg = np.degrees(reports["heading_rad"] - np.pi / 128)
    assert np.sqrt(np.mean(errors_deg**2)) == pytest.approx(std_deg, rel=0.05)


@pytest.mark.parametrize(
    ("scene", "words"),
    [
        ({"dead_chains": [4]}, "dead_chains names chain 4"),
        ({"receiver_steps": [{"start_s": 1, "chains": [7]}]}, "receiver_steps names chain 7"),
        ({"chain_losses_db": [3]}, "has 1 values. Give 4"),
        ({"kind": "snapshot", "dead_chains": [1]}, 'of kind "snapshot"'),
    ],
)
def test_a_fault_that_this_receiver_cannot_have_is_refused(scene, words):
    with pytest.raises(InputError, match=words):
        sent(**scene)


def silent_block(**scene):
    scene |= {"element_snr_db": -200, "duration_s": 0.01, "report": "none"}
    config = SMALL.updated(pilot={"kind": "zadoff-chu"}, scene=scene)
    client = Mock(site=replace(site(), block_samples=config.pilot.block_samples), timeout_s=99)
    client.receive.return_value = None
    LiveRadio(Scene(config), client, lockstep=True).run()
    (block,) = client.send_blocks.call_args.args[1]
    return block


def test_dc_and_full_scale_in_pilot_blocks_are_over_the_noise_of_their_samples():
    block = silent_block(dc_offset_db=15)
    over_db = 20 * np.log10(abs(block.mean(axis=0)) / block.std(axis=0))
    assert over_db == pytest.approx([15] * 4, abs=0.5)
    assert silent_block(clip_db=0).real.max() == pytest.approx(block.std(axis=0).mean(), rel=0.05)
