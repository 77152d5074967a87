"""What a replay gives: a row of CSV for each sounding, and totals."""

import csv
import io
from typing import Any, BinaryIO

import numpy as np

from v2ihil.core._engine import explain
from v2ihil.core._rows import decision_lines
from v2ihil.core.records import FIRST_REFUSAL, Reason, Status
from v2ihil.files.tables import safe_cell
from v2ihil.traces.replay import Replayed

_HEADER = b"time_s,vehicle,status,x_m,y_m,speed_mps,accel_mps2,psi_rad,psi_std_rad,beam"


class DecisionWriter:
    def __init__(self, file: BinaryIO) -> None:
        self._file, self._has_header = file, False

    def _start(self, more_columns: bytes = b"") -> None:
        if not self._has_header:
            self._file.write(_HEADER + more_columns + b"\n")
        self._has_header = True

    def write(self, block: Replayed) -> None:
        lines = decision_lines(block.decisions)
        self._start(b",probed" if block.sweeps else b"")
        if block.sweeps:
            text = io.StringIO()
            writer = csv.writer(text, lineterminator="\n")
            rows = zip(lines.decode().split(), block.sweeps.names, block.sweeps.probed, strict=True)
            for line, name, probed in rows:
                time_s, _, *rest = line.split(",")
                writer.writerow([time_s, safe_cell(name), *rest, " ".join(map(str, probed))])
            lines = text.getvalue().encode()
        self._file.write(lines)

    def finish(self) -> None:
        self._start()


class Totals:
    def __init__(self) -> None:
        self._statuses, self._results = np.zeros(len(Status), int), np.zeros(256, int)
        self._switches = self._scored = 0
        self._loss_db = 0.0

    def add(self, block: Replayed) -> None:
        self._statuses += np.bincount(block.decisions["status"], minlength=len(Status))
        self._results += np.bincount(block.decisions["result"], minlength=256)
        self._switches += int(np.count_nonzero(block.decisions["reason"] != Reason.KEPT))
        if block.sweeps:
            self._loss_db += float(np.nansum(block.sweeps.loss_db))
            self._scored += int(np.isfinite(block.sweeps.loss_db).sum())

    @property
    def refusal(self) -> str:
        """Why soundings were most often refused, or "" if none was."""
        refusals = self._results[FIRST_REFUSAL:]
        return explain(FIRST_REFUSAL + int(refusals.argmax())) if refusals.any() else ""

    def summary(self) -> dict[str, Any]:
        return {
            "soundings": int(self._statuses.sum()),
            **{status.name.lower(): int(self._statuses[status]) for status in Status},
            "refused": int(self._results[FIRST_REFUSAL:].sum()),
            "beam_switches": self._switches,
            **({"loss_db": self._loss_db / self._scored} if self._scored else {}),
        }
