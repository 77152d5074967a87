"""A script: reads a MAT-file before version 7.3 on standard input, and writes its arrays as .npz.

Of the matrices it keeps only the one that its argument names, if that is not empty. With exit
status 2 it writes the cause and the cure instead.
"""

import math
import resource
import sys
import zipfile
from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np
from scipy.io import matlab

MAX_VALUES = 1 << 25
_MAX_BYTES = 48 * MAX_VALUES
"""For structs, whose size shows only once they are read."""


def _refuse() -> NoReturn:
    print(f"is over the limit of {MAX_VALUES:,} values. Save it with save -v7.3.")
    sys.exit(2)


def _arrays(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """A struct's field is named as in HDF5: rx/samples."""
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _arrays(f"{name}/{field}", value[field].item())
    elif isinstance(value, np.ndarray) and value.dtype.kind in "cfiu":
        yield name, value.astype(np.complex64) if value.dtype.kind == "c" else value


def main() -> None:
    file: Any = sys.stdin.buffer  # SciPy's stubs leave out open files
    wanted = sys.argv[1].replace(".", "/").strip("/").partition("/")[0]
    sizes = {
        name: (math.prod(shape), kind == "struct" or math.prod(shape) > max(shape))
        for name, shape, kind in matlab.whosmat(file)
        if kind.startswith(("double", "single", "int", "uint", "struct"))
    }
    names = [
        n
        for n, (_, is_matrix) in sizes.items()
        if wanted not in sizes or n == wanted or not is_matrix
    ]
    if sum(sizes[name][0] for name in names) > MAX_VALUES:
        _refuse()
    resource.setrlimit(resource.RLIMIT_DATA, (_MAX_BYTES, _MAX_BYTES))
    try:
        loaded = matlab.loadmat(file, variable_names=names)
        arrays = dict(each for name in names for each in _arrays(name, loaded.pop(name)))
    except MemoryError:
        _refuse()
    if sum(array.size for array in arrays.values()) > MAX_VALUES:
        _refuse()
    with zipfile.ZipFile(sys.stdout.buffer, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, array)


if __name__ == "__main__":
    main()
