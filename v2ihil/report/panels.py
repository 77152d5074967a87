"""Draws a report's plots against time, and its distributions."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, PowerNorm, to_rgb
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from v2ihil.core.arrays import FloatArray, IntArray
from v2ihil.core.records import Reason, Warnings
from v2ihil.positions.histogram import Histogram
from v2ihil.report.drives import Event
from v2ihil.report.frame import BLUE, GREY, PALE, RED, Panel, framed
from v2ihil.report.timelines import COLUMNS, Density, DriveTimeline, Timeline
from v2ihil.report.words import EVENTS, REASONS, STATUSES, WARNING_COLOUR, warning_name

_GAP_STEPS = 5
"""A line breaks where rows are this many usual steps apart."""
_MAP_RANGE_DB = 30.0
_LEAST_ROOM = {"m": 5.0, "rad": 0.3}
"""About an estimate. Beyond that a wide band is cut off, so that it does not flatten the line."""
_SHADES = ListedColormap(np.linspace(to_rgb(PALE), to_rgb("#0a2a55"), 32))


@contextmanager
def plot(
    panel: Panel,
    unit: str,
    timeline: Timeline | None = None,
    size_in: tuple[float, float] = (4.46, 1.52),
) -> Iterator[Axes]:
    """Every plot has the same frame, so that those above each other share their time axis."""
    with framed(panel, size_in) as axes:
        axes.set_ylabel(unit)
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        yield axes
        if timeline:
            zero = timeline.zero
            axes.set_xlim(zero - 0.01 * timeline.span, zero + 1.01 * timeline.span)
            axes.xaxis.set_major_locator(
                MaxNLocator(6, steps=[1, 2, 5, 10], integer=timeline.in_rows)
            )
            since = f" after {timeline.origin:.6f}".rstrip("0").rstrip(".")
            label = "time, s" + since * bool(zero != timeline.origin)
            axes.set_xlabel("row of the trace" if timeline.in_rows else label)


def centres(timeline: Timeline) -> FloatArray:
    return timeline.zero + (np.arange(COLUMNS) + 0.5) * timeline.span / COLUMNS


def places(timeline: Timeline) -> FloatArray:
    """The mean time of each column's rows, which is exact where a column holds one."""
    return timeline.zero + timeline.series["at"].mean


def _usual_step(timeline: Timeline) -> float:
    """In columns, from one that holds rows to the next."""
    steps = np.diff(np.flatnonzero(timeline.series["at"].counts))
    return float(np.median(steps)) if len(steps) else COLUMNS


def joined(timeline: Timeline) -> IntArray:
    """The columns that hold rows, and an empty one in each gap."""
    filled = np.flatnonzero(timeline.series["at"].counts)
    is_gap = np.diff(filled) > _GAP_STEPS * _usual_step(timeline)
    return np.union1d(filled, filled[:-1][is_gap] + 1)


def widened(timeline: Timeline, cells: FloatArray) -> FloatArray:
    """A column without rows shows the next that has some, if that is near."""
    filled, columns = np.flatnonzero(timeline.series["at"].counts), np.arange(COLUMNS)
    if not len(filled):
        return cells
    source = filled[np.minimum(np.searchsorted(filled, columns), len(filled) - 1)]
    is_near = abs(source - columns) <= 1.5 * _usual_step(timeline)
    return np.where(is_near, cells[:, source], np.nan)


def _image(
    axes: Axes, timeline: Timeline, cells: FloatArray, span: tuple[float, float], **style: object
) -> None:
    cells = widened(timeline, cells)
    extent = (timeline.zero, timeline.zero + timeline.span, *span)
    axes.imshow(cells, aspect="auto", origin="lower", extent=extent, **style)  # type: ignore[arg-type]
    axes.grid(False)


def line(
    axes: Axes, at: FloatArray, values: FloatArray, colour: str = BLUE, width: float = 1.3
) -> None:
    axes.plot(at, values, color=colour, linewidth=width)
    known = np.pad(np.isfinite(values), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    axes.plot(at[alone], values[alone], ".", color=colour, markersize=3)


def _logarithmic(axes: Axes, low: float, high: float) -> None:
    axes.set_yscale("log")
    axes.set_ylim(low / 1.6, high * 1.6)
    axes.yaxis.set_major_locator(
        LogLocator(subs=(1, 2, 5) if high < 50 * low else (1,), numticks=7)
    )
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())


