"""Where the source stands, as the phase steps (psi, psi_row) that it makes on the array."""

import math
from dataclasses import dataclass

import numpy as np

from v2ihil.config import Config
from v2ihil.core.arrays import FloatArray
from v2ihil.core.errors import InputError
from v2ihil.geometry.directions import phase_steps
from v2ihil.geometry.pose import Pose
from v2ihil.geometry.responses import cosines_of
from v2ihil.scoring import wrapped

Place = tuple[float, float]


def reach_rad(config: Config) -> FloatArray:
    """psi and psi_row for direction cosines of 1."""
    array = config.array
    return np.multiply(math.tau, [array.spacing_wavelengths, array.row_spacing_wavelengths])


@dataclass(frozen=True)
class Source:
    """The angles count from the array's own broadside. `at` is x and y in the site's frame."""

    angle_deg: float | None
    elevation_deg: float | None
    at: Place | None

    def __post_init__(self) -> None:
        if (self.angle_deg is None) == (self.at is None):
            raise InputError("Say where the source is, with either --angle DEGREES or --at X,Y.")
        if self.at is not None and self.elevation_deg is not None:
            raise InputError(
                "--at takes the elevation from the unit's pose. Leave out --elevation."
            )
        for name, value in (("angle", self.angle_deg), ("elevation", self.elevation_deg)):
            if not abs(value or 0) <= 90:
                raise InputError(
                    f"--{name} {value} is out of range. Give -90 to 90 from broadside."
                )
        if self.at is not None and not math.hypot(*self.at) <= 1e6:
            raise InputError(f"--at {self.at} is no place for a source. Give it in metres.")

    def psi_rad(self, config: Config) -> FloatArray:
        if self.at is None:
            angles_deg = np.array([self.angle_deg, self.elevation_deg or 0], float)
            return reach_rad(config) * cosines_of(angles_deg)
        pose = Pose.of(config)
        if math.dist((*self.at, 0), (pose.x_m, pose.y_m, pose.height_m)) < 0.01:
            raise InputError(f"--at {self.at} is the unit's own place. Give the source's.")
        return np.array(phase_steps(config, *self.at))


def angles_deg_of(cosines: FloatArray) -> FloatArray:
    """The inverse of `cosines_of`."""
    along, up = np.moveaxis(cosines.clip(-1, 1), -1, 0)
    facing = np.sqrt(np.maximum(1 - along**2 - up**2, 0))
    return np.asarray(np.degrees(np.stack([np.arctan2(along, facing), np.arcsin(up)], axis=-1)))


def in_words(config: Config, psi_rad: FloatArray, near_rad: FloatArray) -> str:
    """Of the directions that share these phase steps, the one nearest to `near_rad`."""
    nearest_rad, reach = near_rad + wrapped(psi_rad - near_rad), reach_rad(config)
    cosines = np.where(np.abs(nearest_rad) > reach, wrapped(psi_rad), nearest_rad) / reach
    is_planar = config.array.rows > 1
    angle_deg, elevation_deg = angles_deg_of(cosines * (1, is_planar))
    return f"{angle_deg:z.1f} degrees" + f", elevation {elevation_deg:z.1f}" * is_planar
