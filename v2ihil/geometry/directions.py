"""Between a car's antenna and the phase steps that the unit's array sees."""

import math

import numpy as np
from numpy.typing import ArrayLike

from v2ihil.config import Config
from v2ihil.core.arrays import FloatArray
from v2ihil.geometry.pose import Pose


def phase_steps(
    config: Config, x_m: ArrayLike, y_m: ArrayLike, z_m: ArrayLike = 0
) -> tuple[FloatArray, FloatArray]:
    """psi = 2 pi spacing (r . along) and psi_row = 2 pi row_spacing (r . up), with r the unit
    vector from the array to a car's antenna."""
    pose, array = Pose.of(config), config.array
    offset = np.subtract(x_m, pose.x_m) + 1j * np.subtract(y_m, pose.y_m)
    above_m = np.subtract(pose.height_m, z_m)
    turned = offset * np.exp(-1j * pose.mounting_angle_rad)
    up_m = turned.imag * math.sin(pose.tilt_rad) - above_m * math.cos(pose.tilt_rad)
    scale = math.tau / np.maximum(np.hypot(abs(offset), above_m), np.finfo(float).eps)
    psi_rad = scale * array.spacing_wavelengths * turned.real
    return psi_rad, scale * array.row_spacing_wavelengths * up_m
