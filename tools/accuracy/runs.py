"""Closed-loop runs, with every decision kept beside its truth."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from v2ihil import Config, Engine, Scene, Warnings, scoring, simulate
from v2ihil.core.arrays import BoolArray, FloatArray, Records
from v2ihil.geometry.lanes import Lanes
from v2ihil.sim.score import Score

QUICK = Config().updated(beams={"design": "dft"})
"""The defaults, with a codebook that takes no time to design. It has no part in tracking."""
EXACT = QUICK.updated(array={"place_std_m": 0, "angle_std_rad": 0}, road={"antenna_std_m": 0})
"""The same, with the antennas' height and the units' poses declared exact."""
TRUTH = np.dtype(
    [(name, float) for name in ("psi_rad", "psi_row_rad", "x_m", "y_m", "lane")]
    + [("is_reflection", bool)]
)
"""The angles are those of the path that the beam follows, which may be a reflection."""


@dataclass(frozen=True)
class Run:
    """Steps x cars where every car drives all the time, and else one row for each sounding."""

    config: Config
    decisions: Records
    truth: Records
    summary: dict[str, float]
    """The simulator's own score of the whole run. Indexing leaves it as it is."""

    def __getitem__(self, rows: Any) -> "Run":
        return replace(self, decisions=self.decisions[rows], truth=self.truth[rows])

    def error(self, name: str) -> FloatArray:
        return np.abs(scoring.error(self.decisions, name, self.truth[name]))

    @property
    def _angle_errors(self) -> scoring.Errors:
        angles_rad = self.truth["psi_rad"], self.truth["psi_row_rad"]
        return scoring.angle_errors(self.decisions, *angles_rad, self.config.array.rows)

    def covered(self, name: str = "psi_rad") -> float:
        """How often the 95% interval holds the truth."""
        stds = scoring.in_stds(self.decisions, {name: self.error(name)})
        return float(np.mean(scoring.is_covered(stds[name])))

    @property
    def width(self) -> float:
        """The median deviation of psi over its median error: 1.48 for a true Gaussian."""
        return float(np.median(self.decisions["psi_std_rad"]) / np.median(self.error("psi_rad")))

    @property
    def miss_m(self) -> FloatArray:
        return np.asarray(np.hypot(self.error("x_m"), self.error("y_m")))

    @property
    def gain(self) -> FloatArray:
        array = self.config.array
        return scoring.pointing_gain(self.decisions, self._angle_errors, array.rows, array.columns)

    @property
    def tracking(self) -> BoolArray:
        return scoring.is_tracking(self.decisions)

    @property
    def held(self) -> BoolArray:
        """Whether the beam is on the direct path."""
        return np.asarray(scoring.is_held(self.decisions, self.gain) & ~self.truth["is_reflection"])

    @property
    def misled(self) -> float:
        """The share of decisions that mislead in an angle."""
        stds = scoring.in_stds(self.decisions, self._angle_errors)
        return float(np.mean(scoring.is_misled(self.decisions, stds)))

    @property
    def warnings(self) -> Warnings:
        return Warnings(int(np.bitwise_or.reduce(self.decisions["warnings"], axis=None)))

    def warned(self, warning: Warnings) -> BoolArray:
        return np.asarray(self.decisions["warnings"] & warning != 0)


def joined(runs: list[Run]) -> Run:
    """Several runs of one array as one, with a row for each sounding."""
    decisions = np.concatenate([each.decisions.ravel() for each in runs])
    return Run(runs[0].config, decisions, np.concatenate([each.truth.ravel() for each in runs]), {})


def run(
    traffic: Path | None = None,
    rays: Path | None = None,
    *,
    lanes: Lanes | None = None,
    driven: Lanes | None = None,
    exact: bool = False,
    **sections: Any,
) -> Run:
    """`lanes` is the tracker's map, and cars follow it unless they have lanes of their own."""
    config = (EXACT if exact else QUICK).updated(**sections)
    scene = Scene(config, traffic, rays, lanes=driven or lanes)
    score = Score(scene.traffic.cars, config.array.antennas, config.array.rows)
    decisions, truths = [], []
    engine = Engine(config, lanes=lanes)
    engine.warning_log = None  # the score counts the warnings
    for truth, rows in simulate(scene, engine):
        score.add(truth, rows)
        cars, known = truth.cars, np.empty(len(rows), TRUTH)
        shape = config.array.rows, config.array.columns
        known["psi_rad"], known["psi_row_rad"] = truth.followed_rad(rows, shape)
        known["is_reflection"] = known["psi_rad"] != truth.psi_rad
        known["x_m"], known["y_m"] = cars.x_m, cars.y_m
        known["lane"] = -1 if cars.lane is None else cars.lane
        decisions.append(rows.tobytes())  # records are slow to join
        truths.append(known.tobytes())
    layout = (-1,) if traffic else (len(decisions), -1)
    return Run(
        config,
        np.frombuffer(b"".join(decisions), rows.dtype).reshape(layout),
        np.frombuffer(b"".join(truths), TRUTH).reshape(layout),
        score.summary(),
    )
