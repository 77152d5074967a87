"""Estimates each element's gain and phase from soundings of a source at a known angle."""

import logging
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from v2ihil.bringup import faults, timing
from v2ihil.bringup.direction import from_the_most
from v2ihil.bringup.examination import Examination, examine
from v2ihil.bringup.findings import rounded
from v2ihil.bringup.gains import chain_gains_db
from v2ihil.bringup.layouts import displacement, sight
from v2ihil.bringup.origin import Origin
from v2ihil.bringup.response import FINE_ERROR, Response
from v2ihil.bringup.source import Place, Source
from v2ihil.bringup.survey import Survey, Trace
from v2ihil.config import Config
from v2ihil.config.chosen import Unit
from v2ihil.core.arrays import ComplexArray, FloatArray
from v2ihil.core.errors import InputError
from v2ihil.files.calibration import write_calibration
from v2ihil.traces.snapshots import ArrayLayout

_log = logging.getLogger(__name__)
_CHAIN_PHASE_RAD, _CHAIN_GAIN_DB = 0.1, 0.5
"""A chain that is nearer than this to its settings leaves them alone."""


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
    chain_gains_db: tuple[float, ...] = ()
    """As `chain_phases_rad`."""

    def save(self, path: str | PathLike[str]) -> None:
        """Writes the table for [array] calibration."""
        write_calibration(Path(path), self.gains)


def without_tables(config: Config | None) -> Config:
    config, tables = config or Config(), {"calibration": None, "responses": None}
    units = [unit.model_dump(exclude_unset=True) for unit in config.units]
    for unit in units:
        if unit.get("array"):
            unit["array"] |= tables
    return config.updated(array=tables, **({"units": units} if units else {}))


def least_plans(survey: Survey) -> int:
    """Each half of a survey needs more equations than unknowns. One chain gives half of one."""
    array = survey.config.array
    return int(4 * array.antennas / max(array.rf_chains - 1, 0.5))


def check_plans(survey: Survey) -> None:
    if not survey.is_probed:
        raise InputError(
            f"{survey.name}: the tracker chose these beams, which do not tell the elements apart. "
            "Calibrate live, or record with [sounding] survey = true."
        )
    plans, needed = len(np.unique(survey.plans)), least_plans(survey)
    if survey.engine and plans < needed:
        raise InputError(
            f"{survey.name}: its soundings name {plans} different plans, and this array needs at "
            f"least {needed}. Record for longer, and apply every plan."
        )


def checked_response(survey: Survey, examined: Examination) -> Response:
    """Refuses the faults that would pass for element errors, or hide them. DC is already out."""
    found = [
        *faults.clipping(faults.clipped_shares(survey)),
        *(each for each in faults.recorded_warnings(survey) if each.fault == "two_front_ends"),
        *(each for each in examined.findings if each.fault != "dc_offset"),
    ]
    if examined.wave and (examined.wave.lag or examined.wave.longest_lag):
        found += timing.lateness(survey, examined.wave)
    if found or not (response := examined.response):
        raise InputError(f"{survey.name}: {' '.join(finding.message for finding in found)}")
    if survey.engine and survey.config.array.phase_bits == 1 and (~response.is_dead).sum() == 1:
        raise InputError(
            f"{survey.name}: one chain of 1-bit shifters receives a phase and its negative alike, "
            "so no soundings determine the elements. Measure them with a network analyser."
        )
    return response


def _check_error(survey: Survey, response: Response) -> None:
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


def check_direction(survey: Survey, elements: ComplexArray, expected_rad: FloatArray) -> None:
    """A wave from another direction, or another layout, would pass for the elements' phases."""
    sighting = sight(survey, elements, expected_rad)
    best, where = sighting.best, displacement(survey, sighting, expected_rad)
    # A few elements of any phases look like a wave from somewhere.
    freedom = np.count_nonzero(elements) - len(survey.groups)
    if best.direction.coherence < 0.5 or max(best.misfits[0], 0.05) ** freedom > 1e-3:
        return
    if best.layout.fault:
        raise InputError(
            f"{survey.name}: {where}, as if {best.layout.cause}. Check the signs, and run "
            "`v2ihil doctor`."
        )
    if not best.is_right:
        problem = "The table corrects that, so be sure of the source's angle"
        _log.warning("%s: %s. %s.", survey.name, where, problem)


def chain_settings(
    survey: Survey, response: Response
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Phases and gains, each if it must change. A sub-connected array's elements take them up."""
    if len(survey.members) > 1:
        return (), ()
    ratios = response.chains / survey.hardware.chain_gains
    levels = np.abs(ratios[ratios != 0])
    offsets_db = np.zeros(len(ratios))
    offsets_db[ratios != 0] = 20 * np.log10(levels / np.quantile(levels, 0.5, method="higher"))
    is_turned = np.abs(from_the_most(ratios)).max() > _CHAIN_PHASE_RAD
    is_uneven = np.abs(offsets_db).max() > _CHAIN_GAIN_DB
    return (
        tuple(rounded(from_the_most(response.chains), 3)) if is_turned else (),
        tuple(chain_gains_db(survey, offsets_db)) if is_uneven else (),
    )


def own_gains(survey: Survey, response: Response) -> ComplexArray:
    """The factor that leaves each element its own part of `response.elements`. 0 if it is dead."""
    members, is_live = survey.members, ~response.dead_elements(survey.groups)
    if np.count_nonzero(is_live) < 2:
        raise InputError(
            f"{survey.name}: fewer than two elements receive the source. Check the array."
        )
    if survey.engine and len(members) > 1:
        return np.asarray(is_live / np.repeat(survey.hardware.chain_gains, members.shape[1]))
    return is_live.astype(complex)


def calibrate(
    trace: Trace | None = None,
    config: Config | None = None,
    *,
    angle_deg: float | None = None,
    elevation_deg: float | None = None,
    at: Place | None = None,
    soundings: int | None = None,
    timeout_s: float = 30,
    variable: str | None = None,
    axes: str | None = None,
    datatype: str | None = None,
    unit: Unit = None,
) -> Calibration:
    """Takes the arguments of `diagnose`. Earlier [array] calibration and responses play no part."""
    source = Source(angle_deg, elevation_deg, at)
    origin = Origin(trace, ArrayLayout(variable, axes, datatype), soundings, timeout_s, unit)
    survey = origin.survey(without_tables(config))
    expected_rad = source.psi_rad(survey.config)
    check_plans(survey)
    response = checked_response(survey, examine(survey, expected_rad))
    _check_error(survey, response)
    elements = response.elements * own_gains(survey, response)
    check_direction(survey, elements, expected_rad)

    gains = elements * np.exp(-1j * survey.places @ expected_rad)
    gains *= np.exp(-1j * np.angle(gains.sum())) / np.median(np.abs(gains[gains != 0]))
    phases_rad, gains_db = chain_settings(survey, response)
    return Calibration(
        gains.astype(np.complex64),
        phases_rad,
        float(np.degrees(np.sqrt(response.error / 2))),
        float(20 * np.log10(np.abs(gains).sum() / max(abs(gains.sum()), 1e-9))),
        len(survey.samples),
        gains_db,
    )
