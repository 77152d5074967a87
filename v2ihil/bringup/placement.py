"""Finds the unit's pose from a tracked drive and a log of where the car was."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from v2ihil.bringup.pose_fit import ANGLE, HEIGHT, LAG, TILT, Drive, Fit, X, Y, fit_pose
from v2ihil.bringup.source import angles_deg_of, reach_rad
from v2ihil.bringup.survey import Trace, settings_for
from v2ihil.config import Config
from v2ihil.config.chosen import Unit, unit_settings
from v2ihil.core.arrays import FloatArray
from v2ihil.core.errors import InputError
from v2ihil.core.records import Result, Status
from v2ihil.geometry.earth import Earth
from v2ihil.geometry.pose import Pose
from v2ihil.positions.truth import Truth, read_truth
from v2ihil.traces.one_unit import recorded_unit
from v2ihil.traces.recording import Recording, is_recording
from v2ihil.traces.replay import Replayed, replay

_LEAST_FIXES, _MOST_FIXES = 30, 8192
LAG_STD_S = 0.05
"""How well the log's clock is taken to be set, where the drive does not show its lag."""
_MAX_AZIMUTH_STD_RAD, _MAX_PLACE_STD = math.radians(5), 0.25
"""Past these the drive does not fix the pose. The second is a share of the nearest range."""
_MAX_MISS_SHARE = 0.25
"""Of the spread of the tracked angles. A pose that leaves more does not explain them."""


@dataclass(frozen=True)
class Placement:
    """In the site's frame, and against the log: an error that all fixes share moves the unit."""

    x_m: float
    y_m: float
    mounting_angle_rad: float
    x_std_m: float
    y_std_m: float
    """These two hold if what was not fitted is exact."""
    angle_std_rad: float
    """Of the mounting angle or a planar array's tilt, whichever is less well known."""
    miss_deg: float
    """The median angle between the track and the log, with this pose."""
    soundings: int
    velocity_mps: float
    """A second of error in the log's clock moves the unit this far. 0 if the lag was fitted."""
    on_earth: tuple[float, float, float] | None
    """Latitude, longitude, and the azimuth of broadside clockwise from north, in degrees."""
    place_std_m: float
    """Of x, y or the height, whichever is least well known. Like `angle_std_rad`, it allows for
    the errors of what was not fitted."""
    height_m: float
    tilt_rad: float
    lag_s: float
    """By which the log's times are too late, after the offset that was given."""
    lag_std_s: float
    fitted: tuple[str, ...]
    """Which of `height_m`, `tilt_rad` and `lag_s` the drive showed. The others are as stated."""


def _read_drive(trace: Trace, blocks: Iterable[Replayed], truth: Truth) -> FloatArray:
    """Rows of psi, psi_row, the log's track and the time. Even thinning keeps the memory flat."""
    kept, stride, count, span_s = np.empty((0, 4)), 1, 0, [math.inf, -math.inf]
    tracked = 0
    for block in blocks:
        decisions = block.decisions
        is_used = (decisions["status"] == Status.TRACKING) & (decisions["result"] == Result.OK)
        decisions, time_s = decisions[is_used], decisions["time_s"][is_used]
        tracked += len(decisions)
        names = [block.names.get(each, str(each)) for each in decisions["vehicle"].tolist()]
        tracks = [truth.track_of(name) for name in names]
        rows = np.c_[decisions["psi_rad"], np.nan_to_num(decisions["psi_row_rad"]), tracks, time_s]
        rows = rows[np.isfinite(np.c_[rows, truth.at(names, time_s)]).all(axis=1)]
        kept, count = np.vstack([kept, rows[-count % stride :: stride]]), count + len(rows)
        while len(kept) > _MOST_FIXES:
            kept, stride = kept[::2], 2 * stride
        span_s = [time_s.min(initial=span_s[0]), time_s.max(initial=span_s[1])]
    if math.isinf(span_s[0]):
        raise InputError(f"{trace}: nothing is tracked in it. See why with `v2ihil replay`.")
    if tracked < _LEAST_FIXES:
        raise InputError(
            f"{trace}: the car is tracked in {tracked} soundings, and {_LEAST_FIXES} are needed. "
            "Drive right past the unit, and in a corridor raise [corridor] listening_units."
        )
    if len(kept) < _LEAST_FIXES:
        first_s, last_s = (each - truth.offset_s for each in truth.span_s)
        raise InputError(
            f"{truth.path}: has the car's position at {len(kept)} tracked soundings, and "
            f"{_LEAST_FIXES} are needed. It runs from {first_s:.15g} to {last_s:.15g} s, and the "
            f"track from {span_s[0]:.15g} to {span_s[1]:.15g} s. Check the vehicles' names and "
            f"the clock: --truth-offset={span_s[0] - first_s:.15g} aligns the starts."
        )
    return kept


