"""The rows of a recording, and how its files share them. v2ihil.sigmf-ext.md gives every byte."""

from collections.abc import Sequence
from enum import IntEnum
from functools import cache
from typing import Any

import numpy as np

from v2ihil.core.arrays import BoolArray, Records
from v2ihil.core.records import (
    DECISION,
    FIRST_REFUSAL,
    MAX_SAMPLE,
    REPORT,
    SOUNDING,
)
from v2ihil.engine import Engine
from v2ihil.engine.setup import UnitSetup

EXTENSION = "v2ihil"
FORMAT_VERSION = 4
META, DATA, RECORDS = ".sigmf-meta", ".sigmf-data", ".sigmf-records"
DECISION_OFFSET = 40
"""In a record."""

UNANSWERED = 1
"""Flag of a sounding that was stale: it was tracked on, and no plan or decision went out."""
POLL = 64
"""Flag of a corridor's input that only asked for a plan. The dataset has no sample for it."""
NOT_FINITE = 128
"""Flag of a sounding that was refused for its samples. The dataset has -0.0 for each bad value."""

_CHECKSUM_FACTOR = 0x9E3779B97F4A7C15
_NEGATIVE_ZERO = 0x80000000
Words = np.ndarray[Any, np.dtype[np.uint32]]


class RowType(IntEnum):
    SOUNDING = 2
    REPORT = 3
    RELEASE = 5


def unit_width(unit: UnitSetup) -> int:
    """Samples in one sounding; for powers, the most."""
    array = unit.config.array
    widths = {"chains": array.rf_chains, "combined": 1, "snapshot": array.antennas}
    return widths.get(unit.config.sounding.kind, len(unit.patterns))


def sample_width(engine: Engine) -> int:
    """Every row has room for the samples of the widest unit."""
    return max(map(unit_width, engine.units))


def is_sounding(rows: Records) -> BoolArray:
    """Which rows have a sample in the dataset."""
    return np.asarray((rows["type"] == RowType.SOUNDING) & ~is_poll(rows))


def is_poll(rows: Records) -> BoolArray:
    return np.asarray(rows["flags"] & POLL > 0)


@cache
def row_dtype(width: int) -> np.dtype[np.void]:
    """`report` shares its bytes with `sounding` and its delay.

    `reserved` is the decision's padding,
    which the checksum covers and which NumPy would otherwise leave out of a copy."""
    fields: list[tuple[str, Any, int]] = [
        ("sounding", SOUNDING, 0),
        ("report", REPORT, 0),
        ("delay_std_s", "<f4", 28),
        ("delay_s", "<f8", 32),
        ("decision", DECISION, DECISION_OFFSET),
        ("reserved", ("u1", 2), 122),
        ("type", "u1", 168),
        ("flags", "u1", 169),
        ("count", "<u2", 170),
        ("latency_ns", "<u4", 172),
        ("sequence", "<u4", 176),
        ("lost", "<u4", 180),
        ("checksum", "<u8", 184),
    ]
    return np.dtype(
        {
            "names": ["samples", *(name for name, _, _ in fields)],
            "formats": [("<c8", (width,)), *(kind for _, kind, _ in fields)],
            "offsets": [0, *(8 * width + offset for _, _, offset in fields)],
        }
    )


