"""Writes a file whole or not at all."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from v2ihil.errors import InputError


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` if the block ends well. A pipe is written directly."""
    is_special = path.exists() and not path.is_file()
    target = path if is_special else path.resolve()
    temporary = target if is_special else target.parent / f".{os.urandom(8).hex()}.part"
    try:
        with temporary.open("wb") as file:
            yield file
        if not is_special:
            temporary.replace(target)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written: {error.strerror}. Choose another place."
        ) from None
    finally:
        if not is_special:
            with suppress(OSError):
                temporary.unlink()


def write_whole(path: Path, data: bytes) -> None:
    with replacing(path) as file:
        file.write(data)


def refuse_to_overwrite(out: Path, inputs: Iterable[Path | None]) -> None:
    """An output may replace an earlier one, but never an input or a recording."""
    is_input = any(
        path and path.exists() and out.exists() and out.samefile(path) for path in inputs
    )
    if is_input or (out.exists() and out.suffix.startswith(".sigmf")):
        raise InputError(f"{out}: is an input or a recording. Choose another name for the output.")
