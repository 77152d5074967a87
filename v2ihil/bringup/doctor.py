"""Says what is wrong with a front end, from soundings of a source at a known angle."""

from dataclasses import dataclass, replace

import numpy as np

from v2ihil.bringup import faults, timing
from v2ihil.bringup.examination import examine
from v2ihil.bringup.findings import MORE, THE_REST, Finding, Remarks, in_own_tables
from v2ihil.bringup.gains import array_remarks, dead_chains, weak_chains
from v2ihil.bringup.origin import Origin
from v2ihil.bringup.response import VAGUE_ERROR
from v2ihil.bringup.scan import unit_power
from v2ihil.bringup.source import Place, Source, reach_rad
from v2ihil.bringup.survey import MIN_SOUNDINGS, Survey, Trace
from v2ihil.bringup.tracked import tracked_remarks
from v2ihil.config import Config
from v2ihil.config.chosen import Unit
from v2ihil.core.arrays import BoolArray, FloatArray
from v2ihil.traces.one_unit import subject
from v2ihil.traces.snapshots import ArrayLayout

_EXPLAINS = {
    "chain_phase": ("misfit",),
    "phase_jump": ("misfit", "chain_phase"),
    "swapped_channels": ("misfit", "chain_order"),
    "clipped_chain": ("misfit", "clipping"),
}
"""The daemon's warnings that a finding of another name accounts for."""


@dataclass(frozen=True)
class Diagnosis:
    soundings: int
    findings: tuple[Finding, ...]
    unchecked: tuple[str, ...]
    """What these soundings cannot show, and how to check it."""
    carrier_offset_hz: float | None = None
    """Live, how far the pilot is above the receiver's frequency, if one was found."""


def _probed(survey: Survey, is_clipped: BoolArray, expected_rad: FloatArray) -> Remarks:
    if survey.engine and len(np.unique(survey.plans)) < MIN_SOUNDINGS // 2:
        yield "The angle, the chains and the elements: the soundings name too few different plans."
        return
    found = examine(survey, expected_rad)
    yield from found.findings
    yield from timing.lateness(survey, found.wave)
    survey, wave, response = found.survey, found.wave, found.response
    if not response:
        yield THE_REST
        return
    if not found.is_detected:
        yield faults.no_source(survey)
        return
    is_vague = response.error > VAGUE_ERROR
    is_stuck = unit_power(survey.samples)[1] == 0
    yield from dead_chains(survey, is_stuck if is_vague else response.is_dead & ~is_clipped)
    if not is_vague:
        yield from weak_chains(survey, response, is_clipped)
    elif len(is_stuck) > 1:
        yield f"Weak chains and their order: they are too uncertain. {MORE}"
    if survey.engine and response.is_dead.any() and (~response.is_dead).sum() == 1:
        yield "I and Q, and chain phases: they show only between two chains that work."
    if survey.engine and not wave:
        yield "Plans that are later than the front end says: calibrate first."
    yield from array_remarks(survey, response, expected_rad)


def _remarks(survey: Survey, expected_rad: FloatArray) -> Remarks:
    shares = faults.clipped_shares(survey)
    yield from faults.clipping(shares)
    yield from (bad_clock := list(timing.time_step(survey)))
    if survey.is_probed:
        yield from _probed(survey, shares > 0, expected_rad)
    elif bad_clock:
        yield THE_REST
    else:
        yield from tracked_remarks(survey, expected_rad)
        yield from timing.lateness(survey, None)
    yield from timing.losses(survey)
    yield from faults.carrier_offset(survey)
    if survey.config.pilot.kind != "none":
        yield "Clipping: the pilot stage hides it. Look at the radio's own samples."


def diagnose(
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
) -> Diagnosis:
    """Examines a recording or a trace of snapshots, or with no `trace` the live front end.

    The source stands at `angle_deg` and `elevation_deg` from broadside, or `at` the site's x and y.
    Live, this takes the daemon's place until `soundings` have come, or none has for `timeout_s`.
    `variable`, `axes` and `datatype` are as in `replay`. In a corridor, `unit` is the one to
    examine, and the findings' settings are for its own tables.
    """
    source = Source(angle_deg, elevation_deg, at)
    origin = Origin(trace, ArrayLayout(variable, axes, datatype), soundings, timeout_s, unit)
    survey = origin.survey(config or Config())
    expected_rad = source.psi_rad(survey.config)
    survey = replace(
        survey, hardware=survey.hardware.towards(expected_rad / reach_rad(survey.config))
    )
    warned = {finding.fault: finding for finding in faults.recorded_warnings(survey)}
    # Two front ends' soundings, taken for one's, would show faults that neither has.
    is_mixed = "two_front_ends" in warned
    remarks = (
        [warned["two_front_ends"], THE_REST] if is_mixed else [*_remarks(survey, expected_rad)]
    )
    findings = [remark for remark in remarks if isinstance(remark, Finding)]
    named = {finding.fault for finding in findings}
    named |= {warning for fault in named for warning in _EXPLAINS.get(fault, ())}
    findings += [
        finding for fault, finding in warned.items() if fault not in named and not is_mixed
    ]
    unchecked = tuple(remark for remark in remarks if isinstance(remark, str))
    if subject(trace, config or Config(), unit) is not None:
        findings = [replace(each, message=in_own_tables(each.message)) for each in findings]
    return Diagnosis(len(survey.samples), tuple(findings), unchecked, survey.carrier_offset_hz)
