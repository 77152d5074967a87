"""The arrays in a NumPy, MATLAB or HDF5 file, each of which can be read a slice at a time."""

import math
import shutil
import subprocess
import sys
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryFile
from tokenize import TokenError
from typing import IO, Any, NamedTuple

import numpy as np

from v2ihil.core.errors import InputError
from v2ihil.files.unpacking import reading
from v2ihil.traces.containers import MAX_MEMBERS, MAX_UNPACKED_BYTES, Member, list_archive

MAX_CHUNK_BYTES = 1 << 28
_MAPPED_BYTES = 1 << 24
_HDF5_MARK = b"\x89HDF\r\n\x1a\n"

Array = np.ndarray[Any, Any]
Reader = Callable[[int, slice], Array]
"""Takes an axis, and gives these rows along it."""


class Variable(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    open: Callable[[], AbstractContextManager[Reader]]


def read_mapped(
    file: Any, dtype: np.dtype[Any], offset: int, shape: tuple[int, ...], axis: int, rows: slice
) -> Array:
    """Of an array in C order. It is mapped a piece at a time, so that its pages do not add up."""
    outer, inner = math.prod(shape[:axis]), math.prod(shape[axis + 1 :])
    stride = shape[axis] * inner * dtype.itemsize
    values = np.empty((outer, len(range(shape[axis])[rows]), inner), dtype)
    for first in range(0, outer, step := max(1, _MAPPED_BYTES // stride)):
        piece = min(step, outer - first), shape[axis], inner
        values[first : first + step] = np.memmap(file, dtype, "r", offset + first * stride, piece)[
            :, rows
        ]
    return values.reshape(*shape[:axis], -1, *shape[axis + 1 :])


def _transposed(read: Reader, dimensions: int) -> Reader:
    return lambda axis, rows: read(dimensions - 1 - axis, rows).T


def _read_header(file: IO[bytes], name: str) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """Shape, Fortran order and type. The header is a literal, and nothing is ever unpickled."""
    try:
        with warnings.catch_warnings(action="ignore"):
            if np.lib.format.read_magic(file) == (1, 0):
                return np.lib.format.read_array_header_1_0(file)
            return np.lib.format.read_array_header_2_0(file)
    except (ValueError, TypeError, SyntaxError, TokenError, RecursionError, MemoryError):
        raise InputError(f"{name}: has no valid .npy header. Write it with numpy.save.") from None


def npy_variable(member: Member) -> Variable:
    with reading(member.name), member.open() as file:
        shape, is_fortran, dtype = _read_header(file, member.name)
        offset = file.tell()
    if not dtype.hasobject and member.size < offset + math.prod(shape) * dtype.itemsize:
        raise InputError(f"{member.name}: is cut short of its shape {shape}. Copy it again.")

    @contextmanager
    def opened() -> Iterator[Reader]:
        with reading(member.name), member.open() as file, ExitStack() as stack:
            if isinstance(file, zipfile.ZipExtFile):  # which cannot be mapped
                packed, file = file, stack.enter_context(TemporaryFile())
                shutil.copyfileobj(packed, file)
            read = partial(read_mapped, file, dtype, offset, shape[::-1] if is_fortran else shape)
            yield _transposed(read, len(shape)) if is_fortran else read

    return Variable(shape, dtype, opened)


def npz_variables(path: Path, data: bytes | None = None) -> dict[str, Variable]:
    """`data` stands in for the file."""
    members = list_archive(path, data).items()
    return {str(key)[:-4]: npy_variable(each) for key, each in members if key.suffix == ".npy"}


def mat_variables(path: Path, wanted: str | None) -> dict[str, Variable]:
    """SciPy's reader can crash on a damaged file, so a child process converts it."""
    with reading(path), path.open("rb") as file:
        if file.read(520)[512:] == _HDF5_MARK:  # version 7.3
            return hdf5_variables(path)
    command = [sys.executable, "-P", str(Path(__file__).with_name("mat_to_npz.py")), wanted or ""]
    with reading(path), path.open("rb") as file:
        child = subprocess.run(command, stdin=file, capture_output=True)
    if child.returncode == 2:
        raise InputError(f"{path}: {child.stdout.decode(errors='replace').strip()}")
    if child.returncode:
        raise InputError(f"{path}: is damaged, or not a MAT-file. Save it again with save -v7.3.")
    return npz_variables(path, child.stdout)


@contextmanager
def _hdf5(path: Path) -> Iterator[Any]:
    import h5py  # 0.1 s

    try:
        with reading(path), h5py.File(path, "r", rdcc_nbytes=64 << 20) as file:
            yield file
    except (KeyError, TypeError) as error:
        raise InputError(f"{path}: is damaged ({str(error)[:80]}). Copy it again.") from None


@contextmanager
def _open_dataset(path: Path, name: str, is_matlab: bool) -> Iterator[Reader]:
    with _hdf5(path) as file:
        dataset = file[name]
        chunk_bytes = math.prod(dataset.chunks or ()) * dataset.dtype.itemsize
        if dataset.external or dataset.is_virtual:
            raise InputError(f"{path}: {name[:60]!r} lies in other files. Save it in this one.")
        if (
            dataset.nbytes > max(MAX_UNPACKED_BYTES, path.stat().st_size)
            or chunk_bytes > MAX_CHUNK_BYTES
        ):
            raise InputError(
                f"{path}: {name[:60]!r} unpacks past the limit of {MAX_UNPACKED_BYTES >> 30} GiB, "
                f"or {MAX_CHUNK_BYTES >> 20} MiB a chunk. Save it without compression."
            )

        def read(axis: int, rows: slice) -> Array:
            return np.asarray(dataset[(*[slice(None)] * axis, rows)])

        yield _transposed(read, dataset.ndim) if is_matlab else read


def hdf5_variables(path: Path) -> dict[str, Variable]:
    """Links are not followed. MATLAB's arrays have the shape that MATLAB shows."""
    found: dict[str, Variable] = {}

    def note(name: str, item: Any) -> None:
        if len(found) == MAX_MEMBERS:
            raise InputError(f"{path}: is over the limit of {MAX_MEMBERS:,} arrays. Save fewer.")
        if getattr(item, "shape", None) and not str(name).startswith("#"):
            is_matlab = "MATLAB_class" in item.attrs
            shape = item.shape[::-1] if is_matlab else item.shape
            found[str(name)] = Variable(
                shape, item.dtype, partial(_open_dataset, path, name, is_matlab)
            )

    with _hdf5(path) as file:
        file.visititems(note)
    return found
