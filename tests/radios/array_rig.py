"""What the tests of array drivers share."""

import subprocess
import time

from tests.conftest import ROOT

EXAMPLE = (ROOT / "examples" / "driver.c").read_text()


def compiled(folder, source=EXAMPLE):
    (folder / "driver.c").write_text(source)
    flags = ["-std=c11", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    command = ["cc", *flags, f"-I{ROOT}/csrc/include", "driver.c", "-o", "libdriver.so"]
    subprocess.run(command, cwd=folder, check=True)
    return folder / "libdriver.so"


def until(condition):
    deadline_s = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.005)