def words_of(rows: Records) -> Words:
    return rows.view("<u4").reshape(len(rows), rows.itemsize // 4)


def checksums(words: Words) -> np.ndarray[Any, np.dtype[np.uint64]]:
    """From 1, sum <- sum * factor + word, modulo 2^64, over all but the checksum's two words."""
    words = words[:, :-2]
    powers = np.cumprod(np.full(words.shape[1], _CHECKSUM_FACTOR, np.uint64))
    weights = np.append(powers[-2::-1], np.uint64(1))
    return np.asarray(words @ weights + powers[-1])


def is_intact(rows: Records) -> BoolArray:
    return np.asarray(checksums(words_of(rows)) == rows["checksum"])


class Split:
    """How a row is shared between the dataset, which holds only a sounding's finite samples, and
    the records. The imaginary part of a power is its beam's label, so it goes with the records.

    `kinds` has the sounding kind of each unit.
    """

    def __init__(self, width: int, kinds: Sequence[str]) -> None:
        self.dtype, self._width, self._kinds = row_dtype(width), width, np.array(kinds)
        is_real, has_labels = set(kinds) == {"powers"}, "powers" in kinds
        self._is_mixed = has_labels and not is_real
        self.datatype = "rf32_le" if is_real else "cf32_le"
        self._values = slice(0, 2 * width, 2 if is_real else 1)
        self._labels = slice(1, 2 * width * has_labels, 2)
        self._entry_words = self.dtype.itemsize // 4 - 2 * width
        self.sample_bytes = (4 if is_real else 8) * width
        self.record_bytes = 4 * (self._entry_words + width * has_labels)
        self._scratch: dict[str, Words] = {}

    def _is_of(self, kind: str, rows: Records) -> BoolArray:
        return np.asarray((self._kinds == kind).take(rows["decision"]["unit"], mode="clip"))

    def _only_asks(self, rows: Records) -> BoolArray:
        """The engine does not look at the chains' samples under plan 0."""
        is_ignored = self._is_of("chains", rows) & (rows["decision"]["result"] < FIRST_REFUSAL)
        is_empty = ~words_of(rows)[:, : 2 * self._width].any(axis=1)
        is_unplanned = (rows["sounding"]["plan"] == 0) & (is_ignored | is_empty)
        only_asks = (rows["count"] == 0) | is_unplanned
        return np.asarray(only_asks & (rows["type"] == RowType.SOUNDING))

    def marked(self, rows: Records) -> Records:
        """The journal's rows with a corridor's polls flagged and emptied."""
        if len(self._kinds) == 1 or not (polls := self._only_asks(rows)).any():
            return rows
        rows = words_of(rows).copy().view(self.dtype)[:, 0]
        rows["samples"][polls] = 0
        rows["flags"][polls] |= POLL
        rows["checksum"] = checksums(words_of(rows))
        return rows

    def _joined(self, name: str, *columns: Words) -> Words:
        """Side by side, in memory that is kept: fresh pages cost more than the copy does."""
        shape = len(columns[0]), sum(each.shape[1] for each in columns)
        if name not in self._scratch or len(self._scratch[name]) < shape[0]:
            self._scratch[name] = np.empty(shape, "<u4")
        return np.concatenate(columns, axis=1, out=self._scratch[name][: shape[0]])

    def apart(self, rows: Records) -> tuple[memoryview, memoryview]:
        """The dataset's bytes and the records', which last until the next call."""
        words = words_of(rows)
        values = self._joined("values", words[:, self._values])
        with np.errstate(invalid="ignore"):
            is_bad = ~(np.abs(values.view("<f4")) <= MAX_SAMPLE)
        if is_bad.any():
            spoilt, words = is_bad.any(axis=1), words.copy()
            rows, values = words.view(self.dtype)[:, 0], words[:, self._values]
            values[spoilt[:, None] & (values == _NEGATIVE_ZERO)] = 0
            values.view("<f4")[is_bad] = np.nan
            rows["flags"][spoilt] |= NOT_FINITE
            rows["checksum"] = checksums(words_of(rows))
            values = np.where(is_bad, np.uint32(_NEGATIVE_ZERO), values)
        labels = words[:, self._labels]
        if self._is_mixed:
            is_powers, values = self._is_of("powers", rows), values.copy()
            labels = np.where(is_powers[:, None], labels, np.uint32(0))
            values[is_powers, self._labels] = 0
        records = self._joined("records", words[:, 2 * self._width :], labels)
        if not (sounded := is_sounding(rows)).all():
            values = values[sounded]
        return values.ravel().view("u1").data, records.ravel().view("u1").data

    def without_samples(self, records: bytes) -> Records:
        """The rows of these records, whole ones only."""
        count = len(records) // self.record_bytes
        stored = np.frombuffer(records, "<u4", count * self.record_bytes // 4)
        stored = stored.reshape(count, self.record_bytes // 4)
        rows = np.zeros(count, self.dtype)
        words_of(rows)[:, 2 * self._width :] = stored[:, : self._entry_words]
        words_of(rows)[:, self._labels] = stored[:, self._entry_words :]
        return rows

    def fill(self, rows: Records, samples: bytes) -> Records:
        """The rows with their samples, up to the first sounding that has none."""
        sounded = np.flatnonzero(is_sounding(rows))
        count = len(samples) // self.sample_bytes
        stored = np.frombuffer(samples, "<u4", count * self.sample_bytes // 4)
        values = words_of(rows)[:, self._values]
        # Where a record has a label the dataset has 0, so a change to either fails the checksum.
        values[sounded[:count]] ^= stored.reshape(count, self.sample_bytes // 4)
        if (spoilt := rows["flags"] & NOT_FINITE > 0).any():
            values.view("<f4")[spoilt[:, None] & (values == _NEGATIVE_ZERO)] = np.nan
        return rows if count == len(sounded) else rows[: sounded[count]]


def part_name(name: str, part: int) -> str:
    return f"{name}-{part:04d}" if part else name
