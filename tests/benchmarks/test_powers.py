import itertools

import numpy as np
import pytest

from tests.power_rig import array_gains, array_patterns, single_samples
from v2ihil.config import Config
from v2ihil.core.records import Status
from v2ihil.engine import Engine

ROWS = 2000


@pytest.mark.parametrize("status", [Status.TRACKING, Status.SEARCHING], ids=lambda each: each.name)
@pytest.mark.parametrize("antennas", [64, 256])
def test_power_step(benchmark, antennas, status):
    """Includes picking the four readings out of a row."""
    psi_rad = np.sin(2 * np.pi * np.arange(ROWS) / ROWS)
    gains = array_gains(psi_rad, antennas, antennas) * (status == Status.TRACKING)
    powers = single_samples(np.random.default_rng(0), gains, 30)
    readings = (powers + 1j * np.arange(antennas)).astype(np.complex64)
    engine = Engine(Config().updated(sounding={"kind": "powers"}), array_patterns(antennas))
    steps = itertools.count(1)
    engine.step(0, readings[0])

    def step():
        count = next(steps)
        return engine.step(count * 0.01, readings[count % ROWS].take(engine.codes))

    assert benchmark.pedantic(step, rounds=ROWS, warmup_rounds=200).status == status
