"""Decides which delays of a trace of snapshots the engine gets, and turns them into seconds."""

import logging
from collections.abc import Iterator

import numpy as np

from v2ihil.config.site import SoundingSettings
from v2ihil.core.arrays import FloatArray
from v2ihil.traces.snapshots import Block, SnapshotTrace

_log = logging.getLogger(__name__)


def with_delays(
    trace: SnapshotTrace, settings: SoundingSettings
) -> Iterator[tuple[Block, dict[str, FloatArray | None]]]:
    """Each block, and the arguments of `step_batch` that give its delays.

    Many receivers align each channel estimate by itself, which nothing in the estimates shows. So
    their delays are used only if the user gives the spacing, which serves nothing else.
    """
    spacing_hz, last = settings.subcarrier_spacing_hz, 0.0
    is_missed = not spacing_hz and "timing" in settings.model_fields_set
    for block in trace.read():
        if block.delay_s is not None or not block.paths:
            yield block, {"delay_s": block.delay_s, "delay_std_s": block.delay_std_s}
        elif not spacing_hz:
            if is_missed:
                _log.warning(
                    "%s: its delays are not used. Give [sounding] subcarrier_spacing_hz.",
                    trace.name,
                )
            is_missed = False
            yield block, {}
        else:
            values, stds, period = block.paths
            is_found = np.isfinite(values)
            unwrapped = np.unwrap(np.append(last, values[is_found]), period=period)
            values[is_found], last = unwrapped[1:], unwrapped[-1]
            unit_s = (0.5 if settings.timing == "round-trip" else 1) / spacing_hz
            sign = 1 if settings.swap_iq == settings.conjugate else -1
            yield block, {"delay_s": sign * unit_s * values, "delay_std_s": unit_s * stds}
