"""Draws a fleet as lines of text that fit a terminal of any size."""

import math
import re
import textwrap
from collections.abc import Callable

import numpy as np
from rich.cells import cell_len
from rich.text import Text

from v2ihil.config import Config
from v2ihil.core._engine import explain_warning
from v2ihil.core.arrays import Records
from v2ihil.core.records import Status, Warnings
from v2ihil.report.drives import is_placed
from v2ihil.report.duty import TICK_S, TICKS, Duty
from v2ihil.report.fleet import Fleet
from v2ihil.report.picture import STYLES, Picture, by_urgency, unit_style
from v2ihil.report.tally import snr_db
from v2ihil.report.words import HANDOVERS, count, duration, warning_name

_NAME_WIDTH = 20
_BAR_WIDTH = 14
_ROLE_SIGNS, _ROLE_KEY = " .-#", "# serves, - listens, . rests"
_LISTED_HANDOVERS = 3
_BAR_DB = 4
"""For each character of the bar."""


def _plain(text: str) -> str:
    return "".join(filter(str.isprintable, text))


def _car_name(config: Config, vehicle: int) -> str:
    return _plain(config.daemon.vehicle_names.get(vehicle, str(vehicle)))[:_NAME_WIDTH]


def _state(fleet: Fleet) -> Text:
    if not fleet.has_received:
        return Text("waiting for decisions", "bold yellow")
    if fleet.silent_s:
        return Text(f"silent for {fleet.silent_s:.0f} s", "bold red")
    return Text("live", "bold green")


def _census(fleet: Fleet) -> Text:
    census = fleet.census()
    parts = [
        Text(f"{census[status]:,} {status.name.lower()}", style)
        for status, style in reversed(STYLES.items())
        if census[status]
    ]
    return Text.assemble(count(len(fleet.cars), "car"), ": " * bool(parts), Text(", ").join(parts))


def _figures(fleet: Fleet) -> list[str]:
    figures = []
    if len(latencies_s := fleet.latencies_s()) and not fleet.silent_s:
        p50, p99, worst = map(duration, np.percentile(latencies_s, [50, 99, 100]))
        figures.append(f"latency p50 {p50}, p99 {p99}, worst {worst}".replace("µ", "u"))
        figures.append("{:,.0f} decisions/s, {:,.1f} beam switches/s".format(*fleet.rates_hz()))
        if fleet.duty:
            figures[-1] += f", {count(fleet.duty.handover_count, 'handover')} so far"
    troubles = [count(fleet.restarts, "daemon restart")] * bool(fleet.restarts)
    troubles += [f"{count(fleet.missed, 'message')} missed here"] * bool(fleet.missed)
    troubles += ["the daemon has more units: give its --config"] * fleet.foreign_units
    return figures + [", ".join(troubles)] * bool(troubles)


def warning_line(warning: Warnings) -> str:
    return f"{warning_name(warning)}: {explain_warning(warning)}"


def summary_line(fleet: Fleet) -> str:
    """For a log or a pipe."""
    parts = [_state(fleet).plain, _census(fleet).plain]
    levels_db = snr_db(fleet.cars)
    if np.isfinite(levels_db).any():
        parts.append(f"median SNR {np.nanmedian(levels_db):.1f} dB")
    if len(fleet.cars) == 1 and is_placed(fleet.cars)[0]:
        x_m, psi_rad, beam = fleet.cars[["x_m", "psi_rad", "beam"]][0].item()
        place = f"x {x_m:.1f} m" if np.isfinite(x_m) else f"psi {psi_rad:.3f} rad"
        unit = int(fleet.cars["unit"][0])
        whose = f" of {_plain(fleet.duty.names[unit])}" if fleet.duty else ""
        parts.append(f"{place}, beam {beam}{whose}")
    if duty := fleet.duty:
        for word, units in (
            ("silent", [unit for unit in range(len(duty.names)) if duty.silent_s(unit) > 0]),
            ("warned", [unit for unit in range(len(duty.names)) if duty.warnings(unit)]),
        ):
            if units and not fleet.silent_s:
                parts.append(f"{word}: {', '.join(_plain(duty.names[unit]) for unit in units)}")
    if warnings := fleet.warnings():
        parts.append(f"warnings: {', '.join(map(warning_name, warnings))}")
    return "; ".join(parts + _figures(fleet))


