import os

import pytest

from v2ihil.beams import design_codebook
from v2ihil.config import Config


@pytest.mark.parametrize("design", ["paper", "paper-multi", "rate"])
def test_design(benchmark, design, tmp_path, monkeypatch):
    def empty_the_cache():
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / os.urandom(4).hex()))

    config = Config().updated(beams={"design": design})
    book = benchmark.pedantic(design_codebook, (config,), setup=empty_the_cache, rounds=3)
    assert book.design == design
