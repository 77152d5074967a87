"""The C library's structs and enums, as NumPy and Python see them. The wire uses the same bytes."""

from enum import IntEnum, IntFlag

import numpy as np


class Status(IntEnum):
    SEARCHING = 0
    TRACKING = 1
    COASTING = 2
    LOST = 3


class Reason(IntEnum):
    """Why the beam changed."""

    KEPT = 0
    ACQUIRED = 1
    MOVED = 2
    REACQUIRED = 3
    REPORTED = 4


class Result(IntEnum):
    """What became of an input. From `BAD_CONFIG` on, it was refused and changed nothing."""

    OK = 0
    UNUSED = 1
    GATED = 2
    LATE = 3
    DUPLICATE = 4
    BAD_CONFIG = 16
    NO_MEMORY = 17
    BAD_VALUE = 18
    BAD_SIZE = 19
    BAD_PLAN = 20
    BAD_KIND = 21
    FULL = 22
    NEEDS_REPORT = 23
    NEEDS_GAIN = 24
    NO_VEHICLE = 25
    BAD_KERNEL = 26
    BAD_UNIT = 27


class Warnings(IntFlag):
    """What the engine has corrected, and what it cannot. 0 when all is well."""

    MISFIT = 1
    WEAK_CHAIN = 2
    DEAD_CHAIN = 4
    DC_OFFSET = 8
    STANDING_EMITTER = 16
    TIME_STEP = 32
    TWO_FRONT_ENDS = 64
    OFF_MAP = 128
    UNIT_DISAGREES = 256
    UNIT_CLOCK = 512
    UNIT_SILENT = 1024
    STATIONARY = 2048
    CLIPPING = 4096
    CHAIN_PHASE = 8192
    CHAIN_ORDER = 16384


class Handover(IntEnum):
    """Why a decision has a new serving unit."""

    NONE = 0
    FIRST_HEARD = 1
    BETTER_RATE = 2
    BLOCKED = 3
    SILENT = 4


FIRST_REFUSAL = Result.BAD_CONFIG

MAX_UNITS = 64

MAX_SAMPLE = 1e30
"""The engine refuses a larger real or imaginary part."""

KINDS = ("chains", "combined", "snapshot", "powers")
"""Sounding kinds, in the order of their numbers."""

TIMINGS = ("free", "locked", "round-trip")
"""What delays mean, in the order of their numbers."""

LATEST_PLAN = 0x7FFFFFFF
"""As a sounding's plan: the latest one that the engine gave that vehicle."""

SOUNDING = np.dtype(
    [
        ("vehicle", "<u4"),
        ("plan", "<u4"),
        ("time_s", "<f8"),
        ("noise_power", "<f4"),
        ("gain", "<c8"),
        ("reserved", "<u4"),
    ]
)

DELAY = np.dtype([("delay_s", "<f8"), ("std_s", "<f4"), ("reserved", "<u4")])
"""A sounding's delay. There is none if `std_s` is 0."""

REPORT = np.dtype(
    [
        ("vehicle", "<u4"),
        ("heading_rad", "<f4"),
        ("time_s", "<f8"),
        *((name, "<f4") for name in ("x_m", "y_m", "speed_mps")),
        *((name, "<f4") for name in ("x_std_m", "y_std_m", "speed_std_mps")),
    ]
)

DECISION = np.dtype(
    [
        *((name, "<f8") for name in ("time_s", "x_m", "y_m", "speed_mps", "accel_mps2")),
        ("psi_rad", "<f8"),
        ("psi_std_rad", "<f8"),
        ("vehicle", "<u4"),
        ("plan", "<u4"),
        ("x_std_m", "<f4"),
        ("snr", "<f4"),
        ("innovation", "<f4"),
        ("beam", "<u2"),
        ("status", "u1"),
        ("reason", "u1"),
        ("result", "u1"),
        ("clock_restarted", "u1"),
        ("speed_std_mps", "<f4"),
        ("psi_row_rad", "<f8"),
        ("psi_row_std_rad", "<f8"),
        *((name, "<f4") for name in ("y_std_m", "xy_correlation", "heading_rad")),
        ("warnings", "<u4"),
        ("lane", "<i2"),
        *((name, "u1") for name in ("unit", "serving_unit", "field", "handover")),
        *((name, "u1") for name in ("rest_periods", "silent_unit")),
    ],
    align=True,
)
"""The C struct's reserved bytes are padding here, so that they make no columns in a table. NumPy
keeps an aligned struct's offsets when it joins arrays, but a copy may hold anything in the padding.
"""

SATELLITE_FIX = (3.0, 1.5, 0.5)
"""Standard deviations of x and y in metres, and of speed in metres a second."""


def probe_plan(seed: int) -> int:
    """The number of a plan with fixed pseudo-random phases, whose soundings are not tracked on."""
    return 3 << 28 | seed & 0xFFFFFFF
