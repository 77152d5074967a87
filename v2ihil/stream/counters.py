"""What the daemon has counted since it started."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from v2ihil.core.records import Handover, Result, Status, Warnings
from v2ihil.stream.wire import Fault

_NEVER_ON_THE_WIRE = (Result.BAD_CONFIG, Result.NO_MEMORY, Result.NO_VEHICLE, Result.BAD_KERNEL)


def _by_warning(values: list[int]) -> dict[str, int]:
    return {str(flag.name).lower(): values[flag.bit_length() - 1] for flag in Warnings}


@dataclass(frozen=True)
class UnitCounters:
    soundings: int
    polls: int
    """Inputs that only asked for a plan, and so took no air time."""
    served: int
    """Tracked cars whose serving unit it is."""
    is_alive: bool
    """Whether its front end has sent within the last second, or a few periods."""
    handovers: dict[str, int]
    """To this unit, by reason."""
    warnings: dict[str, int]
    """Decisions that warned of this unit."""
    first_warned: dict[str, int]
    """The vehicle of the first of them."""

    @classmethod
    def of(cls, raw: dict[str, Any]) -> Self:
        return cls(
            *(raw["soundings"], raw["polls"], raw["served"], bool(raw["is_alive"])),
            {reason.name.lower(): raw["handovers"][reason] for reason in Handover if reason},
            _by_warning(raw["warnings"]),
            _by_warning(raw["first_warned"]),
        )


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
    units: dict[str, UnitCounters]
    """By name."""

    @classmethod
    def of(cls, raw: dict[str, Any], names: Sequence[str], denied: int, recording: bool) -> Self:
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
            _by_warning(raw["warnings"]),
            raw["carrier_offset_hz"],
            dict(zip(names, map(UnitCounters.of, raw["units"]), strict=True)),
        )

    def drops_since(self, earlier: "Counters") -> dict[str, int]:
        changes = {cause: count - earlier.drops[cause] for cause, count in self.drops.items()}
        return {cause: count for cause, count in changes.items() if count}
