"""Prints the figures of docs/metres.md: python -m tools.accuracy.metres [DRIVES]"""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from tools.accuracy import corridors
from tools.accuracy.runs import Run, run
from tools.accuracy.simulated import SQUARE
from v2ihil import scoring

NEAR_M = 25
MIXED_TRAFFIC: dict[str, Any] = {
    "duration_s": 5,
    "start_x_m": -55,
    "both_directions": True,
    "report": "none",
    "lanes_y_m": corridors.LANES_Y_M,
    "lane_changes_per_s": 0.2,
    "accel_std_per_s": 0.03,
    "vehicles": "mixed",
    "grade_std": 0.015,
    "place_error_m": 0.2,
    "angle_error_rad": 0.0087,
}
"""Each car is a drive of its own, with its own antenna, grade and errors of the pose."""
_DELAYS = {"delays": True}
CASES: dict[str, dict[str, Any]] = {
    "line": {},
    "8 x 8": {"array": SQUARE},
    "two 8 x 8": {"array": SQUARE, "units": [{"x_m": -20.0}, {"x_m": 20.0}]},
    "line, round trips": {
        "sounding": {"timing": "round-trip"},
        "scene": _DELAYS | {"delay_bias_m": 0.3},
    },
    "line, locked clock": {"sounding": {"timing": "locked"}, "scene": _DELAYS},
    "line, free crystal": {"scene": _DELAYS},
    "8 x 8, no map": {"array": SQUARE, "lanes": None},
    "line, no map": {"lanes": None},
}


@dataclass(frozen=True)
class Figures:
    """Errors count where there are metres. Shares are of all the decisions."""

    median_m: float
    ninetieth_m: float
    stated_m: float
    x_covered: float
    y_covered: float
    misled: float
    with_metres: float
    right_lane: float

    @classmethod
    def of(cls, drive: Run) -> "Figures":
        decisions = drive.decisions
        stds = scoring.in_stds(decisions, {name: drive.error(name) for name in ("x_m", "y_m")})
        lane = np.abs(drive.truth["y_m"][..., None] - corridors.LANES_Y_M).argmin(-1)
        return cls(
            float(np.nanmedian(drive.miss_m)),
            float(np.nanquantile(drive.miss_m, 0.9)),
            float(np.nanmedian(np.hypot(decisions["x_std_m"], decisions["y_std_m"]))),
            drive.covered("x_m"),
            drive.covered("y_m"),
            float(np.mean(scoring.is_misled(decisions, stds))),
            float(np.mean(np.isfinite(drive.miss_m))),
            float(np.mean(decisions["lane"] == lane)),
        )


def near_a_unit(case: str, drives: int, **scene: Any) -> Run:
    """The decisions of mixed traffic that lie within 25 m of a unit."""
    sections: dict[str, Any] = {"lanes": corridors.THREE_LANES} | CASES[case]
    sections["scene"] = MIXED_TRAFFIC | {"cars": drives} | sections.get("scene", {}) | scene
    drive = corridors.drive(**sections).track if "units" in sections else run(**sections)
    places_m = [unit.x_m for unit in drive.config.units] or [0]
    x_m, y_m = drive.truth["x_m"][..., None], drive.truth["y_m"][..., None]
    return drive[np.hypot(x_m - places_m, y_m).min(-1) <= NEAR_M]


def main(drives: int) -> None:
    print("case | median, 90th percentile | stated | x, y covered | misled | lane | with metres")
    for case in CASES:
        found = Figures.of(near_a_unit(case, drives))
        print(
            f"{case} | {found.median_m:.2f}, {found.ninetieth_m:.1f} m | {found.stated_m:.2f} m | "
            f"{found.x_covered:.0%}, {found.y_covered:.0%} | {found.misled:.1%} | "
            f"{found.right_lane:.1%} | {found.with_metres:.1%}",
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 400)
