"""Plans as a flowgraph gets them, and the record of which one is due when."""

from collections import deque
from typing import Any

from v2ihil.core.records import Status
from v2ihil.stream.wire import Plans, Site

PLAN_VERSION = 1
_ESTIMATES = ("psi_rad", "psi_std_rad", "x_m", "y_m", "speed_mps", "snr")
_KEPT_PLANS = 128
"""Of each vehicle: twice the longest lead."""


def plan_dict(site: Site, plans: Plans, row: int) -> dict[str, Any]:
    decision = plans.decisions[row]
    time_s = float(decision["time_s"])
    return {
        "version": PLAN_VERSION,
        **{name: int(decision[name]) for name in ("vehicle", "plan", "beam")},
        **{name: int(decision[name]) for name in ("unit", "serving_unit", "rest_periods")},
        "status": Status(decision["status"]).name.lower(),
        "warnings": int(decision["warnings"]),
        "time_s": time_s,
        "apply_time_s": time_s + site.lead_periods * site.period_s,
        **{name: getattr(site, name) for name in ("antennas", "rf_chains", "phase_bits")},
        "codes": plans.codes[row],
        "digital": plans.digital[row],
        **{name: float(decision[name]) for name in _ESTIMATES},
    }


class Timetable:
    """For soundings that name no plan: each is taken to be under the newest plan that was due."""

    def __init__(self, period_s: float, max_vehicles: int) -> None:
        self._slack_s, self._max_vehicles = period_s / 2, max_vehicles
        self._sent: dict[int, deque[tuple[float, int]]] = {}

    def add(self, plan: dict[str, Any]) -> None:
        sent = self._sent.pop(plan["vehicle"], deque(maxlen=_KEPT_PLANS))
        sent.appendleft((plan["apply_time_s"] - self._slack_s, plan["plan"]))
        self._sent[plan["vehicle"]] = sent
        if len(self._sent) > self._max_vehicles:
            del self._sent[next(iter(self._sent))]

    def plan_at(self, vehicle: int, time_s: float) -> int:
        """0 if none was due yet."""
        return next((plan for due_s, plan in self._sent.get(vehicle, ()) if due_s <= time_s), 0)
