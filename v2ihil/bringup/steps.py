"""Finds a lasting change in the chains' phases, gains or noise during a survey."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from v2ihil.bringup.direction import from_the_most
from v2ihil.bringup.findings import Finding, listed, signed
from v2ihil.bringup.receiver import Chains
from v2ihil.bringup.response import Response
from v2ihil.bringup.survey import MIN_SOUNDINGS, Survey
from v2ihil.core.arrays import FloatArray, IntArray

_SURE = 30
"""The largest squared CUSUM of a steady series passes this a few times in a million."""
_PHASE_RAD, _GAIN_DB, _NOISE_DB = np.radians(20), 2, 3
_DB = 10 / np.log(10)


def _cut(series: FloatArray) -> int | None:
    """The sounding before and after which the mean of some row differs most, if it surely does."""
    count = series.shape[1]
    cuts = np.arange(MIN_SOUNDINGS, count - MIN_SOUNDINGS + 1)
    sums = np.cumsum(series - series.mean(axis=1, keepdims=True), axis=1)[:, cuts - 1]
    scores = sums**2 / (series.var(axis=1, keepdims=True) + 1e-9) * count / cuts / (count - cuts)
    return int(cuts[scores.sum(axis=0).argmax()]) if scores.max(initial=0) > _SURE else None


def _cuts(chains: Chains) -> set[int]:
    """From each chain's phase and level against the others, the level, and the noise."""
    matched = chains.samples * chains.outputs.conj()
    turns = np.exp(1j * np.angle(matched * (matched.sum(axis=0) - matched).conj()))
    levels = np.log(np.abs(chains.samples) ** 2 / (1 + np.abs(chains.outputs) ** 2) + 1e-9)
    noises = np.log(np.abs(chains.residues) ** 2 + 1e-9)
    series = [levels.mean(axis=0, keepdims=True)]
    if len(matched) > 1:
        series += [np.vstack([turns.real, turns.imag]), levels - series[0], noises]
        series.append(noises.mean(axis=0, keepdims=True))
    return set(filter(None, map(_cut, series)))


def _changes(before: Chains, after: Chains, names: IntArray, when: str) -> Iterator[Finding]:
    ratios = after.gains / before.gains
    signal_db, noise_db = (
        2 * _DB * np.log(np.abs(ratios)),
        _DB * np.log(after.noises / before.noises),
    )
    steady = "Fix the receiver's gain, and turn off its automatic control."
    if len(names) == 1:
        early, late = (np.abs(side.gains) ** 2 + side.noises for side in (before, after))
        if abs(step_db := _DB * np.log(late / early).item()) > _GAIN_DB:
            causes = "One chain cannot tell gain from noise, or from the source's own power."
            yield Finding(
                "gain_step", f"The level steps by {step_db:+.0f} dB {when}. {causes} {steady}"
            )
        return
    margins_rad = np.sqrt(_SURE * (before.variances + after.variances))
    jumps_rad = from_the_most(ratios)
    if (jumped := np.abs(jumps_rad) > np.maximum(_PHASE_RAD, margins_rad)).any():
        yield Finding(
            "phase_jump",
            f"The phase of {listed('chain', names[jumped])} jumps by "
            f"{signed(np.degrees(jumps_rad[jumped]))} degrees {when}, unless the source moved. "
            "Lock the chains to one oscillator, and do not retune or restart the radio in a run.",
        )
    own_db = signal_db - signal_db[np.abs(signal_db).argmin()]
    own = 10 ** (own_db / 20)
    is_sure = (own - 1) ** 2 > _SURE * (before.variances + after.variances * own**2)
    stepped = is_sure & (np.abs(own_db) > _GAIN_DB)
    # With few chains, the fit can trade one chain's noise for another's.
    counts = np.array([before.samples.shape[1], after.samples.shape[1]])
    limit_db = max(_NOISE_DB, 5 * _DB * np.sqrt(np.sum(3 / counts)))
    if stepped.any():
        message = f"The gain of {listed('chain', names[stepped])} steps by"
        yield Finding("gain_step", f"{message} {signed(signal_db[stepped])} dB {when}. {steady}")
    elif abs(signal_db.mean()) > _GAIN_DB and 0.5 < noise_db.mean() / signal_db.mean() < 2:
        message = f"The gain of all chains steps by {signal_db.mean():+.0f} dB {when}."
        yield Finding("gain_step", f"{message} {steady}")
    elif (noisy := np.abs(noise_db) > limit_db).any() and not jumped.any():
        yield Finding(
            "noise_step",
            f"The noise of {listed('chain', names[noisy])} steps by {signed(noise_db[noisy])} dB "
            f"{when}. Look for an interferer, a loose cable or a failing supply.",
        )


def find_step(survey: Survey, response: Response, start_s: float) -> tuple[Survey, list[Finding]]:
    """The longer side of a step, with the chains as they were left after it, and what it was."""
    live = np.flatnonzero(~response.is_dead)
    outputs, samples = response.outputs(survey)[live], survey.samples.T[live]
    steps = []
    for cut in _cuts(Chains.fit(outputs, samples)):
        before, after = (Chains.fit(outputs[:, i], samples[:, i]) for i in np.s_[:cut, cut:])
        when = f"after {survey.time_s[cut] - start_s:.3g} s"
        if found := list(_changes(before, after, live, when)):
            ratios = after.gains / before.gains * (after.is_detected | ~after.is_detected.any())
            steps.append((before.cost + after.cost, cut, ratios, found))
    if not steps:
        return survey, []
    _, cut, ratios, found = min(steps, key=lambda step: step[0])
    if 2 * cut <= len(survey.samples):
        return survey.part(slice(cut, None)), found
    turns = np.ones(len(response.is_dead), np.complex64)
    turns[live] = ratios / (np.abs(ratios).max() or 1)
    return replace(survey, samples=survey.samples * turns).part(slice(cut)), found
