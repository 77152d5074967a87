"""Where a user's programs find each other when no endpoint is set."""

import os
from pathlib import Path


def runtime_folder() -> Path:
    """The examples in C and for GNU Radio follow the same rule, so they must change with it."""
    if runtime := os.environ.get("XDG_RUNTIME_DIR"):
        return Path(runtime, "v2ihil")
    return Path(os.environ.get("TMPDIR") or "/tmp", f"v2ihil-{os.geteuid()}")


def default_endpoint(name: str) -> str:
    return f"ipc://{runtime_folder() / name}"
