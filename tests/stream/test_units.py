"""One daemon and several units: whose each message is, and what is refused."""

import logging
import urllib.request
from contextlib import ExitStack

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.live import CORRIDOR, LOCAL, Roadside, heads, on_shared_memory, raw_socket
from tests.rig import bits, eventually
from tests.stream.test_protocol import ask, layout, record
from tests.tape import message_of
from v2ihil import (
    DECISION,
    REPORT,
    Daemon,
    Engine,
    RadioClient,
    RefusedError,
    Result,
    Status,
    Subscriber,
)
from v2ihil.core.records import Handover
from v2ihil.stream import loop
from v2ihil.stream.wire import Fault, Header, Site

POLL = np.zeros((1, 0))


def radio(config, unit=None, **options):
    return RadioClient(config, unit=unit, lockstep=True, timeout_s=20, **options)


def test_units_of_every_shape_and_kind_get_their_own_plans():
    units = [
        {"name": "line"},
        {"name": "planar", "x_m": 50, "array": {"antennas": 16, "rows": 4, "rf_chains": 2}},
        {"name": "powers", "x_m": 90, "sounding": {"kind": "powers", "probes": 3}},
        {"name": "tone", "x_m": 120, "y_m": 17, "pilot": {"kind": "tone", "length": 32}},
    ]
    with Daemon(LOCAL.updated(units=units)) as daemon, ExitStack() as stack:
        clients = [
            stack.enter_context(radio(daemon.config, unit)) for unit in ("line", 1, " Powers", "3")
        ]
        answers = [
            clients[0].sound(heads(0.0), np.ones((1, 4))),
            clients[1].sound(heads(0.0), np.ones((1, 2))),
            clients[2].sound(heads(0.0), [[1 + 5j]]),
            clients[3].sound_blocks(heads(0.0), np.ones((1, 32, 4))),
        ]
        with pytest.raises(RefusedError, match='Unit "planar": A sounding has 4 samples'):
            clients[1].sound(heads(0.01), np.ones((1, 4)))
        with pytest.raises(RefusedError, match='Unit "line": The daemon takes no blocks'):
            clients[0].sound_blocks(heads(0.01), np.ones((1, 32, 4)))
    assert [plans.codes.shape[1:] for plans in answers] == [(4, 64), (2, 16), (3,), (4, 64)]
    assert [plans.decisions["unit"][0] for plans in answers] == [0, 1, 2, 3]
    told = clients[3].site.unit
    assert (told.number, told.of, told.name, told.x_m, told.y_m) == (3, 4, "tone", 120, 17)


@pytest.mark.parametrize("config", [LOCAL, on_shared_memory()], ids=["zeromq", "shm"])
def test_sixty_four_front_ends_and_an_observer_keep_their_units_and_sequences(config):
    units = [{"x_m": 100 * index} for index in range(64)]
    small = {"array": {"antennas": 4}, "tracker": {"max_vehicles": 4}}
    with Daemon(config.updated(units=units, **small)) as daemon, ExitStack() as stack:
        plain = config.updated(daemon=dict(daemon.config.daemon), **small)
        clients = [stack.enter_context(radio(plain, unit)) for unit in range(64)]
        stack.enter_context(radio(plain, 63, observer=True))
        for unit, client in enumerate(clients):
            client._sequence += 1
            assert client.sound(heads(0.0), POLL).decisions["unit"] == unit
    assert daemon.counters().drops["lost"] == 64
    assert [unit.polls for unit in daemon.counters().units.values()] == [1] * 64


def test_an_unknown_unit_is_refused_by_name():
    with Daemon(CORRIDOR) as daemon, raw_socket(daemon.config.daemon.soundings) as socket:
        plain = LOCAL.updated(daemon=dict(daemon.config.daemon))
        with pytest.raises(RefusedError, match=r'no unit "s\?\[2Jüd"\. Its first is "west", of 3'):
            radio(plain, "s\x1b[2Jüd")
        with pytest.raises(RefusedError, match="of unit 3, but the daemon's last is unit 2"):
            radio(plain, 3)
        for setup, cause in ((0, b"from no unit"), (64 + 9, b"from unit 9"), (64 + 1, b'"mid"')):
            socket.send(message_of(heads(0.0), POLL, setup=setup))
            answer = socket.recv()
            assert cause in answer and Header.of(answer).setup == setup
    assert not any(daemon.counters().inputs.values())


def test_a_client_made_of_the_tables_names_its_unit():
    with Daemon(CORRIDOR) as daemon, raw_socket(daemon.config.daemon.soundings) as socket:
        header, body = ask(socket, "HELLO", record("Hello") + b"EAST", detail=4)
    told = np.frombuffer(body[-int(header["detail"]) :], layout("Unit"), 1)[0]
    assert told[["unit", "units", "x_m", "height_m"]].item() == (2, 3, 120, 7.5)
    assert body.endswith(b"east") and header["setup"] % 64 == 2


def test_soundings_are_never_another_units_after_a_restart(tmp_path):
    config = CORRIDOR.updated(daemon={"soundings": f"ipc://{tmp_path}/in"})
    west, mid, east = ({"name": unit.name, "x_m": unit.x_m} for unit in config.units)

    def poll():
        assert client._link.is_connected(20)
        client.send_soundings(heads(0.0), POLL)
        return client.receive(0.2)

    with ExitStack() as stack:
        with Daemon(config):
            client = stack.enter_context(radio(config, "mid"))
        with Daemon(config):
            assert eventually(poll)[1].decisions["unit"] == 1
        with Daemon(config.updated(units=[west, east, mid])) as daemon:
            assert eventually(poll)[1].code == Fault.MISMATCH
            assert client.handshake().unit.number == 2
            client.sound(heads(0.0), POLL)
        assert [unit.polls for unit in daemon.counters().units.values()] == [0, 0, 1]
        with Daemon(config.updated(units=[west])):
            assert eventually(poll)[1].code == Fault.MISMATCH
            with pytest.raises(RefusedError, match='no unit "mid"'):
                client.handshake()


