"""A site in Munich, with latitudes and longitudes that owe nothing to the code under test."""

from datetime import UTC, datetime
from functools import reduce

import numpy as np

from tests.rig import QUICK

ORIGIN = (48.1, 11.5)
MUNICH = QUICK.updated(road={"origin_deg": ORIGIN})
NOON_S = datetime(2024, 5, 17, 12, tzinfo=UTC).timestamp()


def degrees(east_m, north_m, origin=ORIGIN):
    """From WGS 84's radii of curvature: good to 3 mm within 100 m."""
    flattening, latitude = 1 / 298.257223563, np.radians(origin[0])
    e2 = flattening * (2 - flattening)
    across_m = 6378137 / np.sqrt(1 - e2 * np.sin(latitude) ** 2)
    meridian_m = across_m * (1 - e2) / (1 - e2 * np.sin(latitude) ** 2)
    return (
        origin[0] + np.degrees(north_m / meridian_m),
        origin[1] + np.degrees(east_m / across_m / np.cos(latitude)),
    )


def sentence(body):
    return f"${body}*{reduce(lambda a, b: a ^ b, body.encode()):02X}\r\n"


def nmea(
    time_s,
    latitude,
    longitude,
    speed_mps=10,
    course_deg=90,
    kinds=("RMC", "GGA", "GST"),
    altitude_m=520.0,
):
    """One epoch, with deviations of 0.3 m north and 0.6 m east."""
    when = datetime.fromtimestamp(time_s, UTC)
    clock = f"{when:%H%M%S.%f}"[:9]
    place = ",".join(
        f"{int(abs(value)):0{width}}{60 * (abs(value) % 1):010.7f},{signs[int(value < 0)]}"
        for value, width, signs in ((latitude, 2, "NS"), (longitude, 3, "EW"))
    )
    bodies = {
        "RMC": f"{clock},A,{place},{speed_mps * 3600 / 1852:.3f},{course_deg},{when:%d%m%y},,,A",
        "GGA": f"{clock},{place},1,12,0.8,{altitude_m},M,47.0,M,,",
        "GST": f"{clock},0.5,0.6,0.3,90.0,0.3,0.6,0.9",
        "ZDA": f"{clock},{when:%d,%m,%Y},00,00",
    }
    return "".join(sentence(f"GP{kind},{bodies[kind]}") for kind in kinds)
