"""The settings of the simulated radio. The tracker never reads them."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from v2ihil.config.base import FilePath, Section

Chains = tuple[Annotated[int, Field(ge=0)], ...]
Offset = Annotated[float, Field(ge=-1e3, le=1e3)]
Height = Annotated[float, Field(ge=-10, le=100)]


class Blockage(Section):
    start_s: float = Field(ge=0)
    duration_s: float = Field(gt=0)
    loss_db: float = Field(default=30.0, ge=0, le=400)
    all_paths: bool = False
    unit: str | int | None = None
    """Its name or index, or "serving" for whichever serves each car at the start. None is all."""


class Reflector(Section):
    """A point that scatters the car's signal towards the array."""

    x_m: float
    y_m: float
    loss_db: float = Field(default=10.0, ge=-40, le=400)


class Emitter(Section):
    """A stationary transmitter, which is received in every car's soundings."""

    x_m: float = Field(ge=-1e4, le=1e4)
    y_m: float = Field(ge=-1e4, le=1e4)
    snr_db: float = Field(default=5.0, ge=-100, le=100)
    start_s: float = Field(default=0.0, ge=0)


class ReceiverStep(Section):
    """A lasting change in the listed chains, or in all."""

    start_s: float = Field(ge=0)
    gain_db: float = Field(default=0.0, ge=-100, le=100)
    noise_db: float = Field(default=0.0, ge=-100, le=100)
    phase_rad: float = Field(default=0.0, ge=-math.tau, le=math.tau)
    chains: Chains = ()


class StrayStamp(Section):
    """The soundings of one instant carry a wrong time."""

    time_s: float = Field(ge=0)
    error_s: float = Field(ge=-1e10, le=1e10)


class UnitFault(Section):
    """What differs at one unit. Its true pose is the stated one plus the errors."""

    unit: str | int
    x_error_m: float = Field(default=0.0, ge=-1e3, le=1e3)
    y_error_m: float = Field(default=0.0, ge=-1e3, le=1e3)
    height_error_m: float = Field(default=0.0, ge=-1e3, le=1e3)
    mounting_error_rad: float = Field(default=0.0, ge=-math.tau, le=math.tau)
    tilt_error_rad: float = Field(default=0.0, ge=-math.pi, le=math.pi)
    clock_offset_s: float = Field(default=0.0, ge=-1e10, le=1e10)
    silent_s: tuple[float, float] | None = None
    """From when until when the unit sends nothing."""

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        if self.silent_s and self.silent_s[0] >= self.silent_s[1]:
            raise ValueError("silent_s is [from, until]. Make the second time the later one")
        return self


class VehicleKind(Section):
    share: float = Field(gt=0, le=1e6)
    antenna_m: tuple[Height, Height]
    """The lowest and the highest, over a passenger car's."""

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        if self.antenna_m[0] > self.antenna_m[1]:
            raise ValueError("antenna_m is [lowest, highest]. Make the second the higher one")
        return self


MIXED_VEHICLES = (
    VehicleKind(share=0.7, antenna_m=(-0.15, 0.2)),
    VehicleKind(share=0.2, antenna_m=(0.6, 1.3)),
    VehicleKind(share=0.1, antenna_m=(1.5, 2.3)),
)
"""Cars, vans and lorries."""


class DelayStep(Section):
    """A lasting change in all delays, as a timing advance makes."""

    start_s: float = Field(ge=0)
    step_m: float = Field(ge=-1e6, le=1e6)


