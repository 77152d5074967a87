"""Snapshots or channel estimates as one array, whose axes are named or follow from its shape."""

import logging
import math
from collections.abc import Iterator, Sequence
from itertools import takewhile

import numpy as np

from v2ihil.core.arrays import ComplexArray, FloatArray
from v2ihil.core.errors import InputError
from v2ihil.files.names import Column, Header
from v2ihil.files.units import warn_if_slow
from v2ihil.traces.metadata import MAX_CHANNELS
from v2ihil.traces.snapshots import (
    BLOCK_SAMPLES,
    ArrayLayout,
    Block,
    PathDelays,
    SnapshotTrace,
    from_pairs,
)
from v2ihil.traces.variables import Array, Variable

AXES = ("time", "elements", "rows", "columns", "subcarriers", "iq")
MAX_SOUNDING_VALUES = 1 << 22
MAX_TIMES = 1 << 25
_PARTS = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))
_log = logging.getLogger(__name__)


def parse_axes(text: str) -> dict[str, int | None]:
    """The names in order, with any lengths that are given: "time,elements,subcarriers=816"."""
    parts = [part.strip().partition("=") for part in text.lower().split(",")]
    names = {name for name, _, _ in parts}
    if (
        len(names) < len(parts)
        or names - {"subcarriers", "iq"} not in ({"time", "elements"}, {"time", "rows", "columns"})
        or not all(
            size.isdecimal() and len(size) < 10 and int(size) for _, sign, size in parts if sign
        )
    ):
        raise InputError(
            f"--axes {text[:80]!r} does not name an array's axes. List time, then elements or else "
            "rows and columns, and subcarriers and iq if it has them, in the file's order."
        )
    return {name: int(size) if size else None for name, _, size in parts}


def _parts(dtype: np.dtype[np.void]) -> tuple[str, str] | None:
    """The fields of a record that is a complex number, as MATLAB's are in HDF5."""
    fields = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "fiu"}
    return next(((fields[i], fields[q]) for i, q in _PARTS if fields.keys() == {i, q}), None)


def _is_complex(variable: Variable) -> bool:
    return variable.dtype.kind == "c" or _parts(variable.dtype) is not None


def _as_complex(values: Array, has_iq: bool) -> ComplexArray:
    if parts := _parts(values.dtype):
        values, has_iq = np.stack([values[part] for part in parts], axis=-1), True
    with np.errstate(over="ignore", invalid="ignore"):
        return from_pairs(values)[..., 0] if has_iq else values.astype(np.complex64, copy=False)


def _narrowband(estimates: ComplexArray) -> tuple[ComplexArray, PathDelays | None]:
    if estimates.shape[-1] == 1:
        return estimates[..., 0], None
    from v2ihil.traces.delays import first_path  # it brings in SciPy

    return first_path(estimates)


def _size(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape)) or "a scalar"


def _choose(name: str, variables: dict[str, Variable], layout: ArrayLayout) -> str:
    def listed(keys: Sequence[str]) -> str:
        shown = (f"{key[:40]!a} ({_size(variables[key].shape)})" for key in keys[:8])
        return ", ".join(shown) or "no array of numbers"

    if layout.variable:
        for key in (layout.variable, layout.variable.replace(".", "/").strip("/")):
            if key in variables:
                return key
        raise InputError(
            f"{name}: has no variable {layout.variable[:60]!r}. It has {listed(list(variables))}. "
            "Name one of them."
        )
    matrices = [key for key, each in variables.items() if sum(n > 1 for n in each.shape) > 1]
    found = [key for key in matrices if _is_complex(variables[key])] or matrices or list(variables)
    if len(found) != 1:
        cure = "Name the samples with --variable" if found else "Save soundings x elements"
        raise InputError(f"{name}: holds {listed(found)}. {cure}.")
    return found[0]


def _infer_axes(name: str, shape: Sequence[int], channels: int | None) -> list[str]:
    size, cure = _size(shape), "Name its axes in order, as in --axes time,elements,subcarriers"
    if len(shape) < 2:
        raise InputError(f"{name}: the array is {size}. Save a matrix of soundings x elements.")
    if len(shape) == 3 and channels in (None, shape[1]):
        return ["time", "elements", "subcarriers"]
    if len(shape) in (3, 4) and channels == shape[1] * shape[2]:
        return ["time", "rows", "columns", "subcarriers"][: len(shape)]
    if len(shape) > 2:
        raise InputError(f"{name}: the array is {size}, and [array] antennas = {channels}. {cure}.")
    if shape[0] == shape[1]:
        raise InputError(
            f"{name}: the matrix is {size}, so either side may be the elements. "
            "Give --axes time,elements or --axes elements,time."
        )
    if channels is not None and channels not in shape:
        raise InputError(
            f"{name}: the matrix is {size}, but [array] antennas = {channels}. "
            "Set antennas to the number of elements."
        )
    return ["time", "elements"] if shape[1] == (channels or min(shape)) else ["elements", "time"]


