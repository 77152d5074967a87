import numpy as np
import pytest

from v2ihil.config import Config
from v2ihil.pilot import pilot_stage
from v2ihil.sim.blocks import make_blocks


@pytest.mark.parametrize("block_format", ["complex64", "int16"])
@pytest.mark.parametrize("kind", ["zadoff-chu", "srs"])
def test_pilot_stage(benchmark, kind, block_format):
    config = Config().updated(
        pilot={"kind": kind}, scene={"block_format": block_format, "carrier_offset_hz": 5e3}
    )
    random, stage = np.random.default_rng(0), pilot_stage(config)
    sent = np.exp(2j * np.pi * random.random((32, stage.rf_chains)))
    blocks = make_blocks(config, sent, 0.01, None, random)
    _, noise_power = benchmark(stage.measure, blocks)
    assert (noise_power > 0).all()
    if benchmark.stats:
        samples = sent.size * stage.block_samples
        benchmark.extra_info["msamples_per_s"] = 1e-6 * samples / benchmark.stats["median"]
