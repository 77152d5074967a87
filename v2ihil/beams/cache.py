"""Keeps designs between runs. A cache that is damaged or cannot be written only costs time."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from v2ihil.beams.codebook import Codebook
from v2ihil.core import _hybrid
from v2ihil.core.errors import InputError
from v2ihil.geometry import directions

_last_unsaved: dict[bytes, Codebook] = {}
"""So that a row of like units needs one design even where the cache cannot be written."""


def cache_folder() -> Path:
    """Raises RuntimeError for a user who has no home."""
    home = Path(os.environ.get("XDG_CACHE_HOME", ""))
    return (home if home.is_absolute() else Path.home() / ".cache") / "v2ihil"


def _path(key: bytes) -> Path:
    """The name also covers the code that designs, so that no upgrade meets a stale design."""
    digest = hashlib.sha256(key)
    others = (_hybrid.__file__, directions.__file__)
    for source in (*sorted(Path(__file__).parent.glob("*.py")), *others):
        digest.update(Path(str(source)).read_bytes())
    return cache_folder() / f"codebook-{digest.hexdigest()[:32]}.npz"


def _unsaved(key: bytes, design: Callable[[], Codebook]) -> Codebook:
    if (book := _last_unsaved.get(key)) is None:
        _last_unsaved.clear()
        book = _last_unsaved[key] = design()
    return book


def cached(key: bytes, design: Callable[[], Codebook]) -> Codebook:
    try:
        path = _path(key)
    except (OSError, RuntimeError):  # no sources, or no home
        return _unsaved(key, design)
    with suppress(InputError):
        return Codebook.load(path)
    book = _unsaved(key, design)
    with suppress(OSError, InputError):
        path.parent.mkdir(parents=True, exist_ok=True)
        book.save(path)
        _last_unsaved.clear()
    return book
