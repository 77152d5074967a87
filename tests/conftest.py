import logging
import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("XDG_CACHE_HOME", str(ROOT / "build" / "test-cache"))


@pytest.fixture(autouse=True)
def log_levels():
    """Commands that run in this process set them, and the next test must not inherit that."""
    yield
    for name in list(logging.root.manager.loggerDict):
        if name.startswith("v2ihil"):
            logging.getLogger(name).setLevel(logging.NOTSET)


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
