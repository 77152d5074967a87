"""The parts of a report that only a corridor has: its units, and the handovers between them."""

from collections.abc import Iterator

import numpy as np
from markupsafe import Markup
from matplotlib.colors import to_rgba

from v2ihil.core.records import Handover
from v2ihil.report import panels
from v2ihil.report.above import site_from_above
from v2ihil.report.frame import GREY, INK, RED, Panel, drawn_name
from v2ihil.report.ground import Ground
from v2ihil.report.markup import grid, table, tag
from v2ihil.report.tally import Tally
from v2ihil.report.timelines import COLUMNS, DriveTimeline, Timeline, TraceTimeline
from v2ihil.report.words import HANDOVERS, array_words, count, unit_colour, warning_name

_LISTENING_ALPHA = 0.28
_KEYED_UNITS = 8
"""More are told apart by the plot of who listens and serves, whose colours they have."""


def duty(timeline: Timeline, ground: Ground, shown: list[int]) -> Panel:
    """A row for each unit, on the time axis."""
    panel = Panel("Who listens and serves", is_wide=True)
    if not shown:
        return panel
    panel.keys = [("■", INK, "serves"), ("■", "#c4c9cf", "listens")]
    row_in = float(np.clip(3 / len(shown), 0.115, 0.26))
    with panels.plot(panel, "", timeline, (10.2, row_in * len(shown) + 0.1)) as axes:
        cells = np.array([[to_rgba(unit_colour(unit))] * COLUMNS for unit in shown])
        alphas = np.where(timeline.serves[shown], 1, _LISTENING_ALPHA * timeline.listens[shown])
        cells[..., 3] = np.nan_to_num(panels.widened(timeline, alphas))
        extent = (timeline.zero, timeline.zero + timeline.span, len(shown) - 0.5, -0.5)
        axes.imshow(cells, aspect="auto", extent=extent, interpolation="nearest")
        axes.grid(False)
        at = panels.centres(timeline)
        for row, unit in enumerate(shown):
            axes.axhline(row + 0.5, color="white", linewidth=12 * row_in)
            warned = at[timeline.warned[unit]]
            axes.plot(warned, np.full(len(warned), row + 0.36), "s", color=RED, ms=2.2, mew=0)
        if timeline.warned[shown].any():
            panel.keys.append(("▂", RED, "warned"))
        if isinstance(timeline, DriveTimeline):
            handovers = timeline.handovers()
            for reason, (meaning, sign, marker) in HANDOVERS.items():
                if len(own := handovers[handovers["handover"] == reason]):
                    rows = np.searchsorted(shown, own["serving_unit"])
                    style = {"color": INK, "mec": "white", "ms": min(8, 50 * row_in)}
                    axes.plot(at[own["column"]], rows, marker, **style)  # type: ignore[arg-type]
                    panel.keys.append((sign, INK, f"handover: {meaning}"))
        names = [drawn_name(ground.units[unit].name) for unit in shown]
        size = min(9, 60 * row_in, 80 / max(map(len, names)))
        axes.set_yticks(range(len(shown)), names, size=size, parse_math=False)
        axes.tick_params(axis="y", length=0, pad=2)
        axes.set_ylim(len(shown) - 0.5, -0.5)
    return panel


