"""The power-only tracker between two paths."""

import numpy as np
import pytest

from tests.power_rig import TIMES_S, array_gains, array_patterns, engine_for, follow, kept
from v2ihil.core.records import Reason, Status

FIRST_RAD = -1 + 0.1 * TIMES_S
WIDTH_RAD = 0.886 * 2 * np.pi / 32


def two_paths(second_db, seed=0, apart_rad=1.2, probes=4, first_db=0.0, fading=False):
    """The first path is 17 dB over the floor, and each reading errs by 1 dB."""
    random = np.random.default_rng(seed)
    paths = [
        array_gains(psi_rad, 32, 64) * 10 ** (np.reshape(level_db, (-1, 1)) / 10)
        for psi_rad, level_db in ((FIRST_RAD, first_db), (FIRST_RAD + apart_rad, second_db))
    ]
    fades = random.exponential(size=(2, len(TIMES_S), 1)) if fading else 1
    powers = ((fades * np.array(paths)).sum(0) + 0.02) * 10 ** random.normal(0, 0.1, paths[0].shape)
    run = follow(engine_for(array_patterns(32, 64), probes), powers, sweep_first=True)
    run.kept = kept(run, sum(paths))
    run.is_on_second = abs(run.psi_rad - FIRST_RAD - apart_rad) < abs(run.psi_rad - FIRST_RAD)
    return run


def rising(to_db):
    return np.where(TIMES_S < 0.3, -15, to_db)


@pytest.mark.parametrize("probes", [2, 4, 16, 64])
@pytest.mark.parametrize(("lead_db", "apart_rad"), [(3, 1.2), (6, -0.8), (6, 2 * WIDTH_RAD)])
def test_moves_to_a_path_that_has_become_stronger(lead_db, apart_rad, probes):
    run = two_paths(rising(lead_db), apart_rad=apart_rad, probes=probes)
    assert not run.is_on_second[:30].any()
    assert run.kept[240:].mean() > 0.95
    assert (run.status[10:] == Status.TRACKING).mean() > 0.97


@pytest.mark.parametrize("seed", range(3))
def test_each_move_is_an_event(seed):
    run = two_paths(rising(6), seed)
    moves = np.flatnonzero(np.diff(run.is_on_second)) + 1
    assert len(moves) == 1
    assert np.flatnonzero(run.reason == Reason.REACQUIRED).tolist() == moves.tolist()


@pytest.mark.parametrize(("lead_db", "share"), [(-5, 0), (6, 1)])
def test_fading_paths_are_judged_by_their_mean_powers(lead_db, share):
    runs = [two_paths(rising(lead_db), seed, fading=True) for seed in range(5)]
    assert np.mean([run.is_on_second[200:] for run in runs]) == pytest.approx(share, abs=0.05)


def test_takes_a_reflection_while_the_first_path_is_blocked_and_then_returns():
    blocked = (TIMES_S > 0.3) & (TIMES_S < 1)
    run = two_paths(-6, first_db=-30 * blocked)
    assert run.is_on_second[70:100].all()
    assert not run.is_on_second[270:].any()
