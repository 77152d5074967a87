"""Array drivers: what each must offer, and how the settings choose one."""

from typing import Protocol

from v2ihil.config import Config
from v2ihil.core.arrays import ComplexArray, IntArray
from v2ihil.core.errors import InputError
from v2ihil.radios.cn0566 import Cn0566Driver
from v2ihil.radios.library import LibraryDriver


class Driver(Protocol):
    """An open array. v2ihil_driver.h gives each call's meaning. A failure raises RunError."""

    table_size: int

    def load_table(self, labels: IntArray, codes: IntArray, digital: ComplexArray) -> None: ...

    def select_beam(self, slot: int, label: int) -> None: ...

    def set_phases(self, codes: IntArray, digital: ComplexArray) -> None: ...

    def close(self) -> None: ...


def open_driver(config: Config) -> Driver:
    """Opens the array that [driver] names."""
    settings = config.driver
    if settings.kind == "cn0566":
        return Cn0566Driver(settings.uri, config.array)
    if settings.library is None:
        raise InputError(
            '[driver] names no array. Set library = "FILE.so", or kind = "cn0566" and its uri.'
        )
    return LibraryDriver(settings.library, settings.uri, config.array)
