"""Prints the figures of docs/accuracy.md: python -m tools.accuracy [FOLDER OF DATA SETS]"""

import sys
from pathlib import Path
from typing import Any

import numpy as np

from tools.accuracy import measured, simulated
from tools.accuracy.runs import QUICK, Run, joined, run
from tools.accuracy.simulated import BEND, FORK, SQUARE, STRAIGHT, THREE_LANES, TURN_OFF

CARS, FAULTY_RECEIVERS, EMPTY_RUNS, CARS_ON_A_MAP = 500, 8, 100, 200
ANYWHERE: dict[str, Any] = {
    "report": "none",
    "start_x_m": -75,
    "start_spread_m": 150,
    "both_directions": True,
}


def row(*cells: object) -> None:
    print("", *cells, "", sep=" | ", flush=True)


def table(*heads: str) -> None:
    print()
    row(*heads)


def warnings_of(drive: Run) -> str:
    return ", ".join(f"{each.name} {drive.warned(each).mean():.0%}" for each in drive.warnings)


def place(drive: Run) -> tuple[str, str]:
    median_m, ninetieth_m = np.quantile(drive.miss_m, [0.5, 0.9])
    covered = f"{drive.covered('x_m'):.0%}, {drive.covered('y_m'):.0%}"
    return f"{median_m:.2f}, {ninetieth_m:.2f} m", covered


def reference_drive() -> None:
    table("reference drive", "RMSE of x", "lost", "covered", "x covered", "warned")
    cases: dict[str, dict[str, Any]] = {
        "exact report": {},
        "satellite fix": {"report": "satellite"},
        "no report": {"report": "none"},
        "no report, next lane": {"report": "none", "start_y_m": 12},
        "-20 dBm": {"power_dbm": -20},
        "-30 dBm": {"power_dbm": -30},
        "paper": {},
        "paper, -30 dBm": {"power_dbm": -30},
        "paper, phase unknown": {"tell_phase": False},
    }
    for name, scene in cases.items():
        kind = "paper" if name.startswith("paper") else "robust"
        drive = run(exact=True, tracker={"kind": kind}, scene={"cars": CARS, **scene})
        lost = drive.summary["cars_lost"] / CARS
        warned = drive.decisions["warnings"].any(axis=0).mean()
        if scene.get("report") == "none":
            drive = drive[drive.tracking]
        rmse_m = np.sqrt(np.mean(drive.error("x_m") ** 2))
        shares = (f"{share:.1%}" for share in (lost, drive.covered(), drive.covered("x_m")))
        row(name, f"{rmse_m:.3f} m", *shares, f"{warned:.1%} of cars")


def finding() -> None:
    table("finding", "held, after so many soundings")
    scene = {"cars": CARS, "power_dbm": -10}
    for chains in (4, 2, 1):
        held = run(array={"rf_chains": chains}, scene=scene | ANYWHERE | {"duration_s": 2}).held
        row(f"{chains} chains", *(f"{held[k].mean():.1%} at {k}" for k in (20, 50, 200)))
    blocked = {"duration_s": 3.3, "blockages": [{"start_s": 2, "duration_s": 1}]}
    for reflectors in ([], [{"x_m": -40, "y_m": 15}]):
        held = run(scene=scene | blocked | {"reflectors": reflectors}).held
        shares = (f"{held[300 + k].mean():.1%} at {k}" for k in (10, 30))
        row(f"blockage, {len(reflectors)} reflectors", *shares)


