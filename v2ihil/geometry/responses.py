"""An array's measured responses: the table, and its interpolation onto the engine's grid.

A row of the table is h(r) = c(r) a(r) * f(r), elementwise, with a the ideal response to the
direction r. The common factor c is the chamber's, and is new in every row. Only f changes slowly
with r, so a and c are divided out, and f is estimated by Gaussian process regression.
"""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from v2ihil.config.site import ArraySettings
from v2ihil.core.arrays import ComplexArray, FloatArray, IntArray
from v2ihil.core.errors import InputError
from v2ihil.files.calibration import DEAD_DB
from v2ihil.files.tables import open_table
from v2ihil.files.units import warn_if_radians
from v2ihil.files.writing import write_whole

_log = logging.getLogger(__name__)
FORMAT_VERSION = 1
MAX_DIRECTIONS, MAX_RESPONSES = 70_000, 1 << 21
_LINE_GRID, _PLANAR_GRID = (257, 1), (33, 33)
"""Points along the array and up it: 0.45 and 3.6 degrees apart at broadside."""
_LENGTHS = (0.1, 0.3, 1.0)
"""Candidates for the distance, in direction cosine, over which f stays correlated."""
_NOISES = np.logspace(-6, 1, 15)
"""Candidates for the noise of a row, against the variance of f."""
_NEIGHBOURS = 6
_LEAST_SHARE = 0.75
"""Of the responses' power that one calibration should explain."""
_LEAST_MISFIT = 0.01
"""No real array fits better, so a smaller misfit tells nothing."""


@dataclass(frozen=True, eq=False)
class Responses:
    """What each element receives from each of several directions."""

    angles_deg: FloatArray
    """Directions x 2: the angle from broadside, and the elevation."""
    elements: ComplexArray
    """Directions x elements, in wiring order."""


def cosines_of(angles_deg: FloatArray) -> FloatArray:
    """(r . along, r . up) for (angle, elevation), both on the last axis."""
    angle, elevation = np.moveaxis(np.radians(angles_deg), -1, 0)
    return np.stack([np.cos(elevation) * np.sin(angle), np.sin(elevation)], axis=-1)


def ideal_responses(array: ArraySettings, positions: IntArray, cosines: FloatArray) -> ComplexArray:
    """... x elements, for `cosines` of shape ... x 2."""
    rows, columns = np.divmod(positions, array.columns)
    places = [columns * array.spacing_wavelengths, rows * array.row_spacing_wavelengths]
    return np.asarray(np.exp(2j * np.pi * cosines @ np.array(places)))


