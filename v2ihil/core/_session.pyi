from typing import Any

from v2ihil.core._engine import Core
from v2ihil.core._pilot import Pilot

IDLE_MS: int

class Session:
    is_stopping: bool
    row_bytes: int
    has_overrun: bool
    counters: dict[str, Any]
    def __init__(
        self,
        engine: Core,
        pilot: Pilot | None,
        welcome: bytes,
        *,
        width: int,
        max_vehicles: int,
        max_batch: int,
        max_message_bytes: int,
        journal_rows: int,
        max_lag_s: float,
        max_rate_hz: float,
        deadline_s: float,
    ) -> None: ...
    def listen_on_router(self, libzmq: int, router: int) -> None: ...
    def listen_on_shm(self, endpoint: bytes) -> None: ...
    def stop_listening(self) -> None: ...
    def serve(self, libzmq: int, publisher: int, spin_s: float) -> None: ...
    def stop(self) -> None: ...
    def take_rows(self, buffer: bytearray, filled: int) -> int: ...
