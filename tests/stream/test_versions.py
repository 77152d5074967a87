"""The daemon speaks version 2 of the wire, and tells a client of another version what to do."""

import numpy as np
import pytest
import zmq

from tests.live import LOCAL, Car, raw_socket
from tests.rig import bits
from tests.tape import message_of
from v2ihil import DECISION, REPORT, Daemon, Engine, RadioClient, Subscriber
from v2ihil.stream import loop, wire

HELLO_OF_VERSION_1 = bytes.fromhex("5632494801010001 01000000" + "00" * 12 + "4000040004010000")
RESERVED_BYTES = [81, 82, 83, 127]


def test_an_answer_holds_the_engines_decision_with_zeros_in_its_reserved_bytes():
    engine, car = Engine(LOCAL), Car(None)
    with Daemon(LOCAL) as daemon, raw_socket(daemon.config.daemon.soundings) as socket:
        for _ in range(20):
            sounding = car.next_sounding()
            socket.send(message_of(*sounding))
            body, expected = socket.recv()[24 : 24 + 128], engine.step_batch(*sounding)
            assert bits(np.frombuffer(body, DECISION)) == bits(expected)
            assert [body[at] for at in RESERVED_BYTES] == [0] * 4
            car.plan = expected["plan"][0]
            car.codes = engine.plan_weights(car.plan)[0]


def test_a_hello_of_version_1_is_refused_in_its_own_version_with_the_step_to_take():
    with Daemon(LOCAL) as daemon, raw_socket(daemon.config.daemon.soundings) as socket:
        socket.send(HELLO_OF_VERSION_1)
        answer = socket.recv()
    assert answer[:6] == b"V2IH\x01\xff"
    assert np.frombuffer(answer, "<u4", 4, 8)[[0, 3]].tolist() == [1, wire.Fault.VERSION]
    assert b"send version 2 and read decisions of 128 bytes" in answer


@pytest.mark.parametrize("native", [True, False])
def test_a_subscriber_to_everything_hears_what_the_python_one_does(native, monkeypatch):
    if not native:
        monkeypatch.setattr(loop, "libzmq_addresses", lambda: None)
    with (
        Daemon(LOCAL) as daemon,
        RadioClient(daemon.config, lockstep=True) as radio,
        Subscriber(daemon.config) as subscriber,
        raw_socket(daemon.config.daemon.decisions, zmq.SUB) as to_all,
    ):
        to_all.subscribe(b"")
        car = Car(radio)
        while not (subscriber.receive(0.01) and to_all.poll(0)):
            assert car.drive(1)["time_s"] < 10
        last = car.drive(5)
        while (heard := subscriber.receive(20)).records["time_s"] < last["time_s"]:
            pass
        assert bits(heard.records) == bits(last) and not heard.of_reports
        radio.report(np.zeros(1, REPORT))
        assert subscriber.receive(20).of_reports
        messages = [to_all.recv()]
        while bits(np.frombuffer(messages[-1][24:], DECISION)) != bits(last):
            messages.append(to_all.recv())
    assert {(message[:5], len(message)) for message in messages} == {(b"V2IH\2", 24 + 128)}
    assert set(np.diff([wire.Header.of(each).sequence for each in messages])) == {1}
