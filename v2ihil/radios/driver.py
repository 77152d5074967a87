"""Array drivers: what each must offer, and how the settings choose one."""

import logging
from typing import Protocol

from v2ihil.config import Config
from v2ihil.config.driver import DriverSettings
from v2ihil.core.arrays import ComplexArray, IntArray
from v2ihil.core.errors import InputError
from v2ihil.radios.cn0566 import Cn0566Driver
from v2ihil.radios.library import LibraryDriver
from v2ihil.radios.receiver import mixer_hz
from v2ihil.stream.wire import Site

_log = logging.getLogger(__name__)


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
        return Cn0566Driver(settings.uri, config.array, mixer_hz(config))
    if settings.library is None:
        raise InputError(
            '[driver] names no array. Set library = "FILE.so", or kind = "cn0566" and its uri.'
        )
    return LibraryDriver(settings.library, settings.uri, config.array)


class BeamTable:
    """A codebook on an array, which stores as many of its first beams as it has room for."""

    def __init__(self, driver: Driver, site: Site, settings: DriverSettings) -> None:
        self._driver, self.site, limit = driver, site, settings.table_size
        self._room = room = driver.table_size if limit is None else min(limit, driver.table_size)
        if stored := min(len(site.labels), room):
            driver.load_table(site.labels[:room], site.beam_codes[:room], site.beam_digital[:room])
            _log.info("The array stores %d of %d beams.", stored, len(site.labels))

    def apply(self, label: int) -> None:
        site = self.site
        slot = site.labels.tolist().index(label) if len(site.labels) else -1
        if slot < self._room:
            self._driver.select_beam(slot, label)
        else:
            self._driver.set_phases(site.beam_codes[slot], site.beam_digital[slot])
