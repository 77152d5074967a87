"""Prints the figures of docs/power-only.md. Usage: power_only.py DEEPSENSE_FOLDER"""

import sys
from pathlib import Path

import numpy as np

from v2ihil.config import Config
from v2ihil.core.records import Status
from v2ihil.engine import Engine
from v2ihil.sim.loop import simulate
from v2ihil.sim.scene import Scene
from v2ihil.sim.score import Score
from v2ihil.traces.replay_sweeps import replay_sweeps
from v2ihil.traces.sweeps import open_sweeps

CARS = 200


def full_sweep_loss_db(path: Path, alpha: float = 1, beta: float = 0, margin: int = 0) -> float:
    """Reads every beam, and predicts the best one's index with an alpha-beta filter.

    By default it keeps the best beam. It never chooses the `margin` beams at either end.
    """
    states: dict[int, tuple[float, float]] = {}
    ratios = []
    with open_sweeps(path) as sweeps:
        for row in sweeps:
            best = int(row.powers.argmax())
            index, rate = states.get(row.vehicle, (best, 0))
            predicted = index + rate
            if row.vehicle in states:
                chosen = np.clip(round(predicted), margin, len(row.powers) - 1 - margin)
                ratios.append(row.powers[best] / row.powers[chosen])
            error = best - predicted
            states[row.vehicle] = (predicted + alpha * error, rate + beta * error)
    return float(10 * np.log10(ratios).mean())


def probed_loss_db(path: Path, probes: int) -> float:
    blocks = replay_sweeps(path, Config(), path.with_name("patterns.csv"), probes)
    return float(np.nanmean(np.concatenate([block.loss_db for block in blocks])))


def print_row(name: str, losses_db: list[float]) -> None:
    print(name, *(f"{loss_db:.3f}" for loss_db in (*losses_db, np.mean(losses_db))), sep=" | ")


def print_drive(probes: int, power_dbm: float, report: str) -> None:
    config = Config().updated(
        sounding={"kind": "powers", "probes": probes},
        scene={"cars": CARS, "power_dbm": power_dbm, "report": report, "both_directions": True},
    )
    score, found = Score(CARS, config.array.antennas), np.full(CARS, np.inf)
    for truth, decisions in simulate(Scene(config), Engine(config)):
        tracking = truth.cars.index[decisions["status"] == Status.TRACKING]
        found[tracking] = np.minimum(found[tracking], truth.step)
        score.add(truth, decisions)
    summary = score.summary()
    print(
        f"{probes} | {power_dbm} | {report} | {np.quantile(found, 0.95, method='higher'):.0f} | "
        f"{summary['pointing_gain']:.3f} | {summary['covered']:.1%} | {summary['cars_lost']}"
    )


def main(folder: Path) -> None:
    paths = sorted(folder.glob("scenario*.csv"))
    print("beams read", *(path.stem for path in paths), "mean", sep=" | ")
    print_row("all, keep the best", [full_sweep_loss_db(path) for path in paths])
    # DeepSense's end beams are not proper ones, and a prediction often overshoots onto them.
    print_row("all, predict", [full_sweep_loss_db(path, 0.7, 0.2, margin=1) for path in paths])
    for probes in (1, 2, 4, 8):
        print_row(str(probes), [probed_loss_db(path, probes) for path in paths])
    print("\nprobes | dBm | report | 95% tracking by sounding | gain | covered | lost")
    for probes, power_dbm in ((4, 0), (4, -20), (1, 0)):
        for report in ("exact", "none"):
            print_drive(probes, power_dbm, report)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
