"""Writes a file whole or not at all."""

import os
from contextlib import suppress
from pathlib import Path

from v2ihil.errors import InputError


def write_whole(path: Path, data: bytes) -> None:
    temporary = path.parent / f".{os.urandom(8).hex()}.part"
    try:
        temporary.write_bytes(data)
        temporary.replace(path)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written: {error.strerror}. Choose another place."
        ) from None
    finally:
        with suppress(OSError):
            temporary.unlink()
