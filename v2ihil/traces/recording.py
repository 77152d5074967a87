"""Reads the daemon's recordings."""

import logging
from collections.abc import Iterator
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from v2ihil.arrays import Records
from v2ihil.config import Config
from v2ihil.engine import Engine
from v2ihil.errors import InputError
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
        if not pair:
            raise InputError(f"{path}: there is no such recording. Check the path.")
        self._meta, self.name = pair[0], str(pair[0])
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
        yield self._meta.with_suffix(".sigmf-data")
        name = str(self._meta.with_suffix("")).removesuffix(part_name("", self.part))
        for part in count(self.part + 1):
            pair = find_pair(part_name(name, part))
            if not pair or not pair[1].exists():  # a crash can fall between a part's two files
                return
            if read_metadata(pair[0])["global"].get("v2ihil:run") != self.fields.get("v2ihil:run"):
                return
            yield pair[1]

    def blocks(self) -> Iterator[Records]:
        """Rows, with the fields that docs/recordings.md lists."""
        size = self.dtype.itemsize
        for path in self.data_files():
            with reading(path), path.open("rb") as file:
                while data := file.read(_BLOCK_BYTES // size * size):
                    if len(data) % size:
                        _log.warning("%s: its last row is cut short, and is left out.", path)
                    if len(data) >= size:
                        yield np.frombuffer(data, self.dtype, len(data) // size)
