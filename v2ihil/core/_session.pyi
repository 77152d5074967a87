from collections.abc import Callable, Sequence
from typing import Any

from v2ihil.core._engine import Core
from v2ihil.core._pilot import Pilot

LIBZMQ_FUNCTIONS: tuple[str, ...]

class Session:
    stopping: bool
    has_overrun: bool
    counters: dict[str, Any]
    def __init__(
        self,
        engine: Core,
        pilot: Pilot | None,
        welcome: bytes,
        *,
        width: int,
        max_batch: int,
        max_message_bytes: int,
        journal_rows: int,
        max_lag_s: float,
        max_rate_hz: float,
        deadline_s: float,
    ) -> None: ...
    def serve(
        self, addresses: Sequence[int], router: int, publisher: int, spin_s: float
    ) -> None: ...
    def answer(self, peer: bytes, frames: Sequence[bytes], poll: Callable[[int], int]) -> bytes: ...
    def finish(self, was_delivered: bool) -> list[bytes]: ...
    def count_tracks(self) -> None: ...
    def take_rows(self, buffer: bytearray) -> int: ...
