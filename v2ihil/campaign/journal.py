"""Keeps finished batches, so that an interrupted campaign resumes."""

import hashlib
import logging
import os
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from v2ihil.beams.cache import cache_folder
from v2ihil.campaign.batch import Equipment
from v2ihil.campaign.measure import ALL_METRICS, SUMS
from v2ihil.campaign.plan import Campaign
from v2ihil.core.arrays import FloatArray

_PACKAGE = Path(__file__).parent.parent
_DECIDING = (
    *("beams/*", "campaign/*", "config/*", "core/*", "engine/*", "geometry/*", "sim/*"),
    "scoring",
)
_RECORD = np.dtype([("batch", "<u4"), ("sums", "<f8", (len(ALL_METRICS), SUMS))])

_log = logging.getLogger(__name__)


@cache
def code_digest(suffix: str = ".py") -> str:
    """Of the package's files that decide a result."""
    digest = hashlib.sha256()
    for pattern in _DECIDING:
        for path in sorted(_PACKAGE.glob(pattern + suffix)):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def _fingerprint(campaign: Campaign, equipment: list[Equipment]) -> str:
    kernel = os.environ.get("V2IHIL_KERNEL")
    build = (code_digest(), code_digest(".so"), np.__version__, kernel)
    digest = hashlib.sha256(
        repr((build, campaign.seed, campaign.drives, campaign.settle_s)).encode()
    )
    for point, each in zip(campaign.points, equipment, strict=True):
        digest.update((point.config.model_dump_json() + each.digest()).encode())
    return digest.hexdigest()[:32]


def _line(record: bytes) -> bytes:
    return b"%08x %s" % (zlib.crc32(record), record.hex().encode())


class Journal:
    """One line a batch, with a checksum, in a file named for all that decides the results.

    The name covers the code, and so this format. A line that is torn or damaged is passed over,
    and its batch runs again. A journal that cannot be written only costs the resumption.
    """

    def __init__(self, campaign: Campaign, equipment: list[Equipment]) -> None:
        try:
            folder = cache_folder()
        except RuntimeError:
            folder = Path()
        self._path = folder / f"campaign-{_fingerprint(campaign, equipment)}.journal"
        self._has_failed = False

    def read(self) -> dict[int, FloatArray]:
        """The sums of each finished batch, by its place in the campaign."""
        finished = {}
        with suppress(OSError), self._path.open("rb") as file:
            for line in file:
                with suppress(ValueError):
                    record = bytes.fromhex(line[9:].decode())
                    if len(record) == _RECORD.itemsize and _line(record) == line.strip():
                        ((batch, sums),) = np.frombuffer(record, _RECORD)
                        finished[int(batch)] = sums
        return finished

    def add(self, batch: int, sums: FloatArray) -> None:
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("ab") as file:  # the newline comes first, to end a torn line
                file.write(b"\n" + _line(np.array((batch, sums), _RECORD).tobytes()))
        except OSError as error:
            if not self._has_failed:
                _log.warning("%s: %s, so this run cannot resume.", self._path, error.strerror)
            self._has_failed = True

    def remove(self) -> None:
        with suppress(OSError):
            self._path.unlink()
