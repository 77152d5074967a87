"""What an ordinary recording shows. The tracker's beams rest on the source, so that is less."""

from dataclasses import dataclass

import numpy as np

from v2ihil.bringup.direction import Direction, tolerance_rad
from v2ihil.bringup.survey import Survey
from v2ihil.core.arrays import ComplexArray, FloatArray
from v2ihil.core.records import Status

_MAX_SOUNDINGS, _MAX_DIRECTIONS = 2000, 128
_LIT_SHARE = 0.2
"""Of the strongest chain. A weaker one has only a sidelobe on the source, whose phase is unsure."""


def _tracked_psi_rad(survey: Survey) -> FloatArray:
    assert survey.rows is not None
    decisions = survey.rows["decision"]
    return np.asarray(decisions["psi_rad"][decisions["status"] == Status.TRACKING])


def has_moved(survey: Survey) -> bool:
    """Whether a steady track went one way, further than a fault would shift it."""
    psi_rad = _tracked_psi_rad(survey)
    if len(psi_rad) < 0.8 * len(survey.samples):
        return False
    steps_rad = np.diff([np.median(part) for part in np.array_split(np.unwrap(psi_rad), 8)])
    typical_rad = abs(np.median(steps_rad))
    return bool(4 * typical_rad > tolerance_rad(survey.config) and np.ptp(np.sign(steps_rad)) == 0)


def track_direction(survey: Survey) -> Direction | None:
    """Where the track settled, if it did."""
    assert survey.engine
    psi_rad = _tracked_psi_rad(survey)
    if len(psi_rad) < len(survey.samples) / 4:
        return None
    mean = np.mean(np.exp(1j * psi_rad[len(psi_rad) // 2 :]))
    is_turned = survey.config.array.reversed != survey.engine.config.array.reversed
    return Direction(float(np.angle(mean)) * (-1 if is_turned else 1), 0, 1)


@dataclass(frozen=True)
class ChainFit:
    is_conjugated: bool
    offsets: ComplexArray | None
    """Each chain's phasor, 0 if its beams miss the source. None if the chains agree as they are."""


def _directions(survey: Survey, near_rad: list[float]) -> FloatArray:
    """All that is within the tolerance, nearest first."""
    reach_rad = tolerance_rad(survey.config)
    steps = min(_MAX_DIRECTIONS // 2, 4 + int(2 * reach_rad * survey.config.array.antennas))
    offsets_rad = np.linspace(-reach_rad, reach_rad, 2 * steps + 1)
    return np.add.outer(offsets_rad[np.argsort(np.abs(offsets_rad))], near_rad).ravel()


def fit_chains(survey: Survey, near_rad: list[float]) -> ChainFit:
    """Compares the power that a wave explains as the chains are, conjugated, and freely turned."""
    hardware, samples = survey.hardware, survey.samples[:_MAX_SOUNDINGS].T.astype(complex)
    plans, of_row = np.unique(survey.plans[:_MAX_SOUNDINGS], return_inverse=True)
    waves = np.exp(1j * np.outer(hardware.positions, _directions(survey, near_rad)))
    waves = (hardware.gains[:, None] * waves).astype(np.complex64)[survey.members]
    heard = (survey.gains_under(plans) @ waves * hardware.chain_gains[:, None, None])[:, of_row]
    heard /= np.linalg.norm(heard, axis=0) + 1e-12
    matched = (heard.conj() * samples[..., None]).transpose(2, 0, 1)
    as_is = np.sum(np.abs(matched.sum(axis=1)) ** 2, axis=1).max()
    conjugated = np.sum(np.abs((heard * samples[..., None]).sum(axis=0)) ** 2, axis=0).max()

    products = matched @ matched.conj().mT
    phasors = np.exp(1j * np.angle(np.linalg.eigh(products)[1][..., -1]))
    turned = np.einsum("dn,dnk,dk->d", phasors.conj(), products, phasors).real
    margin = (0.05 + 3 / np.sqrt(samples.shape[1])) * turned.max()
    if conjugated > max(as_is + margin, turned.max() - margin / 2):
        return ChainFit(True, None)
    if turned.max() <= as_is + margin:
        return ChainFit(False, None)
    best = np.argmax(turned >= 0.99 * turned.max())
    lit = np.sum(np.abs(heard[..., best]) ** 2, axis=1) * np.any(samples, axis=1)
    return ChainFit(False, phasors[best] * (lit >= _LIT_SHARE * lit.max()))
