"""What the simulated radio says of a run."""

import math
from typing import Any

from v2ihil.sim.score import Score

_COUNTS = ("cars", "soundings", "cars_lost", "beam_switches", "refused", "tracked")

_LINES = (
    "cars            {cars} ({cars_lost} lost)",
    "soundings       {soundings} ({refused} refused, {unanswered} messages unanswered)",
    "pointing gain   {pointing_gain:.4f} of full",
    "RMSE of x       {rmse_x_m:.3f} m",
    "position error  median {position_p50_m:.3f} m, 90th percentile {position_p90_m:.3f} m",
    "95% interval    holds the true angle {covered:.1%} of the time",
    "                holds the true vertical angle {covered_row:.1%} of the time",
    "                holds x {covered_x:.1%} and y {covered_y:.1%} of the time",
    "right lane      {right_lane:.1%} of the time",
    "handovers       {handovers:.2f} a car",
    "air time        {air_time:.2f} soundings a car and period",
    "rate            {rate_bps_hz:.2f} bit/s/Hz, {loss_db:.2f} dB under the best unit's best beam",
    "warnings        {warnings}",
    "beam switches   {beam_switches}",
    "round trip      p50 {round_trip_p50_us:.0f} us, p99 {round_trip_p99_us:.0f} us",
)


def figures(score: Score, has_soundings: bool) -> dict[str, Any]:
    """A figure that the run cannot give is None.

    An answer that only repeats a report has no error, so soundings that tracked nothing get none.
    """
    is_scored = score.tracked or not has_soundings
    known = {
        name: value if name in _COUNTS or (is_scored and math.isfinite(value)) else None
        for name, value in score.summary().items()
    }
    if not is_scored:
        known["cars_lost"] = known["cars"]
    return known | {"warnings": [str(flag.name).lower() for flag in score.warnings]}


def describe(summary: dict[str, Any]) -> str:
    """The lines that have figures."""
    known = {name: value for name, value in summary.items() if value is not None}
    known["warnings"] = ", ".join(summary["warnings"]).replace("_", " ") or "none"
    lines = []
    for line in _LINES:
        try:
            lines.append(line.format(**known))
        except KeyError as missing:
            if missing.args == ("pointing_gain",):
                is_spare = "air_time" in summary and not summary["cars"]
                why = "this unit served no car" if is_spare else "nothing was tracked"
                lines.append(f"pointing gain   none: {why}")
    return "\n".join(lines)
