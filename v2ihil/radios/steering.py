"""Runs an array driver on a thread of its own, which only ever sees the newest beam."""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from v2ihil.config.driver import DriverSettings
from v2ihil.core.errors import RunError
from v2ihil.radios.driver import BeamTable, Driver
from v2ihil.stream.wire import Site

_log = logging.getLogger(__name__)
CLOSE_TIMEOUT_S = 2.0


class Steering:
    """A context manager. An array that opened once is opened again after every failure."""

    def __init__(self, open_array: Callable[[], Driver], settings: DriverSettings) -> None:
        self._open_array, self._settings = open_array, settings
        self._wanted: tuple[Site, int | None] | None = None
        self._changed, self._closing = threading.Event(), threading.Event()
        self._fatal: Exception | None = None
        self._complaint = ""
        self._thread = threading.Thread(target=self._run, name="v2ihil-driver", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._changed.set()
        self._thread.join(CLOSE_TIMEOUT_S)
        if self._thread.is_alive():
            _log.warning("The driver does not return from a call. Leaving it open.")

    def steer(self, site: Site, label: int | None) -> None:
        """Asks for this codebook and, unless None, this beam of it. Never waits."""
        self._wanted = site, label
        self._changed.set()

    def check(self) -> None:
        """Raises what ended the thread."""
        if self._fatal:
            raise self._fatal

    def _run(self) -> None:
        try:
            driver: Driver | None = self._open_array()
            while driver:
                try:
                    self._follow(driver)
                except RunError as error:
                    self._complain(error)
                finally:
                    with suppress(RunError):
                        driver.close()
                driver = self._reopen()
        except Exception as error:
            self._fatal = error

    def _reopen(self) -> Driver | None:
        while not self._closing.wait(self._settings.retry_s):
            try:
                return self._open_array()
            except RunError as error:
                self._complain(error)
        return None

    def _complain(self, error: RunError) -> None:
        if str(error) != self._complaint:
            _log.warning("%s Trying again every %g s.", error, self._settings.retry_s)
        self._complaint = str(error)

    def _follow(self, driver: Driver) -> None:
        """Makes one call at a time, and looks at what is wanted afresh after each."""
        table: BeamTable | None = None
        applied: int | None = None
        while True:
            self._changed.clear()
            if self._closing.is_set():
                return
            site, label = self._wanted or (None, None)
            if site and (table is None or table.site is not site):
                table, applied = BeamTable(driver, site, self._settings), None
            elif table and label is not None and label != applied:
                table.apply(label)
                if self._complaint:
                    _log.warning("The array follows again.")
                applied, self._complaint = label, ""
            else:
                self._changed.wait()