def curve(timeline: Timeline, name: str, title: str, unit: str, log: bool = False) -> Panel:
    """The mean of each column, in the band of its extremes."""
    panel, series, shown = Panel(title), timeline.series[name], joined(timeline)
    if not series.counts[shown].any():
        return panel
    if series.counts.max() > 2:
        panel.keys = [("━", BLUE, "mean"), ("■", PALE, "least to most")]
    with plot(panel, unit, timeline) as axes:
        at = places(timeline)[shown]
        axes.fill_between(at, series.low[shown], series.high[shown], color=PALE, linewidth=0.8)
        line(axes, at, series.mean[shown])
        if log:
            _logarithmic(axes, np.nanmin(series.low), np.nanmax(series.high))
    return panel


def estimate(drive: DriveTimeline, name: str, title: str, label: str) -> Panel:
    """One of `ESTIMATES` in its band, with the truth if there is one."""
    panel, series, shown = Panel(title), drive.series, joined(drive)
    if not series[name].counts.any():
        return panel
    panel.keys = [("━", BLUE, "estimate"), ("■", PALE, "95% interval")]
    with plot(panel, label, drive) as axes:
        at, low, high = places(drive)[shown], series[f"low_{name}"], series[f"high_{name}"]
        axes.fill_between(at, low.low[shown], high.high[shown], color=PALE, linewidth=0)
        line(axes, at, series[name].mean[shown])
        if (truth := series[f"true_{name}"]).counts.any():
            panel.keys.append(("┅", "black", "truth"))
            axes.plot(at, truth.mean[shown], "--", color="black", linewidth=0.8)
        values = np.r_[series[name].low, series[name].high, truth.mean]
        least, most = np.nanmin(values), np.nanmax(values)
        room = _LEAST_ROOM[name.rpartition("_")[2]] + 0.3 * (most - least)
        bottom, top = axes.get_ylim()
        axes.set_ylim(max(bottom, least - room), min(top, most + room))
    return panel


def _power_map(axes: Axes, drive: DriveTimeline, powers: FloatArray) -> str:
    """Each sweep lies under the beam that was chosen before it."""
    counts = drive.series["at"].counts
    levels_db = 10 * np.log10(np.maximum(powers.T / np.maximum(counts, 1), 1e-30))
    floor_db = np.clip(np.floor(np.percentile(levels_db[:, counts > 0], 10)), -_MAP_RANGE_DB, -1)
    span = -0.5, len(levels_db) - 0.5
    _image(axes, drive, levels_db, span, cmap="Blues", vmin=floor_db, vmax=0)
    return f"each sweep's best, white at {floor_db:g} dB"


def _beam_rows(drive: DriveTimeline, beams: FloatArray) -> FloatArray:
    """Where these beams are drawn. A power map has one row for each, however they are numbered."""
    if drive.labels is None:
        return beams
    return np.asarray(np.interp(beams, drive.labels, np.arange(len(drive.labels))))


def beams(drive: DriveTimeline) -> Panel:
    panel, beam, shown = Panel("Beam changes"), drive.series["beam"], joined(drive)
    with plot(panel, "beam index", drive) as axes:
        at, colour = places(drive), BLUE
        if drive.powers is not None:
            colour = "#ff9d00"
            panel.title = "Chosen beam over the power map"
            panel.keys += [("■", "#08306b", _power_map(axes, drive, drive.powers))]
            panel.keys += [("━", colour, "chosen")]
        if drive.labels is not None:
            names = dict(enumerate(map(str, drive.labels)))
            axes.yaxis.set_major_formatter(FuncFormatter(lambda row, _: names.get(row, "")))
        low, high, last = (
            _beam_rows(drive, each[shown]) for each in (beam.low, beam.high, beam.last)
        )
        band = (at[shown], low, high)
        axes.fill_between(*band, step="post", color=colour, alpha=0.3, linewidth=0)
        axes.step(at[shown], last, where="post", color=colour)
        for reason, (meaning, sign, marker, tint) in REASONS.items():
            changes, is_usual = drive.series[reason.name], reason == Reason.MOVED
            if count := int(changes.counts.sum()):
                tint = colour if is_usual else tint
                panel.keys.append((sign, tint, f"{meaning} ({count:,})"))
                rows = _beam_rows(drive, changes.last)
                axes.plot(at, rows, marker, color=tint, markersize=2.2 if is_usual else 5.5)
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    return panel


def innovations(drive: DriveTimeline) -> Panel:
    panel, series = Panel("Innovations"), drive.series["innovation"]
    if not series.counts.any():
        return panel
    panel.keys = [("●", BLUE, "sounding against forecast")]
    with plot(panel, "standard deviations", drive) as axes:
        at, limit = places(drive), 6
        low, high = series.low.clip(-limit, limit), series.high.clip(-limit, limit)
        strokes = np.c_[at, at, at].ravel(), np.c_[low, high, np.nan * at].ravel()
        axes.axhspan(-2, 2, color="#f0f3f7", linewidth=0, zorder=0)
        axes.plot(*strokes, ".-", color=BLUE, linewidth=0.6, markersize=2)
        for edge in (low, high):
            axes.plot(
                at[abs(edge) == limit], edge[abs(edge) == limit], "x", color=RED, markersize=4
            )
        if (np.fmax(-low, high) == limit).any():
            panel.keys.append(("✕", RED, f"beyond {limit}"))
        axes.set_ylim(-limit - 0.5, limit + 0.5)
        axes.set_yticks(range(-limit, limit + 1, 3))
    return panel


