"""Finds a DC offset: the part of the samples that ignores the plan and the source."""

from collections.abc import Iterator

import numpy as np

from v2ihil.bringup.findings import Finding, listed, signed
from v2ihil.bringup.receiver import Chains
from v2ihil.bringup.response import Response
from v2ihil.bringup.scan import unit_power
from v2ihil.bringup.survey import Survey
from v2ihil.core.arrays import ComplexArray

_DC_SURE, _DC_POWER = 20, 0.5
"""Times the estimate's variance, and times the noise."""


def dc_in(survey: Survey, wave: ComplexArray) -> ComplexArray:
    """Probes average any source out, so the mean is DC. In snapshots it may be a locked source.

    It is DC there only if what varies is one wave, which differs from it and is more like `wave`.
    """
    mean = survey.samples.mean(axis=0, dtype=complex)
    if survey.engine:
        return np.asarray(mean)
    varying, scales = unit_power(survey.samples - mean)
    powers, vectors = np.linalg.eigh(varying.T @ varying.conj() / len(varying))
    main = vectors[:, -1] * scales
    main, unit = (each / (np.linalg.norm(each) or 1) for each in (main, mean))
    is_wave = powers[-1] > 1.2 * (1 + np.sqrt(len(mean) / len(varying))) ** 2
    is_other = abs(np.vdot(main, unit)) ** 2 < 0.9
    return np.asarray(
        mean * (is_wave and is_other and abs(wave @ main.conj()) > abs(wave @ unit.conj()))
    )


def dc_offset(survey: Survey, response: Response, mean: ComplexArray) -> Iterator[Finding]:
    """`mean` is already out of the samples. Generalised least squares rids it of the source."""
    outputs = response.outputs(survey) * ~response.is_dead[:, None]
    live = np.flatnonzero(unit_power(survey.samples)[1] * np.abs(mean))
    if not len(live):
        return
    chains = Chains.fit(outputs[live], survey.samples.T[live])
    weights = len(survey.samples) * np.eye(len(live))
    covariance = np.linalg.inv(
        weights - (chains.outputs * chains.alpha_variance) @ chains.outputs.conj().T
    )
    offsets = mean[live] / np.sqrt(chains.noises) + covariance @ chains.residues.sum(axis=1)
    powers = np.abs(offsets) ** 2
    if (is_dc := powers > np.maximum(_DC_SURE * np.diag(covariance).real, _DC_POWER)).any():
        yield Finding(
            "dc_offset",
            f"There is a DC offset in {listed('chain', live[is_dc])}, of "
            f"{signed(10 * np.log10(powers[is_dc]))} dB against the noise. Turn on the radio's DC "
            "correction, or tune it away from the pilot.",
        )
