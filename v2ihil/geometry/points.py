"""Tables of positions, in metres or in degrees."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from v2ihil.config import Config
from v2ihil.core.arrays import FloatArray
from v2ihil.files.tables import MAX_LOADED_ROWS, Columns, open_table
from v2ihil.geometry.earth import place_on_site

_METRES, _DEGREES = ("x_m", "y_m"), ("latitude_deg", "longitude_deg")
HEIGHTS = ("z_m", "altitude_m")


def read_points(
    path: Path,
    config: Config,
    numbers: Sequence[str],
    labels: Sequence[str],
    max_rows: int = MAX_LOADED_ROWS,
) -> tuple[Columns, FloatArray]:
    """The table, and its rows of x and y. The columns of text `labels` may be absent.

    So may `z_m` and `altitude_m`, whose empty cells are NaN. All but the first label may be empty.

    Degrees come first where the site has an origin, since a log's metres have a frame of their own.
    """
    either = [" or ".join(pair) for pair in zip(_METRES, _DEGREES, strict=True)]
    with open_table(path, [*numbers, *either]) as opened:
        has_metres, has_degrees = (all(map(opened.find, names)) for names in (_METRES, _DEGREES))
        in_degrees = has_degrees and bool(config.road.origin_deg or not has_metres)
        names = _DEGREES if in_degrees else _METRES
        for name in (*numbers, *names):
            opened.column(name)
        table = opened.load(
            (*numbers, *names, *HEIGHTS), labels, max_rows, sparse=(*HEIGHTS, *labels[1:])
        )
    first, second = (table.numbers[name] for name in names)
    return table, place_on_site(config, first, second, path) if in_degrees else np.c_[first, second]


def group_rows(labels: Sequence[str]) -> dict[str, list[int]]:
    """The rows of each label, with both in the file's order."""
    groups: dict[str, list[int]] = {}
    for index, label in enumerate(labels):
        groups.setdefault(label, []).append(index)
    return groups
