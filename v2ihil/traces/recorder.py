"""Writes a recording. The metadata is complete before the first row, so a crash leaves it valid."""

import json
import logging
import os
import uuid
from contextlib import suppress
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

from v2ihil.core.errors import InputError, RunError
from v2ihil.engine import Engine
from v2ihil.traces.layout import EXTENSION, FORMAT_VERSION, part_name, row_dtype, sample_width
from v2ihil.traces.provenance import describe

_log = logging.getLogger(__name__)
_SUFFIXES = (".sigmf-meta", ".sigmf-data")


class Recorder:
    """NAME, then NAME-0001 and so on as each reaches the limit. No file is ever overwritten."""

    def __init__(self, name: Path, engine: Engine) -> None:
        self._name = str(name).removesuffix(_SUFFIXES[0]).removesuffix(_SUFFIXES[1])
        if name.name in ("", ".."):
            raise InputError(f"{name}: is a folder. Add a name for the recording.")
        width = sample_width(engine)
        self._row_bytes = row_dtype(width).itemsize
        self._limit = engine.config.daemon.max_recording_bytes // self._row_bytes * self._row_bytes
        self._fields = {
            "core:datatype": "cf32_le",
            "core:num_channels": self._row_bytes // 8,
            "core:sample_rate": 1 / engine.config.sounding.period_s,
            "core:recorder": f"v2ihil {version('v2ihil')}",
            "core:description": (
                f"One row for each input of the tracker. The first {width} channels are the "
                "sounding's samples. The others hold the bytes of its time, plan and decision."
            ),
            "core:extensions": [
                {"name": EXTENSION, "version": f"{FORMAT_VERSION}.0.0", "optional": False}
            ],
            "v2ihil:version": FORMAT_VERSION,
            "v2ihil:run": str(uuid.uuid4()),
            "v2ihil:sample_channels": width,
            **describe(engine),
        }
        self._part, self._written, self._file = 0, 0, -1
        for path in (*self._paths(0), *self._paths(1)):
            if os.path.lexists(path):
                raise InputError(f"{path}: exists, and is never overwritten. Choose another name.")

    def _paths(self, part: int) -> list[Path]:
        return [Path(part_name(self._name, part) + suffix) for suffix in _SUFFIXES]

    @property
    def is_open(self) -> bool:
        return self._file >= 0

    def open(self) -> None:
        try:
            self._open_part()
        except OSError as error:
            raise InputError(
                f"{self._paths(0)[0]}: cannot be written: {error.strerror}. Choose another place."
            ) from None

    def _metadata(self) -> bytes:
        from sigmf import SigMFFile  # slow to import, and only a recording needs it

        document = SigMFFile(global_info={**self._fields, "v2ihil:part": self._part})
        started = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        document.add_capture(0, {"core:datetime": started})
        return json.dumps(document.ordered_metadata(), indent=1).encode()

    def _open_part(self) -> None:
        text, created = self._metadata(), []
        meta, data = self._paths(self._part)
        try:
            with meta.open("xb") as file:
                created.append(meta)
                file.write(text)
            self._file, self._written = (
                os.open(data, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666),
                0,
            )
        except OSError:
            for path in created:
                path.unlink()
            raise

    def write(self, rows: memoryview) -> None:
        try:
            while rows:
                if self._written == self._limit:
                    os.close(self._file)
                    self._file, self._part = -1, self._part + 1
                    self._open_part()
                    _log.info("rotated", extra={"fields": {"to": str(self._paths(self._part)[1])}})
                size = os.write(self._file, rows[: self._limit - self._written])
                self._written, rows = self._written + size, rows[size:]
        except OSError as error:
            raise self.failure(error.strerror or "it cannot be written") from None

    def failure(self, cause: str) -> RunError:
        """Closes the recording at its last whole row."""
        if self.is_open:
            with suppress(OSError):
                os.ftruncate(self._file, self._written // self._row_bytes * self._row_bytes)
            with suppress(OSError):
                os.close(self._file)
            self._file = -1
        return RunError(
            f"{self._paths(self._part)[1]}: the recording has stopped: {cause}. What came before "
            "is whole, and tracking goes on. Record to a disk with more room or speed."
        )

    def close(self) -> None:
        try:
            os.fsync(self._file)
        except OSError as error:
            raise self.failure(error.strerror or "it cannot be written") from None
        os.close(self._file)
        self._file = -1
