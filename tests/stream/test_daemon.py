import os
import struct

import numpy as np
import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.live import LOCAL, Car, heads, raw_socket
from tests.rig import bits, eventually
from tests.tape import message_of, record_tape
from v2ihil import (
    Daemon,
    Engine,
    InputError,
    RadioClient,
    RefusedError,
    Result,
    RunError,
    Scene,
    Subscriber,
)
from v2ihil.sim.live import LiveRadio
from v2ihil.stream import loop
from v2ihil.stream.wire import Fault, Header, Type

GOOD = message_of(heads(9.0), np.ones((1, 4)))


@pytest.fixture(params=["native", "python"])
def daemon(request, monkeypatch):
    if request.param == "python":
        monkeypatch.setattr(loop, "libzmq_addresses", lambda: None)
    with Daemon(LOCAL.updated(daemon={"max_batch": 50, "max_message_bytes": 8192})) as running:
        assert running.is_native == (request.param == "native")
        yield running


@pytest.fixture
def client(daemon):
    with RadioClient(daemon.config, lockstep=True, timeout_s=20) as radio:
        yield radio


@pytest.fixture(scope="module")
def undisturbed_x_m():
    with Daemon(LOCAL) as daemon, RadioClient(daemon.config, lockstep=True) as radio:
        return Car(radio).drive(40)["x_m"]


def test_the_handshake_gives_the_array_and_the_codebook(client):
    site, engine = client.site, Engine(LOCAL)
    assert (site.antennas, site.rf_chains, site.phase_bits, site.period_s) == (64, 4, 4, 0.01)
    np.testing.assert_allclose(
        site.beam_weights(engine.hardware), engine.codebook.weights, atol=1e-6
    )


@pytest.mark.parametrize(
    ("section", "key", "value"),
    [
        ("array", "antennas", 32),
        ("array", "rf_chains", 2),
        ("array", "phase_bits", 6),
        ("array", "connection", "sub"),
        ("sounding", "kind", "snapshot"),
    ],
)
def test_a_mismatch_is_refused_by_name(daemon, section, key, value):
    with pytest.raises(RefusedError, match=rf"\[{section}\] {key} = "):
        RadioClient(daemon.config.updated(**{section: {key: value}}))


def test_batches_give_the_decisions_of_the_bare_engine(client):
    tape = record_tape(LOCAL.updated(scene={"cars": 7, "duration_s": 0.5}))
    client.report(tape.reports)
    for soundings, samples, decisions in zip(*tape[2:], strict=True):
        plans = client.sound(soundings, samples)
        assert bits(plans.decisions) == bits(decisions)
    codes, digital = Engine(LOCAL).plan_weights(decisions["plan"][3])
    assert (plans.codes[3] == codes).all() and (plans.digital[3] == digital).all()


def test_a_subscriber_hears_each_decision(daemon, client):
    with Subscriber(daemon.config) as subscriber:
        other = Car(client, vehicle=1)
        eventually(lambda: other.drive(1) is not None and subscriber.receive(0.05))
        last, heard = Car(client).drive(40), []
        while len(heard) < 40:
            heard += [row for row in subscriber.receive(20).records if row["vehicle"] == 0]
    assert heard[-1] == last
    assert [row["time_s"] for row in heard] == pytest.approx(0.01 * np.arange(1, 41))
    assert sum(row["reason"] == 1 for row in heard) == 1


