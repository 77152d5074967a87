"""Lines on the ground, as rows of x, y and z. A z of NaN is not known."""

from typing import NamedTuple, Self

import numpy as np

from v2ihil.core.arrays import FloatArray

SAME_POINT_M = 1e-3
_DIRECTIONS = {
    **dict.fromkeys(("1", "1.0", "yes", "true"), 1),
    **dict.fromkeys(("0", "0.0", "no", "false", ""), 0),
    **dict.fromkeys(("-1", "-1.0", "reverse"), -1),
}


class Line(NamedTuple):
    """A lane as a map gives it, in the site's frame but with the map's own heights."""

    name: str
    points: FloatArray
    is_one_way: bool
    """It is driven only in the order of its points."""

    @classmethod
    def of(cls, name: str, points: FloatArray, direction: int) -> Self:
        """Leaves out repeated points. `direction` is as from `direction_of`."""
        steps_m = np.hypot(*np.diff(points[:, :2], axis=0).T)
        points = points[np.append(True, steps_m > SAME_POINT_M)]
        return cls(name, points[:: direction or 1], bool(direction))


def direction_of(one_way: str) -> int | None:
    """1 for the order of the points, -1 against it, 0 for either way, and None for other words."""
    return _DIRECTIONS.get(one_way.strip().lower())


def nearest_points(lines: list[FloatArray], place: complex) -> FloatArray:
    """A row for each line: its distance from the place on the ground, and its z there.

    All are done at once, since a town has very many.
    """
    ends, points = np.cumsum([len(line) for line in lines]), np.concatenate(lines)
    with np.errstate(all="ignore"):
        starts = points[:, 0] + 1j * points[:, 1] - place
        steps, rises_m = np.diff(starts, append=0), np.diff(points[:, 2], append=0)
        steps[ends - 1] = rises_m[ends - 1] = 0
        shares = np.nan_to_num(-(starts / steps).real).clip(0, 1)
        distances_m = np.abs(starts + shares * steps)
        firsts = np.append(0, ends[:-1])
        nearest = np.lexsort((distances_m, np.repeat(firsts, ends - firsts)))[firsts]
        return np.column_stack([distances_m[nearest], (points[:, 2] + shares * rises_m)[nearest]])


def with_gaps_filled(heights_m: FloatArray, along: FloatArray) -> FloatArray:
    """Interpolates those that are NaN from the others, if there are any. `along` rises."""
    is_known = np.isfinite(heights_m)
    if is_known.all() or not is_known.any():
        return np.where(is_known, heights_m, np.nan)
    return np.asarray(np.interp(along, along[is_known], heights_m[is_known]))
