"""Faults that show in the samples alone, or that the daemon has already warned of."""

from collections.abc import Iterator

import numpy as np

from v2ihil.bringup.findings import Finding, cured, listed
from v2ihil.bringup.survey import Survey
from v2ihil.core._engine import explain_warning
from v2ihil.core.arrays import FloatArray
from v2ihil.core.records import Warnings

_OFFSET_SHARE = 0.9


def _share_at_the_rail(values: FloatArray) -> float:
    """A rail is a highest value that occurs far more often than those just below it."""
    span = float(values.max()) - float(values.min())
    if span <= 1e-3 * np.abs(values).max():
        return 0
    counts = np.unique(
        np.round((values.max() - values.astype(float)) / span * 1e5), return_counts=True
    )[1]
    is_rail = len(counts) > 8 and counts[0] >= max(5, 0.002 * len(values), 3 * counts[1:5].max())
    return float(counts[0] / len(values)) * is_rail


def clipped_shares(survey: Survey) -> FloatArray:
    """For each chain, the share of values at a limit of I and Q, or of the magnitude."""
    shares = []
    for samples in survey.samples.T:
        parts = np.append(samples.real, samples.imag)
        rails = _share_at_the_rail(parts) + _share_at_the_rail(-parts)
        shares.append(max(rails, _share_at_the_rail(np.abs(samples))))
    return np.array(shares)


def clipping(shares: FloatArray) -> Iterator[Finding]:
    if shares.any():
        yield Finding(
            "clipped_chain",
            f"The samples of {listed('chain', np.flatnonzero(shares))} are clipped: up to "
            f"{shares.max():.1%} of them lie at full scale. Lower the receive gain, or the "
            "source's power.",
        )


def conjugation(survey: Survey) -> Finding:
    sounding = survey.config.sounding
    key = "conjugate" if sounding.conjugate else "swap_iq"
    message = "I and Q are swapped, or the samples are conjugated, which mirrors the angle."
    return cured("swapped_iq", message, "sounding", **{key: not getattr(sounding, key)})


def recorded_warnings(survey: Survey) -> Iterator[Finding]:
    if survey.rows is None:
        return
    flags = survey.rows["decision"]["warnings"]
    recorded = survey.engine.config if survey.engine else survey.config
    is_retimed = recorded.sounding.period_s != survey.config.sounding.period_s
    # A bench's source is meant to be stationary.
    for flag in ~(Warnings.STATIONARY | Warnings.TIME_STEP * is_retimed):
        if count := np.count_nonzero(flags & int(flag)):
            share = f"The daemon warned of it in {count} of {len(flags)} decisions."
            yield Finding(str(flag.name).lower(), f"{explain_warning(flag)} {share}")


def no_source(survey: Survey) -> Finding:
    pilot, offset_hz = survey.config.pilot, survey.carrier_offset_hz
    hints = ["Check that the source is on and stands still, and record for longer."]
    if survey.engine:
        hints.append("Check that the front end applies each plan's codes, in the wired order.")
    if pilot.kind == "tone" and offset_hz is not None:
        hints.append(f"If the line at {offset_hz:.0f} Hz is a spur, add it to [pilot] spurs_hz.")
    elif pilot.kind == "tone":
        hints.append(
            "A tone at the receiver's own frequency is removed as DC, so set [radio] frequency_hz "
            "about 1 MHz aside. On the CN0566, `v2ihil radio --find-tone` finds the source."
        )
    elif pilot.kind != "none":
        hints.append(
            f"The pilot is sought within {pilot.offset_span_hz / 1e3:g} kHz: try a higher "
            "[pilot] max_offset_hz. A mirrored pilot is not detected, so try [sounding] swap_iq."
        )
    return Finding("no_source", f"The soundings show no steady source. {' '.join(hints)}")


def carrier_offset(survey: Survey) -> Iterator[Finding]:
    pilot, offset_hz = survey.config.pilot, survey.carrier_offset_hz
    if offset_hz is not None and abs(offset_hz) > _OFFSET_SHARE * pilot.offset_span_hz:
        cure = (
            "Retune [radio] frequency_hz" if pilot.kind == "tone" else "Raise [pilot] max_offset_hz"
        )
        yield Finding(
            "carrier_offset",
            f"The carrier is {offset_hz / 1e3:+.1f} kHz off, at the edge of the "
            f"{pilot.offset_span_hz / 1e3:g} kHz that are searched, and may drift out. {cure}, or "
            "lock the oscillators together.",
        )
