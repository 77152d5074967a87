"""Opens other people's recordings of array snapshots: SigMF in any form, .npy and .mat."""

import hashlib
import logging
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from v2ihil.core.arrays import ComplexArray
from v2ihil.core.errors import InputError
from v2ihil.files.unpacking import reading
from v2ihil.traces.containers import Finder, Member, list_archive, plain_file, read_exactly
from v2ihil.traces.matrices import open_mat, open_npy
from v2ihil.traces.metadata import (
    MAX_CHANNELS,
    Layout,
    Segment,
    check_common_start,
    read_document,
    read_layout,
    read_object,
    read_segments,
    shown,
)
from v2ihil.traces.snapshots import BLOCK_SAMPLES, Block, SnapshotTrace

__all__ = ["SnapshotTrace", "find_pair", "open_snapshots", "read_metadata"]

_log = logging.getLogger(__name__)
_META, _DATA, _COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_FORMS = (_COLLECTION, *_ARCHIVES, ".npy", ".mat")


def find_pair(path: str | PathLike[str]) -> tuple[Path, Path] | None:
    """The metadata and data files that NAME, NAME.sigmf-meta or NAME.sigmf-data stands for.

    None where there is no such metadata file. The data file may be absent.
    """
    text = str(Path(path))
    if text.lower().endswith((_META, _DATA)):
        text = text[: -len(_META)]
    elif text.lower().endswith((*_FORMS, ".csv")) and plain_file(Path(text)):
        return None
    for case in (str.lower, str.upper):
        if plain_file(meta := Path(text + case(_META))):
            return meta, Path(text + case(_DATA))
    return None


def read_metadata(meta: Path) -> dict[str, Any]:
    """The whole document: "global" is an object, "captures" and "annotations" are lists of them."""
    return read_document(_existing(meta))


def open_snapshots(
    path: str | PathLike[str], period_s: float, channels: int | None = None
) -> SnapshotTrace:
    """Checks a recording, with its checksum, and makes it ready to be read in blocks.

    `period_s` serves where the file gives no sample rate. `channels`, the number of elements,
    tells which way round a matrix lies; without it the shorter side is the elements.
    """
    path = Path(path)
    if pair := find_pair(path):
        return _join(str(pair[0]), [_read_recording(PurePosixPath(pair[0]), _on_disk, period_s)])
    if path.name.endswith(_DATA):
        raise InputError(f"{path}: has no {path.stem}{_META} beside it. Copy both files.")
    if not plain_file(path):
        path = next(filter(plain_file, (Path(f"{path}{form}") for form in _FORMS)), path)
    member, name = _existing(path), path.name.lower()
    if name.endswith(".npy"):
        return open_npy(member, period_s, channels)
    if name.endswith(".mat"):
        return open_mat(path, period_s, channels)
    if name.endswith(_COLLECTION):
        return _join(str(path), _read_collection(member, PurePosixPath(path), _on_disk, period_s))
    if name.endswith(_ARCHIVES):
        return _join(str(path), _read_archive(path, period_s))
    raise InputError(
        f"{path}: is not a known kind of recording. Name a file that ends in "
        f"{', '.join((_META, *_FORMS))}."
    )


def _existing(path: Path) -> Member:
    member = plain_file(path)
    if member is None:
        raise InputError(f"{path}: there is no such recording. Check the path.")
    return member


def _on_disk(path: PurePosixPath) -> Member | None:
    return plain_file(Path(path))


@dataclass(frozen=True)
class _Recording:
    name: str
    fields: dict[str, Any]
    layout: Layout
    rate_hz: float
    segments: list[Segment]
    data: Member
    first_capture: dict[str, Any]


def _check_hash(member: Member, expected: object, source: str) -> None:
    if expected is None or expected == "":
        return
    with reading(member.name), member.open() as file:
        digest = hashlib.sha512()
        while chunk := file.read(1 << 20):
            digest.update(chunk)
    if not isinstance(expected, str) or digest.hexdigest() != expected.lower():
        raise InputError(
            f"{member.name}: does not match the SHA-512 checksum in {source}. Copy it again or, "
            "if it was changed on purpose, remove the checksum."
        )


def _read_recording(path: PurePosixPath, find: Finder, period_s: float) -> _Recording:
    meta = find(path)
    if meta is None:
        raise InputError(f"{path}: there is no such recording. Check the path.")
    document = read_document(meta)
    fields = document["global"]
    layout = read_layout(fields, meta.name)
    suffix = _DATA.upper() if path.suffix.isupper() else _DATA
    dataset = fields.get("core:dataset", path.name[: -len(_META)] + suffix)
    if not isinstance(dataset, str) or "/" in dataset or "\0" in dataset:
        raise InputError(
            f"{meta.name}: core:dataset is {shown(dataset)}. Make it the bare name of a file in "
            "the same folder."
        )
    data = find(path.parent / dataset)
    if data is None:
        raise InputError(f"{meta.name}: its data file {shown(dataset)} is missing. Copy both.")
    rate_hz = layout.rate_hz or 1 / period_s
    segments = read_segments(document, layout, rate_hz, meta.name, data)
    _check_hash(data, fields.get("core:sha512"), meta.name)
    return _Recording(
        meta.name, fields, layout, rate_hz, segments, data, (document["captures"] or [{}])[0]
    )


