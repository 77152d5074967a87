"""`make install`, as a C user meets it through pkg-config."""

import os
import re
import shutil
import subprocess
from importlib.metadata import version
from pathlib import Path

import pytest

from tests.conftest import ROOT
from tests.live import CORRIDOR, on_shared_memory
from tests.manual import examples
from tests.rig import psi_at
from v2ihil import Daemon


def output(*command, **environment):
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.skipif(not shutil.which("pkg-config"), reason="pkg-config is not installed")
def test_programs_build_and_run_against_the_installed_library(tmp_path):
    places = f"DESTDIR={tmp_path}/root", "PREFIX=/opt/v2ihil", f"OUT={tmp_path}/objects"
    output("make", "-C", ROOT, "install", "CFLAGS=-O0", *places, MAKEFLAGS="")
    libraries, program = tmp_path / "root/opt/v2ihil/lib", tmp_path / "program"

    search = {
        "PKG_CONFIG_LIBDIR": f"{libraries}/pkgconfig",
        "PKG_CONFIG_SYSROOT_DIR": f"{tmp_path}/root",
    }

    def pkg_config(*options):
        return output("pkg-config", *options, "v2ihil", **search).split()

    def build(source, *flags):
        output("cc", "-std=c11", "-Wall", "-Wextra", "-Werror", source, *flags, "-o", program)

    assert pkg_config("--modversion") == [version("v2ihil")]
    printed = set()
    for flags in (
        [*pkg_config("--cflags", "--libs"), "-lm"],
        [*pkg_config("--cflags", "--libs", "--static"), "-static"],
    ):
        build(Path(__file__).with_name("program.c"), *flags)
        printed.add(output(program, LD_LIBRARY_PATH=str(libraries)))
    ((is_tracking, psi_rad),) = (map(float, line.split()) for line in printed)
    assert is_tracking and psi_rad == pytest.approx(0.7, abs=0.01)

    (example,) = examples("c")
    (compile_it,) = re.findall(
        r"^cc app\.c .*", "".join(each.code for each in examples("sh")), re.M
    )
    (tmp_path / "app.c").write_text(example.code)
    script = f"cd {tmp_path} && {compile_it} -Wall -Wextra -Werror && ./a.out"
    assert output("sh", "-c", script, LD_LIBRARY_PATH=str(libraries), **search) == example.output

    symbols = output("nm", "-D", "--defined-only", libraries / "libv2ihil.so")
    assert " v2i_step\n" in symbols and "v2i_pool_take" not in symbols

    build(ROOT / "examples/shm_client.c", *pkg_config("--cflags"))
    with Daemon(on_shared_memory()) as daemon:
        said = output(program, daemon.config.daemon.soundings)
    assert float(re.match(r"psi (\S+)", said)[1]) == pytest.approx(psi_at(-12), abs=1e-3)
    with Daemon(on_shared_memory(CORRIDOR)) as daemon:
        said = output(program, daemon.config.daemon.soundings, "mid")
    assert float(re.match(r"psi (\S+)", said)[1]) == pytest.approx(psi_at(-72), abs=1e-3)
