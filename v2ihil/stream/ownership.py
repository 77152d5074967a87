"""Who may use an ipc:// endpoint: its owner, and the members of `[access] group`."""

import grp
import logging
import os
import stat
from pathlib import Path

from v2ihil.config.runtime import runtime_folder
from v2ihil.config.service import AccessSettings
from v2ihil.core.errors import InputError

_log = logging.getLogger(__name__)
_ELSEWHERE = "or set XDG_RUNTIME_DIR to a folder of your own"


def require_own_folder(socket: Path) -> None:
    """Makes the default endpoints' folder if this socket is in it, and refuses one that another
    user could have prepared. A client does so too, or it might talk to that user's program."""
    folder = runtime_folder()
    if socket.parent != folder:
        return
    try:
        parent = folder.parent.stat()
        # Its owner could swap our folder for another. `su` can leave the variable pointing there.
        if parent.st_uid not in (0, os.geteuid()) and not parent.st_mode & stat.S_ISVTX:
            raise InputError(
                f"{folder}: would lie in a folder of another user ({parent.st_uid}), and so would "
                f"not be private. Name other endpoints, {_ELSEWHERE}."
            )
        folder.mkdir(mode=0o700)
    except FileExistsError:
        pass
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be made for the default endpoints: {error.strerror}. Name other "
            f"endpoints, {_ELSEWHERE}."
        ) from None
    found = folder.lstat()
    if found.st_uid != os.geteuid():
        cause = f"belongs to another user ({found.st_uid})"
    elif not stat.S_ISDIR(found.st_mode):
        cause = "is a link or a file, and not a folder"
    elif found.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        cause = "can be written by other users"
    else:
        return
    raise InputError(
        f"{folder}: {cause}, so the default endpoints in it would not be private. Have it "
        f"removed, {_ELSEWHERE}."
    )


def _group_number(group: str | int) -> int:
    try:
        return group if isinstance(group, int) else grp.getgrnam(group).gr_gid
    except (KeyError, ValueError):
        raise InputError(
            f"[access] group = {str(group)[:80]!r}: there is no such group. Create it with "
            "groupadd, or name another."
        ) from None


def _restrict(path: Path, access: AccessSettings, alone: int, shared: int) -> None:
    """`alone` is its mode without a group, and `shared` with one."""
    if access.group is not None:
        try:
            os.chown(path, -1, _group_number(access.group))
        except OSError as error:
            raise InputError(
                f"[access] group = {access.group!r}: {path} cannot be given to it: "
                f"{error.strerror}. Add this user to the group, and log in again."
            ) from None
    path.chmod(alone if access.group is None else shared)


def restrict_folder(socket: Path, access: AccessSettings) -> None:
    """Before binding. Any other folder than the default one is the user's to arrange."""
    if socket.parent == runtime_folder():
        _restrict(socket.parent, access, 0o700, 0o750)


def restrict_socket(socket: Path, access: AccessSettings) -> None:
    """After binding. Connecting to a socket takes the right to write to its file."""
    _restrict(socket, access, 0o600, 0o660)
    for folder in socket.resolve().parents if access.group is not None else ():
        found = folder.stat()
        is_groups = found.st_gid == socket.stat().st_gid
        if not found.st_mode & (stat.S_IXGRP if is_groups else stat.S_IXOTH):
            _log.warning(
                "The mode of %s keeps the members of [access] group from reaching %s. Put the "
                "endpoints in a folder that they may enter.",
                *(folder, socket.name),
            )
            return
