"""Writes a file whole or not at all, and never over an input or a recording."""

import errno
import os
import shutil
import stat
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

from v2ihil.core.errors import InputError

_KEPT_SUFFIXES = (".sigmf", ".key_secret")
_MOST_LINKS = 40


def standard_stream(path: Path) -> int | None:
    """1 or 2, if this names the program's own output, which may be a file that is appended to."""
    for descriptor in (1, 2):
        with suppress(OSError):
            if os.path.samestat(path.stat(), os.fstat(descriptor)):
                return descriptor
    return 1 if str(path) == "-" else None


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written: {error.strerror}. Choose another place."
        ) from None


def _copy_permissions(source: Path, path: Path) -> None:
    """The owner, group, mode and access list. Only root can give a file away, and rights that were
    meant for one group are not handed to another."""
    old = source.stat()
    for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
        with suppress(OSError):
            os.chown(path, owner, group)
    shutil.copystat(source, path)
    if path.stat().st_gid != old.st_gid:
        path.chmod(stat.S_IMODE(old.st_mode) & ~stat.S_IRWXG)
    os.utime(path)


@contextmanager
def swapping_in(path: Path) -> Iterator[BinaryIO]:
    """A new file that takes the place and the permissions of `path` if the block ends well.

    A symbolic link stays, and its target is replaced. Other hard links keep the old contents.
    """
    target = Path(os.path.realpath(path))
    temporary, exists = target.parent / f".{os.urandom(8).hex()}.part", target.exists()
    if exists and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    try:
        # Nobody else may open it before it has the permissions of the file that it replaces.
        with open(
            temporary, "xb", opener=partial(os.open, mode=0o600 if exists else 0o666)
        ) as file:
            yield file
        if exists and target.exists():
            _copy_permissions(target, temporary)
        temporary.replace(target)
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """An output, which appears whole or not at all. A pipe is written directly."""
    refuse_to_overwrite(path, ())
    with _writing(path):
        if descriptor := standard_stream(path):
            with os.fdopen(descriptor, "wb", closefd=False) as file:
                yield file
        elif path.exists() and not path.is_file():
            with path.open("wb") as file:
                yield file
        else:
            with swapping_in(path) as file:
                yield file


def write_whole(path: Path, data: bytes) -> None:
    with replacing(path) as file:
        file.write(data)


def _names_of(path: Path) -> Iterator[Path]:
    """Its own, and each that its symbolic links lead to."""
    for _ in range(_MOST_LINKS):
        yield path
        if not path.is_symlink():
            return
        path = path.parent / path.readlink()
    raise OSError(errno.ELOOP, os.strerror(errno.ELOOP))


def refuse_to_overwrite(out: Path, inputs: Iterable[Path | None]) -> None:
    """An output may replace an earlier one, but under no name an input, a recording or a key."""
    with _writing(out):
        is_kept = any(name.suffix.lower().startswith(_KEPT_SUFFIXES) for name in _names_of(out))
        exists = out.exists()
    if is_kept or (
        exists and any(path and path.exists() and out.samefile(path) for path in inputs)
    ):
        raise InputError(
            f"{out}: is an input or a recording or key, or a link to one. Choose another name for "
            "the output."
        )


def output_format(out: Path, suffixes: Sequence[str]) -> str:
    """Which of `suffixes` the name ends in. A name with none, or a pipe, gets the first."""
    name = out.name.lower()
    for suffix in sorted(suffixes, key=len, reverse=True):
        if name.endswith(suffix):
            return suffix
    if not out.suffix or standard_stream(out) or (os.path.lexists(out) and out.is_fifo()):
        return suffixes[0]
    raise InputError(
        f"{out}: {out.suffix[:20]} is not a format that this command writes. End the name in "
        f"{', '.join(suffixes[:-1])} or {suffixes[-1]}."
    )
