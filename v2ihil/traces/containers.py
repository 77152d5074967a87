"""The files of a recording, in a folder or in an archive. An archive is read in place: the names
of its members are only ever keys, so nothing is written anywhere."""

import io
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO

from v2ihil.core.errors import InputError
from v2ihil.files.unpacking import is_litter, reading

MAX_MEMBERS = 10_000
MAX_UNPACKED_BYTES = 1 << 34


@dataclass(frozen=True)
class Member:
    name: str
    """For messages."""
    size: int
    open: Callable[[], AbstractContextManager[IO[bytes]]]


Finder = Callable[[PurePosixPath], Member | None]


def plain_file(path: Path) -> Member | None:
    with reading(path):
        if not path.is_file():
            return None
        return Member(str(path), path.stat().st_size, lambda: path.open("rb"))


def existing(path: Path) -> Member:
    member = plain_file(path)
    if member is None:
        raise InputError(f"{path}: there is no such recording. Check the path.")
    return member


def read_exactly(file: IO[bytes], offset: int, size: int, name: str) -> bytes:
    with reading(name):
        file.seek(offset)
        data = file.read(size)
    if len(data) != size:
        raise InputError(f"{name}: is cut short at byte {offset + len(data):,}. Copy it again.")
    return data


@contextmanager
def _open_in_tar(path: Path, entry: tarfile.TarInfo) -> Iterator[IO[bytes]]:
    """Each member has its own handle, as a compressed stream seeks backwards by starting over."""
    with tarfile.open(path) as archive:
        file = archive.extractfile(entry)
        if file is None:
            raise tarfile.ReadError("a member is not a file")
        yield file


@contextmanager
def _open_in_zip(path: Path | IO[bytes], entry: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(path) as archive, archive.open(entry) as file:
        yield file


def _entries(path: Path, data: bytes | None) -> Iterator[tuple[Member, bool]]:
    """Each entry, and whether it is an ordinary file: links and devices are never followed."""
    with path.open("rb") as file:
        zipped = file.read(4) == b"PK\3\4"
    if zipped or data:
        source = io.BytesIO(data) if data else path
        with zipfile.ZipFile(source) as zip_archive:
            for item in zip_archive.infolist():
                member = Member(item.filename, item.file_size, partial(_open_in_zip, source, item))
                yield member, not item.filename.endswith("/")
    elif not tarfile.is_tarfile(path):
        raise InputError(f"{path}: is not a tar or zip archive. Check that it is the right file.")
    else:
        with tarfile.open(path) as archive:
            for entry in archive:
                member = Member(entry.name, entry.size, partial(_open_in_tar, path, entry))
                yield member, entry.isreg() and not entry.issparse()


def list_archive(path: Path, data: bytes | None = None) -> dict[PurePosixPath, Member]:
    """`data` is a zip archive that stands in for the file."""
    members = {}
    with reading(path):
        room = max(MAX_UNPACKED_BYTES, path.stat().st_size)
        for count, (member, ordinary) in enumerate(_entries(path, data), 1):
            room -= abs(member.size)
            if count > MAX_MEMBERS or room < 0:
                raise InputError(
                    f"{path}: is over the limit of {MAX_MEMBERS:,} members or "
                    f"{MAX_UNPACKED_BYTES >> 30} GiB unpacked. Unpack the recording and name it."
                )
            key = PurePosixPath(member.name)
            if ordinary and not is_litter(key.name):
                name = f"{path}, member {member.name[-120:]!r}"
                members[key] = Member(name, member.size, member.open)
    return members
