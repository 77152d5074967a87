import itertools

import numpy as np
import pytest

from v2ihil.core._hybrid import hybrid_fit
from v2ihil.core.errors import InputError


def noise(*shape):
    return np.random.default_rng(shape).normal(size=(*shape, 2)) @ [1, 1j]


def kept_power(targets, chains, bits, sub_connected=False, omp=False):
    codes, digital = hybrid_fit(targets, chains, bits, sub_connected, omp)
    assert codes.max() < 2**bits
    antennas = targets.shape[1]
    feeds = np.ones((chains, antennas))
    if sub_connected:
        feeds = np.kron(np.eye(chains), np.ones(antennas // chains))
    assert not (codes * (1 - feeds)).any()
    analog = feeds * np.exp(2j * np.pi * codes / 2**bits) / np.sqrt(feeds[0].sum())
    weights = (analog * digital[..., None]).sum(axis=1)
    np.testing.assert_allclose(np.linalg.norm(weights, axis=1), 1, atol=1e-3)
    return abs((weights.conj() * targets).sum(axis=1)) ** 2 / (abs(targets) ** 2).sum(axis=1)


def test_four_chains_of_four_bits_fit_any_target():
    assert kept_power(noise(20, 64), 4, 4).min() > 0.99


def test_papers_combiner_is_fitted_better_than_by_matching_pursuit():
    m = np.arange(64)
    combiners = m * np.exp(1j * np.outer(np.linspace(-3, 3, 20), m))
    refined, pursued = (kept_power(combiners, 4, 4, omp=omp) for omp in (False, True))
    assert refined.min() > 0.99 and (refined > pursued).all() and pursued.mean() > 0.9


@pytest.mark.parametrize("bits", [1, 2, 4, 8])
def test_one_chain_loses_only_what_rounding_phases_must(bits):
    targets = np.exp(1j * np.angle(noise(10, 512)))
    expected = np.sinc(1 / 2**bits) ** 2
    assert expected - 1e-4 < kept_power(targets, 1, bits).mean() < expected + 0.03


def test_small_fit_is_as_good_as_trying_every_code():
    targets = noise(20, 5)
    every = 1j ** np.array(list(itertools.product(range(4), repeat=5))) / np.sqrt(5)
    best = (abs(targets @ every.conj().T) ** 2).max(axis=1) / (abs(targets) ** 2).sum(axis=1)
    np.testing.assert_allclose(kept_power(targets, 1, 2), best, rtol=0.02)


def test_sub_connected_fit_reaches_its_bound():
    targets = noise(10, 32)
    by_chain = abs(targets).reshape(10, 4, 8).sum(axis=2) ** 2 / 8
    bound = by_chain.sum(axis=1) / (abs(targets) ** 2).sum(axis=1)
    np.testing.assert_allclose(kept_power(targets, 4, 10, sub_connected=True), bound, rtol=1e-4)


@pytest.mark.parametrize("omp", [False, True])
@pytest.mark.parametrize("bits", [1, 12])
@pytest.mark.parametrize(("antennas", "chains"), [(1, 1), (2, 2), (3, 2), (16, 16), (33, 5)])
def test_degenerate_targets_give_weights_of_unit_norm(antennas, chains, bits, omp):
    targets = np.vstack([np.ones(antennas), np.eye(antennas)[-1], noise(antennas)])
    for scale in (1e-30, 1e30):
        assert kept_power(scale * targets, chains, bits, omp=omp).min() > 0.4 / antennas


@pytest.mark.parametrize("value", [0, np.nan, np.inf])
def test_target_without_a_direction_is_refused(value):
    with pytest.raises(InputError, match="Target 1"):
        hybrid_fit(np.array([[1, 1], [value, 0]]), 1, 4)


@pytest.mark.parametrize("shape", [(0, 4, False), (7, 4, False), (2, 13, False), (4, 4, True)])
def test_impossible_hardware_is_refused(shape):
    with pytest.raises(InputError):
        hybrid_fit(noise(1, 6), *shape)
