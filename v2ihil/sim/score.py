"""How well a run followed its cars."""

import numpy as np

from v2ihil.core.arrays import FloatArray, Records
from v2ihil.core.records import FIRST_REFUSAL, Reason
from v2ihil.sim.scene import Truth

LOST_STEPS = 50
"""A car is lost if its pointing gain averages under a half over this many last steps."""


def wrapped(angle_rad: FloatArray) -> FloatArray:
    return np.asarray((angle_rad + np.pi) % (2 * np.pi) - np.pi)


def pointing_gain(error_rad: FloatArray, antennas: int) -> FloatArray:
    """The share of full gain that a beam keeps when it misses by this much psi."""
    turns = wrapped(error_rad) / (2 * np.pi)
    return np.asarray((np.sinc(antennas * turns) / np.sinc(turns)) ** 2)


class Score:
    """Running totals for each car. A car's first step, before it has been sounded, is left out."""

    def __init__(self, cars: int, antennas: int) -> None:
        self._antennas = antennas
        self._begun = np.zeros(cars, bool)
        self.steps = np.zeros(cars, int)
        self.gain, self.squared_x_m2, self.covered, self.switches = np.zeros((4, cars))
        self._recent = np.zeros((cars, LOST_STEPS))
        self.refused = 0

    def add(self, truth: Truth, decisions: Records) -> None:
        refused = decisions["result"] >= FIRST_REFUSAL
        self.refused += int(refused.sum())
        rows = self._begun[truth.cars.index]
        self._begun[truth.cars.index] = True
        cars = truth.cars.index[rows]
        decisions = decisions if rows.all() else decisions[rows]  # records are slow to pick
        error_rad = wrapped(decisions["psi_rad"] - truth.psi_rad[rows])
        gain = pointing_gain(error_rad, self._antennas) * ~refused[rows]
        self._recent[cars, self.steps[cars] % LOST_STEPS] = gain
        self.steps[cars] += 1
        self.gain[cars] += gain
        self.squared_x_m2[cars] += (decisions["x_m"] - truth.cars.x_m[rows]) ** 2
        self.covered[cars] += np.abs(error_rad) <= 1.96 * decisions["psi_std_rad"]
        self.switches[cars] += decisions["reason"] != Reason.KEPT

    @property
    def lost(self) -> FloatArray:
        """1 for each car that was lost, else 0."""
        counted = np.minimum(self.steps, LOST_STEPS)
        return np.asarray(self._recent.sum(axis=1) < 0.5 * counted, float)

    def summary(self) -> dict[str, float]:
        steps = max(int(self.steps.sum()), 1)
        return {
            "cars": int((self.steps > 0).sum()),
            "soundings": int(self.steps.sum()),
            "pointing_gain": float(self.gain.sum() / steps),
            "rmse_x_m": float(np.sqrt(self.squared_x_m2.sum() / steps)),
            "covered": float(self.covered.sum() / steps),
            "cars_lost": int(self.lost.sum()),
            "beam_switches": int(self.switches.sum()),
            "refused": self.refused,
        }
