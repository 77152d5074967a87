"""Estimates each element's gain and phase from soundings of a source at a known angle."""

import logging
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from v2ihil.bringup import faults
from v2ihil.bringup.direction import find_direction, from_the_most
from v2ihil.bringup.response import FINE_ERROR, Response, measure
from v2ihil.bringup.scan import find_wave
from v2ihil.bringup.source import Place, source_psi_rad
from v2ihil.bringup.survey import Survey, Trace, read_survey, survey_live
from v2ihil.config import Config
from v2ihil.core.arrays import ComplexArray
from v2ihil.core.errors import InputError
from v2ihil.files.calibration import write_calibration

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Calibration:
    gains: ComplexArray
    """In wiring order, against a typical element. 0 for a dead one."""
    chain_phases_rad: tuple[float, ...]
    """For [array], if it must change with these gains. Otherwise empty."""
    phase_std_deg: float
    """How well each phase is known."""
    recovered_db: float
    """The gain towards the source that an array without calibration lacks."""
    soundings: int

    def save(self, path: str | PathLike[str]) -> None:
        """Writes the table for [array] calibration."""
        write_calibration(Path(path), self.gains)


def _check_plans(survey: Survey) -> None:
    array = survey.config.array
    if not survey.is_probed:
        raise InputError(
            f"{survey.name}: the tracker chose these beams, which do not tell the elements apart. "
            "Calibrate live, or record with [sounding] survey = true."
        )
    # Each half of the survey needs more equations than unknowns. One chain gives half of one.
    plans, needed = (
        len(np.unique(survey.plans)),
        int(4 * array.antennas / max(array.rf_chains - 1, 0.5)),
    )
    if survey.engine and plans < needed:
        raise InputError(
            f"{survey.name}: its soundings name {plans} different plans, and this array needs at "
            f"least {needed}. Record for longer, and apply every plan."
        )


def _checked_response(survey: Survey) -> Response:
    """Refuses the faults that would pass for element errors, or hide them."""
    wave = find_wave(survey) if survey.engine else None
    found = list(faults.clipping(faults.clipped_shares(survey)))
    if wave and (wave.lag or wave.longest_lag):
        found += faults.lateness(survey, wave)
    response = measure(survey, wave)
    if response.is_conjugated:
        found.append(faults.conjugation(survey))
    if found:
        raise InputError(f"{survey.name}: {' '.join(finding.message for finding in found)}")
    if survey.engine and survey.config.array.phase_bits == 1 and (~response.is_dead).sum() == 1:
        raise InputError(
            f"{survey.name}: one chain of 1-bit shifters hears a phase and its negative alike, so "
            "no soundings determine the elements. Measure them with a network analyser."
        )
    if response.error > FINE_ERROR:
        more = int(np.ceil(1.5 * response.error / FINE_ERROR))
        cure = (
            f"Take {more} times as many soundings"
            if response.error < 0.3
            else "Run `v2ihil doctor`"
        )
        raise InputError(
            f"{survey.name}: its first and second half disagree about the elements, so the source "
            f"is too weak, or it moved. {cure}, with a source that is strong and stands still."
        )
    return response


def _check_direction(survey: Survey, elements: ComplexArray, expected_rad: float) -> None:
    """A wave from another direction would pass for a slope in the elements' phases."""
    config, groups = survey.config, survey.groups
    seen = find_direction(elements[groups], survey.hardware.positions[groups], config, expected_rad)
    verdict = seen.verdict(config, expected_rad)
    # A few elements of any phases look like a wave from somewhere.
    chance = max(1 - seen.coherence, 0.05) ** (np.count_nonzero(elements) - len(groups))
    if verdict == "right" or seen.coherence < 0.5 or chance > 1e-3:
        return
    where = f"{survey.name}: {seen.describe(config, expected_rad)}"
    if verdict == "mirrored":
        raise InputError(f"{where}, its mirror image. Check the sign, and run `v2ihil doctor`.")
    _log.warning("%s. The table corrects that, so be sure of the source's angle.", where)


def _chain_phases_rad(survey: Survey, response: Response) -> tuple[float, ...]:
    """Only a fully connected array has chain phases that its elements cannot take up."""
    if len(survey.members) > 1:
        return ()
    offsets_rad = from_the_most(response.chains * survey.hardware.chain_gains.conj())
    if np.abs(offsets_rad).max() < 0.1:
        return ()
    return tuple(round(phase, 3) + 0.0 for phase in from_the_most(response.chains).tolist())


def calibrate(
    trace: Trace | None = None,
    config: Config | None = None,
    *,
    angle_deg: float | None = None,
    at: Place | None = None,
    soundings: int | None = None,
    timeout_s: float = 30,
) -> Calibration:
    """Takes the arguments of `diagnose`. An earlier [array] calibration plays no part."""
    config = (config or Config()).updated(array={"calibration": None})
    source_psi_rad(config, angle_deg, at)
    survey = (
        survey_live(config, soundings, timeout_s) if trace is None else read_survey(trace, config)
    )
    config, hardware, members = survey.config, survey.hardware, survey.members
    expected_rad = source_psi_rad(config, angle_deg, at)
    _check_plans(survey)
    response = _checked_response(survey)

    elements = response.elements * ~response.dead_elements()
    if np.count_nonzero(elements) < 2:
        raise InputError(
            f"{survey.name}: fewer than two elements hear the source. Check the array."
        )
    if survey.engine and len(members) > 1:
        elements = elements * np.repeat(hardware.chain_gains.conj(), members.shape[1])
    _check_direction(survey, elements, expected_rad)

    gains = elements * np.exp(-1j * expected_rad * hardware.positions)
    gains *= np.exp(-1j * np.angle(gains.sum())) / np.median(np.abs(gains[gains != 0]))
    return Calibration(
        gains.astype(np.complex64),
        _chain_phases_rad(survey, response),
        float(np.degrees(np.sqrt(response.error / 2))),
        float(20 * np.log10(np.abs(gains).sum() / max(abs(gains.sum()), 1e-9))),
        len(survey.samples),
    )
