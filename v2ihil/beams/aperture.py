"""The map between element weights and the far field on an even grid of psi and psi_row."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from v2ihil.core.arrays import ComplexArray, FloatArray, IntArray
from v2ihil.geometry.hardware import Hardware

POINTS_PER_ELEMENT = 8
MAX_PLANAR_CELLS = 1 << 14
"""A large planar array has fewer points for each element: 4 along each side at 32 x 32."""
_BLOCK_CELLS = 1 << 20


def points_per_element(hardware: Hardware) -> int:
    if hardware.rows == 1:
        return POINTS_PER_ELEMENT
    return min(POINTS_PER_ELEMENT, math.isqrt(MAX_PLANAR_CELLS // len(hardware.positions)))


def pattern_rows(hardware: Hardware) -> int:
    """The values of psi_row at which `Codebook.gains` tabulates the beams."""
    return 1 if hardware.rows == 1 else points_per_element(hardware) * hardware.rows


def _corners(places: FloatArray) -> Iterator[tuple[IntArray, IntArray, FloatArray]]:
    """The column, the row and the bilinear share of the four grid points around each place."""
    below = np.floor(places).astype(np.intp)
    shares = (1 - (places - below), places - below)
    for right, up in ((0, 0), (1, 0), (0, 1), (1, 1)):
        yield below[0] + right, below[1] + up, shares[right][0] * shares[up][1]


class Aperture:
    """Cell r points + k is psi = -pi + 2 pi k / points and psi_row = -pi + 2 pi r / row_points.

    A line array has one row of cells. Weights are rows, in wiring order.
    """

    def __init__(self, hardware: Hardware, density: int | None = None) -> None:
        density = density or points_per_element(hardware)
        self.hardware, self.antennas = hardware, len(hardware.positions)
        self.rows, self.columns = hardware.rows, self.antennas // hardware.rows
        self.points = density * self.columns
        self.row_points = 1 if self.rows == 1 else density * self.rows
        self.cells = self.points * self.row_points
        self.row, self.column = np.divmod(hardware.positions, self.columns)
        signs = 1 - 2 * ((self.row + self.column) % 2)
        self._at_minus_pi = (hardware.gains * signs / np.sqrt(self.antennas)).astype(np.complex64)
        axes = (
            np.linspace(-np.pi, np.pi, n, endpoint=False) for n in (self.points, self.row_points)
        )
        self.directions: FloatArray = np.reshape(np.meshgrid(*axes), (2, self.cells))
        """psi and psi_row of each cell."""

    def steering(self, directions: FloatArray) -> ComplexArray:
        """Directions x elements: h, for psi and psi_row on the first axis."""
        phases_rad = np.outer(directions[0], self.column) + np.outer(directions[1], self.row)
        ideal: ComplexArray = self.hardware.gains * np.exp(1j * phases_rad)
        if (table := self.hardware.responses) is None:
            return ideal
        end_fire_rad = 2 * np.pi * np.array(self.hardware.spacings_wavelengths)[:, None]
        last = np.array(table.shape[1::-1])[:, None] - 1
        places = np.clip(directions / end_fire_rad + 1, 0, 2) / 2 * last
        factors = (
            table[np.minimum(row, last[1]), np.minimum(column, last[0])] * share[:, None]
            for column, row, share in _corners(places)
        )
        return ideal * sum(factors)

    @cached_property
    def _measured(self) -> ComplexArray:
        """h / sqrt(M) in each cell. Measured elements differ by direction, so no FFT applies."""
        matrix = np.empty((self.cells, self.antennas), np.complex64)
        for cells in np.array_split(np.arange(self.cells), 1 + matrix.size // _BLOCK_CELLS * 8):
            matrix[cells] = self.steering(self.directions[:, cells]) / np.sqrt(self.antennas)
        return matrix

    def field(self, weights: ComplexArray) -> ComplexArray:
        """h^H c / sqrt(M) in each cell."""
        if self.hardware.responses is not None:
            return np.asarray((weights.conj() @ self._measured.T).conj())
        in_space = np.zeros((len(weights), self.rows, self.points), np.complex64)
        in_space[:, self.row, self.column] = weights * self._at_minus_pi.conj()
        field = np.fft.fft(in_space)
        if self.rows > 1:
            field = np.fft.fft(field, self.row_points, axis=1)
        return field.reshape(len(weights), self.cells)

    def adjoint(self, field: ComplexArray) -> ComplexArray:
        """The sum over the cells of h field / sqrt(M)."""
        if self.hardware.responses is not None:
            return np.asarray(field @ self._measured)
        field = field.reshape(len(field), self.row_points, self.points)
        if self.rows > 1:
            field = np.fft.ifft(field, axis=1, norm="forward")[:, : self.rows]
        in_space = np.fft.ifft(field, norm="forward")
        weights: ComplexArray = in_space[:, self.row, self.column] * self._at_minus_pi
        return weights

    def gains(self, weights: ComplexArray) -> FloatArray:
        """Beams x cells."""
        gains = np.empty((len(weights), self.cells), np.float32)
        block = max(1, _BLOCK_CELLS // self.cells)
        for at in range(0, len(weights), block):
            field = self.field(weights[at : at + block])
            gains[at : at + block] = field.real**2 + field.imag**2
        return gains

    def matched_gains(self) -> FloatArray:
        """|h|^2 / M in each cell: the most that any beam can have there."""
        is_measured = self.hardware.responses is not None
        channels = self._measured if is_measured else self._at_minus_pi
        return np.broadcast_to(np.vecdot(channels, channels).real, self.cells)

    def histograms(self, directions: FloatArray, mass: FloatArray, group: IntArray) -> FloatArray:
        """Groups x cells. Each mass is shared between the cells around it, and the grid wraps."""
        counts = np.array([[self.points], [self.row_points]])
        sums = np.zeros((group.max() + 1) * self.cells)
        for column, row, share in _corners((directions + np.pi) * (counts / (2 * np.pi))):
            cells = (group * self.row_points + row % self.row_points) * self.points
            sums += np.bincount(cells + column % self.points, share * mass, len(sums))
        return sums.reshape(-1, self.cells)


def unit_rows(weights: ComplexArray) -> ComplexArray:
    norms = np.linalg.norm(weights, axis=1, keepdims=True)
    unit: ComplexArray = (weights / np.maximum(norms, 1e-30)).astype(np.complex64)
    return unit


def realised_weights(
    hardware: Hardware, analog: ComplexArray, digital: ComplexArray
) -> ComplexArray:
    """c = sum f_n conj(g_n) v_n, as chain n puts out g_n f_n^H h and they combine as v^H y."""
    weights: ComplexArray = np.einsum("qnm,qn->qm", analog, digital * hardware.chain_gains.conj())
    return weights
