"""Reads endpoints, and binds and connects ZeroMQ sockets, with messages that name the setting."""

import logging
import os
import re
import socket as plain
import stat
from contextlib import suppress
from pathlib import Path

import zmq

from v2ihil.config.service import AccessSettings
from v2ihil.core.errors import InputError, RunError
from v2ihil.stream.access import require_local, whom_a_port_admits
from v2ihil.stream.ownership import require_own_folder, restrict_folder, restrict_socket

_log = logging.getLogger(__name__)
_ENDPOINT = re.compile(r"tcp://(?P<host>[^\s;]+):(?P<port>[0-9]{1,5}|\*)|ipc://(?P<path>.+)")


def _parse(endpoint: str, setting: str) -> re.Match[str]:
    match = _ENDPOINT.fullmatch(endpoint)
    if not match or int((match["port"] or "0").replace("*", "0")) > 65535:
        raise InputError(
            f"{setting} = {endpoint[:80]!r} is not an endpoint. "
            "Write ipc:///path/to/socket, tcp://127.0.0.1:5750 or, for soundings only, shm://NAME."
        )
    return match


def is_shared_memory(soundings: str) -> bool:
    if not soundings.startswith("shm://"):
        return False
    if not re.fullmatch(r"shm://[\w.-]{1,64}", soundings, re.ASCII):
        raise InputError(
            f"[daemon] soundings = {soundings[:80]!r} is not an endpoint. After shm://, write a "
            "name of up to 64 letters, digits, dots, dashes and underscores."
        )
    return True


def in_use(endpoint: str, setting: str) -> RunError:
    return RunError(f"{setting}: {endpoint} is in use. Stop its user, or choose another.")


def _file_of(endpoint: str) -> Path | None:
    """A socket in Linux's abstract namespace, ipc://@NAME, has no file and so no permissions."""
    has_file = endpoint.startswith("ipc://") and not endpoint.startswith("ipc://@")
    return Path(endpoint.removeprefix("ipc://")) if has_file else None


def _warn_if_closed_to_us(file: Path, setting: str) -> None:
    """libzmq would keep trying in silence."""
    try:
        is_closed = stat.S_ISSOCK(file.stat().st_mode) and not os.access(file, os.W_OK)
    except OSError as error:
        is_closed = isinstance(error, PermissionError)
    if is_closed:
        _log.warning(
            "%s: %s does not admit this user. Run as its owner, or as a member of the [access] "
            "group in its owner's settings.",
            *(setting, file),
        )


def _is_listening(path: str) -> bool:
    with plain.socket(plain.AF_UNIX) as probe, suppress(OSError):
        probe.connect(path)
        return True
    return False


def bind(socket: zmq.Socket[bytes], endpoint: str, setting: str, access: AccessSettings) -> str:
    """Returns the endpoint, with a port of 0 filled in. Without keys it must be on this machine."""
    match = _parse(endpoint, setting)
    if path := match["path"]:
        require_own_folder(Path(path))
        # libzmq would delete whatever is there.
        if os.path.lexists(path) and not Path(path).is_socket():
            raise InputError(f"{setting}: {path} exists and is not a socket. Choose another path.")
        if _is_listening(path):
            raise in_use(endpoint, setting)
        restrict_folder(Path(path), access)
    elif not socket.curve_server:
        require_local(match["host"], setting, access)
    socket.ipv6 = "[" in endpoint
    try:
        socket.bind(endpoint.replace("//localhost:", "//127.0.0.1:"))
    except zmq.ZMQError as error:
        kind = RunError if error.errno == zmq.EADDRINUSE else InputError
        cause = zmq.strerror(error.errno or 0)
        raise kind(f"{setting}: cannot bind {endpoint}: {cause}. Choose another.") from None
    endpoint = socket.getsockopt_string(zmq.LAST_ENDPOINT)
    if file := _file_of(endpoint):
        restrict_socket(file, access)
    return endpoint


def whom_it_admits(endpoint: str, access: AccessSettings, has_keys: bool = False) -> str:
    """For the log, of an endpoint that has been bound."""
    if is_shared_memory(endpoint):
        return "only this user"
    if _file_of(endpoint):
        group = "" if access.group is None else f" and the members of group {access.group}"
        return f"only this user{group}{', with a listed key' * has_keys}"
    if has_keys:
        return "only clients with a listed key"
    host = endpoint.removeprefix("tcp://").rpartition(":")[0]
    return whom_a_port_admits("localhost" if endpoint.startswith("ipc://") else host)


def connect(socket: zmq.Socket[bytes], endpoint: str, setting: str) -> None:
    """An endpoint that binds every interface is reached on loopback."""
    match = _parse(endpoint, setting)
    if file := _file_of(endpoint):
        require_own_folder(file)
        _warn_if_closed_to_us(file, setting)
    if match["host"] in ("*", "0.0.0.0", "lo"):
        endpoint = f"tcp://127.0.0.1:{match['port']}"
    socket.ipv6 = "[" in endpoint
    try:
        socket.connect(endpoint)
    except zmq.ZMQError as error:
        cause = zmq.strerror(error.errno or 0)
        raise InputError(f"{setting}: cannot connect to {endpoint}: {cause}. Check it.") from None