def read_responses(path: Path, antennas: int) -> Responses:
    """Directions behind the array, and those from which nothing was received, are left out."""
    most = min(MAX_DIRECTIONS, MAX_RESPONSES // antennas)
    with open_table(path, ["angle_deg", "re_1 or gain_db_1"]) as table:
        is_polar = not table.find("re_1")
        names = ("gain_db", "phase_deg") if is_polar else ("re", "im")
        parts = [table.numbered(name) for name in names]
        for name, columns in zip(names, parts, strict=True):
            if len(columns) != antennas:
                problem = f"has {len(columns)} columns {name}_N, but [array] antennas = {antennas}"
                raise table.error(table.header_line, f"{problem}. Give one for each element")
        angle, elevation = table.column("angle_deg"), table.find("elevation_deg")
        version, columns, rows = table.find("version"), [*parts[0], *parts[1]], list[FloatArray]()
        for row in table:
            if len(rows) == most:
                raise table.error(row.line, f"is past the limit of {most:,} rows. Use fewer angles")
            if version and table.number(row, version) != FORMAT_VERSION:
                raise table.error(row.line, f"is not {FORMAT_VERSION}. Use a newer v2ihil", version)
            angles = [table.number(row, each) if each else 0 for each in (angle, elevation)]
            if abs(angles[0]) > 360:
                raise table.error(row.line, "is over 360. Give degrees from broadside", angle)
            if abs(angles[1]) > 90:
                problem = "is over 90. Count it from broadside, and not from the zenith"
                raise table.error(row.line, problem, elevation)
            rows.append(np.array([*angles, *table.numbers(row, columns)]))
    angles_deg, first, second = np.split(np.array(rows), [2, 2 + antennas], axis=1)
    if is_polar:
        warn_if_radians(path, "phase_deg_N", second)
        levels = 10 ** ((first - first.max(axis=1, keepdims=True)) / 20)
        elements = levels * np.exp(1j * np.radians(second))
    else:
        elements = first + 1j * second
    peaks = np.abs(elements).max(axis=1, keepdims=True)
    elements = elements / np.where(peaks > 0, peaks, 1)
    elements[np.abs(elements) <= 10 ** (DEAD_DB / 20)] = 0
    in_front = np.cos(np.radians(angles_deg[:, 0])) > -1e-9
    is_kept = in_front & (np.count_nonzero(elements, axis=1) > 1)
    if not is_kept.any():
        raise InputError(
            f"{path}: has no row within 90 degrees of broadside in which two elements detect the "
            "source. Count angle_deg from broadside."
        )
    return Responses(angles_deg[is_kept], elements[is_kept])


def write_responses(path: Path, responses: Responses) -> None:
    parts = (f"re_{m},im_{m}" for m in range(responses.elements.shape[1]))
    lines = [f"angle_deg,elevation_deg,{','.join(parts)},version"]
    values = np.hstack([responses.angles_deg, responses.elements.astype(complex).view(float)])
    lines += [",".join(f"{each:z.4f}" for each in row) + f",{FORMAT_VERSION}" for row in values]
    write_whole(path, "".join(f"{line}\n" for line in lines).encode())


def _unit_power(rows: ComplexArray) -> ComplexArray:
    power = np.mean(np.abs(rows) ** 2, axis=-1, keepdims=True)
    return np.asarray(rows / np.sqrt(np.maximum(power, 1e-30)))


def _turned_to(rows: ComplexArray, reference: ComplexArray) -> ComplexArray:
    """Each row with the common phase that brings it nearest to the reference."""
    return np.asarray(rows * np.exp(1j * np.angle(np.vecdot(rows, reference)))[..., None])


def _typical(factors: ComplexArray) -> tuple[ComplexArray, float]:
    """The rows' principal component, and the share of their power that it holds."""
    some = _unit_power(factors[:: 1 + len(factors) // 512])
    _, values, right = np.linalg.svd(some, full_matrices=False)
    return right[0], float(values[0] ** 2 / some.size)


def check_fit(
    source: object, responses: Responses, array: ArraySettings, positions: IntArray
) -> None:
    """Refuses angles that fit the array far better when read another way. Warns if none fit."""
    angles_deg = responses.angles_deg
    readings = {
        None: angles_deg,
        "its angles are mirrored. Change the sign of angle_deg if it does not rise towards the "
        "last element, and otherwise change [array] reversed": angles_deg * (-1, 1),
        "its elevations are mirrored. Change the sign of elevation_deg if it does not rise towards "
        "the last row, and otherwise check [array] element_order": angles_deg * (1, -1),
        "its phases have the wrong sign. Conjugate them, or change the sign of both angles": (
            -angles_deg
        ),
        "its angles seem to be in radians. Give degrees": np.degrees(angles_deg),
    }
    shares = {
        cause: _typical(responses.elements / ideal_responses(array, positions, cosines_of(each)))[1]
        for cause, each in readings.items()
    }
    best = max(shares, key=lambda cause: round(shares[cause], 6))
    if 1 - shares[best] + _LEAST_MISFIT < (1 - shares[None] + _LEAST_MISFIT) / 3:
        raise InputError(f"{source}: {best}.")
    if shares[None] < _LEAST_SHARE:
        _log.warning(
            "%s: differs so much from the array in [array] that beams lose %.1f dB. Check the "
            "angles, spacing_wavelengths, rows and element_order.",
            *(source, -10 * np.log10(shares[None])),
        )


def _pooled(
    cosines: FloatArray, factors: ComplexArray, grid: tuple[int, int]
) -> tuple[FloatArray, ComplexArray]:
    """The mean direction and factor in each cell of the grid, with no steps of common phase."""
    cells = np.round(cosines * (np.array(grid) - 1) / 2) @ (1, grid[0])
    _, first, cell, counts = np.unique(cells, True, True, True)
    places, pooled = np.zeros((len(first), 2)), np.zeros((len(first), factors.shape[1]), complex)
    np.add.at(places, cell, cosines / counts[cell, None])
    np.add.at(pooled, cell, _turned_to(factors, factors[first[cell]]))
    # From the middle outwards, each cell takes the phase of the nearest that already have theirs.
    order = np.argsort(np.linalg.norm(places - np.median(places, axis=0), axis=1), kind="stable")
    places, pooled = places[order], _unit_power(pooled[order])
    for index in range(1, len(places)):
        distances = np.linalg.norm(places[:index] - places[index], axis=1)
        near = np.argsort(distances)[:_NEIGHBOURS]
        pooled[index] = _turned_to(pooled[index], 1 / distances[near] @ pooled[near])
    return places, pooled


def _covariance(these: FloatArray, those: FloatArray, length: float) -> FloatArray:
    """Matern's, of order 3/2, about a mean that is unknown."""
    scaled = np.linalg.norm(these[:, None] - those, axis=2) * 3**0.5 / length
    return np.asarray((1 + scaled) * np.exp(-scaled) + 10)


def _regress(places: FloatArray, values: ComplexArray, targets: FloatArray) -> ComplexArray:
    """The posterior mean k (K + noise)^-1 values, which is a typical value far from all places.

    With P = (K + noise)^-1, leaving row i out misses it by (P values)_i / P_ii. The length and the
    noise minimise the mean size of that miss. A row that is then missed by over twice the median,
    as one in a null of the pattern is, gets that much more noise.
    """
    trials = []
    for length in _LENGTHS:
        spectrum, basis = np.linalg.eigh(_covariance(places, places, length))
        projected = basis.T @ values.view(float)
        for noise in _NOISES:
            inverse = basis / (spectrum + noise)
            misses = np.linalg.norm(inverse @ projected, axis=1) / np.vecdot(inverse, basis)
            trials.append((misses.mean(), length, noise, misses))
    _, length, noise, misses = min(trials, key=lambda trial: trial[0])
    noises = noise * np.maximum(misses / (2 * np.median(misses) + 1e-12), 1) ** 2
    weights = np.linalg.solve(_covariance(places, places, length) + np.diag(noises), values)
    return np.asarray(_covariance(targets, places, length) @ weights)


def load_responses(
    path: Path, array: ArraySettings, positions: IntArray
) -> tuple[ComplexArray, ComplexArray]:
    """`Hardware.gains` and `Hardware.responses`. A line array's elevations are averaged."""
    table = read_responses(path, array.antennas)
    check_fit(path, table, array, positions)
    cosines = cosines_of(table.angles_deg)
    factors = _unit_power(table.elements / ideal_responses(array, positions, cosines))
    grid = _PLANAR_GRID if array.rows > 1 and np.ptp(cosines[:, 1]) > 0 else _LINE_GRID
    places, pooled = _pooled(cosines * (1, grid[1] > 1), factors, grid)
    axes = (np.linspace(-1, 1, points) * (points > 1) for points in grid)
    targets = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    smooth = _unit_power(_regress(places, pooled, targets))

    levels = np.sqrt(np.mean(np.abs(pooled) ** 2, axis=0))
    gains = _turned_to(levels * np.exp(1j * np.angle(_typical(factors)[0])), pooled.mean(axis=0))
    rest = np.divide(smooth, gains, out=np.ones_like(smooth), where=gains != 0)
    gains = _turned_to(gains, np.ones_like(gains))
    return gains.astype(np.complex64), rest.reshape(*grid[::-1], -1).astype(np.complex64)
