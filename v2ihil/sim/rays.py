"""A ray-traced drive: one car's positions, and its paths to each unit at each of them."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from v2ihil.config import Config
from v2ihil.core.arrays import BoolArray, FloatArray
from v2ihil.core.errors import InputError
from v2ihil.files.tables import Columns, read_columns
from v2ihil.sim.channel import noise_power_mw
from v2ihil.sim.motion import Cars
from v2ihil.sim.traced_site import units_as_toml
from v2ihil.sim.traffic import RecordedTraffic
from v2ihil.sim.unit import Bearing, Paths, Sight, Unit

COLUMNS = ("time_s", "x_m", "y_m", "gain_db", "phase_deg", "azimuth_deg", "elevation_deg")
MAX_PATHS = 64
"""The strongest ones at each instant are kept."""
WRONG_POSE_M = 0.5

_log = logging.getLogger(__name__)


def _folded(name: str) -> str:
    """A table of numbers writes unit 2 as 2.0."""
    return re.sub(r"^([0-9]+)\.0+$", r"\1", name.strip().casefold())


def _miss_m(
    ray_azimuth_rad: FloatArray, ray_elevation_rad: FloatArray, *car: FloatArray
) -> FloatArray:
    """By how much a ray from the unit misses a car of this bearing."""
    azimuth_rad, elevation_rad, range_m = car
    aside = np.sin((ray_azimuth_rad - azimuth_rad) / 2) * np.cos(elevation_rad)
    return np.asarray(
        2 * range_m * np.hypot(aside, np.sin((ray_elevation_rad - elevation_rad) / 2))
    )


def _rows_of_units(path: Path, config: Config, column: list[str]) -> list[BoolArray]:
    """The file knows the units by their names or, in a corridor, all by their indices."""
    labels = np.array([_folded(label) for label in column])
    known = set(labels.tolist())
    if len(known) == config.unit_count == 1:
        return [labels == labels[0]]
    names = [_folded(name) for name in config.unit_names]
    indices = [str(index) for index in range(len(names))]
    if len(names) > 1 and known.isdisjoint(names) and known >= set(indices):
        names = indices
    if missing := [config.unit_names[at] for at, name in enumerate(names) if name not in known]:
        listed = ", ".join(repr(name[:40]) for name in sorted(set(column))[:8])
        cure = (
            "Give one or more as names in [[units]], each with that unit's x_m, y_m, height_m and "
            "mounting_angle_rad."
        )
        if text := units_as_toml(path):
            cure = f"Put these, or some of them, in the settings:\n{text}"
        raise InputError(
            f"{path}: has rays to the units {listed}{', ...' * (len(known) > 8)}"
            + (f", and none to {missing[0]!r}" if config.units else "")
            + f". {cure}"
        )
    return [labels == name for name in names]


def read_rays(
    path: Path, config: Config, units: Sequence[Unit]
) -> tuple[RecordedTraffic, list["TracedChannel"]]:
    """The drive, and its channel to each unit."""
    if config.scene.ground_reflection:
        raise InputError(f"{path}: rays hold their own reflections. Remove ground_reflection.")
    for key in ("vehicles", "grade", "grade_std", "place_error_m", "angle_error_rad"):
        if getattr(config.scene, key):
            raise InputError(
                f"{path}: rays hold their own heights and poses. Remove [scene] {key}, or state "
                "the pose wrongly with unit_faults."
            )
    table = read_columns(path, COLUMNS, ("unit",), optional=("unit",))
    for row in np.flatnonzero(table.numbers["gain_db"] > 100)[:1]:
        raise table.error(row, "gain_db", "is over 100 dB. Give the path's gain, not its loss")
    is_site = "unit" in table.texts
    if len(units) > 1 and not is_site:
        raise InputError(
            f"{path}: has no column unit, and [[units]] has {len(units)}. Add the column, with the "
            "name of the unit that each ray reaches."
        )
    # The drive is that of all rows, as one unit may have no path for a while.
    _, first = np.unique(table.numbers["time_s"], return_index=True)
    track = np.column_stack([table.numbers[name][first] for name in COLUMNS[:3]])
    follows_heading = is_site or bool(config.road.map)
    traffic = RecordedTraffic(
        {"car": np.c_[track, np.zeros(len(track))]},
        config.sounding.period_s,
        path,
        follows_heading=follows_heading,
    )
    owned = [np.ones(len(table.lines), bool)]
    if is_site:
        owned = _rows_of_units(path, config, table.texts["unit"])
    return traffic, [TracedChannel(table, track, *each) for each in zip(owned, units, strict=True)]


class TracedChannel:
    """Each sounding sees the paths of the nearest instant in the file.

    A file with a column `unit` is a site's: its rays are those of isotropic antennas, with no
    oscillator. The elements are then cosine ones unless the scene says otherwise, and each
    sounding gets a new common phase. A file without it sets the unit's true height.
    """

    def __init__(self, table: Columns, track: FloatArray, is_own: BoolArray, unit: Unit) -> None:
        path, config, (times, x_m, y_m) = table.path, unit.config, track.T
        self._is_site, self._times_s = "unit" in table.texts, times - times[0]
        if self._is_site and config.scene.element_pattern is None:
            unit.has_cosine_elements = True

        instant = times.searchsorted(table.numbers["time_s"])
        rows = np.lexsort((-table.numbers["gain_db"], instant))
        rows = rows[is_own[rows]]
        rank = np.arange(len(rows)) - np.searchsorted(instant[rows], instant[rows])
        rows, rank = rows[rank < MAX_PATHS], rank[rank < MAX_PATHS]
        by_instant = np.zeros((4, len(times), rank.max() + 1))
        by_instant[0] = -np.inf
        by_instant[:, instant[rows], rank] = [table.numbers[name][rows] for name in COLUMNS[3:]]
        phase_rad, self._azimuth_rad, self._elevation_rad = np.radians(by_instant[1:])
        self._gain = 10 ** ((by_instant[0] + config.scene.power_dbm) / 20) * np.exp(1j * phase_rad)
        if config.scene.element_snr_db is not None:
            wanted_mw = noise_power_mw(config) * 10 ** (config.scene.element_snr_db / 10)
            self._gain *= np.sqrt(
                wanted_mw / (np.mean(np.sum(abs(self._gain) ** 2, axis=1)) + 1e-300)
            )

        self._warn_if_sparse(path, config, unit)
        if self._is_site:
            self._check_place(path, unit, x_m, y_m)
        else:
            self._take_height(path, unit, x_m, y_m)

    def _warn_if_sparse(self, path: Path, config: Config, unit: Unit) -> None:
        psi_rad = unit.psi_rad(self._azimuth_rad[:, 0], self._elevation_rad[:, 0])
        step_s = np.median(np.diff(self._times_s))
        step_rad = np.quantile(np.abs(np.diff(psi_rad)), 0.75)
        if step_s > 1.5 * config.sounding.period_s and step_rad > np.pi / 2 / config.array.columns:
            _log.warning(
                "%s: between instants the rays stand still and the car moves on, which lowers the "
                "score. Trace at the sounding period, or set [sounding] period_s = %g.",
                path,
                step_s,
            )

    def _take_height(self, path: Path, unit: Unit, x_m: FloatArray, y_m: FloatArray) -> None:
        """From the strongest paths. Their elevation may have either sign."""
        ground_m = np.hypot(x_m - unit.pose.x_m, y_m - unit.pose.y_m)
        height_m = float(np.median(np.abs(np.tan(self._elevation_rad[:, 0])) * ground_m))
        if np.median(self._elevation_rad[:, 0]) > 0:
            self._elevation_rad = -self._elevation_rad
        if abs(height_m - unit.pose.height_m) > WRONG_POSE_M:
            _log.warning(
                "%s: the rays show a unit %.1f m high and a lane at %.1f m. Set [road] "
                "rsu_height_m and lane_offset_m to these, or the metres will be off.",
                path,
                height_m,
                np.median(y_m),
            )
        unit.raise_to(height_m)

    def _check_place(self, path: Path, unit: Unit, x_m: FloatArray, y_m: FloatArray) -> None:
        """Where there is a line of sight, one ray from the unit's place passes through the car."""
        to_car = unit.bearing(x_m[:, None], y_m[:, None])
        miss_m = _miss_m(self._azimuth_rad, self._elevation_rad, *to_car)
        miss_m = np.where(self._gain != 0, miss_m, np.inf).min(axis=1)
        if (least_m := np.quantile(miss_m[np.isfinite(miss_m)], 0.25)) > WRONG_POSE_M:
            _log.warning(
                "%s: from the place of %r in [[units]], its rays miss the car by %.1f m or more. "
                "Set x_m, y_m and height_m to where it was traced, or the scores will be wrong.",
                path,
                unit.config.unit_names[0],
                least_m,
            )

    def paths(
        self, cars: Cars, direct: Bearing, sight: Sight, random: np.random.Generator
    ) -> Paths:
        at = [round(np.interp(cars.time_s, self._times_s, np.arange(len(self._times_s))))]
        at *= len(cars.index)
        gain = self._gain[at]
        if self._is_site:
            gain = gain * np.exp(2j * np.pi * random.random((len(at), 1)))
        azimuth_rad, elevation_rad = self._azimuth_rad[at], self._elevation_rad[at]
        # The file has no delays, so only a ray that passes through the car has a known length.
        to_car = tuple(part[:, None] for part in direct)
        is_direct = _miss_m(azimuth_rad, elevation_rad, *to_car) < WRONG_POSE_M
        length_m = np.where(is_direct, to_car[2], np.nan)
        return Paths(gain, azimuth_rad, elevation_rad, to_car[2], length_m, np.abs(gain))
