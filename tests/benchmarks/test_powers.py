import itertools

import numpy as np
import pytest

from tests.power_rig import (
    array_gains,
    array_patterns,
    engine_for,
    planar_gains,
    planar_patterns,
    single_samples,
)
from v2ihil.core.records import Status

ROWS = 2000


@pytest.mark.parametrize("status", [Status.TRACKING, Status.SEARCHING], ids=lambda each: each.name)
@pytest.mark.parametrize(("antennas", "rows"), [(64, 1), (256, 1), (64, 8)])
def test_power_step(benchmark, antennas, rows, status):
    """The beam tracker alone. Includes picking the four readings out of a row."""
    psi_rad = np.sin(2 * np.pi * np.arange(ROWS) / ROWS)
    if rows == 1:
        gains, patterns = array_gains(psi_rad, antennas, antennas), array_patterns(antennas)
    else:
        gains = planar_gains(psi_rad, psi_rad / 2, antennas // rows, rows)
        patterns = planar_patterns(antennas // rows, rows)
    powers = single_samples(np.random.default_rng(0), gains * (status == Status.TRACKING), 30)
    readings = (powers + 1j * np.arange(antennas)).astype(np.complex64)
    engine = engine_for(
        patterns, array={"antennas": antennas, "rows": rows}, road={"motion": "free"}
    )
    steps = itertools.count(1)
    engine.step(0, readings[0])

    def step():
        count = next(steps)
        return engine.step(count * 0.01, readings[count % ROWS].take(engine.codes))

    assert benchmark.pedantic(step, rounds=ROWS, warmup_rounds=200).status == status
