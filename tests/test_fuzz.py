"""Short, seeded runs of the fuzz targets."""

import shutil
import subprocess

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tools.fuzz.parsers import READERS
from tools.fuzz.run import C_TARGETS, build

AWKWARD = [
    b"",
    b"0",
    b"-",
    b"9" * 30,
    b"e308",
    b"nan",
    b'"',
    b",",
    b"\n",
    b"\0",
    b"\xff",
    b"[",
    b"null",
]
EDITS = st.tuples(
    st.floats(0, 1), st.integers(0, 8), st.sampled_from(AWKWARD) | st.binary(max_size=4)
)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "reader", [each for group in READERS.values() for each in group()], ids=lambda each: each.file
)
def test_damaged_input_is_read_or_refused_with_a_message(reader, tmp_path):
    assert reader.feed(tmp_path, reader.example)
    taken = set()

    @settings(max_examples=60, derandomize=True, deadline=None, database=None)
    @given(st.lists(EDITS, min_size=1, max_size=3))
    def survives(edits):
        data = bytearray(reader.example)
        for share, removed, inserted in edits:
            data[int(share * len(data)) : int(share * len(data)) + removed] = inserted
        taken.add(reader.feed(tmp_path, bytes(data)))

    survives()
    assert False in taken or reader.file == "e.sigmf-data"  # which holds any bytes


@pytest.mark.skipif(not shutil.which("clang"), reason="clang is not installed")
def test_the_c_targets_under_the_sanitisers(tmp_path):
    for program in build(C_TARGETS, tmp_path, "-O0"):
        options = ["-seed=1", "-runs=1500", "-max_len=2000", "-len_control=0"]
        done = subprocess.run([program, *options], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr[-3000:]
