"""Reads SigMF snapshots: a pair of files, a collection, or an archive of either.

The sigmf package writes our metadata but does not read samples here: it loads a compressed archive
whole, and its reads do not skip the header bytes of later captures.
"""

import hashlib
import logging
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np

from v2ihil.core.arrays import ComplexArray, IntArray
from v2ihil.core.errors import InputError
from v2ihil.files.unpacking import reading
from v2ihil.traces import spatial
from v2ihil.traces.captures import Segment, check_common_start, read_segments
from v2ihil.traces.containers import (
    Finder,
    Member,
    existing,
    list_archive,
    plain_file,
    read_exactly,
)
from v2ihil.traces.layout import DATA, META, RECORDS
from v2ihil.traces.metadata import (
    MAX_CHANNELS,
    Layout,
    check_extensions,
    read_document,
    read_layout,
    read_object,
    shown,
    whole,
)
from v2ihil.traces.snapshots import BLOCK_SAMPLES, Block, SnapshotTrace, from_pairs

COLLECTION = ".sigmf-collection"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_OTHER_FORMATS = (COLLECTION, ".sigmf", ".gz", ".xz", ".zip", ".npy", ".mat", ".csv")
_log = logging.getLogger(__name__)


def find_pair(path: str | PathLike[str]) -> tuple[Path, Path] | None:
    """The metadata and data files that NAME, or the name of any of its files, stands for.

    None where there is no such metadata file. The data file may be absent.
    """
    path = Path(path)
    if path.suffix.lower() in (META, DATA, RECORDS):
        path = path.with_suffix("")
    elif path.suffix.lower() in _OTHER_FORMATS and plain_file(path):
        return None
    for case in (str.lower, str.upper):
        if plain_file(meta := Path(f"{path}{case(META)}")):
            return meta, Path(f"{path}{case(DATA)}")
    return None


def read_metadata(meta: Path) -> dict[str, Any]:
    """The whole document: "global" is an object, "captures" and "annotations" are lists of them."""
    return read_document(existing(meta))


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

    def read(self, file: IO[bytes], segment: int, start: int, size: int) -> ComplexArray:
        component, channels = self.layout.component, self.layout.channels
        width, (offset, _, _, capture) = 2 * component.itemsize * channels, self.segments[segment]
        data = read_exactly(file, offset + start * width, size * width, self.data.name)
        samples = from_pairs(np.frombuffer(data, component)).reshape(size, channels)
        factor = spatial.alignment(capture, channels, self.name)
        with np.errstate(over="ignore", invalid="ignore"):
            return samples if factor is None else samples * factor


def _check_hash(member: Member, expected: object, source: str) -> None:
    if expected is None or expected == "":
        return
    with reading(member.name), member.open() as file:
        digest = hashlib.file_digest(file, "sha512")  # type: ignore[call-overload]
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
    suffix = DATA.upper() if path.suffix.isupper() else DATA
    dataset = fields.get("core:dataset", path.name[: -len(META)] + suffix)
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
    segments = [each for each in segments if not each.capture.get("spatial:calibration")]
    if not segments:
        raise InputError(f"{meta.name}: all its captures are spatial:calibration. Give a drive.")
    _check_hash(data, fields.get("core:sha512"), meta.name)
    return _Recording(
        meta.name, fields, layout, rate_hz, segments, data, (document["captures"] or [{}])[0]
    )


def _read_collection(
    member: Member, path: PurePosixPath, find: Finder, period_s: float
) -> tuple[list[_Recording], dict[str, Any]]:
    collection = read_object(member, "collection")["collection"]
    check_extensions(collection, member.name)
    streams = collection.get("core:streams")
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
        file = name.replace("\\", "/").rpartition("/")[2].removesuffix(META) + META
        inside = PurePosixPath(name.removesuffix(META) + META)
        choices = [path.parent / file, path.parent / file.removesuffix(META) / file]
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
    return list(recordings.values()), collection


