"""The default endpoints of `v2ihil gnuradio`, in a folder that no other user can enter."""

import os
import stat
from pathlib import Path


def endpoint(name):
    if os.environ.get("XDG_RUNTIME_DIR"):
        folder = Path(os.environ["XDG_RUNTIME_DIR"], "v2ihil")
    else:
        folder = Path(os.environ.get("TMPDIR") or "/tmp", f"v2ihil-{os.geteuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if found.st_uid != os.geteuid() or not stat.S_ISDIR(found.st_mode) or found.st_mode & 0o022:
        raise PermissionError(f"{folder} is not yours alone. Set XDG_RUNTIME_DIR to your own.")
    return f"ipc://{folder}/gnuradio-{name}"
