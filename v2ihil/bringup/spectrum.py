"""An array's output for plane waves from a grid of directions, by FFT."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from v2ihil.config.site import ArraySettings
from v2ihil.core.arrays import ComplexArray, FloatArray, IntArray


def places_of(array: ArraySettings, positions: IntArray) -> IntArray:
    """The column and the row of each position, on a new last axis."""
    return np.stack(np.divmod(positions, array.columns)[::-1], axis=-1)


@dataclass(frozen=True)
class Grid:
    """Its points go once round in psi and in psi_row."""

    shape: tuple[int, int]

    @classmethod
    def of(cls, array: ArraySettings, points_a_beam: int | None = None) -> Self:
        """By default, as coarse as a search may be."""
        factor = points_a_beam or (4 if array.rows == 1 else 3)
        return cls((factor * array.columns, factor * array.rows if array.rows > 1 else 1))

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def chunks(self, count: int) -> list[slice]:
        """Of `count` rows, such that the outputs of each fit in the processor's cache."""
        step = 1 + (1 << 17) // self.size
        return [slice(first, first + step) for first in range(0, count, step)]

    def psi_rad(self, points: IntArray | int) -> FloatArray:
        indices = np.stack(np.unravel_index(points, self.shape), axis=-1)
        return np.asarray(2 * np.pi * indices / self.shape)

    def outputs(self, weights: ComplexArray, places: IntArray) -> ComplexArray:
        """Rows x points: the sum of weights[row, m] exp(j places[m] . psi)."""
        from scipy.fft import ifftn  # unlike NumPy's, it stays in single precision

        spread = np.zeros((len(weights), *self.shape), np.complex64)
        spread[:, places[:, 0], places[:, 1]] = weights
        outputs = ifftn(spread, axes=(1, 2), norm="forward", overwrite_x=True)
        return np.asarray(outputs, np.complex64).reshape(len(weights), -1)
