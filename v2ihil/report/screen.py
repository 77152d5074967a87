"""Draws a fleet as lines of text that fit a terminal of any size."""

import re
from collections.abc import Callable

import numpy as np
from rich.text import Text

from v2ihil.config import Config
from v2ihil.config.site import RoadSettings
from v2ihil.core.arrays import Records
from v2ihil.core.records import Status
from v2ihil.positions.histogram import cell_of
from v2ihil.report.drives import is_placed
from v2ihil.report.fleet import Fleet
from v2ihil.report.tally import snr_db
from v2ihil.report.words import count, duration

_STYLES = {
    Status.LOST: "red",
    Status.COASTING: "yellow",
    Status.SEARCHING: "blue",
    Status.TRACKING: "green",
}
"""The most urgent first."""
_URGENCY = np.argsort(list(_STYLES))
_LANE_M = 3.5
_LANES = 3
_LABELLED_CARS = 12
_BAR_WIDTH = 14
_BAR_DB = 4
"""For each character of the bar."""


def _state(fleet: Fleet) -> Text:
    if not fleet.has_heard:
        return Text("waiting for decisions", "bold yellow")
    if fleet.silent_s:
        return Text(f"silent for {fleet.silent_s:.0f} s", "bold red")
    return Text("live", "bold green")


def _census(fleet: Fleet) -> Text:
    census = fleet.census()
    parts = [
        Text(f"{census[status]:,} {status.name.lower()}", style)
        for status, style in reversed(_STYLES.items())
        if census[status]
    ]
    return Text.assemble(count(len(fleet.cars), "car"), ": " * bool(parts), Text(", ").join(parts))


def _figures(fleet: Fleet) -> list[str]:
    figures = []
    if len(latencies_s := fleet.latencies_s()) and not fleet.silent_s:
        p50, p99, worst = map(duration, np.percentile(latencies_s, [50, 99, 100]))
        figures.append(f"latency p50 {p50}, p99 {p99}, worst {worst}".replace("µ", "u"))
        figures.append("{:,.0f} decisions/s, {:,.1f} beam switches/s".format(*fleet.rates_hz()))
    troubles = [count(fleet.restarts, "daemon restart")] * bool(fleet.restarts)
    troubles += [f"{count(fleet.missed, 'message')} missed here"] * bool(fleet.missed)
    return figures + [", ".join(troubles)] * bool(troubles)


def summary_line(fleet: Fleet) -> str:
    """For a log or a pipe."""
    parts = [_state(fleet).plain, _census(fleet).plain]
    levels_db = snr_db(fleet.cars)
    if np.isfinite(levels_db).any():
        parts.append(f"median SNR {np.nanmedian(levels_db):.1f} dB")
    if len(fleet.cars) == 1 and is_placed(fleet.cars)[0]:
        parts.append(f"x {fleet.cars['x_m'][0]:.1f} m, beam {fleet.cars['beam'][0]}")
    return "; ".join(parts + _figures(fleet))


def _lane(cars: Records, road: RoadSettings, width: int, with_beams: bool) -> Text:
    """Cars that share a place show as their number, in the colour of the most urgent."""
    columns = cell_of(cars["x_m"], road.start_m, road.end_m, width)
    crowds, cells = np.bincount(columns, minlength=width), [(" ", "")] * width
    order = np.argsort(_URGENCY[cars["status"]], kind="stable")
    for index in order[np.unique(columns[order], return_index=True)[1]]:
        car, column = cars[index], columns[index]
        sign = "<o>"[1 + int(car["speed_mps"] > 0.5) - int(car["speed_mps"] < -0.5)]
        if crowds[column] > 1:
            sign = str(crowds[column]) if crowds[column] < 10 else "#"
        cells[column] = sign, f"bold {_STYLES[car['status']]}"
        label = f"[{car['beam']}]"
        places = (column + 1, column - len(label)) if with_beams and crowds[column] == 1 else ()
        for place in (slice(first, first + len(label)) for first in places if first >= 0):
            if cells[place] == [(" ", "")] * len(label) and not crowds[place].any():
                cells[place] = [(each, "cyan") for each in label]
                break
    return Text.assemble(*cells)