def faults() -> None:
    table("fault", "pointing gain", "covered", "misled", "warnings")
    seeds = range(FAULTY_RECEIVERS)
    cases = {name: [simulated.faulty(name, seed) for seed in seeds] for name in simulated.FAULTS}
    cases["a phase jump"] = [simulated.phase_jump(seed) for seed in seeds]
    for name, runs in cases.items():
        drive = simulated.settled(runs)
        shares = f"{drive.covered():.0%}", f"{drive.misled:.1%}"
        row(name, f"{drive.gain.mean():.3f}", *shares, warnings_of(drive))
    table("no car", "runs that start a track: 4 chains", "2 chains")
    configs = [QUICK.updated(array={"rf_chains": chains}) for chains in (4, 2)]
    for name, fault in simulated.EMPTY_ROAD_FAULTS.items():
        row(name, *(f"{simulated.false_starts(c, EMPTY_RUNS, **fault):.0%}" for c in configs))


def roads() -> None:
    table("road", "median, 90th percentile", "x, y covered", "right lane", "held at the end")
    changing, from_the_stem = {"lane_changes_per_s": 0.2}, {"start_y_m": 8.5}
    for name, lanes, driven, scene in (
        ("three lanes", THREE_LANES, THREE_LANES, changing),
        ("bend", BEND, BEND, {}),
        ("bend, no map", None, BEND, {}),
        ("fork", FORK, FORK, from_the_stem),
        ("leaving the map", STRAIGHT, TURN_OFF, {}),
    ):
        for shape, array in (("8 x 8", SQUARE), ("line", {})):
            drive = simulated.on_road(lanes, driven, array, CARS_ON_A_MAP, True, **scene)
            lane = f"{simulated.right_lane(drive):.1%}" if lanes is driven else ""
            held = f"{drive.held[-1].mean():.0%}"
            row(f"{name}, {shape}", *place(drive), lane, held, warnings_of(drive))


def error_bars(name: str, runs: list[Run]) -> None:
    drive = joined(runs)
    tracked = drive[drive.tracking]
    least = min(each[each.tracking].covered() for each in runs if each.tracking.any())
    shares = (f"{share:.1%}" for share in (drive.tracking.mean(), tracked.covered(), least))
    row(name, *shares, f"{tracked.width:.1f}", f"{drive.gain.mean():.3f}")


def data_sets(folder: Path) -> None:
    def streets(array: dict[str, Any], is_mapped: bool) -> list[Run]:
        names = ("canyon", "roundabout")
        return [each for n in names for each in measured.streets(folder, n, array, is_mapped)]

    on_streets = {
        f"streets, {shape}, {'map' if is_mapped else 'no map'}": streets(array, is_mapped)
        for shape, array in (("line", {}), ("8 x 8", SQUARE))
        for is_mapped in (True, False)
    }
    tags = {rows: measured.bluetooth(folder, rows) for rows in (1, 4)}
    traffic = measured.ngsim(folder)
    table("data", "tracking", "covered", "in the worst run", "width", "pointing gain")
    error_bars("Talon", [measured.talon(folder)])
    for name, runs in (
        *((f"Bluetooth, {rows} x 4", runs) for rows, runs in tags.items()),
        *on_streets.items(),
        ("NGSIM", traffic),
        ("73 GHz rays", measured.ray_traced(folder)),
    ):
        error_bars(name, runs)

    table("data", "median, 90th percentile", "x, y covered")
    for name, runs in on_streets.items():
        row(name, *place(joined([measured.near_the_unit(each) for each in runs])))
    row("NGSIM", *place(joined(traffic)))

    square = joined(tags[4])
    table("Bluetooth tags found: 1 x 4", "4 x 4", "median error in cosine", "of a full scan")
    errors = measured.cosine_error(square[square.tracking]), measured.scan_cosine_error(folder)
    row(*(f"{measured.found(runs):.1%}" for runs in tags.values()), *(f"{e:.3f}" for e in errors))


if __name__ == "__main__":
    if len(sys.argv) > 2 or not all(Path(each, "talon").is_dir() for each in sys.argv[1:]):
        sys.exit(f"{__doc__}\nThe folder holds talon/, bluetooth/ and the rest of docs/data.md.")
    for part in (reference_drive, finding, faults, roads):
        part()
    for argument in sys.argv[1:]:
        data_sets(Path(argument))
