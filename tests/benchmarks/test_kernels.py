"""The vector kernels beside the plain ones, without the scalar filter that both share."""

import ctypes
import subprocess
from pathlib import Path

import pytest

CSRC = Path(__file__).parents[2] / "csrc"
STEPS = 2000


@pytest.fixture(scope="module")
def run_steps(tmp_path_factory):
    library = tmp_path_factory.mktemp("kernels") / "kernels.so"
    flags = ["-std=c11", "-O3", "-ffp-contract=off", "-fno-math-errno", "-fPIC", "-shared"]
    sources = [Path(__file__).with_name("kernels.c"), *CSRC.glob("kernels*.c")]
    includes = [f"-I{CSRC}", f"-I{CSRC}/include"]
    subprocess.run(["cc", *flags, *includes, *sources, "-lm", "-o", library], check=True)
    function = ctypes.CDLL(str(library)).run_steps
    function.restype = ctypes.c_double
    return function


@pytest.mark.parametrize("kernel", ["plain", "avx2"])
def test_kernels(benchmark, run_steps, kernel):
    if run_steps(kernel.encode(), 1) < 0:
        pytest.skip(f"this processor has no {kernel}")
    benchmark.extra_info["steps"] = STEPS
    assert benchmark.pedantic(run_steps, (kernel.encode(), STEPS), rounds=1000) > 0.95
