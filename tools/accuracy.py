"""Prints the tables of docs/accuracy.md: python -m tools.accuracy [FOLDER OF RECORDINGS]"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from v2ihil import Config, Engine, Scene, Status, simulate
from v2ihil.core.arrays import BoolArray
from v2ihil.sim.score import Score, pointing_gain

CARS = 2000
ANYWHERE: dict[str, Any] = {
    "report": "none",
    "start_x_m": -75,
    "start_spread_m": 150,
    "both_directions": True,
}


def row(*cells: object) -> None:
    print("", *cells, "", sep=" | ", flush=True)


def run(
    tracker: str = "robust", chains: int = 4, **scene: Any
) -> tuple[dict[str, float], BoolArray, BoolArray]:
    """The score, and for each step and car whether it is tracked and whether it is held."""
    config = Config().updated(
        array={"rf_chains": chains}, tracker={"kind": tracker}, scene={"cars": CARS, **scene}
    )
    score, tracked, held = Score(CARS, config.array.antennas), [], []
    for truth, decisions in simulate(Scene(config), Engine(config)):
        score.add(truth, decisions)
        gain = pointing_gain(decisions["psi_rad"] - truth.psi_rad, config.array.antennas)
        tracked.append(decisions["status"] == Status.TRACKING)
        held.append(tracked[-1] & (gain > 0.5))
    return score.summary(), np.array(tracked), np.array(held)


def reference_drive() -> None:
    for power_dbm, tell_phase in ((0, True), (-20, True), (-30, True), (0, False)):
        scores = (
            run(kind, power_dbm=power_dbm, tell_phase=tell_phase)[0] for kind in ("robust", "paper")
        )
        cells = (
            f"{s['rmse_x_m']:.3f} m, {s['cars_lost'] / CARS:.1%}, {s['covered']:.1%}"
            for s in scores
        )
        row(f"{power_dbm} dBm{'' if tell_phase else ', phase unknown'}", *cells)


def finding() -> None:
    for chains in (4, 2, 1):
        held = run(chains=chains, power_dbm=-10, duration_s=2, **ANYWHERE)[2].mean(axis=1)
        row(f"no report, N = {chains}", *(f"{held[step]:.1%} at {step}" for step in (20, 50, 200)))
        tracked = run(chains=chains, power_dbm=-250, duration_s=10, report="none")[1]
        row(f"noise alone, N = {chains}", f"{tracked.any(axis=0).mean():.2%}")
    for reflectors in ([], [{"x_m": -40, "y_m": 15}]):
        blockages = [{"start_s": 2, "duration_s": 1}]
        held = run(power_dbm=-10, duration_s=3.3, blockages=blockages, reflectors=reflectors)[2]
        row(
            f"blockage, {len(reflectors)} reflectors",
            *(f"{held[300 + k].mean():.1%} at {k}" for k in (10, 30)),
        )


def over_sockets(flag: str, file: Path, settings: str) -> None:
    with tempfile.NamedTemporaryFile("w", suffix=".toml") as config:
        print(settings, file=config, flush=True)
        command = [sys.executable, "-m", "v2ihil", "demo", "--lockstep", "--json"]
        score = json.loads(subprocess.check_output([*command, "--config", config.name, flag, file]))
    row(
        file.name,
        score["cars"],
        f"{score['pointing_gain']:.3f}, {score['covered']:.0%}",
        score["cars_lost"],
    )


def recordings(folder: Path) -> None:
    site = "road = {rsu_height_m = 3.4, lane_offset_m = 18}\nscene.element_snr_db = 0"
    for report in ("exact", "none"):
        row(f"report: {report}")
        for file in sorted([*folder.glob("ngsim/*.csv"), *folder.glob("sumo/*.xml")]):
            over_sockets("--traffic", file, f"scene = {{power_dbm = -10, report = '{report}'}}")
        for file in sorted(folder.glob("raytraced/*.csv")):
            over_sockets("--rays", file, f"{site}\nscene.report = '{report}'")


if __name__ == "__main__":
    reference_drive()
    finding()
    for argument in sys.argv[1:]:
        recordings(Path(argument))
