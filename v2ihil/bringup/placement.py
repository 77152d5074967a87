"""Finds the unit's place and azimuth from a tracked drive and a log of where the car was.

x, y and the mounting angle minimise a robust sum of the gaps between the tracked direction cosines
and those of the logged positions. The height and the tilt are as the settings say.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from v2ihil.bringup.source import angles_deg_of, reach_rad
from v2ihil.bringup.survey import Trace, settings_for
from v2ihil.config import Config
from v2ihil.config.chosen import Unit, unit_settings
from v2ihil.core.arrays import FloatArray
from v2ihil.core.errors import InputError
from v2ihil.core.records import Result, Status
from v2ihil.geometry.directions import phase_steps
from v2ihil.geometry.earth import Earth
from v2ihil.geometry.pose import Pose
from v2ihil.positions.truth import Truth, read_truth
from v2ihil.scoring import wrapped
from v2ihil.traces.one_unit import recorded_unit
from v2ihil.traces.recording import Recording, is_recording
from v2ihil.traces.replay import Replayed, replay

_LEAST_FIXES, _MOST_FIXES, _SEARCH_FIXES = 30, 8192, 256
_AZIMUTHS, _STARTS, _BLOCKS, _WALK_STEPS = 24, 6, 8, 24
_SEARCH_SCALE = 0.05
"""Of the robust loss, in direction cosine, until the gaps themselves give one."""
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
    angle_std_rad: float
    miss_deg: float
    """The median angle between the track and the log, with this pose."""
    soundings: int
    velocity_mps: float
    """Of the car, on average. A second of error in the clock moves the unit this far."""
    on_earth: tuple[float, float, float] | None
    """Latitude, longitude, and the azimuth of broadside clockwise from north, in degrees."""


@dataclass(frozen=True)
class _Drive:
    config: Config
    """With the unit at the origin, and not turned."""
    points: FloatArray
    """Complex: x + jy of the log."""
    seen: FloatArray
    """Fixes x 2: the tracked direction cosines."""

    def part(self, rows: slice) -> "_Drive":
        return _Drive(self.config, self.points[rows], self.seen[rows])

    def turned(self, pose: FloatArray) -> FloatArray:
        return np.asarray((self.points - complex(*pose[:2])) * np.exp(-1j * pose[2]))

    def gaps(self, pose: FloatArray) -> FloatArray:
        """Fixes x 2. A line array has no second cosine."""
        turned, reach = self.turned(pose), reach_rad(self.config)
        logged_rad = np.stack(phase_steps(self.config, turned.real, turned.imag), axis=1)
        return wrapped(logged_rad - self.seen * reach) / reach * (1, self.config.array.rows > 1)

    def fit(self, start: FloatArray, scale: float) -> tuple[FloatArray, float]:
        """The pose and its cost."""
        from scipy.optimize import least_squares  # slow to import

        def gaps(pose: FloatArray) -> FloatArray:
            return self.gaps(pose).ravel()

        found = least_squares(
            gaps,
            start,
            loss="soft_l1",
            f_scale=scale,
            x_scale=(10, 10, 1),
            ftol=1e-5,
            max_nfev=40,
        )
        return found.x, found.cost

    def starts(self) -> list[FloatArray]:
        """For the likelier azimuths, the point where the bearings cross, with the car in front."""
        starts = []
        for angle_rad in np.arange(_AZIMUTHS) * math.tau / _AZIMUTHS:
            normals = np.exp(1j * (angle_rad - np.arcsin(self.seen[:, 0].clip(-1, 1))))
            offsets = (self.points * normals.conj()).real
            place = np.linalg.lstsq(np.c_[normals.real, normals.imag], offsets)[0]
            pose = np.append(place, angle_rad)
            behind_m = 2 * min(float(np.median(self.turned(pose).imag)), 0)
            starts.append(
                pose + behind_m * np.array([-math.sin(angle_rad), math.cos(angle_rad), 0])
            )
        return sorted(starts, key=lambda pose: np.abs(self.gaps(pose)).sum())[:_STARTS]


def _read_drive(trace: Trace, blocks: Iterable[Replayed], truth: Truth) -> FloatArray:
    """Rows of psi, psi_row, x, y and the velocity, thinned evenly so that memory stays flat."""
    kept, stride, count, span_s = np.empty((0, 6)), 1, 0, [math.inf, -math.inf]
    tracked = 0
    for block in blocks:
        decisions = block.decisions
        is_used = (decisions["status"] == Status.TRACKING) & (decisions["result"] == Result.OK)
        decisions, time_s = decisions[is_used], decisions["time_s"][is_used]
        tracked += len(decisions)
        names = [block.names.get(each, str(each)) for each in decisions["vehicle"].tolist()]
        points = truth.at(names, time_s)
        velocities = np.nan_to_num(truth.at(names, time_s + 0.01) - points) / 0.01
        rows = np.c_[
            decisions["psi_rad"], np.nan_to_num(decisions["psi_row_rad"]), points, velocities
        ]
        rows = rows[np.isfinite(rows).all(axis=1)]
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


def _search(drive: _Drive) -> list[FloatArray]:
    """The poses that explain the drive about equally well, the best first.

    A straight drive looks the same from across the road, but is then behind the array.
    """
    few = drive.part(slice(None, None, 1 + len(drive.points) // _SEARCH_FIXES))
    fits = sorted((few.fit(start, _SEARCH_SCALE) for start in few.starts()), key=lambda fit: fit[1])
    facing = [fit for fit in fits if np.mean(few.turned(fit[0]).imag > 0) > 0.5] or fits
    return [pose for pose, cost in facing if cost <= 1.1 * facing[0][1] + 1e-9]


def _covariance(slopes: FloatArray) -> FloatArray:
    """Of the pose, for independent gaps of unit variance. Huge where the drive says nothing."""
    information = np.tensordot(slopes, slopes, ((0, 1), (0, 1)))
    return np.linalg.inv(information + 1e-14 * (1 + np.trace(information)) * np.eye(3))


def _shifts(slopes: FloatArray, gaps: FloatArray) -> FloatArray:
    """The change of pose that explains these gaps best, by linear least squares."""
    flat = slopes.reshape(-1, 3)
    return _covariance(slopes) @ flat.T @ gaps.reshape(len(flat), -1)


def _jackknife(slopes: FloatArray, gaps: FloatArray) -> FloatArray:
    """The pose's deviations. The track's errors last for a while, so it leaves out stretches."""
    blocks = np.array_split(np.arange(len(gaps)), _BLOCKS)
    shifts = [_shifts(np.delete(slopes, rows, 0), np.delete(gaps, rows, 0)) for rows in blocks]
    return np.asarray(np.sqrt((_BLOCKS - 1) * np.var(shifts, axis=0))[:, 0])


def _drift(slopes: FloatArray, gaps: FloatArray) -> FloatArray:
    """The pose's deviations if the log's error is a random walk, most of which the fit takes up.

    Each step of the walk is split into a shift of the pose and the gaps that it leaves. Its size
    follows from the gaps that there are, both averaged between steps.
    """
    stretch = np.arange(len(gaps)) * _WALK_STEPS // len(gaps)
    walks = (stretch[:, None] > np.arange(_WALK_STEPS - 1)).astype(float)
    moved = slopes[..., :2, None] * (walks - walks.mean(axis=0))[:, None, None]
    shifts, starts = _shifts(slopes, moved), np.flatnonzero(np.diff(stretch, prepend=-1))
    left = moved.reshape(*gaps.shape, -1) - slopes @ shifts
    seen, expected = (np.linalg.norm(np.add.reduceat(each, starts)) for each in (gaps, left))
    return np.asarray(np.linalg.norm(shifts, axis=1) * seen / (expected + 1e-30))


def _deviations(drive: _Drive, pose: FloatArray, scale: float) -> FloatArray:
    """Of x, y and the mounting angle, with each gap weighted as the robust loss weighs it."""
    gaps = drive.gaps(pose)
    slopes = np.stack([drive.gaps(pose + 1e-6 * step) - gaps for step in np.eye(3)], -1) / 1e-6
    weights = (1 + (gaps / scale) ** 2) ** -0.25
    slopes, gaps = slopes * weights[..., None], gaps * weights
    white = scale * np.sqrt(np.abs(np.diag(_covariance(slopes))))
    return np.asarray(np.max([white, _jackknife(slopes, gaps), _drift(slopes, gaps)], axis=0))


def _misses_deg(drive: _Drive, pose: FloatArray) -> FloatArray:
    seen_deg, logged_deg = (angles_deg_of(drive.seen + gaps) for gaps in (0, drive.gaps(pose)))
    across = np.cos(np.radians(seen_deg[:, 1]))
    return np.asarray(
        np.hypot((logged_deg - seen_deg)[:, 0] * across, (logged_deg - seen_deg)[:, 1])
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
    else:
        config = unit_settings(config, unit)
        tracking = config.updated(road={"motion": "free", "map": None})
    log = read_truth(truth, config, offset_s, vehicle)
    rows = _read_drive(trace, replay(trace, tracking, **reading), log)
    stated = Pose.of(config)
    level = {"height_m": stated.height_m, "mounting_angle_rad": 0, "tilt_rad": stated.tilt_rad}
    seen = rows[:, :2] / reach_rad(config) * (1, config.array.rows > 1)
    drive = _Drive(config.updated(units=[level]), rows[:, 2] + 1j * rows[:, 3], seen)

    pose, *rivals = _search(drive)
    for _ in range(2):
        scale = 1.5 * float(np.median(np.linalg.norm(drive.gaps(pose), axis=1))) + 1e-6
        pose = drive.fit(pose, scale)[0]
    stds = _deviations(drive, pose, scale)
    for rival in rivals:
        apart = drive.fit(rival, scale)[0] - pose
        stds = np.maximum(stds, np.abs(np.append(apart[:2], wrapped(apart[2]))) / 2)
    miss_deg = float(np.median(_misses_deg(drive, pose)))
    spread_deg = float(np.ptp(np.quantile(angles_deg_of(seen), (0.1, 0.9), axis=0), axis=0).max())
    nearest_m = math.hypot(np.abs(drive.turned(pose)).min(), stated.height_m)
    if (
        stds[2] > _MAX_AZIMUTH_STD_RAD
        or math.hypot(*stds[:2]) > _MAX_PLACE_STD * nearest_m
        or miss_deg > _MAX_MISS_SHARE * spread_deg
    ):
        raise InputError(
            f"{trace}: this drive cannot fix the unit's pose. The track spans {spread_deg:.0f} "
            f"degrees and misses the log by {miss_deg:.1f}, which leaves the place open by "
            f"{min(math.hypot(*stds[:2]), 1e4):,.1f} m and the azimuth by "
            f"{min(math.degrees(stds[2]), 180):.1f} degrees. Drive right past the unit, both ways. "
            f"Check --truth-offset, and the unit's height of {stated.height_m:g} m."
        )
    x_m, y_m, angle_rad = float(pose[0]), float(pose[1]), math.remainder(pose[2], math.tau)
    on_earth = None
    if earth := Earth.of(config):
        latitude_deg, longitude_deg = earth.to_degrees(x_m, y_m).tolist()
        azimuth_deg = (earth.x_azimuth_deg - math.degrees(angle_rad) - 90) % 360
        on_earth = latitude_deg, longitude_deg, azimuth_deg
    velocity_mps = float(np.linalg.norm(rows[:, 4:].mean(axis=0)))
    x_std_m, y_std_m, angle_std_rad = stds.tolist()
    return Placement(
        x_m,
        y_m,
        angle_rad,
        x_std_m,
        y_std_m,
        angle_std_rad,
        miss_deg,
        len(rows),
        velocity_mps,
        on_earth,
    )
