"""The core as a plain C library: through cffi, under the sanitisers, and on ARM."""

import os
import platform
import re
import shutil
import subprocess
from pathlib import Path

import cffi
import numpy as np
import pytest

from tests.conftest import ROOT
from tests.rig import psi_at, snapshots, through

SOURCES = [
    path
    for path in sorted((ROOT / "csrc").rglob("*.c"))
    if path.parent.name not in ("pilot", "stream")
]
FLAGS = ["-std=c11", "-O1", "-ffp-contract=off", f"-I{ROOT}/csrc", f"-I{ROOT}/csrc/include"]
SANITISE = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
COUNT_ALLOCATIONS = "-Wl,--wrap=malloc,--wrap=calloc,--wrap=realloc,--wrap=mmap"


def build(compiler, out, *arguments, libraries=("-lm",)):
    if not shutil.which(compiler):
        pytest.skip(f"{compiler} is not installed")
    subprocess.run([compiler, *FLAGS, *arguments, *libraries, "-o", out], check=True)
    return out


def checks(compiler, folder, *flags):
    """Compiles the core once, and returns the programs that check its kernels, engine and batch."""
    core = build(compiler, folder / "core.o", *flags, "-r", "-nostdlib", *SOURCES, libraries=())

    def program(name, *more):
        source = Path(__file__).with_name(f"check_{name}.c")
        return build(compiler, folder / name, *flags, source, core, *more)

    return program("kernels"), program("engine", COUNT_ALLOCATIONS), program("batch")


def output(*command, kernel=""):
    environment = {**os.environ, "V2IHIL_KERNEL": kernel}
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.mark.skipif(platform.system() != "Linux", reason="needs the GNU linker and /proc")
def test_every_kernel_at_every_size_and_no_allocation_under_the_sanitisers(tmp_path):
    kernels, engine, batch = checks("cc", tmp_path, *SANITISE)
    names = output(kernels)
    assert names[0] == "plain"
    features = set(Path("/proc/cpuinfo").read_text().split())
    has_avx2 = {"avx2", "fma"} <= features
    has_avx512 = {"avx512f", "avx512dq", "avx512bw", "avx512vl"} <= features
    assert names.count("avx2") == has_avx2 + has_avx512
    for name in set(names):
        assert output(engine, kernel=name) == [name]
    for kernel, wanted_cars in [("avx2", 4)] * has_avx2 + [("", 8)] * has_avx512:
        cars, share_in_vectors = output(batch, kernel=kernel)
        assert int(cars) == wanted_cars
        assert float(share_in_vectors) > 0.7


@pytest.mark.skipif(not shutil.which("qemu-aarch64"), reason="qemu-user is not installed")
def test_neon_kernels_under_emulation(tmp_path):
    kernels, engine, _ = checks("aarch64-linux-gnu-gcc", tmp_path, "-static")
    assert output("qemu-aarch64", kernels) == ["plain", "neon"]
    assert output("qemu-aarch64", engine) == ["neon"]


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    header = (ROOT / "csrc/include/v2ihil.h").read_text()
    header = re.sub(r"#ifdef __cplusplus.*?#endif|^#.*?$", "", header, flags=re.S | re.M)
    ffi = cffi.FFI()
    ffi.cdef(header)
    path = build("cc", tmp_path_factory.mktemp("c") / "libv2ihil.so", "-shared", "-fPIC", *SOURCES)
    return ffi, ffi.dlopen(str(path))


def default_config(ffi, lib):
    config = ffi.new("v2i_config *")
    lib.v2i_config_init(config, ffi.sizeof("v2i_config"))
    return config


def test_finds_and_follows_a_car_through_the_header(library):
    ffi, lib = library
    engine, decision = ffi.new("v2i_engine **"), ffi.new("v2i_decision *")
    assert lib.v2i_create(default_config(ffi, lib), engine) == lib.V2I_OK
    codes, time_s = np.zeros((4, 64), np.uint16), 0.01 * np.arange(150)
    for now, snapshot in zip(time_s, snapshots(psi_at(-20 + 20 * time_s)), strict=True):
        sounding = ffi.new("v2i_sounding *", {"time_s": now, "plan": decision.plan})
        samples = ffi.from_buffer("v2i_complex[]", through(codes, snapshot))
        out = (decision, ffi.from_buffer("uint16_t[]", codes), ffi.NULL)
        assert lib.v2i_step(engine[0], lib.V2I_CHAINS, sounding, samples, 4, *out) < lib.V2I_LATE
    assert (decision.x_m, decision.status) == (pytest.approx(9.8, abs=0.5), lib.V2I_TRACKING)
    assert lib.v2i_step(engine[0], 9, sounding, samples, 4, *out) == lib.V2I_BAD_KIND
    lib.v2i_destroy(engine[0])


@pytest.mark.parametrize(
    ("name", "value"),
    [("antennas", 1025), ("rf_chains", 0), ("period_s", np.nan), ("beams", 3), ("size", 16)],
)
def test_a_bad_setting_is_a_result_and_not_a_crash(library, name, value):
    ffi, lib = library
    config, engine = default_config(ffi, lib), ffi.new("v2i_engine **")
    setattr(config, name, value)
    assert lib.v2i_create(config, engine) == lib.V2I_BAD_CONFIG
    assert engine[0] == ffi.NULL
