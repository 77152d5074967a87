"""Snapshots as one complex matrix, in a NumPy .npy or a MATLAB .mat file."""

import io
import logging
import subprocess
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np

from v2ihil.core.errors import InputError
from v2ihil.files.unpacking import reading
from v2ihil.traces.containers import Member, read_exactly
from v2ihil.traces.metadata import MAX_CHANNELS
from v2ihil.traces.snapshots import BLOCK_SAMPLES, Block, SnapshotTrace

_log = logging.getLogger(__name__)


def _read_header(file: IO[bytes], name: str) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """Shape, Fortran order and type. The header is a literal, and nothing is ever unpickled."""
    try:
        with warnings.catch_warnings(action="ignore"):
            if np.lib.format.read_magic(file) == (1, 0):
                return np.lib.format.read_array_header_1_0(file)
            return np.lib.format.read_array_header_2_0(file)
    except (ValueError, TypeError, SyntaxError, TokenError, RecursionError, MemoryError):
        raise InputError(f"{name}: has no valid .npy header. Write it with numpy.save.") from None


def _channel_axis(shape: tuple[int, ...], channels: int | None, name: str) -> int:
    size = " x ".join(map(str, shape)) or "a scalar"
    if len(shape) != 2 or min(shape) < 1:
        raise InputError(f"{name}: the array is {size}. Save a matrix of soundings x elements.")
    if shape[0] == shape[1]:
        raise InputError(
            f"{name}: the matrix is {size}, so either side may be the elements. "
            "Drop one sounding, or save it as SigMF."
        )
    if channels is not None and channels not in shape:
        raise InputError(
            f"{name}: the matrix is {size}, but [array] antennas = {channels}. "
            "Set antennas to the number of elements."
        )
    if min(shape) > MAX_CHANNELS:
        raise InputError(
            f"{name}: the matrix is {size}, over the limit of {MAX_CHANNELS} elements. "
            "Save a matrix of soundings x elements."
        )
    return shape.index(channels or min(shape))


def open_npy(member: Member, period_s: float, channels: int | None) -> SnapshotTrace:
    name = member.name
    with reading(name), member.open() as file:
        shape, fortran, dtype = _read_header(file, name)
        start = file.tell()
    if dtype.kind != "c":
        holds = "real-valued" if dtype.kind in "fiub" else "made of objects, records or text"
        raise InputError(f"{name}: the array is {holds}. Save complex samples, as I + 1j * Q.")
    if len(shape) > 2 and sum(side != 1 for side in shape) == 2:
        shape = tuple(side for side in shape if side != 1)
    axis = _channel_axis(shape, channels, name)
    width, count, item = shape[axis], shape[1 - axis], dtype.itemsize
    if member.size < start + width * count * item:
        raise InputError(f"{name}: is cut short of its {count:,} soundings. Copy it again.")
    interleaved = fortran == (axis == 0)
    _log.warning("%s: gives no times. Taking one sounding every %g s.", name, period_s)

    def read(file: IO[bytes], first: int, size: int) -> np.ndarray[Any, Any]:
        return np.frombuffer(read_exactly(file, start + first * item, size * item, name), dtype)

    def blocks() -> Iterator[Block]:
        step = BLOCK_SAMPLES // width
        with reading(name), member.open() as file:
            for first in range(0, count, step):
                size = min(step, count - first)
                if interleaved:
                    raw = read(file, first * width, size * width).reshape(size, width)
                else:
                    raw = np.stack([read(file, m * count + first, size) for m in range(width)], 1)
                with np.errstate(over="ignore", invalid="ignore"):
                    samples = raw.astype(np.complex64, order="C")
                yield np.arange(first, first + size) / (1 / period_s), samples

    return SnapshotTrace(name, width, count, period_s, {}, blocks)


def open_mat(path: Path, period_s: float, channels: int | None) -> SnapshotTrace:
    """SciPy's reader can crash on a damaged file, so a child process converts it."""
    script = Path(__file__).with_name("mat_to_npy.py")
    with reading(path), path.open("rb") as file:
        child = subprocess.run([sys.executable, "-P", script], stdin=file, capture_output=True)
    if child.returncode == 2:
        raise InputError(f"{path}: {child.stdout.decode(errors='replace').strip()}")
    if child.returncode:
        raise InputError(f"{path}: is damaged, or not a MAT-file. Save it again with save -v7.")
    data = child.stdout
    return open_npy(Member(str(path), len(data), lambda: io.BytesIO(data)), period_s, channels)
