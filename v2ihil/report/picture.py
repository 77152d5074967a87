"""The live view's picture: the road from above or, with no road, the array's field of view."""

import math
from collections.abc import Sequence

import numpy as np
from rich.cells import cell_len
from rich.text import Text

from v2ihil.beams.lane import reach_m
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
_UNIT_STYLES = ("cyan", "magenta", "green", "bright_blue")
_NAME_WIDTH = 12
_ASIDE_M = 20.0
_DETAILED_CARS = 12
_LEAST_REACH_M = 10.0
_MARGIN_M = 4.0
_LEAST_ROWS = 6
_DOTS_ACROSS = 1000
"""Lines are sampled this finely, which is enough for the widest terminal."""


def by_urgency(cars: Records) -> IntArray:
    return np.argsort(np.argsort(list(STYLES))[cars["status"]], kind="stable")


def _car_style(car: Records, is_corridor: bool) -> str:
    if is_corridor and car["status"] == Status.TRACKING:
        return unit_style(int(car["serving_unit"]))
    return STYLES[Status(int(car["status"]))]


def _put_cars(
    canvas: Canvas, cars: Records, points: ComplexArray, is_corridor: bool = False
) -> None:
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
        canvas.write(cell, sign, f"bold {_car_style(car, is_corridor)}")
    for cell, car, crowd in shown if len(cars) <= _DETAILED_CARS else ():
        if crowd == 1 and car["unit"] == car["serving_unit"]:
            canvas.label(cell, f"[{car['beam']}]", unit_style(int(car["unit"])))


def _scale(left: str, key: str, right: str, width: int) -> Text:
    room = width - len(left + right)
    return Text(left + (key if room > len(key) + 4 else " ").center(room) + right, "dim")


def unit_style(unit: int) -> str:
    return _UNIT_STYLES[unit % len(_UNIT_STYLES)]


def plain_name(name: str) -> str:
    """For a grid of characters, in which each must take one cell."""
    return "".join(each if each.isprintable() and cell_len(each) == 1 else "?" for each in name)


class Picture:
    def __init__(self, ground: Ground, has_braille: bool, focus: int | None = None) -> None:
        """`focus` is the unit whose stretch of a corridor is shown. None is all."""
        self.ground, self._has_braille, self._is_part = ground, has_braille, focus is not None
        units = ground.units if focus is None else [ground.units[focus]]
        reaches_m = [max(reach_m(unit.config), _LEAST_REACH_M) for unit in units]
        lanes = np.concatenate([[], *(spaced(line, min(reaches_m) / 200) for line in ground.lanes)])
        if ground.is_mapped or self._is_part:
            is_near = np.zeros(len(lanes), bool)
            for unit, most_m in zip(units, reaches_m, strict=True):
                away_m = np.abs(lanes - unit.place)
                is_near |= away_m <= max(1.2 * most_m, 2 * away_m.min())
            lanes = lanes[is_near]
        margin_m = complex(_MARGIN_M * ground.is_mapped, _MARGIN_M)
        view = Box.around(np.append(lanes, [unit.place for unit in units]), margin_m)
        self._lanes, self._view = lanes, view
        self.units: list[int] = np.flatnonzero(view.holds(ground.places) | (focus is None)).tolist()
        """Those in the picture."""

    def shown(self, cars: Records) -> Records:
        """One unit's stretch leaves out the cars that are known to be elsewhere."""
        if not self._is_part:
            return cars
        away = Box(self._view.low - _ASIDE_M * 1j, self._view.high + _ASIDE_M * 1j)
        return cars[away.holds(places(cars)) | ~is_placed(cars)]

    def _put_units(self, canvas: Canvas) -> None:
        ground, shown = self.ground, self.units
        cells = dict(zip(shown, canvas.cells_of(ground.places[shown]).tolist(), strict=True))
        for unit, cell in cells.items():
            canvas.write(cell, "A", f"bold {unit_style(unit)}")
        for unit, cell in cells.items() if ground.is_corridor else ():
            name = plain_name(ground.units[unit].name)[:_NAME_WIDTH]
            canvas.caption(cell, name, unit_style(unit))

    def _road(
        self, cars: Records, width: int, most_rows: int, marks: Sequence[complex]
    ) -> list[Text]:
        """x and y have one scale, unless that leaves too many rows or too few."""
        view, ground = self._view, self.ground
        rows = min(max(round(width / 2 * view.size.imag / view.size.real), _LEAST_ROWS), most_rows)
        canvas = Canvas(view, width, rows, self._has_braille)
        canvas.draw(self._lanes, "-", "dim")
        cars, step_m = cars[np.isfinite(places(cars))], view.size.real / _DOTS_ACROSS
        key = "A unit, > car, 2 cars, # many"
        if len(cars) <= _DETAILED_CARS:
            key = "A unit, > car, [beam], 95% ellipse"
            for index in np.unique(cars["serving_unit"]).tolist():
                unit, served = ground.units[index], places(cars[cars["serving_unit"] == index])
                beams = [spaced(unit.beam(car, unit.is_measured), step_m) for car in served]
                canvas.draw(np.concatenate(beams), ".", unit_style(index))
            for car in cars:
                canvas.draw(ellipse(car, 200), "*", _car_style(car, ground.is_corridor))
        marked = np.array(marks, complex)
        for cell in canvas.cells_of(marked[view.holds(marked)]).tolist():
            canvas.write(cell, "x", "bold")
        self._put_units(canvas)
        _put_cars(canvas, cars, places(cars), ground.is_corridor)
        key += ", x handover" * ground.is_corridor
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

    def lines(
        self, cars: Records, width: int, most_rows: int, marks: Sequence[complex] = ()
    ) -> list[Text]:
        """At most so many rows, and a line with the scale. `marks` are the places of handovers."""
        if self.ground.is_free:
            return self._field_of_view(cars[is_placed(cars)], width, most_rows)
        return self._road(cars[is_placed(cars)], width, most_rows, marks)
