"""Delays on their way through the daemon, into a recording and back into the engine."""

import numpy as np
import pytest

from tests.live import LOCAL, Car, heads, on_shared_memory, raw_socket
from tests.rig import bits
from tests.stream.test_protocol import ask, record
from tests.traces.corridor import rows_of
from v2ihil import Daemon, Engine, InputError, RadioClient, RefusedError, Result, verify
from v2ihil.sim.blocks import make_blocks

LIGHT_MPS = 299_792_458


def delay_s(step):
    """Of `Car`, with a gap."""
    return np.nan if step % 7 == 0 else np.hypot(-20 + 0.05 * step, np.hypot(8.5, 7.5)) / LIGHT_MPS


@pytest.mark.parametrize("config", [LOCAL, on_shared_memory()], ids=["zeromq", "shm"])
def test_the_daemon_decides_as_the_engine_does_and_its_recording_replays(tmp_path, config):
    config = config.updated(sounding={"timing": "round-trip"})
    engine, delays_s = Engine(config), list(map(delay_s, range(1, 101)))
    with (
        Daemon(config, tmp_path / "run") as daemon,
        RadioClient(daemon.config, lockstep=True) as client,
    ):
        car = Car(client)
        for each_s in delays_s:
            sounding = car.next_sounding()
            plans = client.sound(*sounding, delay_s=each_s, delay_std_s=1e-9)
            car.plan, car.codes = plans.decisions["plan"][0], plans.codes[0]
            own = engine.step_batch(*sounding, delay_s=[each_s], delay_std_s=1e-9)
            assert bits(plans.decisions) == bits(own)
        with pytest.raises(RefusedError, match="delay_s is NaN, infinite"):
            client.sound(*car.next_sounding(), delay_s=np.inf)
    rows = rows_of(tmp_path / "run")[:100]
    assert np.array_equal(rows["delay_s"], np.nan_to_num(delays_s))
    assert np.array_equal(rows["delay_std_s"], np.float32(1e-9) * np.isfinite(delays_s))
    assert verify(tmp_path / "run") == 101


def test_a_client_made_of_the_tables_sends_a_batch_with_delays(tmp_path):
    delays = [(-0.25, 2e-9), (123.0, 0), (np.nan, 1e-9), (1e-7, -1)]
    body = b"".join(
        record("Sounding", vehicle=car) + record("Delay", delay_s=value, std_s=std) + bytes(32)
        for car, (value, std) in enumerate(delays)
    )
    with (
        Daemon(LOCAL, tmp_path / "run") as daemon,
        raw_socket(daemon.config.daemon.soundings) as socket,
    ):
        header, _ = ask(socket, "SOUNDINGS_WITH_DELAYS", body, records=4, detail=4)
        assert header["records"] == 4
        assert (
            b"calls for 320 bytes"
            in ask(socket, "SOUNDINGS_WITH_DELAYS", body[16:], records=4, detail=4)[1]
        )
    rows = rows_of(tmp_path / "run")
    assert rows["delay_s"][:2].tolist() == [-0.25, 0]
    assert rows["decision"]["result"].tolist() == [Result.UNUSED] * 2 + [Result.BAD_VALUE] * 2
    assert verify(tmp_path / "run") == 4


@pytest.mark.parametrize(
    ("timing", "timed", "share"),
    [("free", False, 0), ("free", True, 1), ("locked", False, 1), ("round-trip", False, 0.5)],
)
def test_a_pilot_s_delay_is_used_only_if_it_is_said_to_be_continuous(
    tmp_path, timing, timed, share
):
    config = LOCAL.updated(
        sounding={"timing": timing},
        pilot={"kind": "zadoff-chu"},
        scene={"pilot_delay_samples": 12.3},
    )
    blocks = make_blocks(config, np.ones((20, 4)), 1e-3, None, np.random.default_rng(0))
    with (
        Daemon(config, tmp_path / "run") as daemon,
        RadioClient(daemon.config, lockstep=True) as client,
    ):
        client.sound_blocks(heads(0.01 * np.arange(20)), blocks, timed=timed)
    rows = rows_of(tmp_path / "run")[5:]
    assert rows["delay_s"] * 122.88e6 == pytest.approx(share * 12.3, abs=0.05)
    assert ((rows["delay_std_s"] > 0) == (share > 0)).all() and verify(tmp_path / "run") == 20


@pytest.mark.parametrize(
    ("delay", "words"),
    [
        ({"delay_s": 1e7}, "delay_s is"),
        ({"delay_s": 0, "delay_std_s": -1e-9}, "delay_std_s is"),
        ({"delay_s": 0, "delay_std_s": np.nan}, "delay_std_s is"),
    ],
)
def test_a_bad_delay_is_named(delay, words):
    with pytest.raises(InputError, match=words):
        Engine(LOCAL).step(0, **delay)


def test_a_batch_needs_one_delay_or_one_for_each_row():
    with pytest.raises(InputError, match="one number, or 3"):
        Engine(LOCAL).step_batch(heads([0, 1, 2]), np.ones((3, 4)), delay_s=[0, 0])
