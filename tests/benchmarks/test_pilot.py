from functools import partial
from timeit import timeit

import numpy as np
import pytest

from v2ihil.config import Config
from v2ihil.pilot import pilot_stage
from v2ihil.sim.blocks import make_blocks


@pytest.mark.parametrize("block_format", ["complex64", "int16"])
@pytest.mark.parametrize("kind", ["zadoff-chu", "srs", "tone"])
def test_pilot_stage(benchmark, kind, block_format):
    """A car that has been found, as the daemon follows it."""
    offset_hz = 3e6 if kind == "tone" else 5e3
    config = Config().updated(
        pilot={"kind": kind}, scene={"block_format": block_format, "carrier_offset_hz": offset_hz}
    )
    random, stage = np.random.default_rng(0), pilot_stage(config)
    sent = np.exp(2j * np.pi * random.random((32, stage.rf_chains)))
    blocks = make_blocks(config, sent, 0.01, None, random)
    _, noise_power = benchmark(stage.measure, blocks, vehicles=np.zeros(32, int))
    assert (noise_power > 0).all()
    if benchmark.stats:
        samples = sent.size * stage.block_samples
        benchmark.extra_info["msamples_per_s"] = 1e-6 * samples / benchmark.stats["median"]


@pytest.mark.parametrize("sample_rate_hz", [122.88e6, 30.72e6])
def test_following_against_searching(benchmark, sample_rate_hz):
    """A car 5 ppm off that is followed, over a fresh search within 10 kHz and within 5 ppm."""
    wide = Config().updated(
        pilot={"kind": "zadoff-chu", "sample_rate_hz": sample_rate_hz},
        scene={"carrier_offset_hz": 140e3},
    )
    blocks = make_blocks(wide, np.ones((64, 4)), 0.01, None, np.random.default_rng(0))
    narrow = wide.updated(pilot={"max_offset_hz": 10e3})
    jobs = [(pilot_stage(wide), [0] * 64), (pilot_stage(narrow), None), (pilot_stage(wide), None)]
    rounds = []

    def by_turns():
        rounds.append(
            [timeit(partial(job.measure, blocks, vehicles=cars), number=1) for job, cars in jobs]
        )

    benchmark(by_turns)
    followed, *searches = np.transpose(rounds)
    over_narrow, over_wide = np.median(followed / searches, axis=1)
    benchmark.extra_info.update(over_narrow_search=over_narrow, over_wide_search=over_wide)
    assert jobs[0][0].offset_hz(0) == pytest.approx(140e3, rel=0.05)
