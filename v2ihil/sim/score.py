"""Adds up how well a simulated run followed its cars."""

import math

import numpy as np

from v2ihil import scoring
from v2ihil.core.arrays import FloatArray, IntArray, Records
from v2ihil.core.records import FIRST_REFUSAL, Reason, Result, Status, Warnings
from v2ihil.sim.scene import Truth

_LEAST_M, _BINS_AN_E_FOLD, _BINS = 1e-4, 100, 2000
"""Position errors are counted in bins 1% wide, so that quantiles need no more memory with time."""


class Score:
    """Counts of all soundings, and totals for each car without its first, which had no plan.

    With `by_car`, position errors are kept for each car and not for all together.
    """

    def __init__(self, cars: int, antennas: int, rows: int = 1, by_car: bool = False) -> None:
        self._shape = rows, antennas // rows
        self._begun = np.zeros(cars, bool)
        self.steps, self.placed, self.on_lane, self.planar = np.zeros((4, cars), int)
        """Those that count: all; with a position in metres; in a lane of the map; with psi_row."""
        self.gain, self.covered, self.covered_row = np.zeros((3, cars))
        self.tracking, self.warned, self.misled, self.right_lane = np.zeros((4, cars))
        self.squared_x_m2, self.squared_y_m2, self.covered_x, self.covered_y = np.zeros((4, cars))
        self._recent = np.zeros((cars, scoring.LOST_STEPS))
        self._misses = np.zeros((cars if by_car else 1, _BINS), int)
        self.soundings = self.switches = self.refused = self.tracked = 0
        self.warnings = Warnings(0)

    def add(self, truth: Truth, decisions: Records) -> None:
        self._count(decisions)
        self._compare(truth, decisions, self._shape)

    def _count(self, decisions: Records) -> None:
        result = decisions["result"]
        self.soundings += len(result)
        self.refused += int(np.count_nonzero(result >= FIRST_REFUSAL))
        self.tracked += int(
            np.count_nonzero((result == Result.OK) & (decisions["status"] == Status.TRACKING))
        )
        self.switches += int(np.count_nonzero(decisions["reason"] != Reason.KEPT))
        self.warnings |= int(np.bitwise_or.reduce(decisions["warnings"]))

    def _compare(self, truth: Truth, decisions: Records, shape: tuple[int, int]) -> None:
        """`shape` is the array's rows and columns."""
        counted = self._begun[truth.cars.index]
        self._begun[truth.cars.index] = True
        if not counted.all():  # records are slow to pick
            truth, decisions = truth.part(counted), decisions[counted]
        self._add_angles(truth, decisions, *shape)
        self._add_metres(truth, decisions)
        self.steps[truth.cars.index] += 1

    def _add_angles(self, truth: Truth, decisions: Records, rows: int, columns: int) -> None:
        cars = truth.cars.index
        psi_rad, psi_row_rad = truth.followed_rad(decisions, (rows, columns))
        errors = scoring.angle_errors(decisions, psi_rad, psi_row_rad, rows)
        stds = scoring.in_stds(decisions, errors)
        gain = scoring.pointing_gain(decisions, errors, rows, columns)
        self.covered[cars] += scoring.is_covered(stds["psi_rad"])
        if rows > 1:
            self.planar[cars] += 1
            self.covered_row[cars] += scoring.is_covered(stds["psi_row_rad"])
        self._recent[cars, self.steps[cars] % scoring.LOST_STEPS] = gain
        self.gain[cars] += gain
        self.tracking[cars] += scoring.is_tracking(decisions)
        self.warned[cars] += decisions["warnings"] != 0
        self.misled[cars] += scoring.is_misled(decisions, stds)

    def _add_metres(self, truth: Truth, decisions: Records) -> None:
        is_placed = np.isfinite(decisions["x_m"]) & (decisions["result"] < FIRST_REFUSAL)
        if not is_placed.all():
            truth, decisions = truth.part(is_placed), decisions[is_placed]
        cars, lane = truth.cars.index, truth.cars.lane
        x_m, y_m = decisions["x_m"] - truth.cars.x_m, decisions["y_m"] - truth.cars.y_m
        self.placed[cars] += 1
        self.squared_x_m2[cars] += x_m**2
        self.squared_y_m2[cars] += y_m**2
        stds = scoring.in_stds(decisions, {"x_m": x_m, "y_m": y_m})
        self.covered_x[cars] += scoring.is_covered(stds["x_m"])
        self.covered_y[cars] += scoring.is_covered(stds["y_m"])
        e_folds = 0.5 * np.log(np.maximum((x_m**2 + y_m**2) / _LEAST_M**2, 1))
        bins = np.fmin(_BINS_AN_E_FOLD * e_folds, _BINS - 1).astype(int)
        np.add.at(self._misses, (cars % len(self._misses), bins), 1)
        if lane is not None:
            self.on_lane[cars] += lane >= 0
            self.right_lane[cars] += (lane >= 0) & (decisions["lane"] == lane)

    def position_errors_m(self, quantile: float) -> FloatArray:
        """One, or one for each car."""
        counts = self._misses.cumsum(axis=1)
        at = (counts < quantile * counts[:, -1:]).sum(axis=1)
        errors_m = [_LEAST_M * math.exp((each + 0.5) / _BINS_AN_E_FOLD) for each in at]
        return np.where(counts[:, -1], errors_m, math.nan)

    def position_error_m(self, quantile: float) -> float:
        return float(self.position_errors_m(quantile).item())

    @property
    def lost(self) -> FloatArray:
        """1 for each car that was lost, else 0."""
        return scoring.is_lost(self._recent, self.steps).astype(float)

    def ratios(self) -> dict[str, tuple[FloatArray, IntArray]]:
        """Each car's total and count, for the figures that are means. An RMSE's is of squares."""
        steps, placed = self.steps, self.placed
        return {
            "pointing_gain": (self.gain, steps),
            "rmse_x_m": (self.squared_x_m2, placed),
            "rmse_y_m": (self.squared_y_m2, placed),
            "covered": (self.covered, steps),
            "covered_row": (self.covered_row, self.planar),
            "covered_x": (self.covered_x, placed),
            "covered_y": (self.covered_y, placed),
            "right_lane": (self.right_lane, self.on_lane),
            "tracking": (self.tracking, steps),
            "warned": (self.warned, steps),
            "misled": (self.misled, steps),
        }

    def summary(self) -> dict[str, float]:
        """A figure that nothing has been counted for is NaN."""
        means = {
            name: float(total.sum() / count.sum()) if count.any() else math.nan
            for name, (total, count) in self.ratios().items()
        }
        return {
            "cars": int((self.steps > 0).sum()),
            "soundings": self.soundings,
            **{name: mean**0.5 if "rmse" in name else mean for name, mean in means.items()},
            "position_p50_m": self.position_error_m(0.5),
            "position_p90_m": self.position_error_m(0.9),
            "cars_lost": int(self.lost.sum()),
            "beam_switches": self.switches,
            "refused": self.refused,
            "tracked": self.tracked,
        }
