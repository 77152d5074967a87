"""Who may connect: CURVE keys, and the rule that an open socket stays on this machine."""

import ipaddress
import os
from pathlib import Path
from typing import Any

import zmq
from zmq.utils import z85

from v2ihil.config.service import AccessSettings
from v2ihil.core.errors import InputError
from v2ihil.files.text import read_text

_CURE = "Make a pair with `v2ihil keygen NAME`."
_KEY_CHARACTERS = 40


def write_keys(name: Path) -> tuple[Path, Path]:
    """NAME.key and NAME.key_secret, as ZeroMQ certificates. Only its owner can read the second."""
    public, secret = (key.decode() for key in zmq.curve_keypair())
    shared = f'metadata\ncurve\n    public-key = "{public}"\n'
    paths = Path(f"{name}.key"), Path(f"{name}.key_secret")
    for path in paths:
        if os.path.lexists(path):
            raise InputError(f"{path}: exists already. Choose another name.")
    texts = (shared, f'{shared}    secret-key = "{secret}"\n')
    for path, text, mode in zip(paths, texts, (0o644, 0o600), strict=True):
        try:
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
                file.write(text)
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}.") from None
    return paths


def _read_key(path: Path, kind: str) -> bytes:
    for line in read_text(path, 1 << 16).splitlines():
        name, _, value = line.partition("=")
        key = value.strip().strip("\"'").encode()
        if name.strip() == f"{kind}-key" and len(key) == _KEY_CHARACTERS and _is_z85(key):
            return key
    hint = " Name the .key_secret file." if kind == "secret" else ""
    raise InputError(f"{path}: holds no {kind} key.{hint} {_CURE}")


def _is_z85(key: bytes) -> bool:
    try:
        return len(z85.decode(key)) == 32
    except Exception:  # the decoder raises several kinds for text that is not Z85
        return False


class Guard:
    """Lets only the listed clients into a context's sockets."""

    def __init__(self, context: zmq.Context[Any], access: AccessSettings, key: Path) -> None:
        from zmq.auth.thread import ThreadAuthenticator  # brings in asyncio

        self._secret = _read_key(key, "secret")
        files = [
            file
            for path in access.allowed_clients
            for file in (sorted(path.glob("*.key")) if path.is_dir() else [path])
        ]
        if not files:
            raise InputError(
                "[access] server_key is set, but allowed_clients names no key, so nobody could "
                "connect. List the clients' .key files, or a folder of them."
            )
        self._allowed = {_read_key(file, "public") for file in files}
        self._allowed.add(zmq.curve_public(self._secret))
        self.denied = 0
        self._authenticator = ThreadAuthenticator(context)
        self._authenticator.start()
        self._authenticator.configure_curve_callback("*", self)
        self._authenticator.configure_curve_callback("v2ihil", self)

    def callback(self, domain: str, key: bytes) -> bool:
        """The authenticator asks this about each client."""
        self.denied += key not in self._allowed
        return key in self._allowed

    def protect(self, socket: zmq.Socket[bytes]) -> None:
        socket.zap_domain = b"v2ihil"
        socket.curve_secretkey = self._secret
        socket.curve_server = True

    def close(self) -> None:
        self._authenticator.stop()


def guard_of(context: zmq.Context[Any], access: AccessSettings) -> Guard | None:
    if access.server_key:
        return Guard(context, access, access.server_key)
    if access.allowed_clients:
        raise InputError(f"[access] allowed_clients needs server_key as well. {_CURE}")
    return None


def present_keys(socket: zmq.Socket[bytes], access: AccessSettings) -> None:
    """Sets up a client's socket. Under the daemon's own settings, it has the daemon's own key."""
    own = access.client_key or (access.server_key if access.allowed_clients else None)
    if not access.server_key and not own:
        return
    if not access.server_key or not own:
        raise InputError(f"A client needs both [access] server_key and client_key. {_CURE}")
    socket.curve_serverkey = _read_key(access.server_key, "public")
    socket.curve_publickey = _read_key(own, "public")
    socket.curve_secretkey = _read_key(own, "secret")


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host in ("localhost", "lo")


def whom_a_port_admits(host: str) -> str:
    """Without keys."""
    return "every user of this machine" if _is_loopback(host) else "anyone who can reach it"


def require_local(host: str, setting: str, access: AccessSettings) -> None:
    """For a socket that has no keys."""
    if not _is_loopback(host) and not access.allow_unauthenticated:
        raise InputError(
            f"{setting} listens on {host!r} without keys, which is open to other machines. Use "
            "127.0.0.1, give the daemon's sockets [access] server_key and allowed_clients, or set "
            "[access] allow_unauthenticated = true."
        )
