"""Where the source stands, as the phase step that it makes between neighbouring elements."""

import math

from v2ihil.config import Config
from v2ihil.core.errors import InputError

Place = tuple[float, float]


def source_psi_rad(config: Config, angle_deg: float | None, at: Place | None) -> float:
    """`angle_deg` counts from the array's own broadside. `at` is x and y on the road."""
    if (angle_deg is None) == (at is None):
        raise InputError("Say where the source is, with either --angle DEGREES or --at X,Y.")
    array = config.array
    if at is not None:
        x_m, y_m = at
        range_m = math.hypot(x_m, y_m, config.road.rsu_height_m)
        if not 0.01 <= range_m <= 1e6:
            raise InputError(f"--at {x_m:g},{y_m:g} is no place for a source. Give it in metres.")
        along_m = x_m * math.cos(array.mounting_angle_rad) + y_m * math.sin(
            array.mounting_angle_rad
        )
        return math.tau * array.spacing_wavelengths * along_m / range_m
    if angle_deg is None or not abs(angle_deg) <= 90:
        raise InputError(f"--angle {angle_deg} is out of range. Give -90 to 90 from broadside.")
    return math.tau * array.spacing_wavelengths * math.sin(math.radians(angle_deg))


def angle_deg_of(config: Config, psi_rad: float, near_rad: float) -> float:
    """Of the directions that share this phase step, the one nearest to `near_rad`."""
    psi_rad = near_rad + math.remainder(psi_rad - near_rad, math.tau)
    reach_rad = math.tau * config.array.spacing_wavelengths
    if abs(psi_rad) > reach_rad:
        psi_rad = math.remainder(psi_rad, math.tau)
    return math.degrees(math.asin(max(-1, min(1, psi_rad / reach_rad))))
