"""A trace of one vehicle: for each sounding, one complex sample of every element."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from v2ihil.core.arrays import ComplexArray, FloatArray

BLOCK_SAMPLES = 1 << 18
"""Counted over all channels: 2 MiB."""


class PathDelays(NamedTuple):
    """Of channel estimates, in units of the inverse spacing of their subcarriers."""

    values: FloatArray
    """NaN where no path stands clear of the noise."""
    stds: FloatArray
    period: float
    """Values that lie this far apart are the same."""


class Block(NamedTuple):
    time_s: FloatArray
    samples: ComplexArray
    """Complex64, soundings x channels."""
    paths: PathDelays | None = None
    delay_s: FloatArray | None = None
    delay_std_s: FloatArray | None = None
    """Both as the file states them."""


class ArrayLayout(NamedTuple):
    """The user's word on what a file does not say of itself."""

    variable: str | None = None
    axes: str | None = None
    """As "time,elements,subcarriers"."""
    datatype: str | None = None
    """Of a raw file, by SigMF's name."""


@dataclass(frozen=True)
class SnapshotTrace:
    name: str
    """The file, for messages."""
    channels: int
    soundings: int
    period_s: float
    metadata: dict[str, Any]
    """SigMF's global object. Empty for other formats."""
    read: Callable[[], Iterator[Block]] = field(repr=False)
    geometry: dict[str, float] = field(default_factory=dict)
    """The keys of [array] that the file states. Its channels then come row by row."""

    def blocks(self) -> Iterator[tuple[FloatArray, ComplexArray]]:
        """Times (float64) and samples (complex64, soundings x channels), from the start."""
        return ((block.time_s, block.samples) for block in self.read())


def from_pairs(pairs: np.ndarray[Any, Any]) -> ComplexArray:
    """I and Q alternate along the last axis. Integers are scaled to [-1, 1), and unsigned ones
    have their zero at half scale."""
    half = 1 << (8 * pairs.itemsize - 1)
    if pairs.dtype.kind == "u":
        pairs = (pairs ^ half).view(f"i{pairs.itemsize}")
    with np.errstate(over="ignore", invalid="ignore"):
        values = pairs.astype(np.float32, order="C")
    if pairs.dtype.kind == "i":
        values *= 1 / half
    return values.view(np.complex64)
