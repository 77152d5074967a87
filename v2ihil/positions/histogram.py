"""Quantiles of any number of values, in fixed memory."""

import numpy as np

from v2ihil.core.arrays import FloatArray, IntArray


def cell_of(values: FloatArray, low: float, high: float, cells: int) -> IntArray:
    """Values beyond the range go to its ends."""
    return np.asarray(np.clip((values - low) / (high - low) * cells, 0, cells - 1), np.intp)


class Histogram:
    def __init__(self, low: float, high: float, cells: int) -> None:
        self.edges = np.linspace(low, high, cells + 1)
        self.counts = np.zeros(cells, int)
        self.least, self.most = np.inf, -np.inf

    def __bool__(self) -> bool:
        return bool(self.least <= self.most)

    def add(self, values: FloatArray) -> None:
        values = values[np.isfinite(values)].astype(float)
        np.add.at(self.counts, cell_of(values, self.edges[0], self.edges[-1], len(self.counts)), 1)
        self.least, self.most = values.min(initial=self.least), values.max(initial=self.most)

    def quantile(self, share: float) -> float:
        cell = np.searchsorted(self.counts.cumsum(), share * self.counts.sum())
        return float(np.clip(self.edges[cell : cell + 2].mean(), self.least, self.most))
