"""Writes a recording. The metadata is complete before the first row, so a crash leaves it valid."""

import json
import logging
import os
import time
import uuid
from contextlib import suppress
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from v2ihil.core.arrays import Records
from v2ihil.core.errors import InputError, RunError
from v2ihil.core.records import FIRST_REFUSAL
from v2ihil.engine import Engine
from v2ihil.files.writing import swapping_in
from v2ihil.traces.layout import (
    DATA,
    EXTENSION,
    FORMAT_VERSION,
    META,
    RECORDS,
    Split,
    is_sounding,
    part_name,
    sample_width,
)
from v2ihil.traces.metadata import MAX_METADATA_BYTES
from v2ihil.traces.parts import CONTINUES, ROWS, SOUNDINGS
from v2ihil.traces.provenance import describe

_log = logging.getLogger(__name__)
_SUFFIXES = (META, DATA, RECORDS)
_CACHED_BYTES, _FAST_S = 8 << 20, 1.0
"""A recording is fast if it writes so much in this time."""


def files_of(name: str | Path) -> list[Path]:
    """The three files of a recording's part, from its bare name or from one of them."""
    stem = Path(name).with_suffix("") if Path(name).suffix in _SUFFIXES else name
    return [Path(f"{stem}{suffix}") for suffix in _SUFFIXES]