def _misses_deg(drive: Drive, pose: FloatArray) -> FloatArray:
    seen_deg, logged_deg = (angles_deg_of(drive.seen + gaps) for gaps in (0, drive.gaps(pose)))
    across = np.cos(np.radians(seen_deg[:, 1]))
    return np.asarray(
        np.hypot((logged_deg - seen_deg)[:, 0] * across, (logged_deg - seen_deg)[:, 1])
    )


def _check(trace: Trace, fit: Fit, miss_deg: float) -> None:
    seen_deg = angles_deg_of(fit.drive.seen)
    spread_deg = float(np.ptp(np.quantile(seen_deg, (0.1, 0.9), axis=0), axis=0).max())
    nearest_m = np.linalg.norm(fit.drive.towards_m(fit.pose), axis=0).min()
    open_m = math.hypot(fit.stds[X], fit.stds[Y])
    if (
        fit.stds[ANGLE] > _MAX_AZIMUTH_STD_RAD
        or open_m > _MAX_PLACE_STD * nearest_m
        or miss_deg > _MAX_MISS_SHARE * spread_deg
    ):
        raise InputError(
            f"{trace}: this drive cannot fix the unit's pose. The track spans {spread_deg:.0f} "
            f"degrees and misses the log by {miss_deg:.1f}, which leaves the place open by "
            f"{min(open_m, 1e4):,.1f} m and the azimuth by "
            f"{min(math.degrees(fit.stds[ANGLE]), 180):.1f} degrees. Drive right past the unit, "
            f"both ways. Check --truth-offset, and the unit's height of {fit.pose[HEIGHT]:.3g} m."
        )


def place_unit(
    trace: Trace,
    config: Config,
    truth: Path,
    *,
    offset_s: float = 0,
    vehicle: str | None = None,
    unit: Unit = None,
    **reading: Any,
) -> Placement:
    """`offset_s` is added to the log's times, and `reading` goes to `replay`.

    The place and the mounting angle in the settings play no part in the fit. Of a corridor's
    recording, the unit's soundings are tracked again alone, as angles, since the recorded ones come
    from the shared track by way of the pose that is in doubt.
    """
    if is_recording(trace):
        recording, tracking = Recording(trace), Config()
        if recording.config.unit_count > 1:
            tracking = tracking.updated(road={"motion": "free"})
            reading["unit"] = recording.config.unit_names[recorded_unit(recording, config, unit)[0]]
        config = settings_for(recording, config, unit)
        lanes = None if config.road.map else recording.engine().lanes
    else:
        config, lanes = unit_settings(config, unit), None
        tracking = config.updated(road={"motion": "free", "map": None})
    log = read_truth(truth, config, offset_s, vehicle, lanes)
    rows = _read_drive(trace, replay(trace, tracking, **reading), log)
    is_planar, stated = config.array.rows > 1, Pose.of(config)
    drive = Drive.of(
        config.updated(units=[{"height_m": 0, "mounting_angle_rad": 0, "tilt_rad": 0}]),
        rows[:, :2] / reach_rad(config) * (1, is_planar),
        lambda lag_s: log.of_tracks(rows[:, 2].astype(int), rows[:, 3] + lag_s),
    )
    stated_stds = np.array([0, 0, 0, stated.place_std_m, stated.angle_std_rad, LAG_STD_S])
    fit = fit_pose(drive, np.array([0, 0, 0, stated.height_m, stated.tilt_rad, 0]), stated_stds)
    miss_deg = float(np.median(_misses_deg(fit.drive, fit.pose)))
    _check(trace, fit, miss_deg)
    x_m, y_m, angle_rad, height_m, tilt_rad, lag_s = fit.pose.tolist()
    on_earth, stds = None, fit.total_stds(stated_stds)
    if earth := Earth.of(config):
        latitude_deg, longitude_deg = earth.to_degrees(x_m, y_m).tolist()
        azimuth_deg = (earth.x_azimuth_deg - math.degrees(angle_rad) - 90) % 360
        on_earth = latitude_deg, longitude_deg, azimuth_deg
    names = {HEIGHT: "height_m", TILT: "tilt_rad", LAG: "lag_s"}
    return Placement(
        x_m=x_m,
        y_m=y_m,
        mounting_angle_rad=math.remainder(angle_rad, math.tau),
        x_std_m=float(fit.stds[X]),
        y_std_m=float(fit.stds[Y]),
        angle_std_rad=float(max(stds[ANGLE], stds[TILT] * is_planar)),
        miss_deg=miss_deg,
        soundings=len(rows),
        velocity_mps=float(np.linalg.norm(fit.effects[[X, Y], LAG])),
        on_earth=on_earth,
        place_std_m=float(stds[[X, Y, HEIGHT]].max()),
        height_m=height_m,
        tilt_rad=tilt_rad,
        lag_s=lag_s,
        lag_std_s=float(stds[LAG]),
        fitted=tuple(name for index, name in names.items() if index in fit.free),
    )
