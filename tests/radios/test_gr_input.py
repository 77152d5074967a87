import contextlib
import json
import struct
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.radios.test_pmt import SEEDED, VALUES
from v2ihil.config import Config
from v2ihil.core.errors import InputError
from v2ihil.radios.gr_input import PduInput, StreamInput, is_timed
from v2ihil.radios.pmt import Pair, UInt64, encode

PAYLOAD = (np.arange(1, 17) * (1 - 0.5j)).astype(np.complex64)
PILOT = {"kind": "zadoff-chu", "length": 31, "max_delay_samples": 1, "sample_rate_hz": 1e6}


def stream(pilot=None, **settings):
    return StreamInput(Config().updated(gnuradio=settings, pilot=pilot or {}))


def tagged(offset, values, tags=()):
    head = b"\xf0\x5f\x01" + struct.pack("=QQ", offset, len(tags))
    for item, key, value in tags:
        head += struct.pack("=Q", item) + encode(key) + encode(value) + encode(False)
    return [head + values.tobytes()]


def ramp(count):
    return np.arange(count).astype(np.complex64)


def captured(shared_data, name, reader):
    messages = json.loads((shared_data / "gnuradio" / f"{name}.json").read_text())["messages"]
    return [each for frames in messages for each in reader.feed([*map(bytes.fromhex, frames)])]


@pytest.mark.parametrize(
    ("name", "settings", "start_s"),
    [
        ("gr_pub_raw_vlen4", {}, 0),
        ("gr_pub_key_vlen4", {}, 0),
        ("gr_pub_key_vlen4", {"key": "srs"}, 0),
        ("gr_pub_passtags_notags", {"pass_tags": True}, 0),
        ("gr_pub_passtags_key", {"pass_tags": True, "key": "srs"}, 1700000000.25),
        ("gr_push_passtags_split", {"pass_tags": True}, 1700000000.25),
    ],
)
def test_captured_streams_decode(shared_data, name, settings, start_s):
    captures = captured(shared_data, name, stream(**settings))
    np.testing.assert_array_equal([each.samples for each in captures], PAYLOAD.reshape(4, 1, 4))
    times = [each.time_s - start_s for each in captures]
    np.testing.assert_allclose(times, [0, 0.01, 0.02, 0.03], atol=1e-6)
    with pytest.raises(InputError, match="pass_tags"):
        captured(shared_data, name, stream(**settings | {"pass_tags": "pass_tags" not in settings}))


def test_captured_pdus_decode(shared_data):
    reader = PduInput(Config().updated(array={"rf_chains": 8}))
    captures = captured(shared_data, "gr_push_pdu_tagged_stream", reader)
    np.testing.assert_array_equal([each.samples for each in captures], PAYLOAD.reshape(2, 1, 8))
    assert [each.time_s for each in captures] == [0, 0.01]


