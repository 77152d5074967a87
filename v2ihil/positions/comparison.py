"""Errors of the track against the truth, and how often its 95% intervals hold the truth."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from v2ihil import scoring
from v2ihil.config import Config
from v2ihil.config.chosen import each_unit
from v2ihil.core.arrays import FloatArray, Records
from v2ihil.core.errors import InputError
from v2ihil.core.records import Result
from v2ihil.geometry.directions import phase_steps
from v2ihil.positions.histogram import Histogram
from v2ihil.positions.truth import ANY_VEHICLE, Truth

QUANTITIES = {"position": "m", "x": "m", "y": "m", "psi": "rad", "psi_row": "rad"}
_LEAST_ERROR = 1e-7
_MAX_VEHICLES = 100_000


class Comparison:
    """Takes blocks of decisions, and scores those that say `tracking`, in flat memory."""

    def __init__(self, truth: Truth, config: Config) -> None:
        self.truth, self._units = truth, each_unit(config)
        self.compared = self._without_metres = 0
        self._log_errors = defaultdict[str, Histogram](lambda: Histogram(-7, 5, 12_000))
        self._stated, self._covered = Counter[str](), Counter[str]()
        self._spans_s: dict[str, tuple[float, float]] = {}
        """Of each vehicle, while it is tracked."""

    def _note_spans(self, names: list[str], groups: Records, time_s: FloatArray) -> None:
        first_s, last_s = np.full(len(names), np.inf), np.full(len(names), -np.inf)
        np.minimum.at(first_s, groups, time_s)
        np.maximum.at(last_s, groups, time_s)
        for name, first, last in zip(names, first_s.tolist(), last_s.tolist(), strict=True):
            if name in self._spans_s or len(self._spans_s) < _MAX_VEHICLES:
                before = self._spans_s.get(name, (first, last))
                self._spans_s[name] = min(first, before[0]), max(last, before[1])

    def _score(self, name: str, errors: FloatArray, stds: FloatArray, limit: float) -> None:
        """`stds` is each error in standard deviations, or NaN where the decision states none."""
        self._log_errors[name].add(np.log10(np.maximum(abs(errors), _LEAST_ERROR)))
        self._stated[name] += int(np.count_nonzero(~np.isnan(stds)))
        self._covered[name] += int(np.count_nonzero(scoring.is_covered(stds, limit)))

    def _score_intervals(self, decisions: Records, errors: scoring.Errors) -> scoring.Errors:
        stds = scoring.in_stds(decisions, errors)
        for field, each in errors.items():
            self._score(field.rpartition("_")[0], each, stds[field], scoring.INTERVAL_STDS)
        return stds

    def _score_angles(self, unit: Config, decisions: Records, points: FloatArray) -> None:
        """A corridor's angles are scored at the unit that serves."""
        errors = scoring.angle_errors(decisions, *phase_steps(unit, *points.T), unit.array.rows)
        self._score_intervals(decisions, errors)

    def add(self, decisions: Records, names: Mapping[int, str] | None = None) -> None:
        """`names` has the vehicles that are known by more than their number."""
        decisions = decisions[scoring.is_tracking(decisions) & (decisions["result"] < Result.LATE)]
        numbers, groups = np.unique(decisions["vehicle"], return_inverse=True)
        present = [(names or {}).get(number, str(number)) for number in numbers.tolist()]
        self._note_spans(present, groups, decisions["time_s"])
        tracks = np.array(list(map(self.truth.track_of, present)), int)[groups]
        points = self.truth.of_tracks(tracks, decisions["time_s"])
        is_known = np.isfinite(points[:, 0])
        decisions, points = decisions[is_known], points[is_known]
        x_m, y_m, _ = points.T
        self.compared += len(decisions)
        self._without_metres += int(np.count_nonzero(np.isnan(decisions["x_m"])))

        errors = {"x_m": decisions["x_m"] - x_m, "y_m": decisions["y_m"] - y_m}
        distances = scoring.ellipse_stds(decisions, self._score_intervals(decisions, errors))
        self._score("position", np.hypot(*errors.values()), distances, scoring.ELLIPSE_STDS)
        for unit in np.unique(decisions["serving_unit"]).tolist():
            own = (decisions["unit"] == unit) & (decisions["serving_unit"] == unit)
            self._score_angles(self._units[unit], decisions[own], points[own])

    def _check_pairing(self) -> None:
        truth, path = self.truth, self.truth.path
        spans = {name: span for name, span in self._spans_s.items() if truth.track_of(name) >= 0}
        if self._spans_s and not spans:
            ours, theirs = (
                ", ".join(map(repr, list(n)[:5])) for n in (truth.tracks, self._spans_s)
            )
            raise InputError(
                f"{path}: names the vehicles {ours}, and the trace {theirs}. Use the trace's "
                "names, or for a log of one car give --truth-vehicle."
            )
        if spans and not self.compared:
            first_s, last_s = min(spans.values())[0], max(last for _, last in spans.values())
            raise InputError(
                f"{path}: has no position at any time at which a car is tracked. It runs from "
                f"{truth.span_s[0]:.3f} to {truth.span_s[1]:.3f} s, and the tracks from "
                f"{first_s:.3f} to {last_s:.3f} s. Give --truth-offset, which is added to the "
                f"log's times: {truth.offset_s + first_s - truth.span_s[0]:.3f} aligns the starts."
            )
        if ANY_VEHICLE in truth.tracks:
            start_s, end_s = truth.span_s
            during = sorted((*span, name) for name, span in spans.items() if span[1] > start_s)
            for (_, last_s, one), (first_s, _, other) in pairwise(during):
                if first_s < min(last_s, end_s):
                    raise InputError(
                        f"{path}: is the log of one car, but vehicles {one[:40]!r} and "
                        f"{other[:40]!r} are tracked at once. Say whose it is with --truth-vehicle."
                    )

    def summary(self) -> dict[str, float]:
        """Errors are within 0.12%. A figure that the decisions cannot give is left out."""
        self._check_pairing()
        figures: dict[str, float] = {"compared": self.compared}
        if 0 < self._without_metres < self.compared:
            figures["without_metres"] = self._without_metres
        for name, unit in QUANTITIES.items():
            if errors := self._log_errors[name]:
                figures[f"{name}_median_{unit}"] = 10 ** errors.quantile(0.5)
                figures[f"{name}_p90_{unit}"] = 10 ** errors.quantile(0.9)
            if self._stated[name]:
                figures[f"{name}_coverage"] = self._covered[name] / self._stated[name]
        return figures
