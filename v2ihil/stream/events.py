"""What the daemon logs, from the change in its counters."""

import logging

from v2ihil.core._engine import explain_warning
from v2ihil.core.records import Warnings
from v2ihil.stream.counters import Counters, UnitCounters

_log = logging.getLogger("v2ihil.stream.daemon")


def log_changes(before: Counters, now: Counters) -> None:
    if drops := now.drops_since(before):
        _log.warning("dropped", extra={"fields": drops})
    is_corridor, handovers = len(now.units) > 1, {}
    for name, unit in now.units.items():
        earlier = before.units[name]
        _log_new_warnings(earlier, unit, name if is_corridor else None)
        if is_corridor and unit.is_alive != earlier.is_alive:
            _log.info("unit up" if unit.is_alive else "unit down", extra={"fields": {"unit": name}})
        changes = {why: count - earlier.handovers[why] for why, count in unit.handovers.items()}
        if any(changes.values()):
            handovers[name] = {why: count for why, count in changes.items() if count}
    if handovers:
        _log.info("handovers", extra={"fields": {"to": handovers}})


def _log_new_warnings(before: UnitCounters, now: UnitCounters, unit: str | None) -> None:
    for name, count in now.warnings.items():
        if count and not before.warnings[name]:
            vehicle, cure = now.first_warned[name], explain_warning(Warnings[name.upper()])
            fields = {"event": "warning", "warning": name, "vehicle": vehicle, "cure": cure}
            _log.warning(
                "%s %d: %s",
                f"Unit {unit!r}, vehicle" if unit else "Vehicle",
                vehicle,
                cure,
                extra={"fields": fields | ({"unit": unit} if unit else {})},
            )