def _axes(name: str, variable: Variable, text: str | None, channels: int | None) -> dict[str, int]:
    """The place of each named axis, in the order of `AXES`. Any other has a length of 1."""
    shape, stated = variable.shape, parse_axes(text) if text else {}
    if not _is_complex(variable) and not ("iq" in stated and variable.dtype.kind in "fiu"):
        holds = "real-valued" if variable.dtype.kind in "fiub" else "made of objects or text"
        raise InputError(
            f"{name}: the array is {holds}. Save complex samples, or name the axis of I and Q, as "
            "in --axes time,elements,iq."
        )
    if min(shape, default=1) < 1:
        raise InputError(f"{name}: the array is {_size(shape)}, so it is empty. Save it again.")
    places = [at for at, side in enumerate(shape) if side > 1 or len(shape) in (len(stated), 2)]
    names = list(stated) or _infer_axes(name, [shape[at] for at in places], channels)
    axes = dict(zip(names, places, strict=False))
    if len(names) != len(places) or any(
        shape[at] != (stated.get(axis) or shape[at])
        or (axis == "iq" and (shape[at] != 2 or _is_complex(variable)))
        for axis, at in axes.items()
    ):
        raise InputError(f"{name}: the array is {_size(shape)}, which --axes {text} does not fit.")
    return {axis: axes[axis] for axis in AXES if axis in axes}


def _vector(
    variables: dict[str, Variable], name: str, count: int
) -> tuple[FloatArray, Column] | None:
    """A value for each sounding, found by name as a table's column is, and in that name's unit."""
    vectors = [
        key
        for key, each in variables.items()
        if each.dtype.kind in "fiu"
        and math.prod(each.shape) == count <= MAX_TIMES
        and count in each.shape
    ]
    for column in Header([key.rpartition("/")[2] for key in vectors]).named(name)[:1]:
        variable = variables[vectors[column.position]]
        with variable.open() as read:
            ticks = read(0, slice(None)).astype(float).ravel()
        with np.errstate(over="ignore", invalid="ignore"):
            return ticks * column.ratio.times / column.ratio.per, column
    return None


def _times(name: str, variables: dict[str, Variable], count: int) -> FloatArray | None:
    if not (found := _vector(variables, "time_s", count)):
        return None
    time_s, column = found
    if not (np.isfinite(time_s).all() and (time_s[1:] > time_s[:-1]).all()):
        raise InputError(f"{name}: its {column.label} does not rise. Correct or remove it.")
    return time_s


def _stated_delays(variables: dict[str, Variable], count: int) -> list[FloatArray]:
    """The delays and then their deviations, as far as the file has them.

    A name must state its unit, since a bare `delay` is as often in samples.
    """
    found = (_vector(variables, name, count) for name in ("delay_s", "delay_std_s"))
    return [each[0] for each in takewhile(lambda each: each and each[1].unit, found) if each]


def open_array(
    name: str,
    variables: dict[str, Variable],
    period_s: float,
    channels: int | None,
    layout: ArrayLayout,
) -> SnapshotTrace:
    variable = variables[_choose(name, variables, layout)]
    shape, axes = variable.shape, _axes(name, variable, layout.axes, channels)
    sides = {axis: shape[at] for axis, at in axes.items()}
    count, subcarriers = sides["time"], sides.get("subcarriers", 1)
    width = sides.get("elements") or sides["rows"] * sides["columns"]
    if width > MAX_CHANNELS or width * subcarriers > MAX_SOUNDING_VALUES:
        raise InputError(
            f"{name}: the array is {_size(shape)}, over the limit of {MAX_CHANNELS} elements or "
            f"{MAX_SOUNDING_VALUES:,} values a sounding. Check its axes."
        )
    time_s = _times(name, variables, count) if count > 1 else None
    if time_s is None:
        each = f"{width} elements" + f" x {subcarriers} subcarriers" * (subcarriers > 1)
        _log.warning(
            "%s: gives no times. Taking %d soundings of %s, one every %g s.",
            name,
            count,
            each,
            period_s,
        )
    else:
        period_s = float(f"{np.median(np.diff(time_s)):.4g}")
        warn_if_slow(name, period_s)

    delays = _stated_delays(variables, count)

    def blocks() -> Iterator[Block]:
        step = max(1, BLOCK_SAMPLES // (width * subcarriers))
        with variable.open() as read:
            for first in range(0, count, step):
                rows = slice(first, min(first + step, count))
                values = np.moveaxis(
                    read(axes["time"], rows), list(axes.values()), range(len(axes))
                )
                values = values.reshape(-1, width, subcarriers, *[2] * ("iq" in axes))
                samples, paths = _narrowband(_as_complex(values, "iq" in axes))
                ticks = np.arange(rows.start, rows.stop) / (1 / period_s)
                times_s = ticks if time_s is None else time_s[rows]
                stated = (each[rows] for each in delays)
                yield Block(times_s, np.ascontiguousarray(samples), paths, *stated)

    geometry: dict[str, float] = {"rows": sides["rows"]} if "rows" in sides else {}
    return SnapshotTrace(name, width, count, period_s, {}, blocks, geometry)
