"""Each chain's gain and noise, for a response of the elements that is known.

The model is that of response.py, y = alpha a + noise, fitted by expectation maximisation.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from v2ihil.core.arrays import BoolArray, ComplexArray, FloatArray

_ROUNDS, _SETTLED, _SURE = 40, 0.002, 12
_LEAST_NOISE = 1e-6
"""Of a chain's power, so that samples without noise can be fitted."""


@dataclass(frozen=True)
class Chains:
    """The arrays of two dimensions are chains x soundings, in units of each chain's noise."""

    gains: ComplexArray
    """For a source of unit power, so |gain|^2 is the chain's mean power of signal."""
    noises: FloatArray
    outputs: ComplexArray
    """a."""
    samples: ComplexArray

    @classmethod
    def fit(cls, outputs: ComplexArray, samples: ComplexArray) -> Self:
        outputs = outputs / np.sqrt(np.mean(np.abs(outputs) ** 2, axis=1, keepdims=True) + 1e-30)
        samples = samples.astype(complex)
        powers, lit = np.mean(np.abs(samples) ** 2, axis=1) + 1e-90, np.abs(outputs) ** 2
        matched = samples * outputs.conj()
        scaled = matched / np.sqrt(powers)[:, None]
        phases_rad = np.angle(np.linalg.eigh(scaled @ scaled.conj().T)[1][:, -1])
        gains, noises = np.sqrt(powers / 2) * np.exp(1j * phases_rad), powers / 2
        for _ in range(_ROUNDS):
            alpha_variance = 1 / (1 + (np.abs(gains) ** 2 / noises) @ lit)
            alpha = (gains.conj() / noises) @ matched * alpha_variance
            second = np.abs(alpha) ** 2 + alpha_variance
            moments = matched @ alpha.conj()
            gains = moments / (lit @ second + 1e-30)
            left = powers - (gains * moments.conj()).real / len(alpha)
            before, noises = noises, np.maximum(left, _LEAST_NOISE * powers)
            gains *= np.sqrt(second.mean())
            if np.abs(noises / before - 1).max() < _SETTLED:
                break
        stds = np.sqrt(noises)[:, None]
        return cls(gains, noises, outputs * gains[:, None] / stds, samples / stds)

    @property
    def alpha_variance(self) -> FloatArray:
        """The variance of alpha, given each sounding. C^-1 is I - alpha_variance a a^H."""
        return np.asarray(1 / (1 + np.sum(np.abs(self.outputs) ** 2, axis=0)))

    @property
    def residues(self) -> ComplexArray:
        """C^-1 y: the samples less their most likely signal."""
        alpha = np.vecdot(self.outputs.T, self.samples.T) * self.alpha_variance
        return np.asarray(self.samples - alpha * self.outputs)

    @property
    def cost(self) -> float:
        """The negative log-likelihood."""
        misfit = np.vdot(self.samples, self.residues).real - np.log(self.alpha_variance).sum()
        return float(misfit + self.samples.shape[1] * np.log(self.noises).sum())

    @property
    def is_detected(self) -> BoolArray:
        """Whether each chain has more of the source than its noise would give by chance."""
        return np.asarray(np.sum(np.abs(self.outputs) ** 2, axis=1) > _SURE)

    @property
    def variances(self) -> FloatArray:
        """About that of each gain against the others', as a share of its power."""
        snrs = np.abs(self.gains) ** 2 / self.noises + 1e-12
        others = snrs.sum() - snrs + 1e-12
        return np.asarray((1 / snrs + 1 / others + 1 / (snrs * others)) / self.samples.shape[1])
