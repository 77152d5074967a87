"""The live view's picture: the road from above or, with no road, the array's field of view."""

import math

import numpy as np
from rich.text import Text

from v2ihil.core.arrays import ComplexArray, IntArray, Records
from v2ihil.core.records import Status
from v2ihil.report.canvas import Canvas
from v2ihil.report.drives import is_placed
from v2ihil.report.ground import Box, Ground, ellipse, places, spaced

STYLES = {
    Status.LOST: "red",
    Status.COASTING: "yellow",
    Status.SEARCHING: "blue",
    Status.TRACKING: "green",
}
"""The most urgent first."""
_DETAILED_CARS = 12
_LEAST_REACH_M = 10.0
_MARGIN_M = 4.0
_LEAST_ROWS = 6
_DOTS_ACROSS = 1000
"""Lines are sampled this finely, which is enough for the widest terminal."""


def by_urgency(cars: Records) -> IntArray:
    return np.argsort(np.argsort(list(STYLES))[cars["status"]], kind="stable")


def _put_cars(canvas: Canvas, cars: Records, points: ComplexArray) -> None:
    """Cars that share a place show as their number, in the colour of the most urgent."""
    order = by_urgency(cars)
    cells, first, crowds = np.unique(
        canvas.cells_of(points)[order], return_index=True, return_counts=True
    )
    shown = list(zip(cells.tolist(), cars[order[first]], crowds.tolist(), strict=True))
    for cell, car, crowd in shown:
        along_mps = car["speed_mps"] * np.cos(np.nan_to_num(car["heading_rad"]))
        sign = "<o>"[1 + int(along_mps > 0.5) - int(along_mps < -0.5)]
        sign = sign if crowd == 1 else str(crowd) if crowd < 10 else "#"
        canvas.write(cell, sign, f"bold {STYLES[car['status']]}")
    for cell, car, crowd in shown if len(cars) <= _DETAILED_CARS else ():
        if crowd == 1:
            canvas.label(cell, f"[{car['beam']}]", "cyan")


def _scale(left: str, key: str, right: str, width: int) -> Text:
    room = width - len(left + right)
    return Text(left + (key if room > len(key) + 4 else " ").center(room) + right, "dim")


class Picture:
    def __init__(self, ground: Ground, has_braille: bool) -> None:
        self.ground, self._has_braille = ground, has_braille
        road, unit = ground.config.road, ground.unit
        reach_m = max(abs(road.start_m), abs(road.end_m), _LEAST_REACH_M)
        lanes = np.concatenate([[], *(spaced(line, reach_m / 200) for line in ground.lanes)])
        if ground.is_mapped:
            away_m = np.abs(lanes - unit)
            lanes = lanes[away_m <= max(1.2 * reach_m, 2 * away_m.min())]
        margin_m = complex(_MARGIN_M * ground.is_mapped, _MARGIN_M)
        self._lanes, self._view = lanes, Box.around(np.append(lanes, unit), margin_m)

    def _road(self, cars: Records, width: int, most_rows: int) -> list[Text]:
        """x and y have one scale, unless that leaves too many rows or too few."""
        view, ground = self._view, self.ground
        rows = min(max(round(width / 2 * view.size.imag / view.size.real), _LEAST_ROWS), most_rows)
        canvas = Canvas(view, width, rows, self._has_braille)
        canvas.draw(self._lanes, "-", "dim")
        cars, step_m = cars[np.isfinite(places(cars))], view.size.real / _DOTS_ACROSS
        key = "A unit, > car, 2 cars, # many"
        if len(cars) <= _DETAILED_CARS:
            key = "A unit, > car, [beam], 95% ellipse"
            is_measured = ground.config.sounding.kind == "powers"
            beams = [spaced(ground.beam(car, is_measured), step_m) for car in places(cars)]
            canvas.draw(np.concatenate([[], *beams]), ".", "cyan")
            for car in cars:
                canvas.draw(ellipse(car, 200), "*", STYLES[car["status"]])
        canvas.write(int(canvas.cells_of(np.array([ground.unit]))[0]), "A", "bold cyan")
        _put_cars(canvas, cars, places(cars))
        key += f"; y {view.low.imag:.0f} to {view.high.imag:.0f} m"
        ends = f"{view.low.real:.0f} m", f"{view.high.real:.0f} m"
        return [*canvas.lines(), _scale(ends[0], key, ends[1], width)]

    def _field_of_view(self, cars: Records, width: int, most_rows: int) -> list[Text]:
        """psi runs to the right and psi_row upwards, each over the directions that exist."""
        array = self.ground.config.array
        edge = math.tau * complex(array.spacing_wavelengths, array.row_spacing_wavelengths)
        rows = most_rows - 1 + most_rows % 2 if array.rows > 1 else 1
        canvas = Canvas(Box(-edge, edge), width, rows, self._has_braille)
        line = np.linspace(-1, 1, _DOTS_ACROSS)
        canvas.draw(np.r_[edge.real * line, 1j * edge.imag * line], "-", "dim")
        points = cars["psi_rad"] + 1j * np.nan_to_num(cars["psi_row_rad"])
        _put_cars(canvas, cars[np.isfinite(points)], points[np.isfinite(points)])
        key = "o source, [beam]; psi" + ", and psi_row upwards" * (array.rows > 1)
        return [
            *canvas.lines(),
            _scale(f"{-edge.real:.2f} rad", key, f"{edge.real:.2f} rad", width),
        ]

    def lines(self, cars: Records, width: int, most_rows: int) -> list[Text]:
        """At most so many rows, and a line with the scale."""
        draw = self._field_of_view if self.ground.is_free else self._road
        return draw(cars[is_placed(cars)], width, most_rows)
