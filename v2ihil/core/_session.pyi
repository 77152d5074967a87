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
        units: tuple[tuple[Pilot | None, bytes, int, int, int], ...],
        *,
        max_vehicles: int,
        max_message_bytes: int,
        journal_rows: int,
        max_lag_s: float,
        max_rate_hz: float,
        deadline_s: float,
    ) -> None: ...
    def listen_on_router(self, libzmq: int, router: int) -> None: ...
    def listen_on_shm(self, endpoint: bytes, max_links: int) -> None: ...
    def stop_listening(self) -> None: ...
    def serve(self, libzmq: int, publisher: int, spin_s: float) -> None: ...
    def stop(self) -> None: ...
    def take_rows(self, buffer: bytearray, filled: int) -> int: ...
