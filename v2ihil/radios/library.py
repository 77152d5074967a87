"""A driver in a shared library, written to v2ihil_driver.h."""

from pathlib import Path
from typing import Any

import numpy as np
from cffi import FFI

from v2ihil.config.site import ArraySettings
from v2ihil.core.arrays import ComplexArray, IntArray
from v2ihil.core.errors import InputError, RunError

VERSION = 1
_FUNCTIONS = ("open", "load_table", "select_beam", "set_phases", "close")
_DECLARATIONS = """
typedef struct {
    size_t size;
    const char *uri;
    int antennas, rf_chains, phase_bits, sub_connected;
} v2i_driver_array;
int v2i_driver_version(void);
const char *v2i_driver_open(const v2i_driver_array *, void **, int *);
const char *v2i_driver_load_table(void *, int, const uint16_t *, const uint16_t *, const float *);
const char *v2i_driver_select_beam(void *, int, int);
const char *v2i_driver_set_phases(void *, const uint16_t *, const float *);
void v2i_driver_close(void *);
"""


class LibraryDriver:
    def __init__(self, path: Path, uri: str, array: ArraySettings) -> None:
        self._path, self._shape = path, (array.rf_chains, array.antennas)
        self._ffi = ffi = FFI()
        ffi.cdef(_DECLARATIONS)
        self._functions = self._load()
        address = ffi.new("char[]", uri.encode())
        fields = [array.antennas, array.rf_chains, array.phase_bits, array.connection == "sub"]
        described = ffi.new(
            "v2i_driver_array *", [ffi.sizeof("v2i_driver_array"), address, *fields]
        )
        handle, table_size = ffi.new("void **"), ffi.new("int *")
        self._check(f"open {uri!r}", self._functions["open"](described, handle, table_size))
        self._handle, self._is_open = handle[0], True
        self.table_size: int = max(table_size[0], 0)

    def _load(self) -> dict[str, Any]:
        path = self._path
        try:
            library: Any = self._ffi.dlopen(str(path.absolute()))
            self._library = library  # which stays loaded only while it is referred to
            version = library.v2i_driver_version()
            if version != VERSION:
                raise InputError(
                    f"{path}: is a driver of version {version}, not {VERSION}. "
                    "Build it against this v2ihil's v2ihil_driver.h."
                )
            return {name: getattr(library, f"v2i_driver_{name}") for name in _FUNCTIONS}
        except (OSError, AttributeError) as error:
            cause = str(error).partition(".  Additionally")[0]
            raise InputError(
                f"{path}: is not a driver: {cause}. Set [driver] library to a shared library "
                "that exports every function of v2ihil_driver.h."
            ) from None

    def _check(self, action: str, message: Any) -> None:
        if message:
            cause = bytes(self._ffi.buffer(message, len(self._ffi.string(message, 500))))
            raise RunError(f"{self._path}: {action} failed: {cause.decode(errors='replace')}.")

    def _call(self, name: str, *arguments: object) -> None:
        if not self._is_open:
            raise RunError(f"{self._path}: is closed. Open it again.")
        self._check(name, self._functions[name](self._handle, *arguments))

    def _beams(self, codes: IntArray, digital: ComplexArray, *count: int) -> tuple[Any, Any]:
        shape = (*count, *self._shape)
        if (np.shape(codes), np.shape(digital)) != (shape, shape[:-1]):
            raise InputError(f"Give codes of shape {shape} and digital weights of {shape[:-1]}.")
        return (
            self._ffi.from_buffer("uint16_t[]", np.array(codes, np.uint16, order="C").data),
            self._ffi.from_buffer("float[]", np.array(digital, np.complex64, order="C").data),
        )

    def load_table(self, labels: IntArray, codes: IntArray, digital: ComplexArray) -> None:
        beams = len(labels)
        self._call("load_table", beams, list(map(int, labels)), *self._beams(codes, digital, beams))

    def select_beam(self, slot: int, label: int) -> None:
        self._call("select_beam", slot, label)

    def set_phases(self, codes: IntArray, digital: ComplexArray) -> None:
        self._call("set_phases", *self._beams(codes, digital))

    def close(self) -> None:
        if self._is_open:
            self._is_open = False
            self._functions["close"](self._handle)
