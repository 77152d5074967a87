"""The map between element weights and the far field on an even grid of psi and psi_row."""

import math

import numpy as np

from v2ihil.core.arrays import ComplexArray, FloatArray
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
        self._row, self._column = np.divmod(hardware.positions, self.columns)
        signs = 1 - 2 * ((self._row + self._column) % 2)
        self._at_minus_pi = (hardware.gains * signs / np.sqrt(self.antennas)).astype(np.complex64)

    @property
    def psi_rad(self) -> FloatArray:
        return np.linspace(-np.pi, np.pi, self.points, endpoint=False)

    def field(self, weights: ComplexArray) -> ComplexArray:
        """h^H c / sqrt(M) in each cell."""
        in_space = np.zeros((len(weights), self.rows, self.points), np.complex64)
        in_space[:, self._row, self._column] = weights * self._at_minus_pi.conj()
        field = np.fft.fft(in_space)
        if self.rows > 1:
            field = np.fft.fft(field, self.row_points, axis=1)
        return field.reshape(len(weights), self.cells)

    def adjoint(self, field: ComplexArray) -> ComplexArray:
        """The sum over the cells of h field / sqrt(M)."""
        field = field.reshape(len(field), self.row_points, self.points)
        if self.rows > 1:
            field = np.fft.ifft(field, axis=1, norm="forward")[:, : self.rows]
        in_space = np.fft.ifft(field, norm="forward")
        weights: ComplexArray = in_space[:, self._row, self._column] * self._at_minus_pi
        return weights

    def gains(self, weights: ComplexArray) -> FloatArray:
        """Beams x cells."""
        gains = np.empty((len(weights), self.cells), np.float32)
        block = max(1, _BLOCK_CELLS // self.cells)
        for at in range(0, len(weights), block):
            field = self.field(weights[at : at + block])
            gains[at : at + block] = field.real**2 + field.imag**2
        return gains

    def phased(self, phases_rad: FloatArray) -> ComplexArray:
        """Unit-norm weights that put these phases, given in order of position, on the air."""
        hardware = self.hardware
        return unit_rows(hardware.gains * np.exp(1j * phases_rad[:, hardware.positions]))

    def histogram(self, psi_rad: FloatArray, mass: FloatArray) -> FloatArray:
        """Shares each mass between the two points beside its direction, which wraps."""
        place = (psi_rad + np.pi) * (self.points / (2 * np.pi))
        below = np.floor(place).astype(np.intp)
        upper = (place - below) * mass
        shares = np.bincount(below % self.points, mass - upper, self.points)
        return np.asarray(
            shares + np.bincount((below + 1) % self.points, upper, self.points), float
        )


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
