"""The rows of a recording. docs/recordings.md gives every byte."""

from enum import IntEnum
from functools import cache

import numpy as np

from v2ihil.core.arrays import BoolArray, Records
from v2ihil.core.records import DECISION, REPORT, SOUNDING
from v2ihil.engine import Engine

EXTENSION = "v2ihil"
FORMAT_VERSION = 1
UNANSWERED = 1
"""Flag of a sounding that was stale: it was tracked on, and no plan or decision went out."""

_CHECKSUM_FACTOR = 0x9E3779B97F4A7C15


class RowType(IntEnum):
    SOUNDING = 2
    REPORT = 3
    RELEASE = 5


def sample_width(engine: Engine) -> int:
    """Samples in one sounding; for powers, the most."""
    array = engine.config.array
    widths = {"chains": array.rf_chains, "combined": 1, "snapshot": array.antennas}
    return widths.get(engine.config.sounding.kind, len(engine.patterns))


@cache
def row_dtype(width: int) -> np.dtype[np.void]:
    """`sounding` and `report` share their bytes."""
    fields = [
        ("sounding", SOUNDING, 0),
        ("report", REPORT, 0),
        ("decision", DECISION, 40),
        ("type", "u1", 128),
        ("flags", "u1", 129),
        ("count", "<u2", 130),
        ("latency_ns", "<u4", 132),
        ("sequence", "<u4", 136),
        ("lost", "<u4", 140),
        ("checksum", "<u8", 144),
    ]
    return np.dtype(
        {
            "names": ["samples", *(name for name, _, _ in fields)],
            "formats": [("<c8", (width,)), *(kind for _, kind, _ in fields)],
            "offsets": [0, *(8 * width + offset for _, _, offset in fields)],
        }
    )


def is_intact(rows: Records) -> BoolArray:
    """Whether each row has its checksum: from 1, sum <- sum * factor + word, modulo 2^64."""
    words = rows.view("<u4").reshape(len(rows), -1)[:, :-2]
    powers = np.cumprod(np.full(words.shape[1], _CHECKSUM_FACTOR, np.uint64))
    weights = np.append(powers[-2::-1], np.uint64(1))
    return np.asarray(words @ weights + powers[-1] == rows["checksum"])


def part_name(name: str, part: int) -> str:
    return f"{name}-{part:04d}" if part else name
