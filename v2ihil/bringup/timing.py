"""Faults of the front end's clock, and of when its soundings and plans arrive."""

from collections.abc import Iterator

import numpy as np

from v2ihil.bringup.findings import Finding, cured
from v2ihil.bringup.scan import Wave
from v2ihil.bringup.survey import Survey, is_taken, named_plans
from v2ihil.core._engine import explain
from v2ihil.core.arrays import FloatArray
from v2ihil.core.records import Result
from v2ihil.traces.layout import RowType, is_sounding

_LATE_SHARE = 0.05
_STEP_FACTOR = 5
"""As in the engine, the time step may differ from `period_s` by this factor."""
_UNITS_A_SECOND = {"milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}


def _is_near(ratio: float, expected: float) -> bool:
    return 1 / _STEP_FACTOR <= ratio / expected <= _STEP_FACTOR


def time_step(survey: Survey) -> Iterator[Finding]:
    """A trace of snapshots is replayed at its own period, so only the daemon's is checked."""
    if survey.rows is None:
        return
    period_s, pilot = survey.config.sounding.period_s, survey.config.pilot
    step_s = float(np.median(np.diff(survey.time_s)))
    ratio = step_s / period_s
    if not ratio > 0 or _is_near(ratio, 1):
        return
    units = _UNITS_A_SECOND | ({"samples": pilot.sample_rate_hz} if pilot.kind != "none" else {})
    unit = min(units, key=lambda unit: abs(np.log(ratio / units[unit])))
    times = f"{ratio:,.0f} times" if ratio > 1 else f"1/{1 / ratio:,.0f} of"
    message = f"The time step is {step_s:.3g} s, which is {times} period_s."
    if _is_near(ratio, units[unit]):
        yield Finding("time_step", f"{message} The timestamps seem to count {unit}. Send seconds.")
    elif not 1e-7 <= step_s <= 10:  # the range of period_s
        yield Finding("time_step", f"{message} Send timestamps in seconds.")
    else:
        hint = " Is period_s in milliseconds?" * _is_near(ratio, 1e-3)
        message += f"{hint} Check that it and the timestamps are in seconds."
        yield cured("time_step", message, "sounding", period_s=float(f"{step_s:.3g}"))


def _missing_periods(time_s: FloatArray) -> int:
    """Gaps in a clock that otherwise ticks evenly. An uneven one tells nothing."""
    steps_s = np.diff(time_s)
    periods = steps_s / max(float(np.quantile(steps_s, 0.25)), 1e-12)
    is_even = np.mean(np.abs(periods - periods.round()) < 0.2) > 0.95
    return int(np.maximum(periods.round() - 1, 0).sum()) if is_even else 0


def losses(survey: Survey) -> Iterator[Finding]:
    rows, time_s, numbered = survey.rows, survey.time_s, 0
    if rows is not None:
        soundings = rows[is_sounding(rows)]
        results, numbered = soundings["decision"]["result"], int(rows["lost"].sum())
        taken = np.flatnonzero(is_taken(soundings))
        time_s = soundings["sounding"]["time_s"][taken]
        if len(skipped := results[results >= Result.LATE]):
            yield Finding(
                "refused_soundings",
                f"{len(skipped)} of {len(results)} soundings were skipped or refused. "
                f"{explain(int(np.bincount(skipped).argmax()))}",
            )
        has_rested = rows["decision"]["rest_periods"].any()
        missing = 0 if has_rested else _missing_periods(time_s) - len(skipped)
    else:
        missing = _missing_periods(time_s)
    if numbered:
        yield Finding(
            "lost_messages",
            f"{numbered} messages were lost between the front end and the daemon, beside "
            f"{len(time_s)} soundings that came. Check the link and the sender's high-water mark, "
            "or raise [sounding] period_s.",
        )
    elif missing > 0:
        yield Finding(
            "lost_messages",
            f"{missing} of {missing + len(time_s)} soundings are missing from the timestamps, so "
            "they were lost before they were sent or stored. Look for overflows in the radio, or "
            "raise [sounding] period_s.",
        )


def _owned_lead(survey: Survey) -> int:
    """The periods that plans take to reach the array, by the front end's own account."""
    assert survey.rows is not None
    is_answer = (survey.rows["type"] != RowType.RELEASE) & (
        survey.rows["decision"]["result"] < Result.LATE
    )
    rows, named = survey.rows[is_answer], named_plans(survey.rows)[is_answer]
    time_s = np.maximum.accumulate(rows["decision"]["time_s"])
    period_s = max(float(np.median(np.diff(survey.time_s))), 1e-12)
    last_row: dict[int, int] = {}
    leads, has_sounded = [], is_sounding(rows)
    for row, (plan, given) in enumerate(
        zip(named.tolist(), rows["decision"]["plan"].tolist(), strict=True)
    ):
        if plan in last_row and has_sounded[row]:
            # The plan that followed the one in use has not arrived in all the time since.
            leads.append(1 + round((time_s[row] - time_s[last_row[plan] + 1]) / period_s))
        last_row[given] = row
    return int(np.quantile(leads or [1], 1 - _LATE_SHARE, method="higher"))


def lateness(survey: Survey, wave: Wave | None) -> Iterator[Finding]:
    if not survey.engine:
        return
    lead, owned = survey.config.sounding.lead_periods, _owned_lead(survey)
    hidden = wave.longest_lag if wave else 0
    needed = min(owned + max(hidden, 0), 64)
    if wave and wave.lag < 0:
        yield Finding(
            "early_plans",
            f"The array already holds the plan that is named {-wave.lag} soundings later. Apply "
            "each plan at its time, and have each sounding name the plan that was on the array.",
        )
    elif hidden > 0:
        needed = max(needed, lead + 1) if lead < 64 else needed
        yield Finding(
            "late_plans",
            f"Plans reach the array up to {hidden} period{'s' * (hidden > 1)} after the soundings "
            f"that name them, which spoils the track. Set [sounding] lead_periods = {needed}, and "
            "have each sounding name the plan that was really on the array.",
            {"sounding": {"lead_periods": needed}},
        )
    elif needed > lead:
        yield Finding(
            "late_plans",
            f"Plans are applied late: they take up to {needed} periods to reach the array, and are "
            f"aimed {lead} ahead. Set [sounding] lead_periods = {needed}.",
            {"sounding": {"lead_periods": needed}},
        )
