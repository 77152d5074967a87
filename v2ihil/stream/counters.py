"""What the daemon has counted since it started."""

from dataclasses import dataclass
from typing import Any, Self

from v2ihil.core.records import Result, Status, Warnings
from v2ihil.stream.wire import Fault

_NEVER_ON_THE_WIRE = (Result.BAD_CONFIG, Result.NO_MEMORY, Result.NO_VEHICLE, Result.BAD_KERNEL)


@dataclass(frozen=True)
class Counters:
    messages: int
    inputs: dict[str, int]
    """Soundings and reports that were taken, by result."""
    drops: dict[str, int]
    """Inputs, messages and clients that were refused, skipped or lost, by cause."""
    tracks: dict[str, int]
    beam_switches: int
    missed_deadlines: int
    latency_buckets: list[int]
    """Entry k counts latencies of up to 2^k microseconds, and the last one all others."""
    latency_sum_s: float
    recording: bool
    warnings: dict[str, int]
    """Decisions that carried each warning."""
    carrier_offset_hz: float
    """Of the last car whose pilot was found in a block. NaN until then."""

    @classmethod
    def of(cls, raw: dict[str, Any], denied: int, recording: bool) -> Self:
        codes = {code: raw["codes"][code] for code in (*Result, *Fault)}
        drops = {
            code.name.lower(): count
            for code, count in codes.items()
            if code >= Result.LATE and code not in _NEVER_ON_THE_WIRE
        }
        drops |= {name: raw[name] for name in ("lost", "out_of_order", "undelivered")}
        return cls(
            raw["messages"],
            {code.name.lower(): count for code, count in codes.items() if code < Result.LATE},
            drops | {"denied": raw["denied"] + denied},
            {status.name.lower(): raw["tracks"][status] for status in Status},
            raw["beam_switches"],
            raw["missed_deadlines"],
            raw["latency_buckets"],
            1e-9 * raw["latency_sum_ns"],
            recording,
            {str(flag.name).lower(): raw["warnings"][flag.bit_length() - 1] for flag in Warnings},
            raw["carrier_offset_hz"],
        )

    def drops_since(self, earlier: "Counters") -> dict[str, int]:
        changes = {cause: count - earlier.drops[cause] for cause, count in self.drops.items()}
        return {cause: count for cause, count in changes.items() if count}
