"""The power-only tracker on a table of two angles."""

import numpy as np
import pytest

from tests.power_rig import (
    PERIOD_S,
    TIMES_S,
    engine_for,
    follow,
    kept,
    planar_gains,
    planar_patterns,
    single_samples,
)
from v2ihil.core.records import Status
from v2ihil.scoring import wrapped


def passing(x_m):
    """psi and psi_row on the default site, for an array that is not tilted."""
    return np.pi * np.array([x_m, np.full_like(x_m, -7.5)]) / np.sqrt(x_m**2 + 8.5**2 + 7.5**2)


def planar_engine(columns=8, rows=8, oversampling=1):
    patterns = planar_patterns(columns, rows, oversampling)
    return engine_for(patterns, array={"antennas": columns * rows, "rows": rows})


def run_on(engine, angles_rad, seed=0, shape=(8, 8, 1), **options):
    gains = planar_gains(*angles_rad, *shape)
    run = follow(engine, single_samples(np.random.default_rng(seed), gains, 25), **options)
    run.kept = kept(run, gains)
    run.error_rad = wrapped(np.array([run.psi_rad, run.psi_row_rad]) - angles_rad)
    run.std_rad = np.array([run.psi_std_rad, run.psi_row_std_rad])
    return run


@pytest.mark.parametrize("shape", [(8, 8, 1), (4, 4, 2), (16, 2, 1), (4, 12, 1)])
def test_finds_and_follows_a_pass_in_both_angles(shape):
    engine, x_m = planar_engine(*shape), -30 + 20 * TIMES_S
    runs = [
        run_on(engine, passing(sign * x_m), seed, shape, vehicle=seed)
        for seed, sign in enumerate([1, -1, 1])
    ]
    error_rad, std_rad = (
        np.hstack([getattr(run, name)[:, 60:] for run in runs]) for name in ("error_rad", "std_rad")
    )
    assert np.mean([run.kept[60:] for run in runs]) > 0.97
    assert np.mean([run.status[60:] == Status.TRACKING for run in runs]) > 0.97
    assert ((abs(error_rad) < 1.96 * std_rad).mean(axis=1) > 0.9).all()
    assert (np.median(std_rad, axis=1) < 0.1 * 2 * np.pi / np.array(shape[:2])).all()


def test_follows_a_source_that_is_carried_in_a_circle():
    angles_rad = 1.2 * np.array([np.cos(TIMES_S), np.sin(TIMES_S)])
    assert run_on(planar_engine(), angles_rad, sweep_first=True).kept.mean() > 0.95


def test_a_report_gives_both_angles():
    engine = planar_engine()
    told = engine.report(-PERIOD_S, x_m=-10, y_m=8.5, speed_mps=20, accuracy=(0.2, 0.2, 0.5))
    assert [told.psi_rad, told.psi_row_rad] == pytest.approx(passing(np.array(-10.0)), abs=1e-4)
    run = run_on(engine, passing(-10 + 20 * (TIMES_S[:20] + PERIOD_S)))
    assert abs(run.error_rad).max() < 0.15
    assert run.status[-1] == Status.TRACKING


def test_moves_to_a_stronger_path_that_differs_only_in_psi_row():
    first, second = (planar_gains(np.full(300, 0.5), np.full(300, up), 8, 8) for up in (-1.2, 1.1))
    gains = first + np.where(TIMES_S < 0.3, 0, 4)[:, None] * second
    powers = single_samples(np.random.default_rng(0), gains, 25, fading=False)
    run = follow(planar_engine(), powers, sweep_first=True)
    assert run.psi_row_rad[[20, -1]] == pytest.approx([-1.2, 1.1], abs=0.1)


def test_noise_starts_no_track():
    noise = np.random.default_rng(0).exponential(size=(300, 64))
    noise[100:] *= 10
    assert (follow(planar_engine(), noise).status == Status.SEARCHING).all()
