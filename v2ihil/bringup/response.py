"""Estimates what each element and chain receives of a source whose gain is new at each sounding.

A sounding is y = alpha a + noise, where a_n = c_n f_n^H h. With alpha taken as Gaussian, y has the
covariance a a^H + diag(noise), whose likelihood is maximised over h, c and the noise. It draws on
the ratios between chains, and on the powers, which are all that a single chain has.
"""

from dataclasses import dataclass

import numpy as np

from v2ihil.bringup.scan import Wave, unit_power
from v2ihil.bringup.survey import Survey
from v2ihil.core.arrays import BoolArray, ComplexArray, FloatArray, IntArray

DEAD_POWER = 0.04
"""Of a sound element's power, or of a sound chain's share of signal: 14 dB down."""
_SILENT_POWER = 1e-5
"""Of a sound chain. What comes through a chain this weak is leakage."""
VAGUE_ERROR = 0.1
FINE_ERROR = 0.025
"""Of an element's power: 6 degrees RMS, which costs 0.05 dB."""
_LEAST_NOISE = 0.01
"""Of a chain's power. Trusting soundings more than this only sharpens the likelihood's ridges."""


@dataclass(frozen=True)
class Response:
    elements: ComplexArray
    """h, of unit mean power. Where an element feeds one chain, that chain's gain is in it."""
    chains: ComplexArray
    """c, of a fully connected array. Otherwise all 1."""
    is_dead: BoolArray
    """For each chain."""
    error: float
    """The expected power of an element's error, from how the survey's two halves disagree."""
    shape_error: float = 1
    """The same, if each chain may have another gain and phase in each half."""

    def outputs(self, survey: Survey) -> ComplexArray:
        """Chains x soundings: a."""
        return self.chains[:, None] * survey.outputs(self.elements)

    def dead_elements(self, groups: IntArray) -> BoolArray:
        """Against the others of their group, so that those of a weak chain do not count."""
        power = np.abs(self.elements[groups]) ** 2
        typical = np.quantile(power, 0.75, axis=1, keepdims=True, method="higher")
        limit = np.maximum(DEAD_POWER * typical, np.minimum(6 * self.error, 0.15 * typical))
        return np.asarray((power <= limit) & ((typical > 20 * self.error) | (power == 0))).ravel()


def fit_response(
    factors: ComplexArray, samples: ComplexArray, start: ComplexArray, shared: bool
) -> ComplexArray:
    """c_n h, for `factors` of chains x soundings x members. `shared`: all chains have one h."""
    from scipy.optimize import minimize  # slow to import

    chains, count, span = factors.shape
    first = start.ravel()
    if shared:
        left, values, right = np.linalg.svd(start, full_matrices=False)
        first = np.append(right[0], left[:, 0] * values[0])
    size = 2 * len(first)

    def unpack(x: FloatArray) -> tuple[ComplexArray, ComplexArray]:
        numbers = x[:size].view(complex)
        if shared:
            return numbers[None, :span], numbers[span:, None]
        return numbers.reshape(chains, span), np.ones((chains, 1), complex)

    def cost(x: FloatArray) -> tuple[float, FloatArray]:
        (h, c), whiten = unpack(x), np.exp(-x[size:, None] / 2)
        seen = (factors @ h.astype(np.complex64)[..., None])[..., 0]
        a, y = seen * (c * whiten), samples * whiten
        power = a.real**2 + a.imag**2
        alpha_variance = 1 / (1 + power.sum(axis=0))
        alpha = (a.conj() * y).sum(axis=0) * alpha_variance
        residue = y - alpha * a
        misfit = residue.real**2 + residue.imag**2
        value = misfit.sum() + np.vdot(alpha, alpha).real - np.log(alpha_variance).sum()
        by_a = (a * alpha_variance - residue * alpha.conj()) * whiten
        by_h = ((by_a.conj() * c).astype(np.complex64)[:, None] @ factors)[:, 0].conj()
        by_numbers = np.append(by_h.sum(axis=0), np.vecdot(seen, by_a)) if shared else by_h.ravel()
        by_noise = count - misfit.sum(axis=1) - power @ alpha_variance
        slope = np.append(2 * by_numbers.astype(complex).view(float), by_noise)
        return float(value / count + x[size:].sum()), slope / count

    bounds = [(-np.inf, np.inf)] * size + [(np.log(_LEAST_NOISE), 3.0)] * chains
    x = np.append(first.astype(complex).view(float), np.full(chains, np.log(0.5)))
    found = minimize(
        cost, x, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxiter": 400, "ftol": 1e-6}
    )
    h, c = unpack(np.asarray(found.x, float))
    return h * c


