"""Where the roadside unit stands and how it is turned."""

from dataclasses import dataclass

from v2ihil.config import Config
from v2ihil.config.units import UnitSettings
from v2ihil.core.errors import InputError


@dataclass(frozen=True)
class Pose:
    """In the site's frame. The height is above the cars' antennas, and the tilt is downwards."""

    x_m: float
    y_m: float
    height_m: float
    mounting_angle_rad: float
    tilt_rad: float
    place_std_m: float = 0.0
    angle_std_rad: float = 0.0
    """How well each coordinate and each angle is known."""

    @classmethod
    def of(cls, config: Config) -> "Pose":
        if len(config.units) > 1:
            raise InputError(
                f"This is for one unit, and [[units]] has {len(config.units)}. Choose one with "
                "--unit, or from Python with config.of_unit()."
            )
        unit = config.units[0] if config.units else UnitSettings()
        site = {
            "height_m": config.road.rsu_height_m,
            "mounting_angle_rad": config.array.mounting_angle_rad,
            "tilt_rad": config.array.tilt_rad,
            "place_std_m": config.array.place_std_m,
            "angle_std_rad": config.array.angle_std_rad,
        }
        return cls(**site | unit.model_dump(include={"x_m", "y_m", *site}, exclude_none=True))


def unit_places(config: Config) -> list[complex]:
    """x + j y of each unit."""
    return [complex(unit.x_m, unit.y_m) for unit in config.units] or [0j]
