import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("XDG_CACHE_HOME", str(ROOT / "build" / "test-cache"))


@pytest.fixture(scope="session")
def shared_data():
    """Recordings whose terms keep them out of the repository."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip(f"the recordings are not at {folder}")
    return folder
