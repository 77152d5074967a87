"""Estimates each element's gain and phase from soundings of a source at a known angle."""

from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np

from v2ihil.arrays import ComplexArray
from v2ihil.bringup import faults
from v2ihil.bringup.direction import find_direction, from_the_most
from v2ihil.bringup.response import Response, measure
from v2ihil.bringup.scan import Wave, find_wave
from v2ihil.bringup.source import Place, angle_deg_of, source_psi_rad
from v2ihil.bringup.survey import Survey, Trace, read_survey, survey_live
from v2ihil.calibration import write_calibration
from v2ihil.config import Config
from v2ihil.errors import InputError

_MAX_ERROR = 0.025
"""An element's error, as a share of its power: 6 degrees RMS, which costs 0.05 dB."""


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
    wave: Wave | None = find_wave(survey) if survey.engine else None
    found = list(faults.clipping(faults.clipped_shares(survey)))
    if wave and (wave.lag or wave.longest_lag):
        found += faults.lateness(survey, wave)
    if wave and wave.is_conjugated:
        found.append(faults.conjugation(survey))
    if found:
        raise InputError(f"{survey.name}: {' '.join(finding.message for finding in found)}")

    response = measure(survey, wave)
    if survey.engine and survey.config.array.phase_bits == 1 and (~response.is_dead).sum() == 1:
        raise InputError(
            f"{survey.name}: one chain of 1-bit shifters hears a phase and its negative alike, so "
            "no soundings determine the elements. Measure them with a network analyser."
        )
    if response.error > _MAX_ERROR:
        if survey.engine and not wave:
            mirrored = replace(survey, samples=survey.samples.conj())
            if measure(mirrored, None).error < response.error / 4:
                raise InputError(f"{survey.name}: {faults.conjugation(survey).message}")
        more = int(np.ceil(1.5 * response.error / _MAX_ERROR))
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
    is_shared = len(members) == 1
    if survey.engine and not is_shared:
        elements = elements * np.repeat(hardware.chain_gains.conj(), members.shape[1])
    groups = members if members.shape[1] > 1 else members.T
    seen = find_direction(elements[groups], hardware.positions[groups], config, expected_rad)
    if seen.coherence > 0.6 and seen.verdict(config, expected_rad) != "right":
        raise InputError(
            f"{survey.name}: the source at {angle_deg_of(config, expected_rad, expected_rad):.1f} "
            f"degrees appears at {angle_deg_of(config, seen.psi_rad, expected_rad):.1f}, and a "
            "calibration would build that error in. Check its angle, and run `v2ihil doctor`."
        )

    gains = elements * np.exp(-1j * expected_rad * hardware.positions)
    gains *= np.exp(-1j * np.angle(gains.sum())) / np.median(np.abs(gains[gains != 0]))
    phases_rad: tuple[float, ...] = ()
    if (
        np.abs(from_the_most(response.chains * hardware.chain_gains.conj())).max() > 0.1
        if is_shared
        else False
    ):
        phases_rad = tuple(
            round(phase, 3) + 0.0 for phase in from_the_most(response.chains).tolist()
        )
    return Calibration(
        gains.astype(np.complex64),
        phases_rad,
        float(np.degrees(np.sqrt(response.error / 2))),
        float(20 * np.log10(np.abs(gains).sum() / max(abs(gains.sum()), 1e-9))),
        len(survey.samples),
    )
