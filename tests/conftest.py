import logging
import os
import signal
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

ROOT = Path(__file__).resolve().parent.parent
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("XDG_CACHE_HOME", str(ROOT / "build" / "test-cache"))
# A background job starts with SIGINT ignored, and one under nohup with SIGHUP. The commands that
# the tests signal would inherit that, but not a handler, so one that does nothing takes its place.
for number in (signal.SIGINT, signal.SIGHUP):
    if signal.getsignal(number) == signal.SIG_IGN:
        signal.signal(number, lambda *_: None)


@pytest.fixture(autouse=True)
def log_levels():
    """Commands that run in this process set them, and the next test must not inherit that."""
    yield
    for name in list(logging.root.manager.loggerDict):
        if name.startswith("v2ihil"):
            logging.getLogger(name).setLevel(logging.NOTSET)


@pytest.fixture(autouse=True)
def runtime_folder(monkeypatch):
    """The default endpoints' folder, so that no test meets the user's daemon or another test's.

    It is not under `tmp_path`, since a socket's path has room for only 107 bytes.
    """
    with TemporaryDirectory() as parent:
        monkeypatch.setenv("XDG_RUNTIME_DIR", parent)
        yield Path(parent, "v2ihil")


@pytest.fixture(scope="session")
def shared_data():
    """Public data sets whose terms keep them out of the repository: see docs/data.md."""
    folder = Path(os.environ.get("V2IHIL_DATA") or ROOT.parent / "shared" / "data").absolute()
    if not folder.is_dir():
        pytest.skip(f"the data sets are not at {folder}. Set V2IHIL_DATA, as docs/data.md says")
    return folder


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs a command in this process and in the test's folder. Bad input raises `InputError`."""
    from typer.testing import CliRunner

    from v2ihil.cli import application

    def run(*arguments):
        words = list(map(str, arguments))
        done = CliRunner().invoke(application(words), words, catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done

    monkeypatch.chdir(tmp_path)
    return run
