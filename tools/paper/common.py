"""What the figures share: where they go, their style, and drives step by step."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from v2ihil import Config, Engine, Scene, evaluate, simulate
from v2ihil.campaign import Results
from v2ihil.files.writing import replacing

ROOT = Path(__file__).resolve().parents[2]
BLUE, ORANGE, GREEN, PURPLE, GREY = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#777777"
EXACT = Config().updated(array={"place_std_m": 0, "angle_std_rad": 0}, road={"antenna_std_m": 0})
"""The paper knows the antennas' height and the unit's pose."""

rcParams.update({"font.size": 9, "axes.grid": True, "grid.alpha": 0.3, "lines.linewidth": 1.3})


@dataclass(frozen=True)
class Run:
    figures: Path
    tables: Path
    drives: int | None

    def campaign(self, name: str) -> Results:
        file, out = ROOT / "examples" / "campaigns" / f"{name}.toml", self.tables / f"{name}.csv"
        results = evaluate(file, out=out, drives=self.drives, progress=True)
        print(out)
        return results

    def save(self, figure: Figure, name: str) -> None:
        """With the first panel's legend above all, and few colours to keep the file small."""
        handles, labels = figure.axes[0].get_legend_handles_labels()
        if handles:
            figure.legend(handles, labels, loc="outside upper center", ncols=6, frameon=False)
        picture = io.BytesIO()
        figure.savefig(picture, format="png", dpi=100)
        reduced = Image.open(picture).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
        with replacing(self.figures / f"{name}.png") as file:
            reduced.save(file, "png", optimize=True)
        print(self.figures / f"{name}.png", flush=True)


def panels(rows: int, columns: int, **options: Any) -> tuple[Figure, Any]:
    figure = Figure((9, 0.5 + 2.6 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def against_power(
    axes: Axes, results: Results, metric: str, where: dict[str, Any], **style: Any
) -> None:
    """The points that match `where`, with their intervals."""
    rows = np.all([results[label] == value for label, value in where.items()], axis=0)
    value, low, high = (results[metric + end][rows] for end in ("", "_low", "_high"))
    power_dbm = results["scene.power_dbm"][rows]
    axes.plot(power_dbm, value, marker=".", **style)
    axes.vlines(power_dbm, np.maximum(low, value / 10), high, style["color"], linewidth=0.8)
    axes.set_xticks(power_dbm)


@dataclass(frozen=True)
class Drives:
    """Each array is steps x cars, and a state adds an axis of x, y, speed and acceleration."""

    config: Config
    true: np.ndarray
    estimate: np.ndarray
    decisions: np.ndarray
    power_mw: np.ndarray
    """Of the line of sight at one element, with its fading."""
    accel_variance: np.ndarray
    """As the tracker states it. The paper tracker's is the paper's Cramer-Rao bound."""

    @property
    def time_s(self) -> np.ndarray:
        return self.decisions["time_s"][:, 0]

    @property
    def rmse(self) -> np.ndarray:
        """Steps x states."""
        return np.asarray(np.sqrt(np.mean((self.estimate - self.true) ** 2, axis=1)))


def record(cars: int, **sections: dict[str, Any]) -> Drives:
    """Whatever the tracker, the cars and their channels are the same."""
    config = EXACT.updated(**sections)
    config = config.updated(scene={"cars": cars}, tracker={"max_vehicles": cars})
    engine, fields = Engine(config), ("x_m", "y_m", "speed_mps", "accel_mps2")
    steps = [
        (
            np.column_stack([getattr(truth.cars, field) for field in fields]),
            np.column_stack([decisions[field] for field in fields]),
            decisions,
            np.abs(truth.gain) ** 2,
            [engine.covariance(car)[3, 3] for car in range(cars)],
        )
        for truth, decisions in simulate(Scene(config), engine)
    ]
    return Drives(config, *map(np.array, zip(*steps, strict=True)))
