"""Finds which chain each of the radio's channels carries, and whether it does so on time.

Under probes, a channel's power follows the plans of its own chain alone, whatever the chains'
phases and the sense of I and Q.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from v2ihil.bringup.findings import Finding, cured, listed
from v2ihil.bringup.scan import LAGS, by_plan, chain_outputs, lagged_slots, rows_at, unit_power
from v2ihil.bringup.spectrum import Grid
from v2ihil.bringup.survey import Survey
from v2ihil.core.arrays import ComplexArray, FloatArray, IntArray

_SURE = 5
"""In standard deviations of a correlation that is chance."""
_BETTER = 0.2
"""In the sum of the channels' correlation coefficients."""
_MAX_BLIND_SPAN = 128
"""The search without a calibration takes time as the square of a chain's elements."""


def _channel_of(survey: Survey) -> IntArray:
    """The channel that the settings give each column of the samples."""
    order = survey.config.array.chain_order if survey.engine else ()
    return np.argsort(order or range(survey.samples.shape[1]))


def duplicates(survey: Survey) -> Iterator[Finding]:
    """Probes leave different chains uncorrelated. Single elements differ only by their noise."""
    samples = np.sign(unit_power(survey.samples)[0].astype(complex))  # no burst outweighs the rest
    alike = np.abs(samples.T @ samples.conj()) ** 2
    energies = np.diag(alike) ** 0.5
    alike /= np.maximum(np.outer(energies, energies), 1)
    if survey.members.shape[1] > 1:
        is_same = alike > max(0.1, 30 / len(np.unique(survey.plans)))
    else:
        is_same = (1 - alike < 1e-7) & (np.median(1 - alike) > 1e-5)
    channels = _channel_of(survey)
    if pairs := sorted(
        sorted(pair) for pair in channels[np.argwhere(np.triu(is_same, 1))].tolist()
    ):
        which = listed("channel", (f"{first} and {second}" for first, second in pairs))
        yield Finding(
            "duplicated_channels",
            f"The radio's {which.replace('channel ', 'channels ')} carry the same signal: one is "
            "a copy of the other, or something reaches both without passing the array. Check the "
            "cables, and the channels that the front end reads.",
        )


def _plane_matches(survey: Survey, sums: FloatArray) -> FloatArray:
    """Channels x lags x chains: each correlation, for the wave that gives the best of them."""
    grid, (channels, lags, count) = Grid.of(survey.config.array), sums.shape
    best = np.zeros((channels, grid.size))
    for chain in range(channels):
        matched = np.zeros((channels * lags, grid.size), np.float32)
        for part in grid.chunks(count):
            powers = np.abs(chain_outputs(survey, grid, chain, part)) ** 2
            matched += sums.reshape(-1, count)[:, part] @ (powers - 1)
        best = np.maximum(best, matched.reshape(channels, lags, -1).max(axis=1))
    if best.max() < _SURE + 1.5:  # it is the best of many directions too
        return np.zeros((channels, lags, channels))
    psi_rad = grid.psi_rad(int(np.sum(best**2, axis=0).argmax()))
    wave = survey.hardware.gains * np.exp(1j * survey.places @ psi_rad)
    return np.asarray(sums @ (np.abs(unit_power(survey.outputs(wave).T)[0]) ** 2 - 1))