def test_lone_units_that_differ_only_in_name_have_different_setups():
    setups = {Site.of(Engine(LOCAL.updated(units=[{"name": name}]))).pack()[12:16] for name in "ab"}
    assert len(setups) == 2


@pytest.mark.parametrize("transport", ["tcp", "ipc", "shm", "pyzmq"])
def test_a_unit_has_one_front_end_until_that_closes(transport, tmp_path, monkeypatch):
    endpoints = {"ipc": f"ipc://{tmp_path}/in", "shm": on_shared_memory().daemon.soundings}
    if transport == "pyzmq":
        monkeypatch.setattr(loop, "libzmq_addresses", lambda: None)
    config = CORRIDOR.updated(
        daemon={"soundings": endpoints.get(transport, CORRIDOR.daemon.soundings)},
        sounding={"period_s": 1, "lead_periods": 60},  # so that no claim lapses
    )
    with Daemon(config) as daemon, radio(daemon.config, "mid", observer=True) as observer:
        with radio(daemon.config, "mid") as first:
            with pytest.raises(RefusedError, match='Unit "mid": It has a front end') as refusal:
                RadioClient(daemon.config, unit=1, timeout_s=0.25)
            assert refusal.value.code == Fault.TAKEN
            with pytest.raises(RefusedError, match="has a front end"):
                observer.sound(heads(0.0), POLL)
            assert observer.report(np.zeros(1, REPORT)).decisions["result"] == Result.OK
            assert first.sound(heads(0.0), POLL).decisions.dtype == DECISION
        with radio(daemon.config, "mid") as second:
            second.sound(heads(1.0), POLL)
    assert daemon.counters().units["mid"].polls == 2


def test_a_silent_front_end_loses_its_unit():
    with (
        Daemon(CORRIDOR) as daemon,
        radio(daemon.config, "west") as hung,
        radio(daemon.config, "west", observer=True) as successor,
    ):
        eventually(lambda: daemon.counters().units["west"].is_alive)
        eventually(lambda: not daemon.counters().units["west"].is_alive)
        successor.sound(heads(0.0), POLL)
        with pytest.raises(RefusedError, match='Unit "west": It has a front end'):
            hung.sound(heads(0.0), POLL)


def test_a_car_is_released_when_no_unit_has_it_any_more():
    with Daemon(CORRIDOR) as daemon, Roadside(daemon.config) as road:
        road.drive(90)  # by when the farthest unit rests
        road.clients["west"].release([0])
        assert road.drive(1)["status"].tolist() == [Status.TRACKING] * 2
        road.clients["east"].close()
        with radio(daemon.config, "east"):  # a successor has not asked about it
            road.clients["west"].release([0])
            road.clients["mid"].release([0])
    assert not any(daemon.counters().tracks.values())


def _all_heard(subscriber):
    return list(iter(lambda: subscriber.receive(0.1), None))


def test_handovers_and_silence_are_published_counted_and_logged_by_unit(caplog):
    caplog.set_level(logging.INFO)
    odd = 'mid"}\n'
    units = [{"name": "west"}, {"name": odd, "x_m": 60}, {"name": "east", "x_m": 120}]
    config = CORRIDOR.updated(units=units, daemon={"metrics_port": 0})
    with Daemon(config) as daemon, Roadside(daemon.config) as road, ExitStack() as stack:
        subscriber = stack.enter_context(Subscriber(daemon.config))
        eventually(lambda: len(road.drive(1)) and subscriber.receive(0.01))
        assert road.drive(150)["serving_unit"][-1] == 0
        _all_heard(subscriber)
        answers = np.concatenate([road.drive(5), road.drive(20, silent=["west"])])
        published = _all_heard(subscriber)
        eventually(lambda: daemon.counters().units[odd].served)
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        page = direct.open(f"http://127.0.0.1:{daemon.config.daemon.metrics_port}").read().decode()

    assert bits(np.concatenate([each.records for each in published])) == bits(answers)
    setups = [client.setup for client in road.clients.values()]
    assert all(each.setup == setups[each.records["unit"][0]] for each in published)
    (handover,) = answers[answers["handover"] > 0]
    assert (handover["serving_unit"], handover["handover"]) == (1, Handover.SILENT)

    metrics = {
        (sample.name.removeprefix("v2ihil_unit_"), *sorted(sample.labels.values())): sample.value
        for family in text_string_to_metric_families(page)
        for sample in family.samples
    }
    assert metrics["handovers_total", odd, "silent"] == metrics["served", odd] == 1
    assert metrics["served", "west"] == 0 < metrics["warnings_total", "unit_silent", "west"]
    assert metrics["soundings_total", odd] > 170 and metrics["soundings_total", "east"] < 110
    assert daemon.counters().warnings["two_front_ends"] == 0

    logged = [getattr(record, "fields", {}) for record in caplog.records if "daemon" in record.name]
    warned = [(fields["warning"], fields["unit"]) for fields in logged if "warning" in fields]
    assert warned == [("unit_silent", "west")]
    assert sum(fields.get("to", {}).get(odd, {}).get("silent", 0) for fields in logged) == 1
