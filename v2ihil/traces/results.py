"""The totals of a replay."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from v2ihil.core._engine import explain_decision, explain_warning
from v2ihil.core.records import FIRST_REFUSAL, Reason, Status, Warnings
from v2ihil.positions.comparison import Comparison
from v2ihil.positions.truth import read_truth
from v2ihil.traces.by_unit import UnitTotals
from v2ihil.traces.layout import is_poll, is_sounding
from v2ihil.traces.replay import Replayed


class Totals:
    """Takes blocks of decisions, and compares them with any log of the truth."""

    def __init__(
        self, truth: Path | None = None, offset_s: float = 0, vehicle: str | None = None
    ) -> None:
        self._truth, self._offset_s, self._vehicle = truth, offset_s, vehicle
        self._comparison: Comparison | None = None
        self._statuses = np.zeros(len(Status), int)
        self._refusals, self._warnings = Counter[tuple[int, int]](), Counter[Warnings]()
        self._switches = self._scored = 0
        self._loss_db = 0.0
        self._units: UnitTotals | None = None

    def add(self, block: Replayed) -> None:
        decisions = block.decisions
        if block.rows is not None and block.others:
            self._units = self._units or UnitTotals(block.engine.config)
            for rows, decided in ((block.rows, decisions), block.others):
                self._units.add(decided, is_sounding(rows), is_poll(rows))
            decisions = decisions[is_sounding(block.rows)]
        self._statuses += np.bincount(decisions["status"], minlength=len(Status))
        is_refused = decisions["result"] >= FIRST_REFUSAL
        causes = (decisions[name][is_refused].tolist() for name in ("result", "field"))
        self._refusals.update(zip(*causes, strict=True))
        flags = decisions["warnings"][decisions["warnings"] != 0]
        self._warnings += Counter(
            {flag: int(np.count_nonzero(flags & flag.value)) for flag in Warnings}
        )
        self._switches += int(np.count_nonzero(decisions["reason"] != Reason.KEPT))
        if self._truth and not self._comparison:  # a recording brings its own site
            config = block.engine.config
            truth = read_truth(
                self._truth, config, self._offset_s, self._vehicle, block.engine.lanes
            )
            self._comparison = Comparison(truth, config)
        if self._comparison:
            self._comparison.add(decisions, block.names)
        if block.sweeps:
            self._loss_db += float(np.nansum(block.sweeps.loss_db))
            self._scored += int(np.isfinite(block.sweeps.loss_db).sum())

    @property
    def refusal(self) -> str:
        """Why soundings were most often refused, or "" if none was."""
        return "".join(explain_decision(*cause) for cause, _ in self._refusals.most_common(1))

    def remarks(self) -> list[str]:
        """Each cause of a refusal and each warning once, with its count and its cure."""
        refused = [
            f"{n} refused. {explain_decision(*cause)}" for cause, n in self._refusals.most_common()
        ]
        warned = [f"{n} warned. {explain_warning(flag)}" for flag, n in self._warnings.items()]
        if units := self._units:
            warned = [
                f"unit {name!r}: {n} warned. {explain_warning(flag)}"
                for name, warnings in zip(units.names, units.warnings, strict=True)
                for flag, n in warnings.items()
            ]
        return refused + warned

    def summary(self) -> dict[str, Any]:
        return {
            "soundings": int(self._statuses.sum()),
            **{status.name.lower(): int(self._statuses[status]) for status in Status},
            "refused": self._refusals.total(),
            "beam_switches": self._switches,
            **({"loss_db": self._loss_db / self._scored} if self._scored else {}),
            **{f"warned_{flag.name}".lower(): count for flag, count in self._warnings.items()},
            **(self._comparison.summary() if self._comparison else {}),
            **(self._units.summary() if self._units else {}),
        }
