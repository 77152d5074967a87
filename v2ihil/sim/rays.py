"""A ray-traced drive: one car's positions, and its paths at each of them."""

import logging
from pathlib import Path

import numpy as np

from v2ihil.config import Config
from v2ihil.files.tables import read_columns
from v2ihil.sim.channel import Paths, noise_power_mw, psi_of_bearing
from v2ihil.sim.motion import Cars
from v2ihil.sim.traffic import RecordedTraffic

COLUMNS = ("time_s", "x_m", "y_m", "gain_db", "phase_deg", "azimuth_deg", "elevation_deg")
MAX_PATHS = 64
"""The strongest ones at each instant are kept."""

_log = logging.getLogger(__name__)


class RayTracedDrive:
    """Each sounding sees the paths of the nearest instant in the file."""

    def __init__(self, path: Path, config: Config) -> None:
        table = read_columns(path, COLUMNS)
        for row in np.flatnonzero(table.numbers["gain_db"] > 100)[:1]:
            raise table.error(row, "gain_db", "is over 100 dB. Give the path's gain, not its loss")
        order = np.lexsort((-table.numbers["gain_db"], table.numbers["time_s"]))
        time_s, x_m, y_m, gain_db, phase_deg, azimuth_deg, elevation_deg = (
            table.numbers[name][order] for name in COLUMNS
        )
        times, first, instant = np.unique(time_s, return_index=True, return_inverse=True)
        track = np.column_stack([times, x_m[first], y_m[first]])
        self.traffic = RecordedTraffic({"car": track}, config.sounding.period_s, path)
        self._times_s = times - times[0]

        rank = np.arange(len(time_s)) - first[instant]
        kept = rank < MAX_PATHS
        self._gain = np.zeros((len(times), rank[kept].max() + 1), complex)
        self._psi_rad = np.zeros(self._gain.shape)
        gain = 10 ** ((gain_db + config.scene.power_dbm) / 20) * np.exp(1j * np.radians(phase_deg))
        psi_rad = psi_of_bearing(config, np.radians(azimuth_deg), np.radians(elevation_deg))
        self._gain[instant[kept], rank[kept]] = gain[kept]
        self._psi_rad[instant[kept], rank[kept]] = psi_rad[kept]
        if config.scene.element_snr_db is not None:
            wanted_mw = noise_power_mw(config) * 10 ** (config.scene.element_snr_db / 10)
            self._gain *= np.sqrt(
                wanted_mw / (np.mean(np.sum(abs(self._gain) ** 2, axis=1)) + 1e-300)
            )

        step_s = np.median(np.diff(times))
        step_rad = np.quantile(np.abs(np.diff(psi_rad[first])), 0.75)
        if step_s > 1.5 * config.sounding.period_s and step_rad > np.pi / (
            2 * config.array.antennas
        ):
            _log.warning(
                "%s: between instants the rays stand still and the car moves on, which lowers the "
                "score. Trace at the sounding period, or set [sounding] period_s = %g.",
                path,
                step_s,
            )

        slopes = np.abs(np.tan(np.radians(elevation_deg[first])))
        self.height_m = float(np.median(slopes * np.hypot(x_m[first], y_m[first])))
        """Of the unit above the car, as the strongest paths show it."""
        if abs(self.height_m - config.road.rsu_height_m) > 0.5:
            _log.warning(
                "%s: the rays show a unit %.1f m high and a lane at %.1f m. Set [road] "
                "rsu_height_m and lane_offset_m to these, or the metres will be off.",
                path,
                self.height_m,
                np.median(y_m),
            )

    def paths(self, cars: Cars, random: np.random.Generator) -> Paths:
        instant = round(np.interp(cars.time_s, self._times_s, np.arange(len(self._times_s))))
        return Paths(self._gain[None, instant], self._psi_rad[None, instant])
