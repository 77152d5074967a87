"""A script: reads a MAT-file on standard input and writes its one complex matrix as .npy.

With exit status 2 it writes the cause and the cure instead.
"""

import math
import sys
from typing import Any, NoReturn

import numpy as np
from scipy.io import matlab

MAX_VALUES = 1 << 25


def _refuse(message: str) -> NoReturn:
    print(message)
    sys.exit(2)


def main() -> None:
    file: Any = sys.stdin.buffer  # SciPy's stubs leave out open files
    if matlab.matfile_version(file)[0] == 2:
        _refuse("is a version 7.3 (HDF5) MAT-file. Save it with save -v7.")
    sizes = {
        name: math.prod(shape)
        for name, shape, kind in matlab.whosmat(file)
        if kind.startswith(("double", "single", "int", "uint")) and sum(n > 1 for n in shape) > 1
    }
    if sum(sizes.values()) > MAX_VALUES:
        _refuse(f"is over the limit of {MAX_VALUES:,} values. Save it as SigMF or .npy.")
    if not sizes:
        _refuse("holds no matrix. Save soundings x elements as a variable, outside any struct.")
    loaded = matlab.loadmat(file, variable_names=list(sizes))
    names = [name for name in sizes if np.iscomplexobj(loaded[name])]
    if not names:
        _refuse("its matrices are real-valued. Save complex samples, as complex(I, Q).")
    if len(names) > 1:
        listed = ", ".join(ascii(name[:40]) for name in names[:5])
        _refuse(f"holds several complex matrices ({listed}). Save the snapshots alone.")
    matrix = np.ascontiguousarray(loaded[names[0]], np.complex64)
    header = np.lib.format.header_data_from_array_1_0(matrix)
    np.lib.format.write_array_header_1_0(sys.stdout.buffer, header)
    sys.stdout.buffer.write(matrix.data)


if __name__ == "__main__":
    main()
