"""Finds the parts of a recording on disk, and what they have lost since they were closed."""

import glob
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from v2ihil.core.errors import InputError
from v2ihil.traces.layout import DATA, META, RECORDS, part_name
from v2ihil.traces.sigmf_input import read_metadata

ROWS, SOUNDINGS, CONTINUES = "v2ihil:rows", "v2ihil:soundings", "v2ihil:continues"
"""What closing a part adds to its metadata."""


class IncompleteRecordingError(InputError):
    """A recording has lost rows, files or parts. It is raised after the rows that survive."""

    def __init__(self, losses: list[str]) -> None:
        more = [f"{len(losses) - 5} more files or parts are affected."] * (len(losses) > 5)
        cure = "Copy all the files of the recording again. Until then, only the rest can be read."
        super().__init__(" ".join([*losses[:5], *more, cure]))
        self.losses = losses

    def __reduce__(self) -> tuple[type, tuple[list[str]]]:
        return type(self), (self.losses,)


@dataclass(frozen=True)
class Part:
    meta: Path
    data: Path
    records: Path
    """In version 1 this is the dataset, which holds whole rows."""
    fields: dict[str, Any]
    """SigMF's global object, or nothing if it cannot be read."""

    @property
    def is_readable(self) -> bool:
        return self.data.is_file() and self.records.is_file()

    @property
    def was_closed(self) -> bool:
        """Version 2 states no length, but it too adds the sample rate only as it closes."""
        is_version_2 = self.fields.get("v2ihil:version") == 2
        return ("core:sample_rate" if is_version_2 else ROWS) in self.fields

    @property
    def was_begun(self) -> bool:
        """A crash can fall between the making of a part's files, which then hold nothing."""
        return self.was_closed or bool(_size(self.data) or _size(self.records))


def _size(path: Path) -> int:
    return path.stat().st_size if path.is_file() else 0


class Parts:
    """Those from the one of `meta` on. `fields` is that one's global object."""

    def __init__(
        self, meta: Path, fields: dict[str, Any], record_bytes: int, sample_bytes: int
    ) -> None:
        first: int = fields["v2ihil:part"]
        self._name = str(meta.with_suffix("")).removesuffix(part_name("", first))
        self._case = str.upper if meta.suffix.isupper() else str.lower
        self._fields, self._record_bytes, self._sample_bytes = fields, record_bytes, sample_bytes
        self.found = {first: self._part(str(meta.with_suffix("")))}
        """By number, in order."""
        later = {first + 1, *(number for number in self._numbers_on_disk() if number > first)}
        while later:
            later.remove(number := min(later))
            part = self._part(part_name(self._name, number))
            if self._belongs(number, part):
                self.found[number] = part
                later.add(number + 1)  # which a running daemon may have begun meanwhile

    def _numbers_on_disk(self) -> set[int]:
        name = Path(self._name)
        paths = name.parent.glob(f"{glob.escape(name.name)}-*{self._case('.sigmf-')}*")
        numbers = (path.stem[len(name.name) + 1 :] for path in paths)
        return {int(number) for number in numbers if number.isdecimal()}

    def _part(self, name: str) -> Part:
        records = DATA if self._fields["v2ihil:version"] == 1 else RECORDS
        meta, data, rows = (Path(name + self._case(suffix)) for suffix in (META, DATA, records))
        try:
            return Part(meta, data, rows, read_metadata(meta)["global"])
        except InputError:
            return Part(meta, data, rows, {})

    def _belongs(self, number: int, part: Part) -> bool:
        """Without its metadata, a part is known only by following one that may have gone on."""
        before = self.found.get(number - 1)
        continues = before.fields.get(CONTINUES) if before else False
        if not part.fields:
            has_files = part.meta.exists() or part.data.exists() or part.records.exists()
            return part.was_begun if continues is None else bool(continues) and has_files
        identity = part.fields.get("v2ihil:run"), part.fields.get("v2ihil:part")
        is_own = identity == (self._fields.get("v2ihil:run"), number)
        return is_own and (bool(continues) or part.was_begun)

    def losses(self) -> list[str]:
        """A sentence for each loss that the names and sizes of the files show."""
        losses, numbers = [], list(self.found)
        full_bytes = max(_size(part.records) for part in self.found.values())
        for number, following in zip(numbers, [*numbers[1:], None], strict=True):
            part = self.found[number]
            losses += self._losses_of(part, full_bytes if following else 0)
            missing = f"{part_name(self._name, number + 1)}: this part of the recording is missing"
            if following and following > number + 1:
                losses.append(f"{missing}, and {self.found[following].meta.stem} is the next here.")
            elif not following and part.fields.get(CONTINUES):
                losses.append(f"{missing}, as are any that followed it.")
        return losses

    def _losses_of(self, part: Part, full_bytes: int) -> list[str]:
        """Every part but the last is full, which tells the length of one that does not state it."""
        files = dict.fromkeys((part.data, part.records))
        losses = [f"{path}: is missing." for path in files if not path.is_file()]
        if not part.fields:
            losses.append(f"{part.meta}: is missing or cannot be read.")
        if ROWS not in part.fields:
            if part.records.is_file() and _size(part.records) < full_bytes:
                rows, full = (
                    size // self._record_bytes for size in (_size(part.records), full_bytes)
                )
                losses.append(f"{part.records}: has {rows:,} rows, and a full part has {full:,}.")
            return losses
        for path, key, each_bytes in (
            (part.records, ROWS, self._record_bytes),
            (part.data, SOUNDINGS, self._sample_bytes),
        ):
            stated, size, what = part.fields.get(key), _size(path), key.removeprefix("v2ihil:")
            if type(stated) is not int or stated < 0:
                losses.append(f"{part.meta}: {key} is not a count, so the length is unknown.")
            elif size > stated * each_bytes:
                losses.append(f"{path}: is longer than the {stated:,} {what} it was closed with.")
            elif size < stated * each_bytes and path.is_file():
                left = size // each_bytes
                losses.append(f"{path}: has {left:,} of the {stated:,} {what} it was closed with.")
        return losses
