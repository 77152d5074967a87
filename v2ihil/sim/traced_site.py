"""The site for which rays were traced, from units.csv and lanes.csv beside them."""

import json
import logging
from functools import cache, partial
from pathlib import Path
from typing import Any

from v2ihil.config import Config
from v2ihil.core.records import MAX_UNITS
from v2ihil.files.tables import open_table, read_columns

_POSE = ("x_m", "y_m", "height_m", "mounting_angle_rad", "tilt_rad")
_log = logging.getLogger(__name__)


def units_beside(rays: Path) -> Path:
    return rays.parent / "units.csv"


def traced_units(rays: Path) -> list[dict[str, Any]]:
    """As [[units]], or none if the rays name no units."""
    path = units_beside(rays)
    if not path.is_file():
        return []
    with open_table(rays, ("gain_db",)) as header:
        if not header.find("unit"):
            return []
    table = read_columns(path, _POSE, ("unit",), optional=("tilt_rad",), max_rows=16 * MAX_UNITS)
    return [
        {"name": name.strip()} | {key: float(column[row]) for key, column in table.numbers.items()}
        for row, name in enumerate(table.texts["unit"])
    ]


@cache
def _tell_once(files: str) -> None:
    _log.warning("The settings have no [[units]], so the site is that of %s.", files)


def with_traced_site(config: Config, rays: Path | None) -> Config:
    """Settings that have no [[units]] get the traced ones, and their map if they have none."""
    if not rays or config.units or not (units := traced_units(rays)):
        return config
    taken, road, lanes = [units_beside(rays)], {}, rays.parent / "lanes.csv"
    if lanes.is_file() and not config.road.map and config.tracker.kind == "robust":
        road["map"] = lanes.absolute()
        taken.append(lanes)
    _tell_once(" and ".join(map(str, taken)))
    return config.updated(str(taken[0]), units=units, road=road)


def units_as_toml(rays: Path) -> str:
    """What the settings need for all the traced units, or nothing if there is no units.csv."""
    as_text = partial(json.dumps, ensure_ascii=False)
    return "\n".join(
        line
        for unit in traced_units(rays)
        for line in ("[[units]]", *(f"{key} = {as_text(value)}" for key, value in unit.items()))
    )
