"""Between latitude and longitude (WGS 84) and the site's frame."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from v2ihil.config import Config
from v2ihil.core.arrays import FloatArray
from v2ihil.core.errors import InputError
from v2ihil.geometry.pose import unit_places

NEAR_M = 1e4
"""Positions of which none is this near to the unit are of another place."""


class Earth:
    """An azimuthal equidistant projection about the origin, turned so that +x has its azimuth.

    Within 10 km of the origin, distances on the ellipsoid are kept to 0.5 mm a kilometre.
    """

    def __init__(self, origin_deg: tuple[float, float], x_azimuth_deg: float = 90) -> None:
        from pyproj import Geod  # 0.1 s, which a site without an origin does not pay

        self.origin_deg, self.x_azimuth_deg = origin_deg, x_azimuth_deg
        self._ellipsoid = Geod(ellps="WGS84")

    @classmethod
    def of(cls, config: Config) -> "Earth | None":
        road = config.road
        return cls(road.origin_deg, road.x_azimuth_deg) if road.origin_deg else None

    def heading_rad(self, azimuth_deg: ArrayLike) -> FloatArray:
        """From clockwise from north to anticlockwise from +x, between -pi and pi."""
        return np.asarray(
            np.radians((self.x_azimuth_deg - np.asarray(azimuth_deg) + 180) % 360 - 180)
        )

    def _origins(self, *values: ArrayLike) -> list[Any]:
        arrays = np.broadcast_arrays(*self.origin_deg[::-1], *values)
        return [np.array(each, float) for each in arrays]

    def to_site(self, latitude_deg: ArrayLike, longitude_deg: ArrayLike) -> FloatArray:
        """x and y along a new last axis. NaN for a latitude beyond the poles."""
        points = self._origins(longitude_deg, latitude_deg)
        azimuth_deg, _, range_m = self._ellipsoid.inv(*(each.ravel() for each in points))
        bearing_rad = self.heading_rad(azimuth_deg)
        site = np.c_[range_m * np.cos(bearing_rad), range_m * np.sin(bearing_rad)]
        return np.asarray(site.reshape(*points[0].shape, 2))

    def to_degrees(self, x_m: ArrayLike, y_m: ArrayLike) -> FloatArray:
        """Latitude and longitude along a new last axis. NaN stays NaN."""
        azimuth_deg = self.x_azimuth_deg - np.degrees(np.arctan2(y_m, x_m, dtype=float))
        paths = self._origins(azimuth_deg, np.hypot(x_m, y_m, dtype=float))
        longitude, latitude, _ = self._ellipsoid.fwd(*(each.ravel() for each in paths))
        return np.asarray(np.c_[latitude, longitude].reshape(*paths[0].shape, 2))


def place_on_site(
    config: Config, latitude_deg: ArrayLike, longitude_deg: ArrayLike, source: object
) -> FloatArray:
    """Rows of x and y. Refuses, in the name of `source`, positions that are not of this site."""
    latitude, longitude = np.atleast_1d(latitude_deg), np.atleast_1d(longitude_deg)
    earth, places = Earth.of(config), unit_places(config)
    first = f"{latitude[0]:.6f}, {longitude[0]:.6f}"
    if earth is None:
        raise InputError(
            f"{source}: has latitude and longitude, and the site has no place on the Earth. Set "
            f"[road] origin_deg to the latitude and longitude of x = y = 0, near [{first}]."
        )

    def nearest_m(points: FloatArray) -> float:
        offsets_m = (points - (place.real, place.imag) for place in places)
        return min(float(np.fmin.reduce(np.hypot(*each.T), initial=math.inf)) for each in offsets_m)

    points = earth.to_site(latitude, longitude)
    if nearest_m(points) > NEAR_M and nearest_m(earth.to_site(longitude, latitude)) <= NEAR_M:
        raise InputError(
            f"{source}: latitude and longitude are the wrong way round, here or in [road] "
            f"origin_deg = {list(earth.origin_deg)}, which has latitude first. Swap them."
        )
    for index in np.flatnonzero(~np.isfinite(points).all(axis=1) | (abs(longitude) > 360))[:1]:
        raise InputError(
            f"{source}: position {index + 1} is not on the Earth: latitude {latitude[index]:g}, "
            f"longitude {longitude[index]:g}. Give decimal degrees."
        )
    if nearest_m(points) > NEAR_M:
        raise InputError(
            f"{source}: is far from the unit: {nearest_m(points) / 1e3:,.0f} km at the nearest. It "
            f"starts at [{first}]. Check [road] origin_deg = {list(earth.origin_deg)}, and that "
            "south and west are negative."
        )
    return points
