"""The bridge and a real daemon, with the test as the flowgraph."""

import time
from contextlib import ExitStack

import numpy as np
import pytest
import zmq

from tests.radios.test_gr_input import tagged
from v2ihil.config import Config
from v2ihil.core.errors import InputError
from v2ihil.radios import pmt
from v2ihil.radios.gnuradio import GnuRadioBridge
from v2ihil.sim.blocks import make_blocks
from v2ihil.stream.daemon import Daemon

PATIENCE_S, ANTENNAS, PSI_RAD = 20, 16, 0.9
SILENCE = np.zeros(4, np.complex64)


def settings_in(folder, **sections):
    names = ("soundings", "beams", "plans")
    return (
        Config()
        .updated(
            array={"antennas": ANTENNAS},
            beams={"design": "dft"},
            daemon={"soundings": f"ipc://{folder}/in", "decisions": f"ipc://{folder}/out"},
            gnuradio={name: f"ipc://{folder}/{name}" for name in names},
        )
        .updated(gnuradio={"sink": "push", "source": "pull", "lockstep": True})
        .updated(**sections)
    )


class Lab:
    def __init__(self, config, stack):
        self.config, self.stack, self.random = config, stack, np.random.default_rng(3)
        self.context = zmq.Context()
        stack.callback(self.context.destroy, 0)
        self.daemon = stack.enter_context(Daemon(config))
        self.bridge = stack.enter_context(GnuRadioBridge(config))
        self.open_sink()
        self.plans, self.beams = (
            self.open(zmq.PULL, name, not config.gnuradio.bind_outputs)
            for name in ("plans", "beams")
        )

    def open(self, kind, name, binds):
        socket = self.context.socket(kind)
        socket.rcvtimeo = socket.sndtimeo = 1000 * PATIENCE_S
        (socket.bind if binds else socket.connect)(getattr(self.config.gnuradio, name))
        return socket

    def open_sink(self):
        self.sink = self.open(zmq.PUSH, "soundings", not self.config.gnuradio.bind_soundings)

    def send(self, frames):
        self.sink.send_multipart(frames)
        assert self.bridge.poll(PATIENCE_S)

    def join(self, message):
        """Sends `message(step)` until both outputs are connected. Returns the next step."""
        for step in range(100 * PATIENCE_S):
            self.send(message(step))
            if self.plans.poll(10) and self.beams.poll(10):
                while self.plans.poll(50):
                    self.plan = pmt.decode(self.plans.recv())
                while self.beams.poll(0):
                    self.beams.recv()
                return step + 1
        pytest.fail("no plan came")

    def exchange(self, frames):
        self.send(frames)
        self.plan = pmt.decode(self.plans.recv())
        return self.plan

    def hear(self, plan):
        weights = np.exp(2j * np.pi * plan["codes"].reshape(4, ANTENNAS) / 16) / np.sqrt(ANTENNAS)
        noise = self.random.normal(0, 0.05, (4, 2)) @ [1, 1j]
        heard = weights.conj() @ np.exp(1j * PSI_RAD * np.arange(ANTENNAS)) + noise
        return heard.astype(np.complex64)


@pytest.fixture
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("gr")  # short, for the sockets' paths


@pytest.fixture
def open_lab(folder):
    with ExitStack() as stack:
        yield lambda **sections: Lab(settings_in(folder, **sections), stack)


def pdu(values, **meta):
    return [pmt.encode(pmt.Pair(meta, values))]


FORMS = {
    "raw": ({}, lambda step, plan, values: [values.tobytes()]),
    "tagged": (
        {"pass_tags": True},
        lambda step, plan, values: tagged(step, values, [(step, "plan", plan)]),
    ),
    "pdu": (
        {"input": "pdu", "bind_soundings": True, "bind_outputs": False},
        lambda step, plan, values: pdu(values, plan=plan, rx_time=1.7e9 + step / 100),
    ),
}


@pytest.mark.parametrize(
    ("form", "lead", "late", "blocks"),
    [
        ("raw", 1, 1, None),
        ("raw", 3, 3, None),
        ("tagged", 1, 2, None),
        ("pdu", 1, 2, None),
        ("raw", 1, 1, "complex64"),
        ("pdu", 1, 1, "int16"),
    ],
)
def test_a_car_is_found_through_each_kind_of_input(open_lab, form, lead, late, blocks):
    """Plans that are not named are applied on time. Those that are named may be late."""
    settings, message = FORMS[form]
    lab = open_lab(
        gnuradio=settings | {"cyclic_shift": 3},
        sounding={"lead_periods": lead},
        pilot={"kind": "srs", "fft_size": 128} if blocks else {},
        scene={"block_format": blocks or "complex64"},
    )

    def samples(heard):
        return make_blocks(lab.config, heard[None], 1e-3, 3, lab.random) if blocks else heard

    first = lab.join(lambda step: message(step, 0, samples(SILENCE)))
    plans = [lab.plan] * late
    for step in range(first, first + 80):
        applied = plans[-late]
        plans.append(lab.exchange(message(step, applied["plan"], samples(lab.hear(applied)))))
        assert pmt.decode(lab.beams.recv()) == plans[-1]["beam"]
    assert [plan["status"] for plan in plans[-20:]] == ["tracking"] * 20
    assert plans[-1]["warnings"] == 0
    assert [plan["psi_rad"] for plan in plans[-20:]] == pytest.approx([PSI_RAD] * 20, abs=0.02)
    assert plans[-1]["apply_time_s"] - plans[-1]["time_s"] == pytest.approx(lead / 100, abs=1e-6)


