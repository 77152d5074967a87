"""Fits a unit's pose to its tracked directions and to a log of where the car was.

The unknowns minimise a robust sum of the gaps between the tracked direction cosines and those of
the logged positions. x, y and the mounting angle are always fitted. The height, the tilt and the
log's lag are fitted where the drive shows them, and otherwise keep their stated values.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from v2ihil.bringup.source import reach_rad
from v2ihil.config import Config
from v2ihil.core.arrays import FloatArray
from v2ihil.geometry.directions import phase_steps
from v2ihil.scoring import wrapped

X, Y, ANGLE, HEIGHT, TILT, LAG = range(6)
"""The unknowns' places in a vector. A late log stamps each fix with a later time than its own."""
_ALWAYS = (X, Y, ANGLE)
_SIZES = np.array([10, 10, 1, 10, 1, 1])
"""Changes of the unknowns that matter about equally."""

_SEARCH_FIXES, _AZIMUTHS, _STARTS, _BLOCKS, _WALK_STEPS = 256, 24, 6, 8, 24
_SEARCH_SCALE = 0.05
"""Of the robust loss, in direction cosine, until the gaps themselves give one."""
_VELOCITY_S = 0.25
"""A velocity is taken over this time to each side, which smooths the log's noise."""
_LEAST_VELOCITY_SPREAD = 0.3
"""Of the RMS speed. At a steadier velocity, a lag looks like a move of the unit."""
_LEAST_ASIDE_M, _LEAST_ASIDE_MISSES = 1.0, 4
"""The RMS distance of a drive from a straight line must pass both, or it may be the log's noise."""
_WRONG_STDS = 3
"""A stated value this far from its fit is wrong, even if the fit is rough."""


