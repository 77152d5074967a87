"""What the manual shows is the public interface, so its examples run as they are printed.

tests/install/test_install.py builds those in C.
"""

import re
import subprocess
import sys

import pytest

import v2ihil
from tests.conftest import ROOT
from tests.live import LOCAL, Car
from tests.manual import PAGES, examples

EXAMPLES = examples("python")


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.place)
def test_a_python_example_prints_what_the_manual_shows(tmp_path, example):
    if "from sionna" in example.code:
        pytest.importorskip("sionna.rt")
    if '"drive"' in example.code:
        with (
            v2ihil.Daemon(LOCAL, tmp_path / "drive") as daemon,
            v2ihil.RadioClient(daemon.config, lockstep=True) as client,
        ):
            Car(client).drive(100)
    command = [sys.executable, "-c", example.code]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert (done.returncode, done.stdout) == (0, example.output), done.stderr


def test_no_python_example_is_overlooked():
    fences = sum(len(re.findall(r"```\s*py", page.read_text(), re.I)) for page in PAGES)
    assert len(EXAMPLES) == fences > 0


def test_the_manual_lists_exactly_the_public_names():
    rows = re.findall(r"^\| (`[^|]*) \|", (ROOT / "docs" / "python.md").read_text(), re.M)
    assert sorted(re.findall(r"`(\w+)`", " ".join(rows))) == v2ihil.__all__
    assert all(hasattr(v2ihil, name) for name in v2ihil.__all__)