def _road(cars: Records, road: RoadSettings, width: int, lanes: int) -> list[Text]:
    """As seen from above, with x to the right. The unit is on the kerb that is nearer to it."""
    cars = cars[is_placed(cars) & np.isfinite(cars["x_m"]) & np.isfinite(cars["y_m"])]
    reach_m = lanes * _LANE_M / 2
    rows = cell_of(road.lane_offset_m - cars["y_m"], -reach_m, reach_m, lanes)
    with_beams = len(cars) <= _LABELLED_CARS
    lines = [_lane(cars[rows == row], road, width, with_beams) for row in range(lanes)]
    far, near = Text("-" * width, "dim"), Text("-" * width, "dim")
    if road.start_m <= 0 <= road.end_m:
        unit = int(cell_of(np.zeros(1), road.start_m, road.end_m, width)[0])
        near = Text.assemble(near[:unit], ("A", "bold cyan"), near[unit + 1 :])
    kerbs = (far, near) if road.lane_offset_m >= 0 else (near, far)
    start, end = f"{road.start_m:g} m", f"{road.end_m:g} m"
    key = "A array, > car, [beam]" if with_beams else "A array, > car, 2 cars, # many"
    room = width - len(start + end)
    scale = start + (key if room > len(key) + 4 else " ").center(room) + end
    return [kerbs[0], *lines, kerbs[1], Text(scale, "dim")]


def _if_placed(write: Callable[[Records], str]) -> Callable[[Records], str]:
    return lambda car: write(car) if is_placed(car) else ""


def _snr(car: Records) -> str:
    level_db = float(snr_db(car))
    return f"{level_db:.1f}" if np.isfinite(level_db) else ""


def _bar(car: Records) -> str:
    return ("=" * round(float(_snr(car) or 0) / _BAR_DB))[:_BAR_WIDTH].ljust(_BAR_WIDTH)


# In the order in which they are shown. A narrow terminal keeps those of the lowest rank.
_COLUMNS: list[tuple[int, str, Callable[[Records], str]]] = [
    (0, "car", lambda car: str(car["vehicle"])),
    (3, "status", lambda car: Status(int(car["status"])).name.lower()),
    (4, "x m", _if_placed(lambda car: f"{car['x_m']:.1f}")),
    (7, "std m", _if_placed(lambda car: f"{car['x_std_m']:.2f}")),
    (6, "m/s", _if_placed(lambda car: f"{car['speed_mps']:.1f}")),
    (1, "beam", lambda car: str(car["beam"])),
    (5, "latency us", lambda car: f"{1e6 * car['latency_s']:.0f}"),
    (2, "SNR dB", _snr),
    (8, "", _bar),
]
_LEAST_WIDTHS = {"status": 9, "x m": 6}
"""So that the columns stand still."""


def _table(cars: Records, width: int, height: int) -> list[Text]:
    if not len(cars) or height < 2:
        return []
    room = height - 1 - (len(cars) >= height > 2)
    shown = cars[np.argsort(_URGENCY[cars["status"]], kind="stable")[:room]]
    columns: dict[str, list[str]] = {}
    used = -2
    for _, title, write in sorted(_COLUMNS):
        cells = [title, *map(write, shown)]
        size = max(_LEAST_WIDTHS.get(title, 0), *map(len, cells))
        if (used := used + size + 2) > width and columns:
            break
        columns[title] = [cell.rjust(size) for cell in cells]
    rows = zip(*(columns[title] for _, title, _ in _COLUMNS if title in columns), strict=True)
    styles = ["bold", *(_STYLES[status] for status in shown["status"])]
    lines = [Text("  ".join(row), style) for row, style in zip(rows, styles, strict=True)]
    return lines + [Text(f"and {len(cars) - room:,} more", "dim")] * (len(cars) > room)


def _fitted(line: Text, width: int) -> Text:
    """Ends at a pause, since half a number would read as another."""
    if len(line) > width:
        pauses = re.finditer(r"[,:] |  ", line.plain[: width + 2])
        line.truncate(max((pause.start() for pause in pauses), default=0) or width)
    return line


def draw(fleet: Fleet, config: Config, width: int, height: int) -> Text:
    endpoint = "".join(filter(str.isprintable, config.daemon.decisions))
    lines = [Text.assemble(_state(fleet), "  ", _census(fleet), ("  " + endpoint, "dim"))]
    if fleet.silent_s:
        hints = ["Is the daemon running, and a radio sending to it?"]
        hints += ["If the daemon has keys, it must list this one."] * (not fleet.has_heard)
        lines += map(Text, hints)
    lines += map(Text, _figures(fleet))
    del lines[max(1, min(height - 2, height // 2)) :]
    left = height - len(lines)
    if left >= 7 and width >= 16:
        lines += _road(fleet.cars, config.road, width, _LANES if left >= 12 else 1)
    lines += _table(fleet.cars, width, height - len(lines))
    lines = [_fitted(line, width) for line in lines]
    return Text("\n", no_wrap=True, overflow="crop", end="").join(lines[:height])
