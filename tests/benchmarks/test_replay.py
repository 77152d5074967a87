"""A plain SigMF trace of 64-element snapshots, through `v2ihil replay --out`."""

import json
import subprocess
import sys

import numpy as np
import pytest

from tests.rig import psi_at, snapshots
from v2ihil.cli.replay import replay

PEAK = """
import re, sys
from pathlib import Path
from v2ihil.cli.replay import replay
replay(Path(sys.argv[1]), out=Path(sys.argv[2]))
print(re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1])
"""


@pytest.mark.parametrize("rows", [50_000, 500_000])
def test_replay(benchmark, rows, tmp_path, capsys):
    meta, out = tmp_path / "drive.sigmf-meta", tmp_path / "track.csv"
    fields = {"core:datatype": "cf32_le", "core:num_channels": 64, "core:sample_rate": 100}
    meta.write_text(json.dumps({"global": fields, "captures": [], "annotations": []}))
    with meta.with_suffix(".sigmf-data").open("wb") as file:
        for first in range(0, rows, 10_000):  # a car that drives up and down
            x_m = 60 * np.sin(0.002 * np.arange(first, first + 10_000))
            snapshots(psi_at(x_m), seed=first).tofile(file)
    benchmark.pedantic(replay, (meta,), {"out": out, "as_json": True}, rounds=5, warmup_rounds=1)
    assert json.loads(capsys.readouterr().out.splitlines()[-1])["tracking"] > 0.99 * rows
    peak_kb = subprocess.check_output([sys.executable, "-c", PEAK, meta, out]).split()[-1]
    meta.with_suffix(".sigmf-data").unlink()
    benchmark.extra_info |= {"steps": rows, "peak_mb": int(peak_kb) * 1024e-6}
    if benchmark.stats:
        benchmark.extra_info["real_time"] = 0.01 * rows / benchmark.stats["median"]
