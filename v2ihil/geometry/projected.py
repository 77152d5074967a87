"""Lines that a map gives in a coordinate reference system of its own."""

from pathlib import Path

import numpy as np

from v2ihil.config import Config
from v2ihil.core.arrays import FloatArray
from v2ihil.core.errors import InputError
from v2ihil.geometry.earth import place_on_site


def unproject(points: FloatArray, system: str, path: Path, config: Config) -> FloatArray:
    """From rows of easting and northing to the site's frame. Grid north is thus turned to true."""
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        to_degrees = Transformer.from_crs(system, "EPSG:4326", always_xy=True)
    except ProjError:
        raise InputError(
            f"{path}: the projection {system[:80]!r} is unknown. Save the map in UTM or in WGS 84."
        ) from None
    longitude_deg, latitude_deg = to_degrees.transform(*points.T)
    return place_on_site(config, latitude_deg, longitude_deg, path)


def split_like(points: FloatArray, lines: list[FloatArray]) -> list[FloatArray]:
    """Undoes `np.concatenate(lines)`."""
    return np.split(points, np.cumsum([len(line) for line in lines[:-1]], dtype=int))
