"""The settings of the daemon's sockets, limits and access."""

from typing import Annotated

from pydantic import Field

from v2ihil.config.base import FilePath, Section
from v2ihil.config.runtime import default_endpoint


class DaemonSettings(Section):
    soundings: str = Field(default_factory=lambda: default_endpoint("soundings"))
    decisions: str = Field(default_factory=lambda: default_endpoint("decisions"))
    metrics_port: int | None = Field(default=None, ge=0, le=65535)
    metrics_address: str = "127.0.0.1"
    cpu: int | None = Field(default=None, ge=0)
    realtime_priority: int | None = Field(default=None, ge=1, le=99)
    spin_s: float | None = Field(default=None, ge=0)
    max_lag_s: float = Field(default=0.25, gt=0)
    max_message_bytes: int = Field(default=1 << 22, ge=1 << 10, le=1 << 28)
    max_batch: int = Field(default=4096, ge=1, le=65535)
    max_soundings_per_s: float = Field(default=2e6, ge=1)
    max_recording_bytes: int = Field(default=1 << 32, ge=1 << 16)
    vehicle_names: dict[int, str] = Field(default_factory=dict)

    @property
    def awake_s(self) -> float:
        """How long a wait spins before it sleeps. Unless told, only a loop with a core does."""
        if self.spin_s is not None:
            return self.spin_s
        return 0 if self.cpu is None else 3e-4


class AccessSettings(Section):
    group: str | Annotated[int, Field(ge=0, lt=(1 << 32) - 1, strict=True)] | None = None
    server_key: FilePath | None = None
    allowed_clients: tuple[FilePath, ...] = ()
    client_key: FilePath | None = None
    allow_unauthenticated: bool = False
