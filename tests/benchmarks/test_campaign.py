import resource
import subprocess
import time
from contextlib import suppress

import psutil

from tests.conftest import ROOT
from tests.rig import COMMAND, peak_mb


def test_campaign(benchmark, tmp_path, monkeypatch):
    """10,000 reference drives on two workers. The memory is the sum of every process's peak."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    command = [*COMMAND, "evaluate", ROOT / "examples/campaigns/reference.toml", "--workers", "2"]
    peaks = {}

    def run():
        with subprocess.Popen(command) as process:
            while process.poll() is None:
                with suppress(psutil.NoSuchProcess, OSError, TypeError):  # one has just ended
                    family = [process, *psutil.Process(process.pid).children(recursive=True)]
                    peaks.update({each.pid: peak_mb(each.pid) for each in family})
                time.sleep(0.2)
        assert process.returncode == 0

    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    benchmark.pedantic(run, rounds=1)
    cpu_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    benchmark.extra_info.update(cpu_s=cpu_s, peak_mb=sum(peaks.values()))
