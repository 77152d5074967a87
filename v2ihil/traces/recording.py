"""Reads the daemon's recordings."""

import glob
import logging
from collections.abc import Iterator
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from v2ihil.config import Config
from v2ihil.config.chosen import each_unit
from v2ihil.core.arrays import Records
from v2ihil.core.errors import InputError
from v2ihil.engine import Engine
from v2ihil.files.unpacking import reading
from v2ihil.traces.layout import (
    DATA,
    FORMAT_VERSION,
    META,
    RECORDS,
    Split,
    is_sounding,
    part_name,
    row_dtype,
    sample_width,
)
from v2ihil.traces.metadata import shown
from v2ihil.traces.provenance import recorded_config, recorded_engine, recorded_names
from v2ihil.traces.sigmf_input import find_pair, read_metadata
from v2ihil.traces.versions import VERSION_1_CHANNELS, from_version_1, from_version_2

_log = logging.getLogger(__name__)
_BLOCK_BYTES = 1 << 20


def is_recording(path: str | PathLike[str]) -> bool:
    """Whether this is a SigMF pair with our extension."""
    pair = find_pair(path)
    return bool(pair and "v2ihil:version" in read_metadata(pair[0])["global"])


class Recording:
    """A recording from the named part to its last, read in blocks so that memory stays flat."""

    def __init__(self, path: str | PathLike[str]) -> None:
        pair = find_pair(path)
        if not pair and Path(path).is_file():
            raise InputError(
                f"{path}: is not a recording's .sigmf-meta. Name that, and unpack an archive first."
            )
        if not pair:
            raise InputError(f"{path}: there is no such recording. Check the path.")
        (self._meta, self._data), self.name = pair, str(pair[0])
        self.fields: dict[str, Any] = read_metadata(self._meta)["global"]
        """SigMF's global object."""
        if "v2ihil:version" not in self.fields:
            raise InputError(
                f"{self.name}: holds no decisions of the daemon. Use --record for one."
            )
        version = self.fields["v2ihil:version"]
        if type(version) is not int or not 1 <= version <= FORMAT_VERSION:
            raise InputError(
                f"{self.name}: v2ihil:version is {shown(version)}, and not 1 to {FORMAT_VERSION}. "
                "Use a newer v2ihil."
            )
        self.version: int = version
        self.config: Config = recorded_config(self.fields, self.name)
        self.names: dict[int, str] = recorded_names(self.fields, self.name)
        """Of the vehicles that have more than a number."""
        self.is_cut_short = False
        """Whether `blocks` has met a file that ends within a row."""
        width, self.part = self.fields.get("v2ihil:sample_channels"), self.fields.get("v2ihil:part")
        damaged = InputError(f"{self.name}: its layout of channels is damaged. Copy it again.")
        if type(width) is not int or type(self.part) is not int or not 1 <= width <= 4096:
            raise damaged
        self.dtype = row_dtype(width)
        kinds = [unit.sounding.kind for unit in each_unit(self.config)]
        # Version 1 keeps whole rows in the dataset.
        self._split = Split(width, kinds) if version > 1 else None
        layout = (
            (self._split.datatype, width)
            if self._split
            else ("cf32_le", width + VERSION_1_CHANNELS)
        )
        if (self.fields.get("core:datatype"), self.fields.get("core:num_channels")) != layout:
            raise damaged

    def engine(self) -> Engine:
        """A new engine like the one that made the recording."""
        engine = recorded_engine(self.fields, self.name)
        if (sample_width(engine),) != self.dtype["samples"].shape:
            raise InputError(f"{self.name}: its settings and channels disagree. Copy it again.")
        return engine

    def data_files(self) -> Iterator[Path]:
        """Of this part and the later ones. Raises `InputError` if one between them is missing."""
        name = str(self._meta.with_suffix("")).removesuffix(part_name("", self.part))
        files = {self.part: self._data}
        for meta in Path(name).parent.glob(f"{glob.escape(Path(name).name)}-*{META}"):
            number, data = meta.stem[len(Path(name).name) + 1 :], meta.with_suffix(DATA)
            # A crash can fall between the making of a part's files.
            is_later = number.isdecimal() and int(number) > self.part and self._has_rows(data)
            if is_later and self._is_part(meta, int(number)):
                files[int(number)] = data
        for earlier, later in pairwise(sorted(files)):
            if later > earlier + 1:
                raise InputError(
                    f"{part_name(name, earlier + 1)}: this part of the recording is missing, and "
                    f"{files[later].stem} follows it. Restore its files, or move the later "
                    "parts to another folder."
                )
        return (files[part] for part in sorted(files))

    def _rows_file(self, data: Path) -> Path:
        if not self._split:
            return data
        return data.with_suffix(RECORDS.upper() if data.suffix.isupper() else RECORDS)

    def _has_rows(self, data: Path) -> bool:
        """Samples with no records count, so that the lost file is named."""
        return data.exists() and (self._rows_file(data).exists() or data.stat().st_size > 0)

    def _is_part(self, meta: Path, part: int) -> bool:
        fields, run = read_metadata(meta)["global"], self.fields.get("v2ihil:run")
        return (fields.get("v2ihil:run"), fields.get("v2ihil:part")) == (run, part)

    def blocks(self) -> Iterator[Records]:
        """Rows, with the fields that docs/recordings.md lists."""
        datasets, sizes = list(self.data_files()), []
        for path in (self._rows_file(data) for data in datasets):
            if not path.exists():
                raise InputError(f"{path}: is missing. Copy all the files of the recording.")
            sizes.append(path.stat().st_size)
        for data, (size, following) in zip(datasets, pairwise(sizes), strict=False):
            if size < max(sizes[0], following):  # every part but the last is full
                path = self._rows_file(data)
                _log.warning("%s: is shorter than other parts, so rows are missing.", path)
        for data in datasets:
            yield from filter(len, self._read(data))

    def _read(self, data: Path) -> Iterator[Records]:
        split, path = self._split, self._rows_file(data)
        size = split.record_bytes if split else 8 * self.fields["core:num_channels"]
        with reading(data), data.open("rb") as samples, path.open("rb") as file:
            while stored := file.read(_BLOCK_BYTES // self.dtype.itemsize * size):
                if len(stored) % size:
                    self.is_cut_short = True
                    _log.warning("%s: its last row is cut short, and is left out.", path)
                if not split:
                    yield from_version_1(stored, self.fields["v2ihil:sample_channels"])
                    continue
                rows = split.without_samples(stored)
                if self.version == 2:
                    rows = from_version_2(rows)
                soundings = int(np.count_nonzero(is_sounding(rows)))
                yield (whole := split.fill(rows, samples.read(soundings * split.sample_bytes)))
                if len(whole) < len(rows):
                    self.is_cut_short = True
                    _log.warning("%s: is cut short, so the last rows are left out.", data)
                    return
