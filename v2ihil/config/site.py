"""The settings that decide what the engine does."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from v2ihil.config.base import FilePath, Section

SoundingKind = Literal["chains", "combined", "snapshot", "powers"]
Coordinate = Annotated[float, Field(ge=-1e4, le=1e4)]


class ArraySettings(Section):
    antennas: int = Field(default=64, ge=2, le=1024)
    rf_chains: int = Field(default=4, ge=1, le=16)
    phase_bits: int = Field(default=4, ge=1, le=12)
    connection: Literal["full", "sub"] = "full"
    hybrid: Literal["refined", "omp", "ideal"] = "refined"
    spacing_wavelengths: float = Field(default=0.5, ge=0.05, le=4)
    mounting_angle_rad: float = Field(default=0.0, ge=-math.pi, le=math.pi)
    element_order: tuple[int, ...] = ()
    reversed: bool = False
    dead_elements: tuple[int, ...] = ()
    chain_phases_rad: tuple[float, ...] = ()
    calibration: FilePath | None = None
    rows: int = Field(default=1, ge=1, le=512)
    row_spacing_wavelengths: float = Field(default=0.5, ge=0.05, le=4)
    tilt_rad: float = Field(default=0.0, ge=-math.pi / 2 - 1e-3, le=math.pi / 2 + 1e-3)
    place_std_m: float = Field(default=0.5, ge=0, le=100)
    angle_std_rad: float = Field(default=0.017, ge=0, le=0.5)
    responses: FilePath | None = None
    chain_gains_db: tuple[Annotated[float, Field(ge=-60, le=60)], ...] = ()
    chain_order: tuple[int, ...] = ()

    @property
    def columns(self) -> int:
        return self.antennas // self.rows

    @model_validator(mode="before")
    @classmethod
    def _wire_by_tiles(cls, keys: Any) -> Any:
        order = keys.get("element_order") if isinstance(keys, dict) else None
        if not (isinstance(order, str) and order.strip().lower() == "tiles"):
            return keys
        shape = {name: keys[name] for name in ("antennas", "rf_chains", "rows") if name in keys}
        return keys | {"element_order": _tile_order(cls.model_validate(shape))}

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        count, chains = self.antennas, self.rf_chains
        if chains > count:
            raise ValueError(f"rf_chains = {chains} exceeds antennas = {count}. Lower rf_chains")
        if self.connection == "sub" and count % chains:
            raise ValueError(
                f'connection = "sub" needs antennas = {count} to be a multiple of '
                f"rf_chains = {chains}"
            )
        if count % self.rows or self.columns < 2:
            raise ValueError(
                f"antennas = {count} counts all elements, so it must be rows = {self.rows} times "
                "two or more columns"
            )
        if self.responses and self.calibration:
            raise ValueError("responses already hold the calibration. Remove calibration")
        if self.chain_gains_db and len(self.chain_gains_db) != chains:
            raise ValueError(f"chain_gains_db must hold one gain for each of {chains} chains")
        if self.chain_order and sorted(self.chain_order) != list(range(chains)):
            raise ValueError(f"chain_order must hold each of 0 to {chains - 1} once")
        if self.element_order and sorted(self.element_order) != list(range(count)):
            raise ValueError(f"element_order must hold each of 0 to {count - 1} once")
        if not set(self.dead_elements) <= set(range(count)):
            raise ValueError(f"dead_elements must lie between 0 and {count - 1}")
        if len(set(self.dead_elements)) > count - 2:
            raise ValueError("dead_elements must leave at least two elements")
        if self.chain_phases_rad and len(self.chain_phases_rad) != chains:
            raise ValueError(f"chain_phases_rad must hold one phase for each of {chains} chains")
        return self


def _tile_order(array: ArraySettings) -> list[int]:
    """The positions tile by tile, each row by row, with a near-square tile for each chain."""
    size, columns = array.antennas // array.rf_chains, array.columns
    widths = [
        w
        for w in range(1, columns + 1)
        if not (size % w or columns % w or array.rows % (size // w))
    ]
    if array.antennas % array.rf_chains or not widths:
        raise ValueError(f"the array cannot be cut into rf_chains = {array.rf_chains} equal tiles")
    width = min(reversed(widths), key=lambda w: w + size // w)
    return sorted(
        range(array.antennas),
        key=lambda place: (place // columns // (size // width), place % columns // width),
    )


class RoadSettings(Section):
    rsu_height_m: float = Field(default=7.5, ge=0, le=1e3)
    lane_offset_m: float = Field(default=8.5, ge=-1e3, le=1e3)
    width_m: float = Field(default=14.0, ge=0, le=200)
    antenna_std_m: float | None = Field(default=None, ge=0, le=100)
    """None is the usual mix of cars, vans and lorries."""
    start_m: float = Field(default=-75.0, ge=-1e4, le=1e4)
    end_m: float = Field(default=75.0, ge=-1e4, le=1e4)
    min_speed_mps: float = Field(default=30 / 3.6, ge=0, le=150)
    max_speed_mps: float = Field(default=120 / 3.6, ge=0, le=150)
    map: FilePath | None = None
    motion: Literal["road", "free"] = "road"
    origin_deg: tuple[float, float] | None = None
    x_azimuth_deg: float = Field(default=90.0, ge=-360, le=360)
    level_point_m: tuple[Coordinate, Coordinate] | None = None

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        if self.start_m >= self.end_m:
            raise ValueError(f"start_m = {self.start_m} must be less than end_m = {self.end_m}")
        if self.map and self.motion == "free":
            raise ValueError('motion = "free" has no road. Remove it, or remove map')
        if self.origin_deg and (abs(self.origin_deg[0]) > 89 or abs(self.origin_deg[1]) > 180):
            raise ValueError(
                "origin_deg is latitude (-89 to 89) and then longitude (-180 to 180). Check that "
                "they are not the wrong way round"
            )
        if self.min_speed_mps > self.max_speed_mps:
            raise ValueError("min_speed_mps must not exceed max_speed_mps")
        if math.hypot(self.rsu_height_m, self.lane_offset_m) < 0.1:
            raise ValueError("the lane runs through the array. Raise rsu_height_m or lane_offset_m")
        return self


class SoundingSettings(Section):
    period_s: float = Field(default=0.01, ge=1e-7, le=10)
    kind: SoundingKind = "chains"
    lead_periods: int = Field(default=1, ge=1, le=64)
    probes: int = Field(default=4, ge=1, le=4096)
    swap_iq: bool = False
    conjugate: bool = False
    survey: bool = False
    timing: Literal["free", "locked", "round-trip"] = "free"
    subcarrier_spacing_hz: float | None = Field(default=None, ge=1, le=1e10)


class TrackerSettings(Section):
    kind: Literal["robust", "paper", "array-vector"] = "robust"
    max_vehicles: int = Field(default=4096, ge=1, le=65536)
    coast_s: float = Field(default=3.0, gt=0, le=3600)
    release_s: float = Field(default=10.0, gt=0, le=1e6)
    speed_noise_mps: float = Field(default=10**-1.5, gt=0, le=100)
    estimate_acceleration: bool = True
    accel_threshold: float = Field(default=0.03, ge=0, le=1e3)
    accel_noise_mps2: float = Field(default=0.25, ge=0, le=100)
    drift_noise_mps: float = Field(default=0.6, ge=0, le=100)
    innovation_gate: float = Field(default=2.8, ge=1, le=100)
    confirm_score: float = Field(default=13.0, ge=1, le=100)
    step_score: float = Field(default=11.0, ge=1, le=100)
    search_share: float = Field(default=0.08, ge=0, le=0.9)
    rival_path_db: float = Field(default=6.0, ge=0, le=40)
    switch_stds: float = Field(default=1.0, ge=0, le=100)
    position_period_s: float = Field(default=0.1, ge=0, le=1)
    position_gate: float = Field(default=4.0, ge=1, le=100)


class BeamSettings(Section):
    hold_steps: int = Field(default=10, ge=1, le=100_000)
    design: Literal["rate", "paper", "paper-multi", "dft"] = "rate"
    size: int | None = Field(default=None, ge=2, le=4096)
    selection: Literal["auto", "rate", "gain", "midpoint", "present"] = "auto"
    hysteresis: float = Field(default=0.0, ge=0, le=10)
    design_snr_db: float = Field(default=39.6, ge=-20, le=120)
    table: FilePath | None = None
    patterns: FilePath | None = None
    first_index: int = Field(default=0, ge=0, le=65535)
