import contextlib
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from v2ihil.radios.pmt import Pair, PmtError, UInt64, decode, encode

SEEDED = settings(derandomize=True, deadline=None, max_examples=60, database=None)
ELEMENTS = ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8", "c8", "c16"]
VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.text(max_size=8)
    | st.integers(-(2**63), 2**63 - 1)
    | st.integers(0, 2**64 - 1).map(UInt64)
    | st.floats()
    | st.complex_numbers()
    | arrays(st.sampled_from(ELEMENTS), st.integers(0, 4)),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.lists(inner, max_size=3).map(tuple)
        | st.builds(Pair, inner, inner)
        | st.dictionaries(st.text(max_size=4), inner, min_size=1, max_size=3)
    ),
    max_leaves=8,
)


def test_every_captured_pmt_decodes_and_encodes_to_the_same_bytes(shared_data):
    samples, meta = np.array([1 + 2j, 3 - 4j], np.complex64), {"t": 0.5, "seq": 7}
    expected = [
        *(True, False, None, "beam", 17, -2, 2**40, 5, 1.5, 1 + 2j, Pair("beam", 17), None, meta),
        *(samples, np.array([1, 2, 3], np.uint8), np.array([1, -2], np.int16), (1, 0.25)),
        *(Pair(None, samples), Pair(meta, samples)),
    ]
    captured = json.loads((shared_data / "gnuradio" / "gr_pub_msg_pmts.json").read_text())
    for message, value in zip(captured["messages"], expected, strict=True):
        data = bytes.fromhex(message["hex"])
        assert repr(decode(data)) == repr(value)
        assert encode(decode(data)) == data


def test_a_beam_index_is_a_bare_32_bit_integer():
    assert encode(np.uint16(17)) == bytes([3, 0, 0, 0, 17])


@SEEDED
@given(VALUES)
def test_a_value_comes_back_as_it_went(value):
    assert repr(decode(encode(value))) == repr(value)


@SEEDED
@given(VALUES, st.data())
def test_a_cut_message_is_refused_and_a_damaged_one_raises_nothing_else(value, data):
    whole = encode(value)
    place = data.draw(st.integers(0, len(whole) - 1))
    with pytest.raises(PmtError):
        decode(whole[:place])
    with contextlib.suppress(PmtError):
        decode(whole[:place] + data.draw(st.binary(max_size=4)) + whole[place + 1 :])


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (b"\x0a\x0b\xff\xff\xff\xff\x01\x00", "68719476720 bytes"),
        (b"\x08\xff\xff\xff\xff\x06", "0 are left"),
        (b"\x0c\xff\xff\xff\xff" + b"\x06" * (1 << 22), "more than 65536 values"),
        (b"\x09\x07\x00\x00" * (1 << 20), "more than 65536 values"),
        (b"\x07" * (1 << 22), "nested more than 64"),
        (b"\x09\x07\x00" * 1000, "nested more than 64"),
        (b"\x02\xff\xffab", "65535 bytes"),
        (b"\x09\x07\x08\x00\x00\x00\x00\x06\x06", "no symbol or number"),
        (b"\x0a\x0c\x00\x00\x00\x00\x00", "unknown vector type 12"),
        (b"\x0e", "unknown type 14"),
        (b"\x06\x06", "follow its end"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_hostile_lengths_and_nesting_are_refused(message, cause):
    with pytest.raises(PmtError, match=cause):
        decode(message)