def events(timeline: Timeline) -> Panel:
    """A lane for the share of each status, and one for each kind of event or warning."""
    panel, totals = Panel("Status and events"), timeline.statuses.sum(axis=0)
    kinds: list[tuple[Event | Warnings, str, str]]
    kinds = [(event, words.name, words.colour) for event, words in EVENTS.items()]
    kinds += [(warning, warning_name(warning), WARNING_COLOUR) for warning in Warnings]
    lanes = [kind for kind in kinds if len(timeline.has(kind[0]))]
    with plot(panel, "", timeline) as axes:
        height = max(1.5, 0.3 * len(lanes))
        levels = (np.arange(24)[:, None, None] + 0.5) / 24 * totals
        cells = (timeline.statuses[list(STATUSES)].cumsum(axis=0) < levels).sum(axis=1)
        colours = ListedColormap(list(STATUSES.values()))
        style = {"cmap": colours, "vmin": -0.5, "vmax": 3.5, "interpolation": "nearest"}
        _image(axes, timeline, np.where(totals, cells, np.nan), (0, height), **style)
        for lane, (event, _, colour) in enumerate(lanes, 1):
            at = centres(timeline)[timeline.has(event)]
            axes.axhline(-lane, color="#eceef1", linewidth=0.8)
            size = min(9, 50 / len(lanes))
            axes.plot(at, np.full(len(at), -lane), "|", color=colour, markersize=size, mew=1.5)
        labels = ["status", *(name for _, name, _ in lanes)]
        axes.set_yticks([height / 2, *range(-1, -len(lanes) - 1, -1)], labels)
        axes.tick_params(
            axis="y", length=0, labelsize=min(10, 80 / len(labels), 90 / max(map(len, labels)))
        )
        axes.set_ylim(-max(len(lanes), 2) - 0.7, height)
    present = [status for status in STATUSES if timeline.statuses[status].any()]
    panel.keys = [("■", STATUSES[status], status.name.lower()) for status in present]
    return panel


def density(timeline: Timeline, cells: Density | None, title: str, unit: str) -> Panel:
    panel = Panel(title)
    if cells and cells.counts.any():
        panel.keys = [("■", BLUE, "darker where more often")]
        with plot(panel, unit, timeline) as axes:
            counts = np.where(cells.counts, cells.counts, np.nan)
            norm = PowerNorm(0.7, 0, float(np.nanpercentile(counts, 99)))
            style = {"cmap": _SHADES, "norm": norm, "interpolation": "nearest"}
            _image(axes, timeline, counts, (cells.low, cells.high), **style)
    return panel


def spread(histogram: Histogram) -> Panel:
    panel = Panel("Innovations")
    if histogram:
        is_folded = histogram.least >= 0  # the power tracker gives no sign
        normal = "the size of a unit normal" if is_folded else "a unit normal"
        panel.keys = [("■", PALE, "all soundings"), ("━", GREY, normal)]
        with plot(panel, "density") as axes:
            edges, counts = histogram.edges, histogram.counts
            axes.stairs(counts / counts.sum() / np.diff(edges), edges, fill=True, color=PALE)
            bell = np.exp(-0.5 * edges**2) / np.sqrt(2 * np.pi)
            axes.plot(edges, bell * (1 + is_folded), color=GREY)
            axes.set(xlabel="standard deviations", xlim=(0 if is_folded else edges[0], edges[-1]))
    return panel


def latency_tail(log_latency: Histogram, deadline_s: float) -> Panel:
    panel = Panel("Share of answers that took longer", [("┅", RED, "deadline")])
    with plot(panel, "share") as axes:
        used = np.flatnonzero(log_latency.counts)
        longer = log_latency.counts[::-1].cumsum()[::-1][used] / log_latency.counts.sum()
        at_us = 1e6 * 10 ** log_latency.edges[used]
        axes.step(at_us, longer, ".-" if len(used) < 3 else "-", where="pre", color=BLUE)
        axes.axvline(1e6 * deadline_s, color=RED, linestyle="--", linewidth=1)
        _logarithmic(axes, min(longer[-1], 0.1), 1)
        axes.set(xscale="log", xlabel="latency, µs")
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    return panel
