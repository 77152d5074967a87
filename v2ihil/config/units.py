"""Roadside units, and how several work together."""

import math
from typing import Any

from pydantic import Field

from v2ihil.config.base import Section

OWN_TABLES = ("array", "beams", "sounding", "pilot", "driver", "radio", "gnuradio")
"""The tables of which a unit may change keys for itself."""


class UnitSettings(Section):
    """A roadside unit. A key that is left out is taken from the site's tables."""

    name: str = Field(default="unit", min_length=1, max_length=64)
    x_m: float = Field(default=0.0, ge=-1e4, le=1e4)
    y_m: float = Field(default=0.0, ge=-1e4, le=1e4)
    height_m: float | None = Field(default=None, ge=0, le=1e3)
    mounting_angle_rad: float | None = Field(default=None, ge=-math.tau, le=math.tau)
    tilt_rad: float | None = Field(default=None, ge=-math.pi / 2 - 1e-3, le=math.pi / 2 + 1e-3)
    place_std_m: float | None = Field(default=None, ge=0, le=100)
    angle_std_rad: float | None = Field(default=None, ge=0, le=0.5)
    array: dict[str, Any] | None = None
    beams: dict[str, Any] | None = None
    sounding: dict[str, Any] | None = None
    pilot: dict[str, Any] | None = None
    driver: dict[str, Any] | None = None
    radio: dict[str, Any] | None = None
    gnuradio: dict[str, Any] | None = None

    @property
    def tables(self) -> dict[str, dict[str, Any]]:
        return {name: table for name in OWN_TABLES if (table := getattr(self, name))}


class CorridorSettings(Section):
    clock_bound_s: float = Field(default=0.001, ge=0, le=1)
    hysteresis_db: float = Field(default=2.0, ge=0, le=30)
    listening_units: int = Field(default=2, ge=1, le=64)
