import os

import pytest

from tests.live import LOCAL, serving
from v2ihil.beams import design_codebook
from v2ihil.config import Config


@pytest.mark.parametrize("design", ["paper", "paper-multi", "rate"])
def test_design(benchmark, design, tmp_path, monkeypatch):
    def empty_the_cache():
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / os.urandom(4).hex()))

    config = Config().updated(beams={"design": design})
    book = benchmark.pedantic(design_codebook, (config,), setup=empty_the_cache, rounds=3)
    assert book.design == design


def test_second_start(benchmark, tmp_path, monkeypatch):
    """From starting `v2ihil serve` to its first line. The warm-up round fills the cache."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))

    def start():
        with serving(tmp_path, LOCAL.updated(beams={"design": "rate"})):
            pass

    benchmark.pedantic(start, warmup_rounds=1, rounds=3)
    assert len(list(tmp_path.glob("v2ihil/codebook-*.npz"))) == 1