def _blind_matches(survey: Survey, sums: FloatArray) -> FloatArray:
    """The same for any response of the elements, and without lags.

    The sum of f f^H, weighted by the powers, tends to h h^H. Powers that are out of step with the
    plans show how large its eigenvalue is by chance, give or take a half.
    """
    matches, factors = np.zeros((*sums.shape[:2], len(sums))), survey.factors
    for channel, weights in enumerate(sums[:, LAGS == 0][:, 0]):
        peaks, chance = (
            np.linalg.eigvalsh((factors * each[:, None]).mT @ factors.conj())[:, -1]
            for each in (weights, np.roll(weights, len(weights) // 2))
        )
        matches[channel, LAGS == 0] = 2 * (peaks - chance.mean()) - 1
    return matches


def _assigned(worth: FloatArray) -> IntArray:
    """A chain for each column, such that the sum of worth[column, chain] is largest."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    return np.asarray(linear_sum_assignment(worth, maximize=True)[1])


def _carried(survey: Survey) -> tuple[IntArray, IntArray]:
    """For each column, the chain that it carries and its lag. As the settings say, if in doubt."""
    slots, powers = lagged_slots(survey), np.log1p(np.abs(unit_power(survey.samples)[0]) ** 2)
    sums = np.array([by_plan(column, slots).real for column in powers.T])
    matches = _plane_matches(survey, sums)
    if matches.max(axis=(1, 2)).min() <= _SURE and survey.members.shape[1] <= _MAX_BLIND_SPAN:
        matches = np.maximum(matches, _blind_matches(survey, sums))
    peaks = matches.max(axis=1)
    worth = np.where(peaks > _SURE, peaks, 0) + np.eye(len(sums))
    chains = _assigned(worth)
    own = matches[range(len(chains)), :, chains]
    lags, is_detected = own.argmax(axis=1), own.max(axis=1) > _SURE
    if not is_detected.any():
        return chains, 0 * lags
    common = min(lags[is_detected], key=lambda lag: abs(LAGS[lag]))
    return chains, (lags - common) * (is_detected & (own[:, common] < own.max(axis=1) / 2))


def _snapshot_lags(survey: Survey) -> IntArray:
    """The lag at which each channel shares the source's changes of gain with most others."""
    samples, lags = unit_power(survey.samples)[0], np.array([0, -1, 1, -2, 2])
    most = np.abs(samples.T @ samples.conj()).sum(axis=0).argmax()
    shifted = np.array([np.roll(samples[:, most], lag) for lag in lags])
    matches = np.abs(shifted.conj() @ samples) / len(samples) ** 0.5
    return np.asarray(lags[matches.argmax(axis=0)] * (matches.max(axis=0) > 2 * matches[0] + _SURE))


def _misordered(survey: Survey, chains: IntArray) -> Finding:
    order = chains[np.argsort(_channel_of(survey))]
    steps = (chains - np.arange(len(chains))) % len(chains)
    if len(chains) > 2 and np.ptp(steps) == 0:
        message = (
            f"The channels have slipped round: channel 0 carries chain {order[0]}. A stream that "
            "loses a sample does this, and may slip again."
        )
        return cured("slipped_channels", message, "array", chain_order=order.tolist())
    moved = np.sort(_channel_of(survey)[steps > 0])
    message = (
        f"Channels are swapped: the radio's {listed('channel', moved)} carry "
        f"{listed('chain', order[moved])}."
    )
    return cured("swapped_channels", message, "array", chain_order=order.tolist())


def misordered_beams(survey: Survey) -> Finding | None:
    """Under the tracker's beams. They are not random, so another order must fit far better."""
    grid, columns = Grid.of(survey.config.array), np.arange(survey.samples.shape[1])
    survey = survey.part(slice((1 << 20) // grid.size))

    def levels(samples: ComplexArray) -> FloatArray:
        logs = np.log1p(np.abs(samples) ** 2)
        logs -= logs.mean(axis=0)
        return np.asarray(logs / (np.linalg.norm(logs, axis=0) + 1e-3))

    received = levels(unit_power(survey.samples)[0]).T
    beams = (chain_outputs(survey, grid, chain, slice(None)) for chain in columns.tolist())
    matches = np.stack([np.dot(received, levels(outputs)) for outputs in beams], axis=1)
    best = matches[..., matches.max(axis=1).sum(axis=0).argmax()]
    chains = _assigned(best)
    gain = best[columns, chains].sum() - np.trace(matches).max()
    is_sure = gain > _BETTER + _SURE * np.sqrt(len(columns) / len(survey.samples))
    return _misordered(survey, chains) if is_sure else None


def sort_channels(survey: Survey, centred: Survey) -> tuple[Survey, list[Finding]]:
    """The survey with each chain in its own column and on time, judged from it without DC."""
    columns, found = np.arange(survey.samples.shape[1]), []
    if len(columns) == 1 or (survey.engine and survey.members.shape[1] == 1):
        return survey, []
    chains, lags = _carried(centred) if survey.engine else (columns, _snapshot_lags(centred))
    if (chains != columns).any():
        found.append(_misordered(survey, chains))
    samples = survey.samples.copy()
    for lag in np.unique(lags[lags != 0]).tolist():
        samples[:, lags == lag] = survey.samples[rows_at(survey, -lag)][:, lags == lag]
        channels = listed("channel", np.sort(_channel_of(survey)[lags == lag]))
        found.append(
            Finding(
                "slipped_channels",
                f"The samples of {channels} have slipped: they are {abs(lag)} sounding"
                f"{'s' * (abs(lag) > 1)} {'later' if lag > 0 else 'earlier'} than the others. "
                "Start all channels as one timed stream, and restart it after an overflow.",
            )
        )
    return replace(survey, samples=samples[:, np.argsort(chains)]), found
