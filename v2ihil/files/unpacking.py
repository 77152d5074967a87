"""Opens a file that may be compressed. What it is goes by its first bytes, and not by its name."""

import bz2
import gzip
import lzma
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from io import BufferedReader
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from v2ihil.core.errors import InputError

MAX_UNPACKED_LINES = 10_000_000
_ZIP_MARK = b"PK\3\4"
_BUFFER_BYTES = 1 << 16
_DAMAGE = (
    EOFError,
    NotImplementedError,
    OSError,
    OverflowError,
    RuntimeError,
    ValueError,
    lzma.LZMAError,
    struct.error,
    tarfile.TarError,
    zipfile.BadZipFile,
    zlib.error,
)


@contextmanager
def reading(name: object) -> Iterator[None]:
    """Turns whatever the system or a decompressor raises into an InputError."""
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"{name}: cannot be read: {error.strerror}. Check the path.") from None
        cause = str(error).partition("\n")[0].rstrip(":")[:80]
        raise InputError(f"{name}: is damaged or cut short ({cause}). Copy it again.") from None


def is_litter(name: str) -> bool:
    """macOS adds a ._ twin of each file to an archive."""
    return PurePosixPath(name).name.startswith(("._", ".DS_Store"))


def is_workbook(path: Path) -> bool:
    with reading(path):
        if not path.is_file():
            return False
        with path.open("rb") as file:
            if file.read(4) != _ZIP_MARK:
                return False
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()


@contextmanager
def _only_member(path: Path) -> Iterator[Any]:
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name[-1:] != "/" and not is_litter(name)]
        if "[Content_Types].xml" in names or "mimetype" in names:
            raise InputError(f"{path}: this is not text. Save a table as .xlsx or CSV.")
        if len(names) != 1:
            raise InputError(f"{path}: holds {len(names)} files. Unpack it, and name one.")
        with archive.open(names[0]) as file:
            yield file


class _Codec(NamedTuple):
    mark: bytes
    open: Callable[[Path], Any]
    max_bytes: int
    """Unpacked. Each is what that method unpacks in about half a second."""


_CODECS = (
    _Codec(b"\x1f\x8b", gzip.open, 128 << 20),
    _Codec(_ZIP_MARK, _only_member, 128 << 20),
    _Codec(b"\xfd7zXZ\0", lzma.open, 32 << 20),
    *(_Codec(b"BZh%d1AY&SY" % level, bz2.open, 8 << 20) for level in range(1, 10)),
)
_OTHER_FORMATS = {
    b"\x28\xb5\x2f\xfd": "Zstandard. Unpack it",
    b"7z\xbc\xaf": "a 7-Zip archive. Unpack it",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save it as .xlsx or CSV",
    b"PAR1": "Parquet. Save it as CSV",
}


@lru_cache(maxsize=16)
def _check_size(path: Path, codec: _Codec, _version: tuple[int, ...]) -> None:
    """Unpacking is far quicker than parsing, so a file past a limit is found out first."""
    size = lines = 0
    with codec.open(path) as file:
        while chunk := file.read(1 << 20):
            size, lines = size + len(chunk), lines + (chunk.count(b"\n") or chunk.count(b"\r"))
            if size > codec.max_bytes or lines > MAX_UNPACKED_LINES:
                raise InputError(
                    f"{path}: unpacks past the limit of {codec.max_bytes >> 20} MiB or "
                    f"{MAX_UNPACKED_LINES:,} lines. Unpack it, or use a shorter file."
                )


@contextmanager
def open_unpacked(path: Path) -> Iterator[BufferedReader]:
    with ExitStack() as stack:
        with reading(path):
            file = stack.enter_context(path.open("rb", _BUFFER_BYTES))
            assert isinstance(file, BufferedReader)
            head = file.peek(10)
            for mark, problem in _OTHER_FORMATS.items():
                if head.startswith(mark):
                    raise InputError(f"{path}: is {problem}.")
            if codec := next((each for each in _CODECS if head.startswith(each.mark)), None):
                if not file.seekable():
                    raise InputError(f"{path}: is a pipe of compressed data. Unpack it on the way.")
                status = path.stat()
                _check_size(path, codec, (status.st_ino, status.st_size, status.st_mtime_ns))
                file = BufferedReader(stack.enter_context(codec.open(path)), _BUFFER_BYTES)
        yield file