class SceneSettings(Section):
    seed: int = Field(default=0, ge=0)
    cars: int = Field(default=1, ge=1, le=65536)
    duration_s: float = Field(default=4.0, gt=0, le=1e7)

    start_x_m: float = Field(default=-50.0, ge=-1e4, le=1e4)
    start_spread_m: float = Field(default=0.0, ge=0, le=2e4)
    start_y_m: float | None = Field(default=None, ge=-1e3, le=1e3)
    speed_mps: float = Field(default=70 / 3.6, ge=-150, le=150)
    both_directions: bool = False
    steering_angle_rad: float = Field(default=math.pi / 128, ge=-math.pi / 2, le=math.pi / 2)
    accel_std_per_s: float = Field(default=0.1, ge=0, le=10)
    speed_noise_mps: float = Field(default=10**-1.5, ge=0, le=100)

    traffic: FilePath | None = None
    rays: FilePath | None = None
    map: FilePath | None = None
    lanes_y_m: tuple[Offset, ...] = Field(default=(), max_length=64)
    lane_changes_per_s: float = Field(default=0.0, ge=0, le=10)
    lane_change_s: float = Field(default=3.0, ge=0.1, le=60)

    vehicles: tuple[VehicleKind, ...] = Field(default=(), max_length=64)
    grade: float = Field(default=0.0, ge=-0.5, le=0.5)
    grade_std: float = Field(default=0.0, ge=0, le=0.2)
    place_error_m: float = Field(default=0.0, ge=0, le=100)
    angle_error_rad: float = Field(default=0.0, ge=0, le=1)

    report: Literal["exact", "satellite", "none"] = "exact"
    report_error: float = Field(default=0.0, ge=0, le=1)
    report_every_steps: int = Field(default=0, ge=0)
    report_lag_s: float = Field(default=0.0, ge=0, le=10)
    report_bias_m: tuple[Offset, Offset] = (0.0, 0.0)
    report_bias_std_m: float = Field(default=0.0, ge=0, le=1e3)
    report_speed: bool = True
    soundings: bool = True
    tell_noise: bool = False
    tell_phase: bool = True

    carrier_hz: float = Field(default=28e9, gt=0)
    power_dbm: float = Field(default=0.0, ge=-300, le=200)
    noise_dbm: float = Field(default=-101.0, ge=-300, le=200)
    path_loss_exponent: float = Field(default=2.0, ge=0, le=8)
    element_snr_db: float | None = Field(default=None, ge=-300, le=200)
    rician_k_db: float = Field(default=13.0, ge=-100, le=400)
    fading: Literal["independent", "doppler", "none"] = "independent"
    carrier_offset_hz: float = 0.0
    blockages: tuple[Blockage, ...] = ()
    reflectors: tuple[Reflector, ...] = ()
    ground_reflection: float = Field(default=0.0, ge=0, le=1)
    antenna_height_m: float = Field(default=1.5, gt=0, le=100)
    curved_wavefront: bool = False
    emitters: tuple[Emitter, ...] = ()

    delays: bool = False
    delay_noise_m: float = Field(default=0.5, ge=1e-3, le=1e3)
    delay_bias_m: float = Field(default=0.0, ge=0, le=1e3)
    clock_offset_std_s: float = Field(default=1e-6, ge=0, le=1)
    clock_drift_std: float = Field(default=2e-6, ge=0, le=1e-3)
    clock_wander: float = Field(default=1e-9, ge=0, le=1e-3)
    delay_steps: tuple[DelayStep, ...] = Field(default=(), max_length=1000)

    block_format: Literal["complex64", "int16"] = "complex64"
    pilot_delay_samples: float | None = Field(default=None, ge=-32768, le=32768)

    phase_error_rad: float = Field(default=0.0, ge=0, le=10)
    gain_error_db: float = Field(default=0.0, ge=0, le=20)
    element_pattern: Literal["isotropic", "cosine"] | None = None
    array_seed: int = Field(default=0, ge=0)

    chain_gain_error_db: float = Field(default=0.0, ge=0, le=20)
    chain_losses_db: tuple[Annotated[float, Field(ge=-60, le=200)], ...] = ()
    dead_chains: Chains = ()
    chain_noise: Literal["before", "after"] = "before"
    cabling: Chains = ()
    dc_offset_db: float | None = Field(default=None, ge=-100, le=100)
    clip_db: float | None = Field(default=None, ge=-100, le=200)
    receiver_steps: tuple[ReceiverStep, ...] = Field(default=(), max_length=1000)
    clock_scale: float = Field(default=1.0, ge=1e-9, le=1e9)
    stray_stamps: tuple[StrayStamp, ...] = ()
    unit_faults: tuple[UnitFault, ...] = Field(default=(), max_length=1000)
    independent_units: bool = False

    unit_x_m: float | None = None
    unit_y_m: float | None = None

    @field_validator("vehicles", mode="before")
    @classmethod
    def _take_the_usual_mix(cls, kinds: Any) -> Any:
        if isinstance(kinds, str) and kinds != "mixed":
            raise ValueError('write "mixed", or a list such as [{share = 1, antenna_m = [1, 2]}]')
        return MIXED_VEHICLES if isinstance(kinds, str) else kinds

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        if self.traffic and self.rays:
            raise ValueError("a ray-traced drive has its own car. Remove traffic or rays")
        if self.map and self.lanes_y_m:
            raise ValueError("map and lanes_y_m both give the lanes. Remove one")
        return self
