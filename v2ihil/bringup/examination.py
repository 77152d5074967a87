"""Takes a survey's faults out of it one by one, until the array's own response is left."""

from dataclasses import dataclass, replace

import numpy as np

from v2ihil.bringup import faults
from v2ihil.bringup.channels import duplicates, sort_channels
from v2ihil.bringup.dc import dc_in, dc_offset
from v2ihil.bringup.emitters import movement, second_wave
from v2ihil.bringup.findings import Finding
from v2ihil.bringup.response import FINE_ERROR, VAGUE_ERROR, Response, measure
from v2ihil.bringup.scan import Wave, find_wave, rows_at, unit_power
from v2ihil.bringup.steps import find_step
from v2ihil.bringup.survey import Survey
from v2ihil.core.arrays import ComplexArray, FloatArray

_MAX_STEPS = 3


@dataclass(frozen=True)
class Examination:
    survey: Survey
    """With the findings mended."""
    findings: list[Finding]
    wave: Wave | None = None
    response: Response | None = None
    """None if a finding spoils it."""
    is_detected: bool = True


def _less(survey: Survey, offsets: ComplexArray) -> Survey:
    return replace(survey, samples=(survey.samples - offsets).astype(np.complex64))


def unscramble(survey: Survey, wave: ComplexArray) -> tuple[Examination, ComplexArray]:
    """Mends the channels, DC, late plans and the sense of I and Q. Also gives the DC.

    `wave` is the response that the elements are expected to have.
    """
    centred = _less(survey, dc_in(survey, wave))
    if found := list(duplicates(centred)):
        return Examination(survey, found), 0 * survey.samples[0]
    mended, found = sort_channels(survey, centred)
    mean = dc_in(mended, wave)
    mended = _less(mended, mean)
    plane = find_wave(mended) if survey.engine else None
    if plane and plane.lag:
        mended = replace(mended, factors=mended.factors[:, rows_at(mended, plane.lag)])
    mirror = replace(mended, samples=mended.samples.conj())
    if plane and plane.is_conjugated:
        response, is_conjugated = measure(mirror, plane), True
    else:
        response, is_conjugated = measure(mended, plane), False
    if survey.engine and not plane and response.error > FINE_ERROR:
        other = measure(mirror, None)
        if other.error < min(response.error / 8, 2 * FINE_ERROR):
            response, is_conjugated = other, True
    if is_conjugated:
        mended, mean, found = mirror, mean.conj(), [*found, faults.conjugation(survey)]
    return Examination(mended, found, plane, response), mean


def _is_detected(survey: Survey, response: Response) -> bool:
    """With no plane wave to vouch for it. For few elements, halves of noise may agree."""
    if response.error > VAGUE_ERROR:
        return False
    if survey.members.shape[1] == 1:
        return True
    received, fitted = (
        np.log1p(np.abs(unit_power(each[:, ~response.is_dead])[0]) ** 2).ravel()
        for each in (survey.samples, response.outputs(survey).T)
    )
    # Fitting 2 M numbers to noise gives about the first term.
    chance = np.sqrt(2 * survey.members.size) + 5
    return bool(np.corrcoef(received, fitted)[0, 1] * np.sqrt(len(received)) > chance)


def examine(survey: Survey, expected_rad: FloatArray) -> Examination:
    """Of a source that should stand still, under probes or in snapshots."""
    wave = survey.hardware.gains * np.exp(1j * survey.places @ expected_rad)
    first, mean = unscramble(survey, wave)
    if not first.response:
        return first
    mended, response, steps = first.survey, first.response, list[Finding]()
    found = [*first.findings, *dc_offset(mended, response, mean)]
    for _ in range(_MAX_STEPS):
        if response.is_dead.all() or (response.shape_error > VAGUE_ERROR and not first.wave):
            break
        mended, step = find_step(mended, response, survey.time_s[0])
        if not step:
            break
        mended = _less(mended, mended.samples.mean(axis=0) * mean.any())
        response = measure(mended, first.wave)
        steps += [each for each in step if each.fault not in {known.fault for known in steps}]
    is_detected = not response.is_dead.all() and bool(first.wave or _is_detected(mended, response))
    other = second_wave(mended, response if is_detected else None, expected_rad)
    if other or steps or response.error > FINE_ERROR:
        other = movement(first.survey, expected_rad) or other
    if other:
        return Examination(mended, [*found, other], first.wave)
    return Examination(mended, found + steps * is_detected, first.wave, response, is_detected)