def _if_placed(name: str, digits: int) -> Callable[[Records], str]:
    return lambda car: (
        f"{car[name]:.{digits}f}" if is_placed(car) and np.isfinite(car[name]) else ""
    )


def _warnings(car: Records) -> str:
    return ", ".join(warning_name(each) for each in Warnings if int(car["warnings"]) & each)


def _snr(car: Records) -> str:
    level_db = float(snr_db(car))
    return f"{level_db:.1f}" if np.isfinite(level_db) else ""


def _bar(car: Records) -> str:
    return ("=" * round(float(_snr(car) or 0) / _BAR_DB))[:_BAR_WIDTH].ljust(_BAR_WIDTH)


_Column = tuple[int, str, Callable[[Records], str]]


def _columns(config: Config) -> list[_Column]:
    """In the order in which they are shown. A narrow terminal keeps those of the lowest rank."""
    place = [
        (5, "x m", _if_placed("x_m", 1)),
        (10, "std m", _if_placed("x_std_m", 2)),
        (8, "y m", _if_placed("y_m", 1)),
        (7, "m/s", _if_placed("speed_mps", 1)),
    ]
    if config.road.motion == "free":
        place = [(5, "psi rad", _if_placed("psi_rad", 3)), (7, "std", _if_placed("psi_std_rad", 4))]
        place += [(8, "psi_row", _if_placed("psi_row_rad", 3))] * (config.array.rows > 1)
    if config.unit_count > 1:
        units = [_plain(name)[:_NAME_WIDTH] for name in config.unit_names]
        place += [(4, "unit", lambda car: units[car["serving_unit"]] * int(is_placed(car)))]
    return [
        (0, "car", lambda car: _car_name(config, int(car["vehicle"]))),
        (3, "status", lambda car: Status(int(car["status"])).name.lower()),
        *place,
        (1, "beam", lambda car: str(car["beam"]) * int(car["unit"] == car["serving_unit"])),
        (6, "latency us", lambda car: f"{1e6 * car['latency_s']:.0f}"),
        (2, "SNR dB", _snr),
        (11, "", _bar),
        (9, "warnings", _warnings),
    ]


_LEAST_WIDTHS = {"status": 9, "x m": 6, "y m": 5}
"""So that the columns stand still."""


def _table(cars: Records, layout: list[_Column], width: int, height: int) -> list[Text]:
    if not len(cars) or height < 2:
        return []
    room = height - 1 - (len(cars) >= height > 2)
    shown = cars[by_urgency(cars)[:room]]
    columns: dict[str, list[str]] = {}
    used = -2
    for _, title, write in sorted(layout):
        cells = [title, *map(write, shown)]
        if title == "warnings" and not any(cells[1:]):
            continue
        size = max(_LEAST_WIDTHS.get(title, 0), *map(cell_len, cells))
        if (used := used + size + 2) > width and columns:
            break
        columns[title] = [" " * (size - cell_len(cell)) + cell for cell in cells]
    rows = zip(*(columns[title] for _, title, _ in layout if title in columns), strict=True)
    styles = ["bold", *(STYLES[status] for status in shown["status"])]
    lines = [Text("  ".join(row), style) for row, style in zip(rows, styles, strict=True)]
    return lines + [Text(f"and {len(cars) - room:,} more", "dim")] * (len(cars) > room)