def _read_archive(path: Path, period_s: float) -> tuple[list[_Recording], dict[str, Any]]:
    members = list_archive(path)
    collections = [key for key in members if key.name.endswith(COLLECTION)]
    found = collections or [key for key in members if key.name.endswith(META)]
    if not found:
        raise InputError(f"{path}: holds no {META} file. Check that it is whole, and SigMF.")
    if len(found) > 1:
        raise InputError(
            f"{path}: holds {len(found)} recordings, and no single collection that orders them. "
            "Unpack it and name one."
        )
    if collections:
        return _read_collection(members[found[0]], found[0], members.get, period_s)
    return [_read_recording(found[0], members.get, period_s)], {}


def open_sigmf(path: Path, period_s: float) -> SnapshotTrace:
    name, key = path.name.lower(), PurePosixPath(path)
    if name.endswith(META):
        return _join(str(path), [_read_recording(key, _on_disk, period_s)], {})
    if name.endswith(COLLECTION):
        return _join(str(path), *_read_collection(existing(path), key, _on_disk, period_s))
    return _join(str(path), *_read_archive(path, period_s))


def _places(
    name: str, recordings: list[_Recording], collection: dict[str, Any]
) -> tuple[IntArray, dict[str, float]]:
    """The channel at each place of the array, and the keys of [array] that `spatial` gives."""
    indices, points = list[int](), []
    for each in recordings:
        first = whole(each.fields, "spatial:channel_index", len(indices), each.name)
        own = list(range(first, first + each.layout.channels))
        stated = each.first_capture.get(spatial.GEOMETRY, collection.get(spatial.GEOMETRY))
        known = spatial.read_points(stated, each.name)
        if known is not None and len(known) != len(own) and len(known) <= own[-1]:
            raise InputError(f"{each.name}: {spatial.GEOMETRY} has no point {own[-1]}. Add it.")
        if known is not None:
            points += list(known if len(known) == len(own) else known[own])
        indices += own
    if len(set(indices)) < len(indices):
        raise InputError(f"{name}: two channels have one spatial:channel_index. Number them apart.")
    if len(points) == len(indices) > 1:
        frequency_hz = recordings[0].first_capture.get("core:frequency")
        return spatial.grid_of(np.array(points), frequency_hz, name)
    if max(indices) - min(indices) >= len(indices):
        raise InputError(f"{name}: its spatial:channel_index has gaps. List every element.")
    return np.argsort(np.array(indices, float)), {}


def _join(name: str, recordings: list[_Recording], collection: dict[str, Any]) -> SnapshotTrace:
    """Sets recordings of the same instants side by side, as channels."""
    first = recordings[0]
    timing = [segment[1:3] for segment in first.segments]
    for other in recordings[1:]:
        if other.rate_hz != first.rate_hz or [each[1:3] for each in other.segments] != timing:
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
    order, geometry = _places(name, recordings, collection)
    is_in_order = (order == np.arange(channels)).all()

    def blocks() -> Iterator[Block]:
        step = BLOCK_SAMPLES // channels
        with reading(name), ExitStack() as stack:
            files = [stack.enter_context(recording.data.open()) for recording in recordings]
            for index, (_, count, position, _) in enumerate(first.segments):
                for start in range(0, count, step):
                    size = min(step, count - start)
                    pairs = zip(recordings, files, strict=True)
                    parts = [each.read(file, index, start, size) for each, file in pairs]
                    samples = np.hstack(parts) if len(parts) > 1 else parts[0]
                    time_s = (position + np.arange(start, start + size)) / first.rate_hz
                    yield Block(time_s, samples if is_in_order else samples.take(order, axis=1))

    soundings = sum(segment.soundings for segment in first.segments)
    return SnapshotTrace(
        name, channels, soundings, 1 / first.rate_hz, first.fields, blocks, geometry
    )
