"""Runs on the public data sets of docs/data.md. Each takes the folder that holds them all."""

import csv
from pathlib import Path
from typing import Any

import numpy as np

from tools.accuracy.runs import QUICK, TRUTH, Run, run
from v2ihil import LATEST_PLAN, SOUNDING, Config, Engine
from v2ihil.core.arrays import ComplexArray, FloatArray
from v2ihil.geometry.hardware import Hardware
from v2ihil.sim.traced_site import traced_units

RAY_SITE = {"rsu_height_m": 3.4, "lane_offset_m": 18}
NEAR_M = 25
_BLUETOOTH_WAVELENGTHS, _BLUETOOTH_PERIOD_S = 0.293, 0.028
_BLUETOOTH_PSI_RAD = 2 * np.pi * _BLUETOOTH_WAVELENGTHS
"""For a direction cosine of 1."""


def _rows(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text().splitlines()))


def _replayed(
    config: Config,
    time_s: FloatArray,
    snapshots: ComplexArray,
    angles_rad: Any,
    hardware: Hardware | None = None,
) -> Run:
    """The engine applies its own plans to the snapshots, and sees only its chains' outputs."""
    soundings, truth = np.zeros(len(time_s), SOUNDING), np.zeros(len(time_s), TRUTH)
    soundings["time_s"], soundings["plan"] = time_s - time_s[0], LATEST_PLAN
    truth["psi_rad"], truth["psi_row_rad"] = angles_rad
    engine = Engine(config.updated(sounding={"kind": "snapshot"}), hardware=hardware)
    return Run(config, engine.step_batch(soundings, snapshots), truth, {})


def talon(folder: Path) -> Run:
    """Calibrated at broadside, with the turntable's angles timed as a pass at 15 m/s."""
    table = np.loadtxt(folder / "talon/responses.csv", delimiter=",", skiprows=1)
    angle_rad, received = np.radians(table[:, 0]), table[:, 1:].copy().view(complex)
    config = QUICK.updated(array={"antennas": 6, "spacing_wavelengths": 0.512})
    broadside = received[np.abs(angle_rad).argmin()]
    hardware = Hardware.from_settings(config.array, broadside / np.abs(broadside).mean())
    time_s = np.tan(angle_rad) * np.hypot(7.5, 8.5) / 15
    return _replayed(config, time_s, received, (2 * np.pi * 0.512 * np.sin(angle_rad), 0), hardware)


def _tags(folder: Path) -> list[tuple[ComplexArray, FloatArray]]:
    """Each recording, with the true psi and psi_row."""
    return [
        (
            np.load(folder / f"bluetooth/{row['recording']}.npy"),
            _BLUETOOTH_PSI_RAD * np.array([row["cosine_along"], row["cosine_up"]], float),
        )
        for row in _rows(folder / "bluetooth/truth.csv")
    ]


def bluetooth(folder: Path, rows: int) -> list[Run]:
    """One row of the array beside a lane, or all four rows with free motion."""
    spacings = dict.fromkeys(
        ("spacing_wavelengths", "row_spacing_wavelengths"), _BLUETOOTH_WAVELENGTHS
    )
    lane = {"rsu_height_m": 1.7, "lane_offset_m": 1, "start_m": -6, "end_m": 6}
    config = QUICK.updated(
        array={"antennas": 4 * rows, "rows": rows, **spacings},
        road=lane if rows == 1 else {"motion": "free"},
        sounding={"period_s": _BLUETOOTH_PERIOD_S},
    )
    elements = slice(8, 12) if rows == 1 else slice(None)
    return [
        _replayed(
            config, _BLUETOOTH_PERIOD_S * np.arange(len(received)), received[:, elements], truth
        )
        for received, truth in _tags(folder)
    ]


def found(tags: list[Run]) -> float:
    """The share of tags that are tracked at the end of their recording."""
    return float(np.mean([each.tracking[-1] for each in tags]))


def cosine_error(tags: Run) -> float:
    """The median distance between the tracked and the true direction cosines."""
    error_rad = np.hypot(tags.error("psi_rad"), tags.error("psi_row_rad"))
    return float(np.median(error_rad) / _BLUETOOTH_PSI_RAD)


def scan_cosine_error(folder: Path) -> float:
    """The same for the strongest direction of all 16 elements over each whole recording."""
    grid = np.mgrid[-1:1:101j, -1:1:101j].reshape(2, -1).T
    grid_rad = _BLUETOOTH_PSI_RAD * grid[np.hypot(*grid.T) <= 1]
    steering = np.exp(1j * grid_rad @ np.array(np.divmod(np.arange(16), 4)[::-1]))
    errors_rad = []
    for received, truth in _tags(folder):
        power = np.sum(steering.conj() @ (received.T @ received.conj()) * steering, axis=1).real
        errors_rad.append(np.hypot(*(grid_rad[power.argmax()] - truth)))
    return float(np.median(errors_rad) / _BLUETOOTH_PSI_RAD)


def streets(
    folder: Path, name: str, array: dict[str, Any], is_mapped: bool, exact: bool = True
) -> list[Run]:
    """A run for each of a street's units on its own, at 0 dBm with no report."""
    rays = folder / "streets" / name / "rays.csv"
    road = {"map": rays.with_name("lanes.csv")} if is_mapped else {}
    return [
        run(rays=rays, exact=exact, array=array, units=[unit], road=road, scene={"report": "none"})
        for unit in traced_units(rays)
    ]


def near_the_unit(drive: Run) -> Run:
    unit = drive.config.units[0]
    return drive[np.hypot(drive.truth["x_m"] - unit.x_m, drive.truth["y_m"] - unit.y_m) <= NEAR_M]


def ngsim(folder: Path) -> list[Run]:
    return [
        run(path, exact=True, scene={"power_dbm": -10})
        for path in sorted(folder.glob("ngsim/*.csv"))
    ]


def ray_traced(folder: Path, road: dict[str, Any] = RAY_SITE) -> list[Run]:
    paths = sorted(folder.glob("raytraced/*.csv"))
    return [run(rays=path, road=road, scene={"element_snr_db": 0}) for path in paths]
