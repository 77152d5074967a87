"""Runs the daemon as a child process, which ends when its parent does."""

import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Self

from v2ihil.config import Config
from v2ihil.core.errors import InputError, RunError


@contextmanager
def private_endpoints() -> Iterator[dict[str, str]]:
    """For a daemon that must meet neither another user nor this user's other daemon."""
    with TemporaryDirectory(prefix="v2ihil-") as folder:
        yield {name: f"ipc://{folder}/{name}" for name in ("soundings", "decisions")}


class DaemonProcess:
    """`config` holds the endpoints as bound. The child's log goes to `log`, or is inherited."""

    def __init__(
        self, config: Config, record: Path | None = None, log: IO[bytes] | None = None
    ) -> None:
        command = [sys.executable, "-P", "-m", "v2ihil", "serve", "--for-parent"]
        self.process = subprocess.Popen(
            command + ([f"--record={record}"] if record else []),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            text=True,
            start_new_session=True,  # Ctrl-C reaches the parent, which then closes this
        )
        assert self.process.stdin and self.process.stdout
        print(config.model_dump_json(exclude_unset=True), file=self.process.stdin, flush=True)
        ready = json.loads(self.process.stdout.readline() or "{}")
        if "soundings" not in ready:
            self.close()
            kind = InputError if ready.get("bad_input") else RunError
            raise kind(ready.get("error", "The daemon ended before it was ready."))
        self.config = config.updated(daemon=ready)

    def close(self) -> int:
        """Waits for the recording to be complete. Returns the exit status."""
        if self.process.stdin and not self.process.stdin.closed:
            self.process.communicate()
        return self.process.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
