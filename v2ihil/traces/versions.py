"""Turns the rows of earlier formats of recording into today's.

What a format did not store becomes NaN, or no lane and no warning. A row's checksum changes by just
as much as the row does, so one that was altered on disk still fails it.
"""

from typing import Any

import numpy as np

from v2ihil.core.arrays import BoolArray, Records
from v2ihil.core.records import DECISION
from v2ihil.traces.layout import DECISION_OFFSET, checksums, row_dtype, words_of

VERSION_1_CHANNELS = 19
"""Version 1 keeps whole rows in the dataset, which has this many channels besides the samples."""

_FIELDS = {name: field[:2] for name, field in (DECISION.fields or dict[str, Any]()).items()}
"""The type and offset of each."""
_VERSION_1_DECISION_BYTES = 88
_SINCE_VERSION = {"speed_std_mps": 3, "clock_restarted": 4, "silent_unit": 4}
"""The fields that took the place of reserved bytes."""
_TAIL_WORDS = 6
"""Of a row, after its decision."""
_NAN_BITS = 0x7FC00000


def is_stored(name: str, version: int) -> bool:
    if name in _SINCE_VERSION:
        return version >= _SINCE_VERSION[name]
    return version >= 2 or _FIELDS[name][1] < _VERSION_1_DECISION_BYTES


def stored_bytes(version: int) -> BoolArray:
    """Which bytes of a decision belong to the fields that this version stores."""
    is_kept = np.zeros(DECISION.itemsize, bool)
    for name, (kind, offset) in _FIELDS.items():
        is_kept[offset : offset + kind.itemsize] = is_stored(name, version)
    return is_kept


def from_version_1(data: bytes, width: int) -> Records:
    """Whole rows only."""
    row_words = 2 * (width + VERSION_1_CHANNELS)
    stored = np.frombuffer(data, "<u4", len(data) // (4 * row_words) * row_words)
    stored = stored.reshape(-1, row_words)
    rows = np.zeros(len(stored), row_dtype(width))
    words = words_of(rows)
    words[:, : row_words - _TAIL_WORDS] = stored[:, :-_TAIL_WORDS]
    words[:, -_TAIL_WORDS:] = stored[:, -_TAIL_WORDS:]
    for name, (kind, _) in _FIELDS.items():
        if kind.kind == "f" and not is_stored(name, 1):
            rows["decision"][name] = np.nan
    rows["decision"]["lane"] = -1
    rows["checksum"] += checksums(words) - checksums(stored)
    return rows


def from_version_2(rows: Records) -> Records:
    """In place. Version 2 has zeros where `speed_std_mps` now is. The checksum is linear in the
    row's words, so the same amount is added to that of every row."""
    samples_bytes, words = rows.dtype["samples"].itemsize, words_of(rows)
    column = (samples_bytes + DECISION_OFFSET + _FIELDS["speed_std_mps"][1]) // 4
    change = np.zeros((1, words.shape[1]), "<u4")
    change[0, column] = _NAN_BITS
    words[:, column] ^= _NAN_BITS
    rows["checksum"] += checksums(change) - checksums(0 * change)
    return rows
