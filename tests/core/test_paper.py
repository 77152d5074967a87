import numpy as np
import pytest

from tests.literal_paper import LiteralPaper
from tests.rig import QUICK, drive, psi_at, snapshots, through
from v2ihil import Engine, InputError, Scene

TOLERANCE = 1e-8
"""In metres, m/s and m/s^2, over a whole drive."""


@pytest.mark.parametrize(
    ("kind", "antennas", "power_dbm", "sigma_eps", "phi"),
    [
        ("paper", 64, 0, 0, np.pi / 128),
        ("paper", 16, -10, 2**-5, np.pi / 128),
        ("paper", 24, 0, 0, 0),
        ("array-vector", 64, -20, 2**-5, np.pi / 512),
    ],
)
def test_agrees_with_the_literal_paper(kind, antennas, power_dbm, sigma_eps, phi):
    config = QUICK.updated(
        array={"antennas": antennas, "hybrid": "ideal"},
        sounding={"kind": "snapshot"},
        tracker={"kind": kind},
        scene={"power_dbm": power_dbm, "steering_angle_rad": phi},
    )
    random, phi = np.random.default_rng(1), float(np.float32(phi))
    start = np.float32(np.array([-50, 8.5, 70 / 3.6]) * (1 + sigma_eps / 2)).astype(float)
    literal = LiteralPaper(start, phi, antennas, sigma_eps, array_vector=kind != "paper")
    engine, noise_power = Engine(config), float(np.float32(10**-10.1))
    engine.report(0, *start, heading_rad=phi, accuracy=tuple(sigma_eps * abs(start)))
    noise, uses = np.complex64(noise_power**0.5) * snapshots(np.zeros(401), 0, antennas), []
    for truth in list(Scene(config).unfold(random))[1:]:
        snapshot = np.complex64(truth.channel[0] + noise[truth.step])
        beta = complex(np.complex64(truth.gain[0]))
        ours = engine.step(truth.cars.time_s, snapshot, noise_power=noise_power, gain=beta)
        literal.step(snapshot, beta, noise_power)
        state = [ours.x_m, ours.y_m, ours.speed_mps, ours.accel_mps2]
        np.testing.assert_allclose(state, [*literal.t, literal.alpha], rtol=0, atol=TOLERANCE)
        np.testing.assert_allclose(engine.covariance()[:3, :3], literal.Q, rtol=1e-6, atol=1e-12)
        uses.append(literal.uses_alpha)
    assert abs(ours.psi_rad - truth.psi_rad[0]) < 0.05
    if kind == "paper":
        assert any(uses) and not all(uses)
        assert engine.covariance()[3, 3] == pytest.approx(literal.alpha_bound, rel=1e-8)


def realised_share(kind="paper", **array):
    """The mean share of the ideal combiner's power that the planned weights keep."""
    engine = Engine(QUICK.updated(array=array, tracker={"kind": kind}))
    hardware, m, shares = engine.hardware, np.arange(engine.config.array.antennas), []
    for x_m in np.linspace(-75, 75, 201):
        engine.report(0, x_m, 8.5, 0)
        weights = engine.digital @ hardware.analog_weights(engine.codes)
        ideal = (m if kind == "paper" else 1) * np.exp(1j * m * psi_at(x_m))
        assert np.linalg.norm(weights) == pytest.approx(1, abs=0.1)
        shares.append(abs(np.vdot(ideal, weights) / np.linalg.norm(weights)) ** 2)
    return np.mean(shares) / np.linalg.norm(ideal) ** 2


def test_the_quantised_combiner_keeps_99_percent_and_beats_matching_pursuit():
    assert realised_share() >= 0.99
    assert 0.9 < realised_share(hybrid="omp") < realised_share()
    assert realised_share("array-vector") >= 0.99


@pytest.mark.parametrize(
    ("array", "least"),
    [
        ({"rf_chains": 1}, 0.72),
        ({"rf_chains": 3}, 0.96),
        ({"connection": "sub"}, 0.96),
        ({"antennas": 37, "rf_chains": 16, "phase_bits": 2}, 0.9),
        ({"phase_bits": 12}, 0.9999),
    ],
)
def test_any_array_gets_a_combiner(array, least):
    assert realised_share(**array) >= least


@pytest.mark.parametrize("kind", ["chains", "combined", "snapshot"])
def test_tracks_with_quantised_weights_from_each_kind_of_sounding(kind):
    run = drive(
        array={"phase_bits": 2, "chain_phases_rad": [0, 1, 2, 3]},
        sounding={"kind": kind},
        tracker={"kind": "paper"},
        scene={"cars": 20},
    )
    assert run.rmse_x_m < 0.08


def test_loses_cars_when_the_phase_is_unknown():
    run = drive(tracker={"kind": "paper"}, scene={"cars": 40, "tell_phase": False})
    assert run.cars_lost >= 30


def test_takes_the_gain_from_a_snapshot_that_comes_without_it():
    engine = Engine(QUICK.updated(tracker={"kind": "paper"}, sounding={"kind": "snapshot"}))
    time_s = 0.01 * np.arange(1, 300)
    psi_rad = psi_at(-30 + 20 * time_s + time_s**2)
    engine.report(0, -30, 8.5, 20, accuracy=(0, 0, 0))
    found = [engine.step(*each).psi_rad for each in zip(time_s, snapshots(psi_rad), strict=True)]
    assert np.abs(found - psi_rad).max() < 0.02


def test_says_what_it_needs():
    engine = Engine(QUICK.updated(tracker={"kind": "paper"}))
    with pytest.raises(InputError, match="position report"):
        engine.step(0, np.ones(4))
    engine.report(0, -30, 8.5, 20)
    with pytest.raises(InputError, match="channel gain"):
        engine.step(0.01, through(engine.codes, snapshots(-3)[0]))
