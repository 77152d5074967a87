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
from v2ihil.core.arrays import Records
from v2ihil.core.errors import InputError
from v2ihil.engine import Engine
from v2ihil.traces.containers import reading
from v2ihil.traces.foreign import find_pair, read_metadata
from v2ihil.traces.layout import FORMAT_VERSION, part_name, row_dtype, sample_width
from v2ihil.traces.metadata import shown
from v2ihil.traces.provenance import recorded_config, recorded_engine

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
        if (version := self.fields["v2ihil:version"]) != FORMAT_VERSION:
            raise InputError(
                f"{self.name}: v2ihil:version is {shown(version)}, and not {FORMAT_VERSION}. "
                "Use a newer v2ihil."
            )
        self.config: Config = recorded_config(self.fields, self.name)
        width, self.part = self.fields.get("v2ihil:sample_channels"), self.fields.get("v2ihil:part")
        if (
            type(width) is not int
            or type(self.part) is not int
            or not 1 <= width <= 4096
            or self.fields.get("core:datatype") != "cf32_le"
            or self.fields.get("core:num_channels") != row_dtype(width).itemsize // 8
        ):
            raise InputError(f"{self.name}: its layout of channels is damaged. Copy it again.")
        self.dtype = row_dtype(width)

    def engine(self) -> Engine:
        """A new engine like the one that made the recording."""
        engine = recorded_engine(self.fields, self.name)
        if row_dtype(sample_width(engine)) != self.dtype:
            raise InputError(f"{self.name}: its settings and channels disagree. Copy it again.")
        return engine

    def data_files(self) -> Iterator[Path]:
        """Of this part and the later ones. Raises `InputError` if one between them is missing."""
        name = str(self._meta.with_suffix("")).removesuffix(part_name("", self.part))
        files = {self.part: self._data}
        for meta in Path(name).parent.glob(f"{glob.escape(Path(name).name)}-*.sigmf-meta"):
            number, data = meta.stem[len(Path(name).name) + 1 :], meta.with_suffix(".sigmf-data")
            # A crash can fall between a part's two files.
            is_later = number.isdecimal() and int(number) > self.part and data.exists()
            if is_later and self._is_part(meta, int(number)):
                files[int(number)] = data
        for earlier, later in pairwise(sorted(files)):
            if later > earlier + 1:
                raise InputError(
                    f"{part_name(name, earlier + 1)}: this part of the recording is missing, and "
                    f"{files[later].stem} follows it. Restore its two files, or move the later "
                    "parts to another folder."
                )
        return (files[part] for part in sorted(files))

    def _is_part(self, meta: Path, part: int) -> bool:
        fields, run = read_metadata(meta)["global"], self.fields.get("v2ihil:run")
        return (fields.get("v2ihil:run"), fields.get("v2ihil:part")) == (run, part)

    def blocks(self) -> Iterator[Records]:
        """Rows, with the fields that docs/recordings.md lists."""
        size, paths = self.dtype.itemsize, list(self.data_files())
        for path, following in pairwise(paths):
            with reading(path):  # every part but the last is full
                if path.stat().st_size < max(paths[0].stat().st_size, following.stat().st_size):
                    _log.warning("%s: is shorter than other parts, so rows are missing.", path)
        for path in paths:
            with reading(path), path.open("rb") as file:
                while data := file.read(_BLOCK_BYTES // size * size):
                    if len(data) % size:
                        _log.warning("%s: its last row is cut short, and is left out.", path)
                    if len(data) >= size:
                        yield np.frombuffer(data, self.dtype, len(data) // size)
