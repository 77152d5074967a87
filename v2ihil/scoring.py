"""What it means for a decision to be right, wherever decisions are compared with a truth.

The simulator, the campaigns, a replay against a log and the accuracy tools only add these up.
"""

import math
from collections.abc import Mapping

import numpy as np

from v2ihil.core.arrays import BoolArray, FloatArray, IntArray, Records
from v2ihil.core.records import FIRST_REFUSAL, Status

INTERVAL_STDS = 1.959964
"""95% of a normal distribution lies within this many standard deviations of its mean."""
ELLIPSE_STDS = math.sqrt(-2 * math.log(0.05))
"""The same in two dimensions, as a Mahalanobis distance."""
MISLED_STDS = 4
"""A truth that is more stated deviations away than this contradicts the decision."""
HELD_GAIN = 0.5
"""The pointing gain at the edge of the half-power beamwidth."""
LOST_STEPS = 50
"""The number of last steps by which a car is judged to be lost."""

STD_OF = {
    "psi_rad": "psi_std_rad",
    "psi_row_rad": "psi_row_std_rad",
    "x_m": "x_std_m",
    "y_m": "y_std_m",
}
"""The fields of a decision that are scored, and the field that states the deviation of each."""
_LEAST_STD = 1e-7
"""A coordinate that the lane fixes has a deviation of 0, and still an error from rounding."""

Errors = Mapping[str, FloatArray]
"""The estimate less the truth, by the name of the decision's field."""


def wrapped(angle_rad: FloatArray | float) -> FloatArray:
    """The same angle, from -pi to pi."""
    return np.asarray((angle_rad + np.pi) % (2 * np.pi) - np.pi)


def error(decisions: Records, field: str, truth: FloatArray) -> FloatArray:
    """The estimate less the truth. Phase steps that differ by whole turns give the same beam."""
    difference: FloatArray = decisions[field] - truth
    return wrapped(difference) if field.endswith("_rad") else difference


def angle_errors(
    decisions: Records, psi_rad: FloatArray, psi_row_rad: FloatArray, rows: int
) -> Errors:
    """Of the angles that an array of so many rows measures."""
    errors = {"psi_rad": error(decisions, "psi_rad", psi_rad)}
    if rows > 1:
        errors["psi_row_rad"] = error(decisions, "psi_row_rad", psi_row_rad)
    return errors


def followed_rad(
    decisions: Records, direct_rad: FloatArray, paths_rad: FloatArray, shape: tuple[int, int]
) -> FloatArray:
    """The true psi and psi_row of the path that each decision follows, as 2 x decisions.

    That is the direct path, unless a decision is tracking over a beamwidth away from it and within
    one of another. `paths_rad` is decisions x paths x 2, and `shape` the array's rows and columns.
    """
    stated_rad = np.array([decisions["psi_rad"], decisions["psi_row_rad"]]).T
    per_beam = np.array([shape[1], shape[0] * (shape[0] > 1)]) / (2 * np.pi)
    beams = (np.abs(wrapped(stated_rad - direct_rad.T)) * per_beam).max(axis=1)
    away = np.flatnonzero((beams > 1) & is_tracking(decisions))
    if not (len(away) and len(paths_rad)):
        return direct_rad
    beams = (np.abs(wrapped(stated_rad[away, None] - paths_rad[away])) * per_beam).max(axis=2)
    is_near = np.nan_to_num(beams, nan=np.inf).min(axis=1) <= 1
    angles_rad, away = direct_rad.copy(), away[is_near]
    angles_rad[:, away] = paths_rad[away, np.nanargmin(beams[is_near], axis=1)].T
    return angles_rad


def in_stds(decisions: Records, errors: Errors) -> Errors:
    """Each error over its stated deviation, or NaN where the decision states none."""
    return {
        field: each / np.maximum(decisions[STD_OF[field]], _LEAST_STD)
        for field, each in errors.items()
    }


def ellipse_stds(decisions: Records, stds: Errors) -> FloatArray:
    """The Mahalanobis distance of the position, from `in_stds` of x and y.

    On a lane the ellipse may be a line, so the correlation rho stops short of 1.
    """
    rho = decisions["xy_correlation"].astype(float).clip(-1 + 1e-6, 1 - 1e-6)
    x, y = stds["x_m"], stds["y_m"]
    return np.asarray(np.sqrt(x**2 + (y - rho * x) ** 2 / (1 - rho**2)))


def is_covered(stds: FloatArray, limit: float = INTERVAL_STDS) -> BoolArray:
    """Whether the stated 95% interval holds the truth. `stds` is one of `in_stds`."""
    return np.abs(stds) <= limit


def is_tracking(decisions: Records) -> BoolArray:
    return np.asarray(decisions["status"] == Status.TRACKING)


def is_misled(decisions: Records, stds: Errors) -> BoolArray:
    """Whether a decision says `tracking` and is far off in any of `stds`, warned or not."""
    is_off = np.zeros(decisions.shape, bool)
    for each in stds.values():
        is_off |= np.abs(each) > MISLED_STDS
    return is_off & is_tracking(decisions)


def pointing_gain(decisions: Records, errors: Errors, rows: int, columns: int) -> FloatArray:
    """The share of full gain that a beam pointed at the estimate keeps, from `angle_errors`.

    Each axis of n elements gives (sin(n e / 2) / (n sin(e / 2)))^2. A refused input steers no beam.
    """
    gain: FloatArray = 1.0 * (decisions["result"] < FIRST_REFUSAL)
    for error_rad, elements in zip(errors.values(), (columns, rows), strict=False):
        turns = error_rad / (2 * np.pi)
        gain *= (np.sinc(elements * turns) / np.sinc(turns)) ** 2
    return gain


def is_held(decisions: Records, gain: FloatArray) -> BoolArray:
    """Whether a decision says `tracking` and has the car within its half-power beamwidth."""
    return is_tracking(decisions) & (gain > HELD_GAIN)


def is_lost(last_gains: FloatArray, steps: IntArray) -> BoolArray:
    """Whether each car's mean pointing gain over its last steps is under HELD_GAIN.

    `last_gains` is cars x LOST_STEPS, with zeros where a car has had fewer `steps`.
    """
    return np.asarray(last_gains.sum(axis=1) < HELD_GAIN * np.minimum(steps, LOST_STEPS))