def _start(
    survey: Survey, factors: ComplexArray, samples: ComplexArray, wave: Wave | None
) -> ComplexArray:
    """The wave with each chain's phase, or failing that a guess of no merit."""
    hardware, members = survey.hardware, survey.members
    if wave:
        h = np.exp(1j * (survey.places @ wave.psi_rad + np.angle(hardware.gains)))[members]
    else:
        seed = abs(int(1e6 * np.angle(samples[0, -1])))  # differs between the halves
        h = np.exp(2j * np.pi * np.random.default_rng(seed).random(members.shape))
    matched = samples * (factors @ h.astype(np.complex64)[..., None])[..., 0].conj()
    phases = np.angle(np.linalg.eigh(matched @ matched.conj().T)[1][:, -1:])
    return np.asarray(h * np.exp(1j * phases) / np.sqrt(2 * members.shape[1]))


def error_of(likeness: float) -> float:
    """Each of two estimates errs by 1 / likeness - 1 of its power, and their mean by half that."""
    return float(np.clip((1 / max(likeness, 1e-3) - 1) / 2, 0, 1))


def measure(survey: Survey, wave: Wave | None) -> Response:
    """Starts from `wave`, if there is one."""
    normal, scales = unit_power(survey.samples)
    samples, factors = np.ascontiguousarray(normal.T), survey.factors
    shared, middle = len(survey.members) == 1, samples.shape[1] // 2
    scales = scales[:, None] / (scales.max() or 1)

    halves = []
    for part in (np.s_[:, :middle], np.s_[:, middle:]):
        start = _start(survey, factors[part], samples[part], wave)
        halves.append(fit_response(factors[part], samples[part], start, shared))
    # A chain of noise alone is fitted too, but not alike in both halves.
    early, late = halves
    late *= np.exp(1j * np.angle(np.vdot(late, early)))
    agreed = np.abs(np.vecdot(early, late))
    sizes = np.linalg.norm(early, axis=1) * np.linalg.norm(late, axis=1)
    typical = np.quantile(agreed, 0.75, method="higher")
    is_dead = (agreed <= DEAD_POWER * typical) | (
        (agreed < 0.7 * sizes) & (agreed < 0.25 * typical)
    )
    levels = agreed * scales[:, 0] ** 2
    is_dead |= levels <= _SILENT_POWER * levels.max()
    if is_dead.all():
        return Response(
            np.zeros(survey.members.size, complex), np.ones(len(scales), complex), is_dead, 1
        )

    live, whole = ~is_dead, np.zeros_like(early)
    start = (early + late * np.exp(1j * np.angle(np.vecdot(late, early)))[:, None])[live] / 2
    whole[live] = fit_response(
        factors[live] if is_dead.any() else factors, samples[live], start, shared
    )
    whole *= scales
    size = np.linalg.norm(early[live]) * np.linalg.norm(late[live])
    error = error_of(abs(np.vdot(early[live], late[live])) / size)
    shape_error = error_of(agreed[live].sum() / sizes[live].sum())
    elements, chains = whole.ravel(), np.ones(len(whole), complex)
    if shared:
        elements = whole[np.argmax(agreed)]
        chains = whole @ elements.conj() / np.vdot(elements, elements)
    level = np.sqrt(np.mean(np.abs(elements[elements != 0]) ** 2))
    return Response(elements / level, chains, is_dead, error, shape_error)
