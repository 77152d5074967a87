"""SigMF's `spatial` extension: where each channel's element stands, and its phase offset.

There the array faces +x and z is up. Ours has along x facing = up, so `along` is -y: column 0 has
the greatest y, and row 0 the least z.
"""

from typing import Any

import numpy as np

from v2ihil.core.arrays import ComplexArray, FloatArray, IntArray
from v2ihil.core.errors import InputError
from v2ihil.traces.metadata import shown

GEOMETRY = "spatial:element_geometry"
_LIGHT_MPS = 299_792_458.0
_TOLERANCE = 0.1
"""Of the spacing: how far an element may stand from its place on the grid."""


def _numbers(value: object) -> FloatArray | None:
    try:
        numbers = np.array(value, float)
    except (TypeError, ValueError, OverflowError):
        return None
    return numbers if (np.abs(numbers) < 1e15).all() else None


def alignment(capture: dict[str, Any], channels: int, name: str) -> ComplexArray | None:
    """The factor that undoes a capture's phase offset, if it has one."""
    stated = capture.get("spatial:phase_offset")
    if not stated:
        return None
    degrees = _numbers(stated)
    if degrees is None or degrees.shape not in ((), (channels,)):
        raise InputError(f"{name}: spatial:phase_offset is {shown(stated)}. Give it in degrees.")
    return np.asarray(np.exp(-1j * np.radians(degrees)), np.complex64)


def read_points(stated: object, name: str) -> FloatArray | None:
    """Rows of x, y and z. None if they are absent or any is unknown."""
    items = stated if isinstance(stated, list) else [None]
    if stated is None or any(isinstance(item, dict) and item.get("unknown") for item in items):
        return None
    points = _numbers([item.get("point") if isinstance(item, dict) else item for item in items])
    if points is None or points.shape[1:] != (3,):
        raise InputError(f'{name}: {GEOMETRY} must list a {{"point": [x, y, z]}} for each element.')
    return points


def _steps(places_m: FloatArray, nearest_m: float) -> tuple[IntArray, float]:
    """Each place as a whole number of even steps, and the step."""
    count = np.count_nonzero(np.diff(np.sort(places_m)) > nearest_m / 2)
    step_m = float(np.ptp(places_m) / count) if count else 0
    return np.rint((places_m - places_m.min()) / (step_m or np.inf)).astype(int), step_m


def grid_of(
    points: FloatArray, frequency_hz: object, name: str
) -> tuple[IntArray, dict[str, float]]:
    """The channel at each place, row by row, and the keys of [array] that the points give."""
    distances_m = np.linalg.norm(points[:, None] - points, axis=2)
    nearest_m = float(distances_m[np.triu_indices(len(points), 1)].min())
    (columns, spacing_m), (rows, row_spacing_m) = (
        _steps(places_m, nearest_m) for places_m in (-points[:, 1], points[:, 2])
    )
    places = rows * (columns.max() + 1) + columns
    misses_m = points - np.c_[0 * rows, -spacing_m * columns, row_spacing_m * rows]
    is_full = (rows.max() + 1) * (columns.max() + 1) == len(set(places.tolist())) == len(points)
    if not (is_full and spacing_m and np.ptp(misses_m, axis=0).max() <= 2 * _TOLERANCE * nearest_m):
        raise InputError(
            f"{name}: {GEOMETRY} is not an even line along y, or an even grid in y and z, facing "
            "+x. Correct it, or keep only the channels of such a line."
        )
    geometry: dict[str, float] = {"rows": int(rows.max()) + 1}
    if isinstance(frequency_hz, int | float) and 0 < frequency_hz < 1e15:
        spacings_m = {"spacing_wavelengths": spacing_m, "row_spacing_wavelengths": row_spacing_m}
        for key, step_m in spacings_m.items():
            if step_m:
                geometry[key] = float(f"{step_m * frequency_hz / _LIGHT_MPS:.5g}")
    return np.argsort(places), geometry
