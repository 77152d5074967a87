"""Writes a file whole or not at all."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from v2ihil.core.errors import InputError


def standard_stream(path: Path) -> int | None:
    """1 or 2, if this names the program's own output, which may be a file that is appended to."""
    for descriptor in (1, 2):
        with suppress(OSError):
            if os.path.samestat(path.stat(), os.fstat(descriptor)):
                return descriptor
    return 1 if str(path) == "-" else None


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` if the block ends well. A pipe is written directly."""
    temporary = None
    try:
        if descriptor := standard_stream(path):
            with os.fdopen(descriptor, "wb", closefd=False) as file:
                yield file
            return
        if path.exists() and not path.is_file():
            with path.open("wb") as file:
                yield file
            return
        target = Path(os.path.realpath(path))
        temporary = target.parent / f".{os.urandom(8).hex()}.part"
        with temporary.open("wb") as file:
            yield file
        temporary.replace(target)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written: {error.strerror}. Choose another place."
        ) from None
    finally:
        if temporary:
            with suppress(OSError):
                temporary.unlink()


def write_whole(path: Path, data: bytes) -> None:
    with replacing(path) as file:
        file.write(data)


def refuse_to_overwrite(out: Path, inputs: Iterable[Path | None]) -> None:
    """An output may replace an earlier one, but never an input or a recording."""
    try:
        exists = out.exists()
    except OSError as error:
        raise InputError(f"{out}: cannot be written: {error.strerror}. Rename it.") from None
    is_input = exists and any(path and path.exists() and out.samefile(path) for path in inputs)
    if is_input or (exists and out.suffix.lower().startswith(".sigmf")):
        raise InputError(f"{out}: is an input or a recording. Choose another name for the output.")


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
