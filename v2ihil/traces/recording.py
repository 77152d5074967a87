"""Reads the daemon's recordings."""

import logging
from collections.abc import Iterable, Iterator
from os import PathLike
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from v2ihil.config import Config
from v2ihil.config.chosen import each_unit
from v2ihil.core.arrays import Records
from v2ihil.core.errors import InputError
from v2ihil.engine import Engine
from v2ihil.files.unpacking import reading
from v2ihil.traces.layout import (
    FORMAT_VERSION,
    Split,
    is_sounding,
    row_dtype,
    sample_width,
)
from v2ihil.traces.metadata import shown
from v2ihil.traces.parts import IncompleteRecordingError, Part, Parts
from v2ihil.traces.provenance import recorded_config, recorded_engine, recorded_names
from v2ihil.traces.sigmf_input import find_pair, read_metadata
from v2ihil.traces.versions import VERSION_1_CHANNELS, from_version_1, from_version_2

_log = logging.getLogger(__name__)
_BLOCK_BYTES = 1 << 20
_Block = TypeVar("_Block")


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
        self._meta, self.name = pair[0], str(pair[0])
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
        """Whether `blocks` has met the end of a killed recording within a row."""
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
        self._record_bytes = self._split.record_bytes if self._split else 8 * layout[1]

    def engine(self) -> Engine:
        """A new engine like the one that made the recording."""
        engine = recorded_engine(self.fields, self.name)
        if (sample_width(engine),) != self.dtype["samples"].shape:
            raise InputError(f"{self.name}: its settings and channels disagree. Copy it again.")
        return engine

    def _parts(self) -> Parts:
        """As they are now, since a daemon may still be recording."""
        sample_bytes = self._split.sample_bytes if self._split else self._record_bytes
        return Parts(self._meta, self.fields, self._record_bytes, sample_bytes)

    def data_files(self) -> Iterator[Path]:
        """Of this part and the later ones that can be read."""
        return (part.data for part in self._parts().found.values() if part.is_readable)

    def files(self) -> list[Path]:
        """All that belong to this part and the later ones."""
        parts = self._parts().found.values()
        return [path for part in parts for path in (part.meta, part.data, part.records)]

    def require_whole(self) -> None:
        """Raises `IncompleteRecordingError` if the files' names and sizes show a loss."""
        if losses := self._parts().losses():
            raise IncompleteRecordingError(losses)

    def blocks(self) -> Iterator[Records]:
        """Rows, with the fields that docs/recordings.md lists.

        If any have been lost, it raises `IncompleteRecordingError` after the last that survives.
        """
        parts = self._parts()
        losses, cuts = parts.losses(), list[str]()
        for part in parts.found.values():
            if part.is_readable:
                yield from filter(len, self._read(part, cuts))
        if losses or cuts:
            raise IncompleteRecordingError(losses or cuts)

    def _note_cut(self, part: Part, cut: str, losses: list[str]) -> None:
        """A killed daemon may leave its last rows unfinished. In a closed part, that is a loss."""
        if part.was_closed:
            losses.append(cut)
        else:
            self.is_cut_short = True
            _log.warning("%s", cut)

    def _read(self, part: Part, losses: list[str]) -> Iterator[Records]:
        split, size = self._split, self._record_bytes
        with reading(part.data), part.data.open("rb") as samples, part.records.open("rb") as file:
            while stored := file.read(_BLOCK_BYTES // self.dtype.itemsize * size):
                if len(stored) % size:
                    cut = f"{part.records}: its last row is cut short, and is left out."
                    self._note_cut(part, cut, losses)
                if not split:
                    yield from_version_1(stored, self.fields["v2ihil:sample_channels"])
                    continue
                rows = split.without_samples(stored)
                if self.version == 2:
                    rows = from_version_2(rows)
                soundings = int(np.count_nonzero(is_sounding(rows)))
                yield (whole := split.fill(rows, samples.read(soundings * split.sample_bytes)))
                if len(whole) < len(rows):
                    cut = f"{part.data}: is cut short, so the last rows are left out."
                    return self._note_cut(part, cut, losses)
            if split and part.was_closed and (left := part.data.stat().st_size - samples.tell()):
                lacking = -(-left // split.sample_bytes)
                losses.append(f"{part.records}: lacks the rows of the last {lacking:,} soundings.")


class Survivors(Generic[_Block]):
    """Blocks that may come from a recording that has lost rows.

    The error is held back in `loss`, so that the caller can finish an output of the surviving rows
    before raising it. If no row survives, it is raised at once.
    """

    def __init__(self, blocks: Iterable[_Block]) -> None:
        self._blocks = blocks
        self.loss: IncompleteRecordingError | None = None

    def __iter__(self) -> Iterator[_Block]:
        has_blocks = False
        try:
            for block in self._blocks:
                has_blocks = True
                yield block
        except IncompleteRecordingError as loss:
            if not has_blocks:
                raise
            self.loss = loss
