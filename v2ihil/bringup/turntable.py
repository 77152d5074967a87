"""Measures the array's response at each angle of a turntable run.

Each sounding's ideal response is folded into its plan's factors. What is left changes slowly with
the angle, so the run can be examined as a whole, and then fitted in cells of neighbouring angles.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np

from v2ihil.bringup import elements
from v2ihil.bringup.examination import Examination, unscramble
from v2ihil.bringup.origin import Origin
from v2ihil.bringup.receiver import Chains
from v2ihil.bringup.response import FINE_ERROR, Response, error_of, fit_response, measure
from v2ihil.bringup.scan import unit_power
from v2ihil.bringup.source import angles_deg_of
from v2ihil.bringup.survey import MIN_SOUNDINGS, Survey
from v2ihil.bringup.turn import Turn
from v2ihil.config import Config
from v2ihil.core.arrays import ComplexArray, FloatArray, IntArray
from v2ihil.core.errors import InputError
from v2ihil.geometry.responses import (
    Responses,
    check_fit,
    cosines_of,
    ideal_responses,
    write_responses,
)

_FINEST_COSINE = np.radians(1)
"""A cell that is narrower than this is not split."""
_LEAST_CELLS = 3
_MISREADINGS = {
    "angles rise the other way: turning the array clockwise moves the source anticlockwise. Change "
    "their sign, or else [array] reversed": (-1, 1),
    "elevations rise the other way. Change their sign, or else [array] element_order": (1, -1),
    "angles and elevations rise the other way. Change their signs": (-1, -1),
}


@dataclass(frozen=True, eq=False)
class Turned:
    responses: Responses
    chain_phases_rad: tuple[float, ...]
    chain_gains_db: tuple[float, ...]
    """Each for [array], if it must change with these responses. Otherwise empty."""
    phase_std_deg: float
    """How well each phase is known, at the median angle."""
    soundings: int

    def save(self, path: str | PathLike[str]) -> None:
        """Writes the table for [array] responses."""
        write_responses(Path(path), self.responses)


def _examine(survey: Survey, cosines: FloatArray) -> tuple[Examination, float]:
    """Also gives the share of the power that one response at all angles explains."""
    ideal = ideal_responses(survey.config.array, survey.hardware.positions, cosines)
    folded = survey.factors * ideal[:, survey.members].swapaxes(0, 1).astype(np.complex64)
    survey = replace(survey, factors=folded)
    if survey.engine:
        examined = unscramble(survey, survey.hardware.gains)[0]
    else:
        examined = Examination(survey, [], None, measure(survey, None))
    if not examined.response:
        return examined, 1
    chains = Chains.fit(examined.response.outputs(examined.survey), examined.survey.samples.T)
    return examined, float(np.mean(1 / (1 + chains.noises / (np.abs(chains.gains) ** 2 + 1e-99))))


def _check_signs(survey: Survey, turn: Turn, cosines: FloatArray, share: float) -> None:
    varies = (np.ptp(cosines, axis=0) > 0) & (True, survey.config.array.rows > 1)
    for cause, signs in _MISREADINGS.items():
        is_possible = share < 0.8 and varies[np.array(signs) < 0].all()
        if is_possible and _examine(survey, cosines * signs)[1] > 1.25 * share + 0.05:
            raise InputError(f"{survey.name}: fits far better if {turn.name}'s {cause}.")


def _cells(cosines: FloatArray, rows: IntArray, least: int) -> Iterator[IntArray]:
    """Halves the rows along their wider axis, as long as each half keeps `least` of them."""
    values = cosines[rows, np.ptp(cosines[rows], axis=0).argmax()]
    order = np.argsort(values, kind="stable")
    cuts = np.arange(least, len(rows) - least + 1)
    cuts = cuts[values[order[cuts]] > values[order[cuts - 1]]]
    if np.ptp(values) <= _FINEST_COSINE or not len(cuts):
        yield np.sort(rows)
        return
    cut = cuts[np.abs(cuts - len(rows) / 2).argmin()]
    for half in np.split(rows[order], [cut]):
        yield from _cells(cosines, half, least)


def _fit(survey: Survey, typical: Response) -> ComplexArray:
    """The elements' response in these soundings, of unit norm."""
    if survey.engine:
        live, is_shared = ~typical.is_dead, len(survey.members) == 1
        samples, scales = unit_power(survey.samples[:, live])
        rows = (typical.chains[:, None] * typical.elements[survey.members])[live]
        start = rows / np.linalg.norm(rows, axis=1, keepdims=True)
        found = np.zeros((len(live), rows.shape[1]), complex)
        found[live] = fit_response(survey.factors[live], samples.T, start, is_shared)
        found[live] *= scales[:, None]
        response = typical.chains.conj() @ found if is_shared else found.ravel()
    else:
        response = np.linalg.svd(survey.samples / survey.factors[..., 0].T, False)[2][0]
    return np.asarray(response / (np.linalg.norm(response) or 1))


