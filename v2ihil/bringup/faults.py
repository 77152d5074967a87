"""Faults that show in the samples and the timestamps alone, whatever the plans were."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from v2ihil.bringup.scan import Wave
from v2ihil.bringup.survey import Survey, is_taken, named_plans
from v2ihil.core._engine import explain
from v2ihil.core.arrays import FloatArray
from v2ihil.core.records import Result
from v2ihil.traces.layout import RowType

_LATE_SHARE = 0.05


@dataclass(frozen=True)
class Finding:
    fault: str
    """Its name in docs/lab.md."""
    message: str
    """What is wrong and what to do, in plain words."""
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The cure, for `Config.updated`. Empty if no setting cures it."""


def listed(noun: str, numbers: Iterable[Any]) -> str:
    """ "chain 2", or "chains 0, 3"."""
    texts = [str(number) for number in numbers]
    shown = ", ".join(texts[:12]) + f" and {len(texts) - 12} more" * (len(texts) > 12)
    return f"{noun}{'s' * (len(texts) > 1)} {shown}"


def _share_at_the_rail(values: FloatArray) -> float:
    """A rail is a highest value that occurs far more often than those just below it."""
    span = float(values.max()) - float(values.min())
    if span <= 1e-3 * np.abs(values).max():
        return 0
    counts = np.unique(
        np.round((values.max() - values.astype(float)) / span * 1e5), return_counts=True
    )[1]
    is_rail = len(counts) > 8 and counts[0] >= max(5, 0.002 * len(values), 3 * counts[1:5].max())
    return float(counts[0] / len(values)) * is_rail


def clipped_shares(survey: Survey) -> FloatArray:
    """For each chain, the share of values at a limit of I and Q, or of the magnitude."""
    shares = []
    for samples in survey.samples.T:
        parts = np.append(samples.real, samples.imag)
        rails = _share_at_the_rail(parts) + _share_at_the_rail(-parts)
        shares.append(max(rails, _share_at_the_rail(np.abs(samples))))
    return np.array(shares)


def clipping(shares: FloatArray) -> Iterator[Finding]:
    if shares.any():
        yield Finding(
            "clipped_chain",
            f"The samples of {listed('chain', np.flatnonzero(shares))} are clipped: up to "
            f"{shares.max():.1%} of them lie at full scale. Lower the receive gain, or the "
            "source's power.",
        )


def conjugation(survey: Survey) -> Finding:
    sounding = survey.config.sounding
    key = "conjugate" if sounding.conjugate else "swap_iq"
    value = not getattr(sounding, key)
    return Finding(
        "swapped_iq",
        "I and Q are swapped, or the samples are conjugated, which mirrors the angle. "
        f"Set [sounding] {key} = {str(value).lower()}.",
        {"sounding": {key: value}},
    )


def _missing_periods(time_s: FloatArray) -> int:
    """Gaps in a clock that otherwise ticks evenly. An uneven one tells nothing."""
    steps_s = np.diff(time_s)
    periods = steps_s / max(float(np.quantile(steps_s, 0.25)), 1e-12)
    is_even = np.mean(np.abs(periods - periods.round()) < 0.2) > 0.95
    return int(np.maximum(periods.round() - 1, 0).sum()) if is_even else 0


def losses(survey: Survey) -> Iterator[Finding]:
    rows, time_s, numbered = survey.rows, survey.time_s, 0
    if rows is not None:
        soundings = rows[rows["type"] == RowType.SOUNDING]
        results, numbered = soundings["decision"]["result"], int(rows["lost"].sum())
        taken = np.flatnonzero(is_taken(soundings))
        time_s = soundings["sounding"]["time_s"][taken]
        if len(skipped := results[results >= Result.LATE]):
            yield Finding(
                "refused_soundings",
                f"{len(skipped)} of {len(results)} soundings were skipped or refused. "
                f"{explain(int(np.bincount(skipped).argmax()))}",
            )
        missing = _missing_periods(time_s) - len(skipped)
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
    leads = []
    for row, (plan, given) in enumerate(
        zip(named.tolist(), rows["decision"]["plan"].tolist(), strict=True)
    ):
        if plan in last_row and rows["type"][row] == RowType.SOUNDING:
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