@pytest.mark.parametrize(
    ("frames", "code", "words"),
    [
        ([b""], Fault.MALFORMED, "24-byte header"),
        ([b"GET / HTTP/1.1" * 3], Fault.MALFORMED, "V2IH"),
        ([GOOD, GOOD], Fault.MALFORMED, "one frame"),
        ([GOOD[:-1]], Fault.MALFORMED, "calls for 64 bytes"),
        ([GOOD[:4] + b"\x63" + GOOD[5:]], Fault.VERSION, "version 99"),
        ([GOOD[:5] + b"\x63" + GOOD[6:]], Fault.MALFORMED, "type 99"),
        ([GOOD[:12] + b"\x01\x00\x00\x00" + GOOD[16:]], Fault.MISMATCH, "handshake"),
        ([message_of(heads(9.0), np.ones((1, 5)))], Result.BAD_SIZE, "5 samples"),
        ([message_of(heads(9.0), np.full((1, 4), np.nan))], Result.BAD_VALUE, "Vehicle 0"),
        ([message_of(heads(np.inf), np.ones((1, 4)))], Result.BAD_VALUE, "Vehicle 0"),
        ([message_of(heads(9.0, plan=5), np.ones((1, 4)))], Result.BAD_PLAN, "plan"),
        ([message_of(heads(9.0, range(51)), np.ones((51, 4)))], Fault.TOO_LARGE, "max_batch = 50"),
        ([GOOD + bytes(8192)], Fault.TOO_LARGE, "max_message_bytes = 8192"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_answered_and_counted_and_the_track_goes_on(
    daemon, client, undisturbed_x_m, frames, code, words
):
    car = Car(client)
    car.drive(20)
    with raw_socket(daemon.config.daemon.soundings) as socket:
        socket.send_multipart(frames)
        reply = socket.recv()
    assert struct.unpack_from("<5xB14xI", reply) == (Type.ERROR, code)
    assert words in reply.decode(errors="replace")
    assert {k: n for k, n in daemon.counters().drops.items() if n} == {code.name.lower(): 1}
    assert car.drive(20)["x_m"] == undisturbed_x_m


def test_one_bad_sounding_does_not_spoil_its_batch(client):
    samples = np.ones((3, 4))
    samples[1, 2] = np.nan
    results = client.sound(heads(0.0, range(3)), samples).decisions["result"]
    assert results.tolist() == [Result.UNUSED, Result.BAD_VALUE, Result.UNUSED]


def test_a_huge_frame_silences_neither_others_nor_its_sender(daemon, client):
    with raw_socket(daemon.config.daemon.soundings) as socket:
        socket.send(bytes(5 << 20))
        assert Car(client).is_held()
        eventually(lambda: socket.send(GOOD) or socket.poll(100))
        assert Header.of(socket.recv()).type == Type.PLANS


def test_a_req_socket_works_too(daemon):
    with raw_socket(daemon.config.daemon.soundings, zmq.REQ) as socket:
        socket.send(GOOD)
        assert Header.of(socket.recv()).type == Type.PLANS


def test_any_bytes_get_one_answer(daemon, client):
    words = st.sampled_from([0, 1, 2, 4, 50, 2**31, 2**32 - 1])
    header = st.builds(
        Header, st.integers(0, 6), st.integers(0, 3), st.just(0), words, st.just(0), words, words
    )
    body = st.sampled_from([0, 4, 8, 32, 40, 64, 80, 128]).flatmap(
        lambda n: st.binary(min_size=n, max_size=n)
    )

    @settings(max_examples=300, derandomize=True, deadline=None, database=None)
    @given(header, body)
    def answered(head, rest):
        socket.send(head.pack() + rest)
        assert Header.of(socket.recv()).sequence == head.sequence

    with raw_socket(daemon.config.daemon.soundings) as socket:
        answered()
    assert Car(client, vehicle=12345).is_held()


def test_the_simulated_radio_can_run_twice_against_one_daemon():
    exact = {"array": {"place_std_m": 0, "angle_std_rad": 0}, "road": {"antenna_std_m": 0}}
    config = LOCAL.updated(scene={"duration_s": 1}, **exact)
    with Daemon(config) as daemon:
        for _ in range(2):
            with RadioClient(daemon.config, lockstep=True) as client:
                (radio := LiveRadio(Scene(config), client, lockstep=True)).run()
            assert radio.summary()["rmse_x_m"] < 0.2


def test_limits_on_vehicles_and_rate():
    config = LOCAL.updated(tracker={"max_vehicles": 2}, daemon={"max_soundings_per_s": 100})
    with Daemon(config) as daemon, RadioClient(daemon.config, lockstep=True) as client:
        results = client.sound(heads(0.0, range(3)), np.ones((3, 0))).decisions["result"]
        assert results.tolist() == [Result.UNUSED, Result.UNUSED, Result.FULL]
        client.release([0])
        assert client.sound(heads(0.0, 2), np.ones((1, 0))).decisions["result"] == Result.UNUSED
        with pytest.raises(RefusedError, match="max_soundings_per_s = 100"):
            client.sound(heads(np.arange(1, 102)), np.ones((101, 0)))


def test_the_wire_is_as_the_first_release_had_it(daemon):
    with raw_socket(daemon.config.daemon.soundings) as socket:
        header = b"V2IH" + bytes([2, 3, 0, 0]) + struct.pack("<4I", 7, 0, 1, 0)
        socket.send(header + struct.pack("<Ifd6f", 42, 0, 1.5, -30, 8.5, 20, 1, 1, 1))
        reply = socket.recv()
    assert (reply[:6], len(reply)) == (b"V2IH\x02\x82", 24 + 128 + 32 + 512)
    assert struct.unpack_from("<4d", reply, 24) == (1.5, -30, 8.5, 20)
    assert struct.unpack_from("<I", reply, 8) + struct.unpack_from("<I", reply, 80) == (7, 42)


def test_endpoints_that_cannot_be_used_are_named(tmp_path):
    (tmp_path / "notes").write_text("kept")
    for endpoint, words in [
        ("5750", "not an endpoint"),
        (f"ipc://{tmp_path}/notes", "not a socket"),
    ]:
        with pytest.raises(InputError, match=words):
            Daemon(LOCAL.updated(daemon={"soundings": endpoint}))
    assert (tmp_path / "notes").read_text() == "kept"
    for config in (LOCAL, LOCAL.updated(daemon={"soundings": f"ipc://{tmp_path}/s"})):
        with (
            Daemon(config) as first,
            pytest.raises(RunError, match=r"\[daemon\] soundings.*in use"),
        ):
            Daemon(first.config, tmp_path / "run")
    assert not list(tmp_path.glob("run*"))


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="needs Linux")
def test_pins_its_own_threads_and_no_others():
    allowed = os.sched_getaffinity(0)
    with Daemon(LOCAL.updated(daemon={"cpu": max(allowed)})):
        threads = [os.sched_getaffinity(int(task.name)) for task in os.scandir("/proc/self/task")]
    assert {max(allowed)} in threads and os.sched_getaffinity(0) == allowed
    with pytest.raises(InputError, match="cpu = 9999"):
        Daemon(LOCAL.updated(daemon={"cpu": 9999}))
