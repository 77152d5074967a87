"""Prints the figures of docs/corridor.md: python -m tools.accuracy.corridors [DATA FOLDER]"""

import sys
from collections import deque
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tools.accuracy.runs import EXACT, QUICK, TRUTH, Run
from v2ihil import DECISION, Engine, Scene, simulate
from v2ihil.beams.aperture import realised_weights
from v2ihil.core.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from v2ihil.engine.setup import UnitSetup
from v2ihil.geometry.lanes import Lanes
from v2ihil.sim.traced_site import traced_units

LANES_Y_M = (5.0, 8.5, 12.0)
THREE_LANES = Lanes(
    ("near", "middle", "far"), tuple(np.array([[-400.0, y], [400.0, y]]) for y in LANES_Y_M)
)
THREE_UNITS = [{"x_m": x_m} for x_m in (-100.0, 0.0, 100.0)]


@dataclass(frozen=True)
class Drive:
    by_unit: Run
    """Steps x cars x units. A decision is all zeros where its unit did not ask."""
    asked: BoolArray
    sounded: BoolArray
    best_beam_mw: FloatArray
    """The power that each unit's best codebook beam would receive."""
    track: Run
    """Steps x cars: the last decision of each step."""

    @property
    def serving(self) -> IntArray:
        return np.asarray(self.track.decisions["serving_unit"], int)

    def of_serving(self, values: Any) -> Any:
        return np.take_along_axis(values, self.serving[..., None], -1)[..., 0]

    @property
    def loss_db(self) -> FloatArray:
        """Of the serving unit's best beam against the best unit's."""
        ratio = self.best_beam_mw.max(-1) / (self.of_serving(self.best_beam_mw) + 1e-30)
        return np.asarray(10 * np.log10(ratio))

    @property
    def handovers(self) -> IntArray:
        """For each car, from its first period on."""
        return np.asarray(np.sum(self.by_unit.decisions["handover"] != 0, axis=(0, 2)))

    @property
    def right_lane(self) -> BoolArray:
        true = np.abs(self.track.truth["y_m"][..., None] - LANES_Y_M).argmin(-1)
        return np.asarray(self.track.decisions["lane"] == true)


def _beams(unit: UnitSetup) -> ComplexArray:
    book, hardware = unit.codebook, unit.hardware
    assert book
    return realised_weights(hardware, hardware.analog_weights(book.codes), book.digital)


def drive(
    rays: Path | None = None,
    lanes: Lanes | None = None,
    *,
    before: int = 0,
    exact: bool = False,
    **sections: Any,
) -> Drive:
    """`before` is the count of other drives that the engine has seen, and learnt poses from."""
    config = (EXACT if exact else QUICK).updated(**sections)
    scene, engine = Scene(config, rays=rays, lanes=lanes), Engine(config, lanes=lanes)
    engine.warning_log = None  # the score counts the warnings
    for earlier in range(before):
        deque(simulate(scene, engine, (config.scene.seed, earlier, 1)), maxlen=0)
        for vehicle in scene.traffic.numbers:
            engine.release(vehicle)
    books = [_beams(unit) for unit in engine.units]
    pairs = list(simulate(scene, engine))
    shape = (pairs[-1][0].step + 1, scene.traffic.cars, len(books))
    decisions, known = np.zeros(shape, DECISION), np.zeros(shape, TRUTH)
    asked, sounded, best_mw = np.zeros(shape, bool), np.zeros(shape, bool), np.zeros(shape)
    last, step = np.zeros((*shape[:2], 1), int), -1
    for truth, rows in pairs:
        at = truth.step, truth.cars.index, truth.unit
        decisions[at], asked[at], sounded[at] = rows, True, ~truth.is_poll
        last[at[:2]] = truth.unit
        for each in truth.all_units if truth.step != step else ():
            at = each.step, each.cars.index, each.unit
            known["psi_rad"][at], known["psi_row_rad"][at] = each.psi_rad, each.psi_row_rad
            known["x_m"][at], known["y_m"][at] = each.cars.x_m, each.cars.y_m
            best_mw[at] = np.max(np.abs(each.channel @ books[each.unit].conj().T) ** 2, axis=1)
        step = truth.step
    decided, true = (np.take_along_axis(a, last, -1)[..., 0] for a in (decisions, known))
    track = Run(config, decided, true, {})
    return Drive(Run(config, decisions, known, {}), asked, sounded, best_mw, track)


def street(folder: Path, name: str, seed: int = 0, **sections: Any) -> Drive:
    """Three lines of 64 with the map, at 0 dBm with no report."""
    files = folder / "streets" / name
    units = traced_units(files / "rays.csv")
    site: dict[str, Any] = {"units": units, "road": {"map": files / "lanes.csv"}}
    return drive(files / "rays.csv", scene={"report": "none", "seed": seed}, **site | sections)


def three_lanes(scene: dict[str, Any] | None = None, **sections: Any) -> Drive:
    """Three lines 100 m apart at 0 dBm. Cars drive from the first to the last and change lane."""
    traffic: dict[str, Any] = {"cars": 20, "duration_s": 10, "start_x_m": -100, "report": "none"}
    traffic |= {"lane_changes_per_s": 0.2, "power_dbm": 0, "accel_std_per_s": 0.02}
    site: dict[str, Any] = {"units": THREE_UNITS, "lanes": THREE_LANES}
    return drive(scene=traffic | (scene or {}), **site | sections)


def blocked(
    scene: dict[str, Any] | None = None, loss_db: float = 30, **sections: Any
) -> tuple[IntArray, FloatArray]:
    """Blocks each car's serving unit. Returns the count of soundings until another serves, the
    last included, and that unit's pointing gain then."""
    start = 150
    blockage = {"start_s": start / 100, "duration_s": 1, "loss_db": loss_db, "unit": "serving"}
    traffic = {"duration_s": 1.8, "start_x_m": -130, "start_spread_m": 200, "blockages": [blockage]}
    run = three_lanes(traffic | (scene or {}), **sections)
    has_changed = run.serving[start:] != run.serving[start - 1]
    has_changed[-1] = True
    waits = has_changed.argmax(axis=0)
    gain = run.of_serving(run.by_unit.gain)[start + waits, np.arange(len(waits))]
    return waits + 1, gain


def main(folders: list[Path]) -> None:
    for name, folder in ((n, f) for f in folders for n in ("canyon", "roundabout")):
        drives = [street(folder, name, seed) for seed in range(20)]
        misses_m = [np.median(each.track.miss_m) for each in drives]
        losses_db = [each.loss_db.mean() for each in drives]
        handovers = [int(each.handovers[0]) for each in drives]
        print(
            f"{name}: {np.median(misses_m):.2f} m (worst drive {max(misses_m):.2f}), loss "
            f"{np.median(losses_db):.2f} dB ({max(losses_db):.2f}), "
            f"{np.median(handovers):.0f} handovers ({max(handovers)})"
        )
    waits, gain = blocked({"cars": 200})
    print(f"blocked: {np.median(waits):.0f} soundings ({waits.max()}), least gain {gain.min():.2f}")


if __name__ == "__main__":
    main(list(map(Path, sys.argv[1:])))