def _tabulate(
    survey: Survey, typical: Response, cosines: FloatArray
) -> tuple[FloatArray, ComplexArray, float]:
    """Each cell's direction and response, and the median error. Cells grow until that is small."""
    least = 3 * elements.least_plans(survey) if survey.engine else 2
    while len(cells := list(_cells(cosines, np.arange(len(cosines)), least))) >= _LEAST_CELLS:
        even, odd = (
            np.array([_fit(survey.part(rows[first::2]), typical) for rows in cells])
            for first in (0, 1)
        )
        likeness = np.vecdot(odd, even)
        if (error := error_of(float(np.median(np.abs(likeness))))) <= FINE_ERROR:
            middles = np.array([cosines[rows].mean(axis=0) for rows in cells])
            return middles, even + odd * np.sign(likeness)[:, None], error
        least *= 3
    raise InputError(
        f"{survey.name}: its {len(cosines)} soundings do not give the response at {_LEAST_CELLS} "
        "different angles. Run `v2ihil doctor`, and turn further and more slowly."
    )


def calibrate_turntable(origin: Origin, config: Config, turn: Turn) -> Turned:
    """A live run lasts, by default, as long as `turn` does."""
    config = elements.without_tables(config)
    if origin.trace is None and origin.soundings is None:
        if turn.time_s is None:
            raise InputError("--turn FIRST,LAST spans the whole run. Give --soundings for as long.")
        origin = replace(origin, soundings=int(turn.time_s[-1] / config.sounding.period_s))
    whole = origin.survey(config)
    is_short = origin.trace is None and len(whole.samples) < 0.98 * (origin.soundings or 0)
    if turn.time_s is None and (is_short or whole.is_cut):
        raise InputError(
            f"{whole.name}: the survey ends before the turn does, so its angles are unknown. Give "
            "--turn a table of times."
        )
    elements.check_plans(whole)
    angles_deg = turn.at(whole.time_s)
    rows = np.flatnonzero(np.cos(np.radians(angles_deg[:, 0])) > 0)
    if len(rows) < MIN_SOUNDINGS:
        raise InputError(
            f"{turn.name}: puts the source in front of the array in only {len(rows)} soundings. "
            f"Count angles from broadside, and time_s from the first sounding, to "
            f"{np.ptp(whole.time_s):.3g} s."
        )
    survey, cosines = whole.part(rows), cosines_of(angles_deg[rows])
    examined, share = _examine(survey, cosines)
    _check_signs(survey, turn, cosines, share)
    typical, array = elements.checked_response(whole, examined), survey.config.array
    own = elements.own_gains(survey, typical)
    elements.check_direction(survey, typical.elements * own, np.zeros(2))

    middles, rest, error = _tabulate(examined.survey, typical, cosines)
    table = rest * own * ideal_responses(array, survey.hardware.positions, middles)
    table /= np.abs(table).max(axis=1, keepdims=True)
    responses = Responses(angles_deg_of(middles), table)
    check_fit(survey.name, responses, array, survey.hardware.positions)
    return Turned(
        responses,
        *elements.chain_settings(survey, typical),
        float(np.degrees(np.sqrt(error / 2))),
        len(rows),
    )