@SEEDED
@given(st.sampled_from([1, 3, 4, 128]), st.booleans(), st.sampled_from([None, 48]), st.data())
def test_a_stream_may_be_split_anywhere(vlen, pass_tags, period, data):
    values = ramp(768)
    cuts = sorted(data.draw(st.lists(st.integers(0, len(values) // vlen), max_size=12)))
    reader = stream(PILOT, vlen=vlen, pass_tags=pass_tags, period_samples=period)
    captures = []
    for start, end in pairwise([0, *cuts, len(values) // vlen]):
        part = values[start * vlen : end * vlen]
        captures += reader.feed(tagged(start, part) if pass_tags else [part.tobytes()])
    expected = values.reshape(-1, period or 32, 4)[:, :32]
    np.testing.assert_array_equal([each.samples for each in captures], expected)
    np.testing.assert_allclose([each.time_s for each in captures], 0.01 * np.arange(len(expected)))


@SEEDED
@given(st.lists(st.booleans(), min_size=20, max_size=20))
def test_lost_messages_cost_only_the_soundings_that_they_touch(arrives):
    reader, values = stream(pass_tags=True, vlen=1), ramp(60)
    captures = [
        each
        for n in np.flatnonzero(arrives)
        for each in reader.feed(tagged(3 * n, values[3 * n : 3 * n + 3]))
    ]
    whole = np.flatnonzero(np.repeat(arrives, 3).reshape(15, 4).all(axis=1))
    assert [each.samples.tolist() for each in captures] == values.reshape(15, 1, 4)[whole].tolist()
    np.testing.assert_allclose([each.time_s for each in captures], 0.01 * whole)
    assert reader.counts["gaps"] == (np.diff(np.flatnonzero(arrives)) > 1).sum()


def test_a_plan_tag_holds_until_the_next_tag_or_a_gap():
    reader = stream(pass_tags=True)
    captures = reader.feed(tagged(0, ramp(16), [(3, "plan", 9), (1, "plan", 7), (1, "other", 1.5)]))
    captures += reader.feed(tagged(4, ramp(4))) + reader.feed(tagged(6, ramp(4)))
    assert [each.labels.get("plan") for each in captures] == [None, 7, 7, 9, 9, 0]


def test_each_rx_time_resets_the_clock():
    tags = [(0, "rx_time", (UInt64(5), 0.5)), (2, "rx_time", (UInt64(7), 0.0))]
    captures = stream(pass_tags=True).feed(tagged(0, ramp(16), tags))
    assert [each.time_s for each in captures] == pytest.approx([5.5, 5.51, 7, 7.01])


def test_rx_time_on_any_interleaved_channel_means_the_same():
    tags = [(channel, "rx_time", (UInt64(5), 0.5)) for channel in range(4)]
    captures = stream(pass_tags=True, vlen=1).feed(tagged(0, ramp(8), tags))
    assert [each.time_s for each in captures] == pytest.approx([5.5, 5.51])


def test_an_overflow_in_the_radio_leaves_the_blocks_on_their_grid():
    """100 samples a period; samples 110 to 249 never reach the flowgraph."""
    reader, kept = stream(PILOT, pass_tags=True, period_samples=100), np.r_[:110, 250:450]
    tags = [
        (0, "rx_time", (UInt64(1700000000), 0.0)),
        (110, "rx_time", (UInt64(1700000000), 0.025)),
    ]
    captures = reader.feed(tagged(0, ramp(1800).reshape(-1, 4)[kept], tags))
    assert [each.samples[0, 0] / 4 for each in captures] == [0, 300, 400]
    times = [each.time_s - 1700000000 for each in captures]
    assert times == pytest.approx([0, 0.03, 0.04], abs=1e-6)
    assert reader.counts["gaps"] == 1


def test_first_sample_moves_the_blocks_and_shorts_stay_shorts():
    reader = stream(PILOT, sample_format="int16", vlen=8, period_samples=50, first_sample=10)
    pairs = np.arange(800, dtype=np.int16).reshape(100, 4, 2)
    captures = reader.feed([pairs.tobytes()])
    np.testing.assert_array_equal([each.samples for each in captures], [pairs[10:42], pairs[60:92]])


def test_a_restarted_flowgraph_starts_afresh():
    reader = stream(pass_tags=True, vlen=1)
    reader.feed(tagged(400, ramp(6), [(400, "plan", 3)]))
    (capture,) = reader.feed(tagged(0, PAYLOAD[:4]))
    assert (capture.time_s, capture.labels, reader.counts["restarts"]) == (0, {}, 1)
    np.testing.assert_array_equal(capture.samples[0], PAYLOAD[:4])


def test_a_key_must_match_whole():
    reader = stream(key="car1")
    assert not reader.feed([b"car10", PAYLOAD.tobytes()])
    assert len(reader.feed([b"car1", PAYLOAD.tobytes()])) == 4


def test_samples_that_begin_like_a_tag_header_are_samples():
    assert len(stream().feed([b"\xf0\x5f\x01" + PAYLOAD.tobytes()[3:]])) == 4


@pytest.mark.parametrize(
    ("settings", "frames", "cure"),
    [
        ({}, tagged(0, PAYLOAD), "pass_tags = true"),
        ({}, tagged(0, PAYLOAD, [(0, "x" * 24, 0)]), "pass_tags = true"),
        ({"pass_tags": True}, [PAYLOAD.tobytes()], "pass_tags = false"),
        ({"pass_tags": True}, [b"\xf0\x5f\x01" + b"\xff" * 99], "tag header is broken"),
        ({"pass_tags": True}, tagged(0, PAYLOAD, [(9, "plan", 1)]), "vlen"),
        ({"pass_tags": True}, tagged(0, PAYLOAD, [(0, "plan", -1)]), "plan must be"),
        ({"pass_tags": True}, tagged(0, PAYLOAD, [(0, "rx_time", np.nan)]), "rx_time must be"),
        ({}, [PAYLOAD[:3].tobytes()], "vlen, sample_format"),
        ({}, [encode(Pair(None, PAYLOAD))], 'input = "pdu"'),
        ({"key": "srs"}, [PAYLOAD.tobytes()], "has no key"),
    ],
)
def test_a_mismatched_stream_names_the_setting(settings, frames, cure):
    with pytest.raises(InputError, match=cure):
        stream(**settings).feed(frames)


@pytest.mark.parametrize(
    "meta",
    [
        {"plan": 5, "rx_time": (UInt64(3), 0.5), "seq": 1},
        Pair(Pair("plan", 5), Pair(Pair("rx_time", 3.5), None)),
    ],
)
def test_a_pdu_names_its_plan_and_time(meta):
    (capture,) = PduInput(Config()).feed([encode(Pair(meta, PAYLOAD[:4]))])
    assert (capture.time_s, capture.labels) == (3.5, {"plan": 5})


@pytest.mark.parametrize(
    ("frames", "cure"),
    [
        (tagged(0, PAYLOAD), 'input = "stream" and pass_tags = true'),
        ([PAYLOAD.tobytes()], 'input = "stream"'),
        ([encode(Pair(None, PAYLOAD))], "16 values .* 1 x 4"),
        ([encode(Pair(None, np.ones(4, np.uint8)))], "uint8"),
    ],
)
def test_a_mismatched_pdu_names_the_setting(frames, cure):
    with pytest.raises(InputError, match=cure):
        PduInput(Config()).feed(frames)


@SEEDED
@given(st.integers(0, 2**64 - 9), st.sampled_from(["plan", "rx_time"]) | VALUES, VALUES)
def test_any_tag_is_used_ignored_or_refused_and_the_stream_goes_on(offset, key, value):
    reader = stream(pass_tags=True, period_samples=1)
    with contextlib.suppress(InputError):
        reader.feed(tagged(offset, PAYLOAD, [(offset, "rx_time", 1.0), (offset + 1, key, value)]))
    assert len(reader.feed(tagged(offset + 4, PAYLOAD))) == 4


def test_a_pdu_of_gnu_radio_3_8_is_named():
    """It has the tag of complex floats, and holds doubles."""
    pdu = b"\x07\x06\x0a\x0a" + struct.pack(">IBx", 4, 1) + PAYLOAD[:4].astype(">c16").tobytes()
    with pytest.raises(InputError, match=r"GNU Radio 3\.8 or older.* Use 3\.9"):
        PduInput(Config()).feed([pdu])
    with pytest.raises(InputError, match="is a PDU"):
        stream().feed([pdu])


@pytest.mark.parametrize(
    ("settings", "max_delay_samples", "expected"),
    [
        ({"pass_tags": True, "period_samples": 10_000}, 64, True),
        ({"period_samples": 10_000}, 64, False),
        ({"pass_tags": True}, 64, False),
        ({"pass_tags": True, "period_samples": 10_000}, 838, False),
        ({"pass_tags": True, "period_samples": 12 * 839}, 838, True),
    ],
    ids=["unbroken", "losses unseen", "cut by the flowgraph", "pilot slips", "pilot fits"],
)
def test_only_blocks_of_an_unbroken_stream_are_timed(settings, max_delay_samples, expected):
    pilot = {"kind": "zadoff-chu", "max_delay_samples": max_delay_samples}
    assert is_timed(Config(gnuradio=settings, pilot=pilot)) == expected
