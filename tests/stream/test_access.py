import pytest
import zmq.auth

from tests.live import LOCAL, Car
from tests.rig import eventually, run
from v2ihil import Daemon, InputError, NoAnswerError, RadioClient, Subscriber
from v2ihil.stream.access import require_local, write_keys


@pytest.fixture
def keys(tmp_path):
    (tmp_path / "listed").mkdir()
    for name in ("unit", "listed/radio", "stranger"):
        write_keys(tmp_path / name)
    return tmp_path


def test_only_a_listed_key_can_steer_or_listen(keys):
    locked = {"server_key": keys / "unit.key_secret", "allowed_clients": [keys / "listed"]}
    with Daemon(LOCAL.updated(access=locked)) as daemon:
        keyless = LOCAL.updated(daemon=dict(daemon.config.daemon))
        listed, stranger = (
            keyless.updated(access={"server_key": keys / "unit.key", "client_key": keys / name})
            for name in ("listed/radio.key_secret", "stranger.key_secret")
        )
        with Subscriber(stranger) as spy, Subscriber(keyless) as plain, Subscriber(listed) as ours:
            for config in (stranger, keyless):
                with pytest.raises(NoAnswerError, match="lists this one"):
                    RadioClient(config, timeout_s=0.3)
            eventually(lambda: daemon.counters().drops["denied"] >= 2)
            assert daemon.counters().messages == 0
            with RadioClient(listed, lockstep=True) as client:
                car = Car(client)
                assert car.is_held()
                eventually(lambda: car.is_held(1) and ours.receive(0.05))
            assert spy.receive(0.1) is None and plain.receive(0.1) is None


@pytest.mark.parametrize(
    "setting",
    [
        {"soundings": "tcp://0.0.0.0:0"},
        {"decisions": "tcp://*:0"},
        {"soundings": "tcp://[::]:0"},
        {"metrics_address": "0.0.0.0", "metrics_port": 0},
    ],
)
def test_binding_beyond_loopback_without_keys_is_refused(setting):
    with pytest.raises(InputError, match="allow_unauthenticated = true"):
        Daemon(LOCAL.updated(daemon=setting))


def test_the_explicit_setting_lifts_that_rule():
    access = LOCAL.updated(access={"allow_unauthenticated": True}).access
    assert require_local("0.0.0.0", "soundings", access) is None


def test_half_a_lock_is_refused(keys):
    for access, words in [
        ({"allowed_clients": [keys / "listed"]}, "needs server_key"),
        ({"server_key": keys / "unit.key_secret"}, "names no key"),
        ({"server_key": keys / "unit.key", "allowed_clients": [keys]}, "Name the .key_secret"),
    ]:
        with pytest.raises(InputError, match=words):
            Daemon(LOCAL.updated(access=access))


def test_keygen_writes_certificates_that_zeromq_reads_and_overwrites_none(tmp_path):
    secret = tmp_path / "unit.key_secret"
    assert run("keygen", tmp_path / "unit").returncode == 0
    pair = zmq.auth.load_certificate(secret)
    assert zmq.auth.load_certificate(tmp_path / "unit.key") == (zmq.curve_public(pair[1]), None)
    assert secret.stat().st_mode & 0o077 == 0
    assert run("keygen", tmp_path / "unit").returncode == 2
    assert zmq.auth.load_certificate(secret) == pair


def test_the_daemons_own_settings_serve_for_a_client(keys):
    locked = {"server_key": keys / "unit.key_secret", "allowed_clients": [keys / "listed"]}
    with (
        Daemon(LOCAL.updated(access=locked)) as daemon,
        RadioClient(daemon.config, lockstep=True) as client,
    ):
        assert Car(client).is_held()