def _unit_line(duty: Duty, unit: int, name: str, cars: Records) -> Text:
    served = cars[(cars["serving_unit"] == unit) & is_placed(cars)]
    silent_s, notes = duty.silent_s(unit), list(map(warning_name, duty.warnings(unit)))
    if silent_s:
        notes.insert(
            0, "nothing sent yet" if math.isnan(silent_s) else f"silent for {silent_s:.0f} s"
        )
    roles = "".join(_ROLE_SIGNS[role] for role in duty.roles[unit])
    return Text.assemble(
        (f"{name}  {len(served):6,}  {roles}  ", unit_style(unit)), (", ".join(notes), "yellow")
    )


def _unit_table(duty: Duty, units: list[int], cars: Records, height: int) -> list[Text]:
    """In the order of the settings. If there is no room for all, the most urgent are kept."""
    if height < 2:
        return []
    room = height - 1 - (len(units) >= height > 2)
    shown = sorted([unit for unit in duty.by_urgency().tolist() if unit in units][:room])
    names = ["unit", *(_plain(duty.names[unit])[:_NAME_WIDTH] for unit in shown)]
    title, *names = (" " * (max(map(cell_len, names)) - cell_len(name)) + name for name in names)
    span = f"the last {TICKS * TICK_S:g} s"
    lines = [Text.assemble((f"{title}  serves  {span:{TICKS}}  ", "bold"), (_ROLE_KEY, "dim"))]
    lines += [_unit_line(duty, unit, name, cars) for unit, name in zip(shown, names, strict=True)]
    more = len(units) - room
    return (lines + [Text(f"and {count(more, 'more unit')}", "dim")] * (more > 0))[:height]


def _handover_lines(duty: Duty, config: Config, most: int) -> list[Text]:
    """The newest first."""
    lines = []
    for each in list(reversed(duty.handovers))[:most]:
        before = "" if each.before is None else f" from {_plain(duty.names[each.before])}"
        lines.append(
            f"{duty.now_s - each.seen_s:.0f} s ago, car {_car_name(config, each.vehicle)}{before} "
            f"to {_plain(duty.names[each.after])}: {HANDOVERS[each.reason][0]}"
        )
    return list(map(Text, lines))


def _fitted(line: Text, width: int) -> Text:
    """Ends at a pause, since half a number would read as another."""
    if len(line) > width:
        pauses = re.finditer(r"[,:] |  ", line.plain[: width + 2])
        line.truncate(max((pause.start() for pause in pauses), default=0) or width)
    return line


def draw(fleet: Fleet, picture: Picture, width: int, height: int) -> Text:
    config = picture.ground.config
    endpoint = _plain(config.daemon.decisions)
    lines = [Text.assemble(_state(fleet), "  ", _census(fleet), (f"  {endpoint}  q quits", "dim"))]
    if fleet.silent_s:
        hints = ["Is the daemon running, and a radio sending to it?"]
        hints += ["If the daemon has keys, it must list this one."] * (not fleet.has_received)
        lines += map(Text, hints)
    warnings = [textwrap.wrap(warning_line(each), max(width, 1)) for each in fleet.warnings()]
    most = max(1, (height // 2 - 3) // max(len(warnings), 1))
    lines += [Text(line, "yellow") for warning in warnings for line in warning[:most]]
    lines += map(Text, _figures(fleet))
    del lines[max(1, min(height - 2, height // 2)) :]
    left, cars, duty = height - len(lines), picture.shown(fleet.cars), fleet.duty
    units = (
        _unit_table(duty, picture.units, fleet.cars, left // 4 if left < 24 else left // 3)
        if duty
        else []
    )
    if duty and left >= 16:
        most = 1 if left < 24 else _LISTED_HANDOVERS
        units += (_handover_lines(duty, config, most) + [Text()] * most)[:most]
    left -= len(units)
    if left >= 7 and width >= 16:
        marks = [each.place for each in duty.handovers] if duty else []
        lines += picture.lines(cars, width, max(left // 2, left - len(cars) - 4), marks)
    lines += units
    lines += _table(cars, _columns(config), width, height - len(lines))
    lines = [_fitted(line, width) for line in lines]
    return Text("\n", no_wrap=True, overflow="crop", end="").join(lines[:height])