def _read_collection(
    member: Member, path: PurePosixPath, find: Finder, period_s: float
) -> list[_Recording]:
    streams = read_object(member, "collection")["collection"].get("core:streams")
    if not isinstance(streams, list) or not 1 <= len(streams) <= MAX_CHANNELS:
        raise InputError(
            f"{member.name}: core:streams is not a list of 1 to {MAX_CHANNELS} recordings. "
            "List them in the order of the elements."
        )
    recordings: dict[PurePosixPath, _Recording] = {}
    for index, stream in enumerate(streams):
        place = f"{member.name}: stream {index}"
        match stream:
            case {"name": str(name)}:
                checksum = stream.get("hash")
            case [str(name), checksum, *_]:
                pass
            case _:
                raise InputError(f'{place}: has no name. Write {{"name": ..., "hash": ...}}.')
        # The writer's folders mean nothing here, and must not lead out of this one.
        file = name.replace("\\", "/").rpartition("/")[2].removesuffix(_META) + _META
        inside = PurePosixPath(name.removesuffix(_META) + _META)
        choices = [path.parent / file, path.parent / file.removesuffix(_META) / file]
        if not inside.is_absolute() and ".." not in inside.parts:
            choices.insert(0, path.parent / inside)
        found = [] if "\0" in name else [(at, meta) for at in choices if (meta := find(at))]
        if not found:
            raise InputError(f"{place}: {shown(file)} is missing. Put it beside the collection.")
        at, meta = found[0]
        if at in recordings:
            raise InputError(f"{place}: {shown(name)} is listed twice. List each element once.")
        _check_hash(meta, checksum, member.name)
        recordings[at] = _read_recording(at, find, period_s)
    return list(recordings.values())


def _read_archive(path: Path, period_s: float) -> list[_Recording]:
    members = list_archive(path)
    collections = [key for key in members if key.name.endswith(_COLLECTION)]
    found = collections or [key for key in members if key.name.endswith(_META)]
    if not found:
        raise InputError(f"{path}: holds no {_META} file. Check that it is whole, and SigMF.")
    if len(found) > 1:
        raise InputError(
            f"{path}: holds {len(found)} recordings, and no single collection that orders them. "
            "Unpack it and name one."
        )
    if collections:
        return _read_collection(members[found[0]], found[0], members.get, period_s)
    return [_read_recording(found[0], members.get, period_s)]


def _decode(data: bytes, layout: Layout) -> ComplexArray:
    """Integers are scaled to [-1, 1), and unsigned ones have their zero at half scale."""
    raw = np.frombuffer(data, layout.component)
    if raw.dtype.kind == "f":
        with np.errstate(over="ignore", invalid="ignore"):
            values = raw.astype(np.float32)
    else:
        half = 1 << (8 * raw.itemsize - 1)
        if raw.dtype.kind == "u":
            raw = (raw ^ half).view(f"i{raw.itemsize}")
        values = raw.astype(np.float32)
        values *= 1 / half
    return values.view(np.complex64).reshape(-1, layout.channels)


def _join(name: str, recordings: list[_Recording]) -> SnapshotTrace:
    """Sets recordings of the same instants side by side, as channels."""
    first = recordings[0]
    timing = [segment[1:] for segment in first.segments]
    for other in recordings[1:]:
        if other.rate_hz != first.rate_hz or [each[1:] for each in other.segments] != timing:
            raise InputError(
                f"{other.name}: differs from {first.name} in sample rate, length or captures. "
                "Give all channels the same instants."
            )
    if len(recordings) > 1:
        check_common_start({each.name: each.first_capture for each in recordings}, first.rate_hz)
    channels = sum(recording.layout.channels for recording in recordings)
    if channels > MAX_CHANNELS:
        raise InputError(f"{name}: is over the limit of {MAX_CHANNELS} channels. List fewer.")
    if first.layout.rate_hz is None:
        period_s = 1 / first.rate_hz
        _log.warning("%s: has no core:sample_rate. Taking one sounding every %g s.", name, period_s)

    def blocks() -> Iterator[Block]:
        step = BLOCK_SAMPLES // channels
        with reading(name), ExitStack() as stack:
            files = [stack.enter_context(recording.data.open()) for recording in recordings]
            for index, (_, count, position) in enumerate(first.segments):
                for start in range(0, count, step):
                    size = min(step, count - start)
                    parts = []
                    for each, file in zip(recordings, files, strict=True):
                        width = 2 * each.layout.component.itemsize * each.layout.channels
                        offset = each.segments[index].offset_bytes + start * width
                        data = read_exactly(file, offset, size * width, each.data.name)
                        parts.append(_decode(data, each.layout))
                    time_s = (position + np.arange(start, start + size)) / first.rate_hz
                    yield time_s, np.hstack(parts) if len(parts) > 1 else parts[0]

    soundings = sum(segment.soundings for segment in first.segments)
    return SnapshotTrace(name, channels, soundings, 1 / first.rate_hz, first.fields, blocks)