def by_unit(drive: DriveTimeline, ground: Ground, name: str, title: str, label: str) -> Panel:
    """A line for each unit, from its own soundings alone. It is thick where that unit serves."""
    panel = Panel(title)
    shown = [unit for unit, series in sorted(drive.units.items()) if series[name].counts.any()]
    if not shown:
        return panel
    if len(shown) <= _KEYED_UNITS:
        panel.keys = [("━", unit_colour(unit), ground.units[unit].name) for unit in shown]
    panel.keys.append(("", GREY, "thick while it serves"))
    with panels.plot(panel, label, drive) as axes:
        columns = panels.joined(drive)
        at = panels.places(drive)[columns]
        for unit in shown:
            series, colour = drive.units[unit], unit_colour(unit)
            values = (series[name].last if name == "beam" else series[name].mean)[columns]
            known = np.flatnonzero(np.isfinite(values))
            if not len(known):
                continue
            own = slice(known[0], known[-1] + 1)
            served = np.where(drive.serves[unit, columns], values, np.nan)
            low, high = series[name].low[columns], series[name].high[columns]
            axes.fill_between(at[own], low[own], high[own], color=colour, alpha=0.2, linewidth=0)
            panels.line(axes, at[own], values[own], colour, 0.7)
            axes.plot(at[own], served[own], color=colour, linewidth=1.9)
            if (truth := series.get(f"true_{name}")) and truth.counts.any():
                axes.plot(at[own], truth.mean[columns][own], "--", color=INK, linewidth=0.6)
        if any(f"true_{name}" in drive.units[unit] for unit in shown):
            panel.keys.append(("┅", INK, "truth"))
    return panel


def drive_panels(drive: DriveTimeline, ground: Ground) -> Iterator[Panel]:
    yield by_unit(drive, ground, "snr_db", "SNR at each unit", "dB")
    yield by_unit(drive, ground, "beam", "Beam of each unit", "beam index")
    yield by_unit(drive, ground, "psi_rad", "Angle ψ at each unit", "rad")
    yield by_unit(drive, ground, "psi_row_rad", "Angle ψ of the rows at each unit", "rad")
    yield by_unit(drive, ground, "innovation", "Innovations of each unit", "standard deviations")


def _unit_table(ground: Ground, tally: Tally) -> Markup:
    totals, lines = tally.units, []
    for index, unit in enumerate(ground.units):
        snr_db = tally.unit_snr_db[index]
        warnings = (f"{warning_name(flag)} ({n:,})" for flag, n in totals.warnings[index].items())
        colour = tag("span", "■ ", style=f"color:{unit_colour(index)}")
        lines.append(
            [
                colour + tag("bdi", unit.name),
                array_words(unit.config),
                f"{totals.soundings[index]:,}",
                f"{totals.polls[index]:,}",
                f"{totals.served_shares[index]:.1%}",
                f"{totals.taken_over[index]:,}",
                f"{snr_db.quantile(0.5):.1f}" if snr_db else "",
                ", ".join(warnings),
            ]
        )
    header = ["unit", "array", "soundings", "polls", "share served", "handovers to"]
    return table([*header, "median SNR, dB", "warnings"], lines, range(2, 7))


def _handovers(ground: Ground, tally: Tally) -> Iterator[Markup]:
    if not (counts := tally.units.handovers):
        yield tag("p", "No car was handed over.")
        return
    reasons = ", ".join(f"{n:,} {HANDOVERS[each][0]}" for each, n in sorted(counts.items()))
    names = [tag("bdi", unit.name) for unit in ground.units]
    lines = (
        [
            str(round(each.time_s, 7)),
            tag("bdi", each.name),
            names[each.before] if each.before >= 0 else "",
            names[each.after],
            HANDOVERS[Handover(each.reason)][0],
        ]
        for each in tally.handovers
    )
    title = f"{count(counts.total(), 'handover')}: {reasons}"
    title += f". The first {len(tally.handovers)}" * (len(tally.handovers) < counts.total())
    listed = table(("time, s", "vehicle", "from", "to", "reason"), lines, [0])
    is_short = len(tally.handovers) <= _KEYED_UNITS
    yield tag("details", tag("summary", title), listed, **({"open": ""} if is_short else {}))


def section(ground: Ground, tally: Tally, whole: TraceTimeline) -> Iterator[Markup]:
    if not ground.is_corridor:
        return
    yield tag("h2", "Units")
    everyone = list(range(len(ground.units))) if len(tally.drives) > 1 else []
    yield grid([site_from_above(ground), duty(whole, ground, everyone)])
    yield _unit_table(ground, tally)
    yield from _handovers(ground, tally)
