"""The vector kernels beside the plain ones, without the scalar filter that both share."""

import ctypes
from pathlib import Path

import pytest

from tests.c.test_library import build
from tests.conftest import ROOT

STEPS = 2000


@pytest.fixture(scope="module")
def run_steps(tmp_path_factory):
    sources = [Path(__file__).with_name("kernels.c"), *(ROOT / "csrc").glob("kernels/*.c")]
    flags = ["-O3", "-fno-math-errno", "-fPIC", "-shared"]
    library = build("cc", tmp_path_factory.mktemp("kernels") / "kernels.so", *flags, *sources)
    function = ctypes.CDLL(str(library)).run_steps
    function.restype = ctypes.c_double
    return function


@pytest.mark.parametrize("kernel", ["plain", "avx2"])
def test_kernels(benchmark, run_steps, kernel):
    if run_steps(kernel.encode(), 1) < 0:
        pytest.skip(f"this processor has no {kernel}")
    benchmark.extra_info["steps"] = STEPS
    assert benchmark.pedantic(run_steps, (kernel.encode(), STEPS), rounds=1000) > 0.95
