"""The map between element weights and the far field on an even grid of psi, by FFT."""

import numpy as np

from v2ihil.core.arrays import ComplexArray, FloatArray
from v2ihil.geometry.hardware import Hardware

POINTS_PER_ELEMENT = 8


class Aperture:
    """Point k is psi = -pi + 2 pi k / points. Weights are rows, in wiring order."""

    def __init__(self, hardware: Hardware, points_per_element: int = POINTS_PER_ELEMENT) -> None:
        self.hardware = hardware
        self.antennas = len(hardware.positions)
        self.points = points_per_element * self.antennas
        signs = 1 - 2 * (hardware.positions % 2)
        self._at_minus_pi = (hardware.gains * signs / np.sqrt(self.antennas)).astype(np.complex64)

    @property
    def psi_rad(self) -> FloatArray:
        return np.linspace(-np.pi, np.pi, self.points, endpoint=False)

    def field(self, weights: ComplexArray) -> ComplexArray:
        """h(psi)^H c / sqrt(M) at each point."""
        in_space = np.zeros((len(weights), self.points), np.complex64)
        in_space[:, self.hardware.positions] = weights * self._at_minus_pi.conj()
        return np.fft.fft(in_space)

    def adjoint(self, field: ComplexArray) -> ComplexArray:
        """The sum over the points of h(psi) field(psi) / sqrt(M)."""
        in_space = np.fft.ifft(field, norm="forward")
        weights: ComplexArray = in_space[:, self.hardware.positions] * self._at_minus_pi
        return weights

    def gains(self, weights: ComplexArray) -> FloatArray:
        field = self.field(weights)
        return field.real**2 + field.imag**2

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


def pattern_rows(hardware: Hardware) -> int:
    """The values of psi_row at which `Codebook.gains` tabulates the beams."""
    return 1
