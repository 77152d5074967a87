"""The array as it is wired: where each element stands, its gain and the chains it feeds."""

from dataclasses import dataclass, replace

import numpy as np

from v2ihil.config.site import ArraySettings
from v2ihil.core.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from v2ihil.files.calibration import read_calibration
from v2ihil.geometry.responses import load_responses


@dataclass(frozen=True)
class Hardware:
    """Elements are in wiring order. With `positions[m] = row * columns + column`, element m sees
    `gains[m] exp(j (column psi + row psi_row))`."""

    positions: IntArray
    gains: ComplexArray
    chain_gains: ComplexArray
    feeds: BoolArray
    """Chains x elements: which elements each chain is connected to."""
    phase_bits: int
    rows: int = 1
    responses: ComplexArray | None = None
    """Rows x points x elements: a further, measured factor on what each element sees. The points
    span psi from -2 pi spacing to +2 pi spacing, both included, and the rows psi_row likewise."""
    spacings_wavelengths: tuple[float, float] = (0.5, 0.5)
    """Between columns, and between rows."""

    @classmethod
    def from_settings(
        cls,
        array: ArraySettings,
        gains: ComplexArray | None = None,
        responses: ComplexArray | None = None,
    ) -> "Hardware":
        """With `gains`, no file is read: it and `responses` stand in for what the files say."""
        count, chains = array.antennas, array.rf_chains
        positions = np.array(array.element_order or range(count), np.int32)
        if array.reversed:
            positions += array.columns - 1 - 2 * (positions % array.columns)
        if gains is None and array.responses:
            gains, responses = load_responses(array.responses, array, positions)
        elif gains is None and array.calibration:
            gains = read_calibration(array.calibration, count)
        elif gains is None:
            gains = np.ones(count, np.complex64)
        gains = np.array(gains, np.complex64)
        gains[list(array.dead_elements)] = 0
        feeds = np.ones((chains, count), bool)
        if array.connection == "sub":
            feeds = np.arange(count) // (count // chains) == np.arange(chains)[:, None]
        chain_gains = np.exp(1j * np.array(array.chain_phases_rad or [0.0] * chains))
        chain_gains *= 10 ** (np.array(array.chain_gains_db or 0.0) / 20)
        chain_gains = chain_gains.astype(np.complex64)
        spacings = array.spacing_wavelengths, array.row_spacing_wavelengths
        return cls(
            positions, gains, chain_gains, feeds, array.phase_bits, array.rows, responses, spacings
        )

    def towards(self, cosines: FloatArray) -> "Hardware":
        """With the response to one direction, (r . along, r . up), as its gains."""
        if self.responses is None:
            return self
        along, up = (
            np.maximum(1 - np.abs((cosine + 1) / 2 * (size - 1) - np.arange(size)), 0)
            for cosine, size in zip(cosines, self.responses.shape[1::-1], strict=True)
        )
        gains = self.gains * (up @ (along @ self.responses))
        return replace(self, gains=gains.astype(np.complex64), responses=None)

    def analog_weights(self, codes: IntArray) -> ComplexArray:
        """Unit-norm weights of each chain, from phase codes of shape (..., chains, elements)."""
        levels = 1 << self.phase_bits
        phasors = np.exp(2j * np.pi * np.arange(levels) / levels).astype(np.complex64)
        scale = self.feeds / np.sqrt(self.feeds.sum(axis=1, keepdims=True))
        weights: ComplexArray = phasors.take(codes) * scale.astype(np.complex64)
        return weights
