"""Version 2 carries the extended decision, and a peer of version 1 never sees it."""

import numpy as np
import pytest
import zmq

from tests.live import LOCAL, Car, raw_socket
from v2ihil import DECISION, REPORT, Daemon, Engine, RadioClient, Subscriber
from v2ihil.core.records import EXTENDED_DECISION
from v2ihil.stream import loop, wire


def test_each_version_gets_the_engines_decision_in_its_own_length():
    engine = Engine(LOCAL)
    with (
        Daemon(LOCAL) as daemon,
        RadioClient(daemon.config, lockstep=True) as old,
        RadioClient(daemon.config, lockstep=True, extended=True) as new,
    ):
        car = Car(old)
        for client, dtype in ((old, DECISION), (new, EXTENDED_DECISION)):
            for _ in range(20):
                sounding = car.next_sounding()
                plans = client.sound(*sounding)
                car.plan, car.codes = plans.decisions["plan"][0], plans.codes[0]
                expected = engine.step_batch(*sounding, extended=True)
                assert plans.decisions.dtype == dtype
                assert plans.decisions.tobytes() == expected.tobytes()[: dtype.itemsize]
                np.testing.assert_array_equal(car.codes, engine.plan_weights(car.plan)[0])


@pytest.mark.parametrize("native", [True, False])
def test_a_subscriber_hears_one_version_only(native, monkeypatch):
    if not native:
        monkeypatch.setattr(loop, "libzmq_addresses", lambda: None)
    with (
        Daemon(LOCAL) as daemon,
        RadioClient(daemon.config, lockstep=True, extended=True) as radio,
        Subscriber(daemon.config, extended=True) as new,
        raw_socket(daemon.config.daemon.decisions, zmq.SUB) as to_all,
        raw_socket(daemon.config.daemon.decisions, zmq.SUB) as to_magic,
    ):
        to_all.subscribe(b"")
        to_magic.subscribe(b"V2IH")
        car = Car(radio)
        while not (new.receive(0.01) and to_all.poll(0) and to_magic.poll(0)):
            assert car.drive(1)["time_s"] < 10
        last = car.drive(5)
        while (heard := new.receive(20)).records["time_s"] < last["time_s"]:
            pass
        assert heard.records.tobytes() == last.tobytes() and not heard.of_reports
        radio.report(np.zeros(1, REPORT))
        assert new.receive(20).of_reports
        for old in (to_all, to_magic):
            messages = [old.recv()]
            while messages[-1][24:] != last.tobytes()[:88]:
                messages.append(old.recv())
            assert {(message[:5], len(message)) for message in messages} == {(b"V2IH\1", 24 + 88)}
            assert set(np.diff([wire.Header.of(each).sequence for each in messages])) == {1}
