"""The source's angle against time, on a turntable."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from v2ihil.core.arrays import FloatArray
from v2ihil.core.errors import InputError
from v2ihil.files.tables import read_columns
from v2ihil.files.units import warn_if_radians


@dataclass(frozen=True, eq=False)
class Turn:
    """Angle and elevation at some instants, between which the table turns evenly."""

    name: str
    angles_deg: FloatArray
    time_s: FloatArray | None = None
    """From the first sounding. None for two rows: the first sounding and the last."""

    @classmethod
    def parse(cls, text: str) -> Self:
        """ "FIRST,LAST" in degrees, or the name of a table."""
        try:
            first_deg, last_deg = map(float, text.split(","))
        except ValueError:
            if not Path(text).suffix and not Path(text[:255]).exists():
                raise InputError(
                    f"--turn {text[:60]!r} is not a file. Write it as --turn=-60,60."
                ) from None
            return cls.read(Path(text))
        if not (abs(first_deg) <= 360 and abs(last_deg) <= 360):
            raise InputError(f"--turn {text[:60]} is out of range. Give degrees from broadside.")
        return cls("--turn", np.array([(first_deg, 0), (last_deg, 0)]))

    @classmethod
    def read(cls, path: Path) -> Self:
        names = ("time_s", "angle_deg", "elevation_deg")
        table = read_columns(path, names, optional=names[2:], max_rows=1_000_000)
        rows = np.stack([table.numbers.get(name, 0.0 * table.lines) for name in names], axis=1)
        for row in np.flatnonzero(np.abs(rows[:, 2]) > 90)[:1]:
            raise table.error(row, names[2], "is over 90. Count it from broadside")
        warn_if_radians(path, "angle_deg", rows[:, 1])
        order = np.argsort(rows[:, 0], kind="stable")
        time_s, angles_deg = rows[order, 0], rows[order, 1:]
        # An encoder may count 359, 0, 1. A step of half a turn or more is otherwise meant.
        angles_deg[:, 0] = np.unwrap(angles_deg[:, 0], 270, period=360)
        return cls(str(path), angles_deg, time_s)

    def at(self, time_s: FloatArray) -> FloatArray:
        """Rows of angle and elevation for the soundings' times. NaN outside the table."""
        since_s = time_s - time_s[0]
        known_s = since_s[[0, -1]] if self.time_s is None else self.time_s
        columns = [np.interp(since_s, known_s, each, np.nan, np.nan) for each in self.angles_deg.T]
        return np.stack(columns, axis=1)
