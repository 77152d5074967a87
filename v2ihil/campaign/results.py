"""A campaign's results, and their files."""

import csv
import io
import json
import math
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from v2ihil.campaign.intervals import CONFIDENCE, estimate
from v2ihil.campaign.measure import ALL_METRICS, METRICS, has_service_metrics
from v2ihil.campaign.plan import Campaign, as_text
from v2ihil.core.arrays import FloatArray, Records
from v2ihil.core.errors import InputError
from v2ihil.files.writing import write_whole

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Results:
    """One row for each point: its labels, `drives`, and each metric with `_low` and `_high`."""

    labels: tuple[str, ...]
    """The columns that name a point: `case` if there are cases, then the swept settings."""
    rows: list[dict[str, Any]]
    seed: int

    def __getitem__(self, column: str) -> Records:
        """A column. A metric that could not be measured is NaN."""
        values = [row[column] for row in self.rows]
        if column not in self.labels and column != "drives":
            return np.array(values, float)
        is_nested = any(isinstance(value, list | tuple | dict) for value in values)
        return np.fromiter(values, object) if is_nested else np.array(values)

    def to_json(self) -> str:
        whole = {"version": FORMAT_VERSION, "seed": self.seed, "confidence": CONFIDENCE}
        return json.dumps(whole | {"points": self.rows}, indent=1, default=str) + "\n"

    def to_csv(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow([*self.rows[0], "seed", "version"])
        for row in self.rows:
            writer.writerow(map(_cell, [*row.values(), self.seed, FORMAT_VERSION]))
        return text.getvalue()

    def save(self, path: str | PathLike[str]) -> None:
        """As CSV or JSON, by the suffix."""
        file = Path(path)
        write_whole(file, (self.to_csv() if is_csv(file) else self.to_json()).encode())


def is_csv(path: Path) -> bool:
    if path.suffix.lower() not in (".csv", ".json"):
        raise InputError(f"{path}: has no known format. End its name with .csv or .json.")
    return path.suffix.lower() == ".csv"


def _cell(value: object) -> str:
    """A spreadsheet would run text that begins like a formula."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return "" if value is None else as_text(value)


def summarise(campaign: Campaign, sums: FloatArray, drives: list[int]) -> Results:
    """`sums`: points x metrics x sums. `drives`: at each point."""
    has_service = any(has_service_metrics(point.config) for point in campaign.points)
    metrics, rows = ALL_METRICS if has_service else METRICS, []
    for point, point_sums, count in zip(campaign.points, sums, drives, strict=True):
        row = point.label | {"drives": count}
        for (name, kind), metric_sums in zip(metrics.items(), point_sums, strict=False):
            values = estimate(kind, metric_sums, count)
            for end, value in zip(("", "_low", "_high"), values, strict=True):
                row[name + end] = value if math.isfinite(value) else None
        rows.append(row)
    return Results(tuple(campaign.points[0].label), rows, campaign.seed)
