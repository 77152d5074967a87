"""A trace of one vehicle: for each sounding, one complex sample of every element."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from v2ihil.core.arrays import ComplexArray, FloatArray

Block = tuple[FloatArray, ComplexArray]

BLOCK_SAMPLES = 1 << 18
"""Counted over all channels: 2 MiB."""


@dataclass(frozen=True)
class SnapshotTrace:
    name: str
    """The file, for messages."""
    channels: int
    soundings: int
    period_s: float
    metadata: dict[str, Any]
    """SigMF's global object. Empty for .npy and .mat."""
    _read: Callable[[], Iterator[Block]] = field(repr=False)

    def blocks(self) -> Iterator[Block]:
        """Times (float64, from 0) and samples (complex64, soundings x channels), from the start."""
        return self._read()
