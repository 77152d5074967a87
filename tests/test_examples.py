import re
import subprocess
import sys

import pytest

from tests.conftest import ROOT


def output_of(name):
    return subprocess.check_output([sys.executable, ROOT / "examples" / name], text=True)


def numbers(text):
    return [float(each) for each in re.findall(r"-?\d+\.\d+", text)]


def test_track_a_car():
    text = output_of("track_a_car.py")
    assert text.startswith("TRACKING")
    assert numbers(text) == [pytest.approx(20, abs=0.5), 20]


def test_record_and_replay():
    text = output_of("record_and_replay.py")
    assert "100 decisions" in text
    assert numbers(text) == [-2]


def test_compare_trackers():
    robust_m, paper_m = numbers(output_of("compare_trackers.py"))
    assert robust_m < 0.06 and paper_m > 5
