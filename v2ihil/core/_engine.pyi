from collections.abc import Sequence
from logging import Logger
from typing import Any

from numpy.typing import ArrayLike

from v2ihil.core.arrays import ComplexArray, FloatArray, IntArray, Records
from v2ihil.core.records import Handover, Reason, Result, Status, Warnings

LOG: Logger

def explain(result: int) -> str: ...
def explain_warning(warning: int) -> str: ...
def explain_decision(result: int, field: int) -> str: ...
def delay_records(
    rows: int, delay_s: ArrayLike, delay_std_s: ArrayLike | None = None
) -> Records: ...

class Decision:
    time_s: float
    vehicle: int
    x_m: float
    y_m: float
    speed_mps: float
    speed_std_mps: float
    accel_mps2: float
    psi_rad: float
    psi_std_rad: float
    x_std_m: float
    snr: float
    innovation: float
    plan: int
    beam: int
    status: Status
    reason: Reason
    result: Result
    clock_restarted: bool
    psi_row_rad: float
    psi_row_std_rad: float
    y_std_m: float
    xy_correlation: float
    heading_rad: float
    lane: int
    unit: int
    serving_unit: int
    handover: Handover
    rest_periods: int
    silent_unit: int
    warnings: Warnings

class WarningLog:
    def __init__(self, unit_names: Sequence[str] = ()) -> None: ...
    def note(self, decisions: Records) -> None: ...

class Core:
    warning_log: WarningLog | None
    codes: IntArray
    digital: ComplexArray
    kernel: str
    def __init__(self, units: list[dict[str, Any]], shared: dict[str, Any]) -> None: ...
    def step(
        self,
        time_s: float,
        samples: ArrayLike | None = None,
        vehicle: int = 0,
        plan: int = ...,
        noise_power: float = 0,
        gain: complex = 0,
        unit: int = 0,
        *,
        delay_s: float | None = None,
        delay_std_s: float | None = None,
    ) -> Decision: ...
    def report(
        self,
        time_s: float,
        x_m: float,
        y_m: float,
        speed_mps: float,
        vehicle: int = 0,
        *,
        heading_rad: float = 0,
        accuracy: tuple[float, float, float] = ...,
        unit: int = 0,
    ) -> Decision: ...
    def step_batch(
        self,
        soundings: Records,
        samples: ArrayLike,
        codes: IntArray | None = None,
        digital: ComplexArray | None = None,
        *,
        unit: int = 0,
        delay_s: ArrayLike | None = None,
        delay_std_s: ArrayLike | None = None,
    ) -> Records: ...
    def report_batch(
        self,
        reports: Records,
        codes: IntArray | None = None,
        digital: ComplexArray | None = None,
        *,
        unit: int = 0,
    ) -> Records: ...
    def plan_weights(self, plan: int, unit: int = 0) -> tuple[IntArray, ComplexArray]: ...
    def empty_weights(self, rows: int, unit: int = 0) -> tuple[IntArray, ComplexArray]: ...
    def covariance(self, vehicle: int = 0) -> FloatArray: ...
    def release(self, vehicle: int = 0) -> bool: ...
    def census(self) -> dict[Status, int]: ...