class _Part:
    """One SigMF pair and its records."""

    def __init__(self, name: Path, fields: dict[str, Any], split: Split) -> None:
        from sigmf import SigMFFile  # slow to import, and only a recording needs it

        document = SigMFFile(global_info=fields)
        started = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        document.add_capture(0, {"core:datetime": started})
        self._document, self._split = document.ordered_metadata(), split
        self._paths = files_of(name)
        self._cached_bytes, self._cached_s = 0, time.monotonic()
        self._files: list[int] = []
        self.rows = self._soundings = 0
        self._first_s, self._last_s = np.inf, -np.inf
        try:
            for path in self._paths:
                self._files.append(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666))
                if path.suffix == META:
                    _write_all(self._files[0], self._metadata())
        except OSError:
            for path in self._paths[: len(self._files)]:
                path.unlink()
            self.close()
            raise

    def _metadata(self) -> bytes:
        return json.dumps(self._document, indent=1).encode()

    def write(self, rows: Records) -> None:
        """The samples go first, so that after a crash every record has its own."""
        try:
            for file, data in zip(self._files[1:], self._split.apart(rows), strict=True):
                _write_all(file, data)
        except OSError:
            self._cut_back()
            if len(rows) > 1:  # a full disk keeps as many rows as fit
                self.write(rows[: len(rows) // 2])
                return self.write(rows[len(rows) // 2 :])
            raise
        self._cached_bytes += rows.nbytes
        if self._cached_bytes > _CACHED_BYTES:
            self._uncache()
        sounded = is_sounding(rows)
        self.rows, self._soundings = self.rows + len(rows), self._soundings + int(sounded.sum())
        time_s = rows["sounding"]["time_s"][sounded & (rows["decision"]["result"] < FIRST_REFUSAL)]
        self._first_s = time_s.min(initial=self._first_s)
        self._last_s = time_s.max(initial=self._last_s)

    def _uncache(self) -> None:
        """Starts writing out, and frees the pages that have been written. A fast recording then
        reuses a little memory, where it would fill the page cache. A slow one is left to the
        system, as this holds a core for milliseconds."""
        since_s, self._cached_bytes, self._cached_s = self._cached_s, 0, time.monotonic()
        if self._cached_s - since_s > _FAST_S:
            return
        for file in self._files[1:]:
            with suppress(AttributeError, OSError):  # it is only advice, and not every system's
                os.posix_fadvise(file, 0, 0, os.POSIX_FADV_DONTNEED)

    def sync(self) -> None:
        for file in self._files[1:]:
            os.fsync(file)

    def finish(self, period_s: float, continues: bool) -> None:
        """States its length, and whether a part follows. Only now is the mean rate known too, which
        makes the dataset as long as the drive was."""
        self.close()
        fields = self._document["global"]
        fields |= {ROWS: self.rows, SOUNDINGS: self._soundings, CONTINUES: continues}
        if self._last_s >= self._first_s:
            rate_hz = self._soundings / (self._last_s - self._first_s + period_s)
            fields["core:sample_rate"] = float(f"{rate_hz:.9g}")
        with swapping_in(self._paths[0]) as file:
            file.write(self._metadata())

    def _cut_back(self) -> None:
        """To the last write that both files took."""
        sizes = (self._soundings * self._split.sample_bytes, self.rows * self._split.record_bytes)
        for file, size in zip(self._files[1:], sizes, strict=True):
            os.ftruncate(file, size)
            os.lseek(file, size, os.SEEK_SET)

    def close(self) -> None:
        while self._files:
            with suppress(OSError):
                os.close(self._files.pop())


def _write_all(file: int, data: bytes | memoryview) -> None:
    rest = memoryview(data)
    while rest:
        rest = rest[os.write(file, rest) :]


class Recorder:
    """NAME, then NAME-0001 and so on as each reaches the limit. No file is ever overwritten."""

    def __init__(self, name: Path, engine: Engine) -> None:
        if name.name in ("", ".."):
            raise InputError(f"{name}: is a folder. Add a name for the recording.")
        self._name = str(files_of(name)[0]).removesuffix(META)
        config, width = engine.config, sample_width(engine)
        kinds = [unit.config.sounding.kind for unit in engine.units]
        self._split, stated = Split(width, kinds), " or ".join(dict.fromkeys(kinds))
        self._rows_in_a_part = config.daemon.max_recording_bytes // self._split.dtype.itemsize
        self._period_s = config.sounding.period_s
        self._fields = {
            "core:datatype": self._split.datatype,
            "core:num_channels": width,
            "core:recorder": f"v2ihil {version('v2ihil')}",
            "core:description": (
                f"One sample for each sounding ({stated}), of all vehicles in order "
                f"of arrival. The {RECORDS} file has each one's time, vehicle, plan and decision."
            ),
            "core:extensions": [
                {"name": EXTENSION, "version": f"{FORMAT_VERSION}.0.0", "optional": True}
            ],
            "v2ihil:version": FORMAT_VERSION,
            "v2ihil:run": str(uuid.uuid4()),
            "v2ihil:sample_channels": width,
            "v2ihil:vehicles": {str(n): each for n, each in config.daemon.vehicle_names.items()},
            **describe(engine),
        }
        if len(json.dumps(self._fields)) > 0.9 * MAX_METADATA_BYTES:
            raise InputError(
                f"{name}: the beams, responses and map are over a recording's limit of "
                f"{MAX_METADATA_BYTES >> 20} MiB. Use fewer beams or angles."
            )
        self._folder = Path.cwd()  # which the program may leave while it records
        self._number = 0
        self._part: _Part | None = None
        for path in (*files_of(self._name), *files_of(part_name(self._name, 1))):
            if os.path.lexists(path):
                raise InputError(f"{path}: exists, and is never overwritten. Choose another name.")

    @property
    def is_open(self) -> bool:
        return self._part is not None

    def open(self) -> None:
        try:
            self._open_part()
        except OSError as error:
            raise InputError(
                f"{self._name}{META}: cannot be written: {error.strerror}. Choose another place."
            ) from None

    def _open_part(self) -> _Part:
        fields = {**self._fields, "v2ihil:part": self._number}
        self._part = _Part(self._folder / part_name(self._name, self._number), fields, self._split)
        return self._part

    def _rotate(self, full: _Part) -> _Part:
        """The next part exists before the full one promises it, so a crash looks like no loss."""
        self._number += 1
        part = self._open_part()
        full.finish(self._period_s, continues=True)
        return part

    @property
    def _dataset(self) -> str:
        return part_name(self._name, self._number) + DATA

    def write(self, data: memoryview) -> None:
        """Whole rows, as the daemon's journal gives them."""
        rows, part = self._split.marked(np.frombuffer(data, self._split.dtype)), self._part
        try:
            while part and len(rows):
                if part.rows == self._rows_in_a_part:
                    part = self._rotate(part)
                    _log.info("rotated", extra={"fields": {"to": self._dataset}})
                room = self._rows_in_a_part - part.rows
                part.write(rows[:room])
                rows = rows[room:]
        except OSError as error:
            raise self.failure(error.strerror or "it cannot be written") from None

    def failure(self, cause: str) -> RunError:
        """Closes the recording at a whole row."""
        if self._part:
            with suppress(OSError):  # on a full disk, it stays as a killed recording does
                self._part.finish(self._period_s, continues=False)
            self._part = None
        return RunError(
            f"{self._dataset}: the recording has stopped: {cause}. What came before is whole, and "
            "tracking goes on. Record to a disk with more room or speed."
        )

    def close(self) -> None:
        try:
            if self._part:
                self._part.sync()
                self._part.finish(self._period_s, continues=False)
        except OSError as error:
            raise self.failure(error.strerror or "it cannot be written") from None
        self._part = None