def test_a_backlog_is_answered_with_its_last_plan_only(open_lab):
    lab = open_lab()
    first = lab.join(lambda step: [SILENCE.tobytes()])
    assert lab.exchange([SILENCE.tobytes() * 50])["time_s"] == pytest.approx((first + 49) / 100)


@pytest.mark.parametrize("per_message", [1, 6000])
def test_a_backlog_in_the_bridge_is_not_published(open_lab, per_message):
    """The samples' clock is 60 s ahead at first, so the backlog's lag starts at a minute."""
    lab = open_lab(gnuradio={"lockstep": False, "pass_tags": True})
    lab.send(tagged(0, SILENCE, [(0, "rx_time", 60.0)]))
    lab.sink.send_multipart(tagged(1, np.tile(SILENCE, per_message), [(1, "rx_time", 0.0)]))
    for step in range(2, 12) if per_message == 1 else ():
        lab.sink.send_multipart(tagged(step, SILENCE, [(step, "rx_time", 5.0 * step)]))
    time.sleep(0.2)
    while lab.bridge.poll(0.5):
        pass
    assert lab.bridge.counts["stale"] >= (10 if per_message == 1 else 5900)
    assert 2 <= lab.bridge.counts["soundings"] <= 20


def test_each_vehicle_gets_its_plan_and_only_one_the_bare_beam(open_lab):
    lab = open_lab(gnuradio={"input": "pdu", "vehicle": 7})
    lab.join(lambda step: pdu(SILENCE))
    assert lab.exchange(pdu(SILENCE, vehicle=2**32 - 1))["vehicle"] == 2**32 - 1
    assert not lab.beams.poll(50)
    assert lab.exchange(pdu(SILENCE))["vehicle"] == 7
    assert lab.beams.recv()[0] == 3


def test_bad_messages_are_counted_and_the_loop_goes_on(open_lab, caplog):
    lab = open_lab(gnuradio={"input": "pdu"}, daemon={"max_message_bytes": 4096})
    lab.join(lambda step: pdu(SILENCE))
    for frames in ([b"\x07" * 999], [b""], [bytes(5000)], pdu(SILENCE + np.nan, plan=0)):
        lab.send(frames)
    assert lab.exchange(pdu(SILENCE, plan=0xFFFFFFFF))["status"] == "searching"
    counts = lab.bridge.counts
    assert (counts["bad_messages"], counts["refused"], counts["unknown_plans"]) == (3, 1, 1)
    assert "NaN" in caplog.text


def test_an_oversized_frame_does_not_silence_the_input(open_lab):
    lab = open_lab(daemon={"max_message_bytes": 1024})
    lab.join(lambda step: [SILENCE.tobytes()])
    lab.sink.send(bytes(1 << 16))
    for _ in range(100 * PATIENCE_S):
        if not lab.bridge.poll(0.01) and lab.bridge.counts["hang_ups"]:
            break
    assert lab.exchange([SILENCE.tobytes()])["time_s"] == 0


def test_the_loop_closes_again_after_the_daemon_restarts(open_lab):
    lab = open_lab()
    lab.join(lambda step: [SILENCE.tobytes()])
    lab.daemon.close()
    lab.send([SILENCE.tobytes()])
    assert lab.bridge.counts["no_daemon"] == 1
    lab.stack.enter_context(Daemon(lab.config))
    assert lab.exchange([SILENCE.tobytes()])["status"] == "searching"


@pytest.mark.parametrize("pass_tags", [False, True])
def test_the_wrong_pass_tags_stops_the_bridge_by_name(open_lab, pass_tags):
    lab = open_lab(gnuradio={"pass_tags": pass_tags})
    with pytest.raises(InputError, match=r"GNU Radio at ipc.*pass_tags"):
        lab.send([SILENCE.tobytes()] if pass_tags else tagged(0, SILENCE))


@pytest.mark.parametrize("name", ["soundings", "beams", "plans"])
def test_binding_beyond_loopback_needs_the_explicit_setting(folder, monkeypatch, name):
    bound = []
    monkeypatch.setattr(zmq.Socket, "bind", lambda _, endpoint: bound.append(endpoint))
    config = settings_in(folder, gnuradio={name: "tcp://*:0", "bind_soundings": True})
    with pytest.raises(InputError, match=rf"\[gnuradio\] {name}.*allow_unauthenticated"):
        GnuRadioBridge(config)
    assert "tcp://*:0" not in bound
    GnuRadioBridge(config.updated(access={"allow_unauthenticated": True})).close()
    assert "tcp://*:0" in bound


def test_a_daemon_with_another_pilot_is_refused(folder):
    config = settings_in(folder)
    with (
        Daemon(config),
        GnuRadioBridge(config.updated(pilot={"kind": "srs"})) as bridge,
        pytest.raises(InputError, match="blocks of 0 samples"),
    ):
        bridge.poll(0)