@dataclass(frozen=True)
class Drive:
    config: Config
    """With the unit at the origin of all three axes, and neither turned nor tilted."""
    seen: FloatArray
    """Fixes x 2: the tracked direction cosines."""
    logged_m: FloatArray
    velocity_mps: FloatArray
    """Both are fixes x (x, y, z), at the lag `lag_s`."""
    lag_s: float
    look_up: Callable[[float], FloatArray]
    """Gives the log's points so long after each sounding. NaN where it has none."""

    @classmethod
    def of(
        cls, config: Config, seen: FloatArray, look_up: Callable[[float], FloatArray]
    ) -> "Drive":
        return cls(config, seen, look_up(0), np.zeros((len(seen), 3)), 0, look_up).at_lag(0)

    def at_lag(self, lag_s: float) -> "Drive":
        """Other lags are extrapolated from this one, and so are the points that the log lacks."""
        now = self.look_up(lag_s)
        now = np.where(np.isnan(now), self._points_m(lag_s), now)
        slopes = [
            (self.look_up(lag_s + step_s) - now) / step_s for step_s in (-_VELOCITY_S, _VELOCITY_S)
        ]
        velocity = np.nansum(slopes, axis=0) / np.maximum(np.isfinite(slopes).sum(axis=0), 1)
        return replace(self, logged_m=now, velocity_mps=velocity, lag_s=lag_s)

    def _points_m(self, lag_s: float) -> FloatArray:
        return self.logged_m + (lag_s - self.lag_s) * self.velocity_mps

    def thinned(self, most: int) -> "Drive":
        rows = slice(None, None, 1 + len(self.seen) // most)
        parts = self.seen[rows], self.logged_m[rows], self.velocity_mps[rows]
        return Drive(self.config, *parts, self.lag_s, lambda lag_s: self.look_up(lag_s)[rows])

    def towards_m(self, pose: FloatArray) -> FloatArray:
        """(Along, ahead, up) x fixes: from the unit to the car, before the tilt."""
        x_m, y_m, z_m = (self._points_m(pose[LAG]) - pose[[X, Y, HEIGHT]]).T
        turned = (x_m + 1j * y_m) * np.exp(-1j * pose[ANGLE])
        return np.array([turned.real, turned.imag, z_m])

    def gaps(self, pose: FloatArray) -> FloatArray:
        """Fixes x 2. A line array has no second cosine."""
        (along_m, ahead_m, up_m), reach = self.towards_m(pose), reach_rad(self.config)
        tilted = (ahead_m + 1j * up_m) * np.exp(1j * pose[TILT])
        logged_rad = np.stack(phase_steps(self.config, along_m, tilted.real, tilted.imag), axis=1)
        return wrapped(logged_rad - self.seen * reach) / reach * (1, self.config.array.rows > 1)

    def scale(self, pose: FloatArray) -> float:
        return 1.5 * float(np.median(np.linalg.norm(self.gaps(pose), axis=1))) + 1e-6

    def fit(self, start: FloatArray, free: list[int], scale: float) -> tuple[FloatArray, float]:
        """The pose and its cost."""
        from scipy.optimize import least_squares  # slow to import

        def pose_of(values: FloatArray) -> FloatArray:
            pose = start.copy()
            pose[free] = values
            return pose

        def gaps(values: FloatArray) -> FloatArray:
            return self.gaps(pose_of(values)).ravel()

        found = least_squares(
            gaps,
            start[free],
            loss="soft_l1",
            f_scale=scale,
            x_scale=_SIZES[free],
            ftol=1e-5,
            max_nfev=40,
        )
        return pose_of(found.x), found.cost


def _starts(drive: Drive, stated: FloatArray) -> list[FloatArray]:
    """For the likelier azimuths, the point where the bearings cross, with the car in front."""
    starts = []
    for angle_rad in np.arange(_AZIMUTHS) * math.tau / _AZIMUTHS:
        across_rad = angle_rad - np.arcsin(drive.seen[:, 0].clip(-1, 1))
        normals = np.c_[np.cos(across_rad), np.sin(across_rad)]
        place = np.linalg.lstsq(normals, np.vecdot(normals, drive.logged_m[:, :2]))[0]
        pose = np.r_[place, angle_rad, stated[HEIGHT:]]
        behind_m = 2 * min(float(np.median(drive.towards_m(pose)[1])), 0)
        pose[[X, Y]] += behind_m * np.array([-math.sin(angle_rad), math.cos(angle_rad)])
        starts.append(pose)
    return sorted(starts, key=lambda pose: np.abs(drive.gaps(pose)).sum())[:_STARTS]


def _search(drive: Drive, stated: FloatArray, free: list[int]) -> list[FloatArray]:
    """The poses that explain the drive about equally well, the best first.

    A straight drive looks the same from across the road, but is then behind the array.
    """
    few = drive.thinned(_SEARCH_FIXES)
    fits = [few.fit(start, free, _SEARCH_SCALE) for start in _starts(few, stated)]
    fits.sort(key=lambda fit: fit[1])
    facing = [fit for fit in fits if np.mean(few.towards_m(fit[0])[1] > 0) > 0.5] or fits
    return [pose for pose, cost in facing if cost <= 1.1 * facing[0][1] + 1e-9]


def _covariance(slopes: FloatArray) -> FloatArray:
    """Of the pose, for independent gaps of unit variance. Huge where the drive says nothing."""
    information = np.tensordot(slopes, slopes, ((0, 1), (0, 1)))
    ridge = 1e-14 * (1 + np.trace(information)) * np.eye(len(information))
    return np.linalg.inv(information + ridge)


def _shifts(slopes: FloatArray, gaps: FloatArray) -> FloatArray:
    """The change of pose that explains these gaps best, by linear least squares."""
    flat = slopes.reshape(-1, slopes.shape[-1])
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


@dataclass(frozen=True)
class Fit:
    drive: Drive
    pose: FloatArray
    free: list[int]
    """The unknowns that were fitted."""
    stds: FloatArray
    """Of each unknown, if those that were not fitted are exact."""
    effects: FloatArray
    """Unknowns x unknowns: the error of the first for a unit of error in a second that is held."""

    def total_stds(self, stated_stds: FloatArray) -> FloatArray:
        return np.asarray(np.hypot(self.stds, np.linalg.norm(self.effects * stated_stds, axis=1)))


def _refine(drive: Drive, pose: FloatArray, free: list[int]) -> Fit:
    """The deviations weigh each gap as the robust loss does."""
    for _ in range(2):
        drive = drive.at_lag(pose[LAG])
        pose = drive.fit(pose, free, scale := drive.scale(pose))[0]
    gaps = drive.gaps(pose)
    weights = (1 + (gaps / scale) ** 2) ** -0.25
    changes = np.stack([drive.gaps(pose + 1e-6 * step) - gaps for step in np.eye(len(pose))], -1)
    all_slopes, gaps = changes / 1e-6 * weights[..., None], gaps * weights
    slopes, stds, effects = all_slopes[..., free], np.zeros(len(pose)), np.eye(len(pose))
    white = scale * np.sqrt(np.abs(np.diag(_covariance(slopes))))
    stds[free] = np.max([white, _jackknife(slopes, gaps), _drift(slopes, gaps)], axis=0)
    effects[free] = -_shifts(slopes, all_slopes)
    effects[:, free] = 0
    return Fit(drive, pose, free, stds, effects)


def _changes_velocity(drive: Drive) -> bool:
    """Over stretches of the drive, in which the log's noise averages out."""
    parts = np.array_split(drive.velocity_mps[:, :2], _BLOCKS)
    velocity = np.array([np.median(part, axis=0) for part in parts])
    spread = np.linalg.norm(velocity - velocity.mean(axis=0))
    return bool(spread > _LEAST_VELOCITY_SPREAD * np.linalg.norm(velocity))


def _leaves_a_line(fit: Fit) -> bool:
    """A straight drive looks the same from any pose that is turned about its line."""
    points_m = fit.drive.logged_m[:, :2] - fit.drive.logged_m[:, :2].mean(axis=0)
    aside_m = np.linalg.svd(points_m, compute_uv=False)[1] / len(points_m) ** 0.5
    nearest_m = np.linalg.norm(fit.drive.towards_m(fit.pose), axis=0).min()
    miss_m = fit.drive.scale(fit.pose) * nearest_m
    return bool(aside_m > max(_LEAST_ASIDE_M, _LEAST_ASIDE_MISSES * miss_m))


def fit_pose(drive: Drive, stated: FloatArray, stated_stds: FloatArray) -> Fit:
    """Of `stated` and its deviations, only the height, the tilt and the lag count.

    It tries all that the drive's shape could show. Then, the vaguest first, it puts back each
    stated value that is better known than its fit, unless the fit shows it to be wrong.
    """
    is_planar = drive.config.array.rows > 1
    free = [*_ALWAYS, *[HEIGHT] * is_planar, *[LAG] * _changes_velocity(drive)]
    pose, *rivals = _search(drive, stated, free)
    fit = _refine(drive, pose, free)
    # A wrong height or tilt is itself a miss, so the miss is judged after they are fitted.
    whole = _refine(drive, fit.pose, sorted({*free, TILT if is_planar else HEIGHT}))
    if _leaves_a_line(whole):
        fit = whole
    while True:
        stds = fit.total_stds(stated_stds)
        is_shown = (stds <= stated_stds) | (np.abs(fit.pose - stated) > _WRONG_STDS * stds)
        vague = [each for each in fit.free if each not in _ALWAYS and not is_shown[each]]
        if not vague:
            break
        worst = max(vague, key=lambda each: stds[each] / (stated_stds[each] + 1e-9))
        pose = np.where(np.arange(len(stated)) == worst, stated, fit.pose)
        fit = _refine(fit.drive, pose, [each for each in fit.free if each != worst])
    # A line array cannot tell a height from the same depth.
    fit.pose[HEIGHT] = fit.pose[HEIGHT] if is_planar else abs(fit.pose[HEIGHT])
    for rival in rivals:
        start = np.r_[rival[:HEIGHT], fit.pose[HEIGHT:]]
        apart = fit.drive.fit(start, list(_ALWAYS), fit.drive.scale(fit.pose))[0] - fit.pose
        apart[ANGLE] = wrapped(apart[ANGLE])
        fit = replace(fit, stds=np.maximum(fit.stds, np.abs(apart) / 2))
    return fit
