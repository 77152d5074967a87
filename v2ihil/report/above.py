"""The report's view of a drive, and of a corridor, from above."""

import cmath
import math
from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from v2ihil.core.arrays import ComplexArray, IntArray, Records
from v2ihil.core.records import Status
from v2ihil.report.frame import BLUE, GREY, INK, Panel, drawn_name, framed
from v2ihil.report.ground import Box, Ground, ellipse, places, spaced
from v2ihil.report.timelines import COLUMNS, DriveTimeline
from v2ihil.report.words import HANDOVERS, STATUSES, unit_colour

_ASPHALT, _SLATE, _BEAM = "#dfe3e8", "#48505a", "#f08a24"
_LANE_WIDTH_M = 3.2
_WIDTH_IN, _HEIGHTS_IN = 10.2, (1.5, 4.6)
_MOMENTS = 7
_LEAST_WIDTH_M = 60.0
_FURTHEST_M = 500.0
"""From a unit. A track that runs away must not shrink the road to a dot."""
_LEAST_ROAD_IN = 0.45
"""A corridor that would be thinner than this is stretched in y."""
_UNITS_IN_A_PICTURE = 8
_NAME_IN = 0.075
"""About the width of a letter."""


def _view(ground: Ground, points: ComplexArray, units: ComplexArray) -> tuple[Box, float]:
    """What is shown, at one scale in x and y if that is legible, and its height in inches."""
    near = points[ground.away_m(points) < _FURTHEST_M]
    if not ground.is_mapped and len(near):
        near = np.append(near, near[0].real + 1j * ground.config.road.lane_offset_m)
    box = Box.around(np.append(near, units), 5 + 5j)
    if ground.is_corridor:  # with room for the names
        box = Box.around(np.array(box), 0.03 * box.size.real + 0.15j * box.size.imag)
    width_m = max(box.size.real, _LEAST_WIDTH_M)
    height_in = float(np.clip(_WIDTH_IN * box.size.imag / width_m, *_HEIGHTS_IN))
    m_per_in = max(width_m / _WIDTH_IN, box.size.imag / height_in)
    centre, half = box.low + box.size / 2, m_per_in * complex(_WIDTH_IN, height_in) / 2
    if ground.is_corridor and box.size.imag < _LEAST_ROAD_IN * m_per_in:
        centre, half = centre - 0.15j * box.size.imag, complex(half.real, 0.65 * box.size.imag)
    return Box(centre - half, centre + half), height_in


def _moments(rows: Records, ground: Ground) -> Records:
    """Spread evenly over the drive, one of them at its closest to a unit."""
    step = max(len(rows) // max(_MOMENTS, 2 * len(np.unique(rows["serving_unit"]))), 1)
    return rows[int(ground.away_m(places(rows)).argmin()) % step :: step]


class _Drawing:
    """The site in a view. Signs are sized in inches, so that they keep their shape."""

    def __init__(self, axes: Axes, ground: Ground, view: Box, height_in: float) -> None:
        self.axes, self.ground, self.view = axes, ground, view
        self._m_per_in = complex(view.size.real / _WIDTH_IN, view.size.imag / height_in)
        lanes = np.concatenate([np.append(line, np.nan) for line in ground.lanes])
        width_pt = 72 * _LANE_WIDTH_M / self._m_per_in.imag
        axes.plot(lanes.real, lanes.imag, color=_ASPHALT, lw=width_pt, solid_capstyle="round")
        axes.plot(lanes.real, lanes.imag, color="white", linewidth=0.8)
        shown = np.flatnonzero(view.holds(ground.places))
        inches = np.array(
            [
                complex(p.real / self._m_per_in.real, p.imag / self._m_per_in.imag)
                for p in ground.places[shown]
            ]
        )
        apart_in = np.abs(inches[:, None] - inches)
        room_in = float(np.min(apart_in[apart_in > _NAME_IN], initial=_WIDTH_IN))
        longest = max((len(drawn_name(ground.units[unit].name)) for unit in shown), default=0)
        for unit in shown.tolist():
            self._draw_unit(unit, min(0.112, 0.3 * room_in), _NAME_IN * longest > 0.8 * room_in)
        axes.set(xlim=(view.low.real, view.high.real), ylim=(view.low.imag, view.high.imag))
        axes.set(xlabel="x, m", ylabel="y, m" + ", stretched" * self._is_stretched)

    @property
    def _is_stretched(self) -> bool:
        return not math.isclose(self._m_per_in.real, self._m_per_in.imag)

    def metres(self, inches: complex) -> complex:
        return complex(inches.real * self._m_per_in.real, inches.imag * self._m_per_in.imag)

    def _draw_unit(self, index: int, half_in: float, is_crowded: bool) -> None:
        unit, is_named = self.ground.units[index], self.ground.is_corridor
        along = cmath.rect(half_in, unit.pose.mounting_angle_rad)
        colour = unit_colour(index) if is_named else INK
        for ends, width in (((-along, along), 3.5), ((0, -0.8j * along), 1.5)):
            line = unit.place + np.array(list(map(self.metres, ends)))
            self.axes.plot(
                line.real, line.imag, c=colour, lw=width, solid_capstyle="butt", zorder=6
            )
        if is_named:
            is_above = along.real < 0
            at = unit.place + self.metres((1j if is_above else -1j) * 1.2 * half_in)
            text = self.axes.text(at.real, at.imag, drawn_name(unit.name), parse_math=False)
            text.set(ha="center", va="bottom" if is_above else "top", rotation=90 * is_crowded)
            text.set(color=colour, size=7 if is_crowded else 9, weight="bold", zorder=7)

    def draw_track(self, samples: Records) -> None:
        """A lost stretch and a jump leave a gap. A corridor's colours are the serving units'."""
        points, statuses = np.c_[samples["x_m"], samples["y_m"]], samples["status"][1:]
        is_joined, units = np.diff(samples["stretch"]) == 0, samples["serving_unit"][1:].astype(int)
        for status, unit in sorted(set(zip(statuses.tolist(), units.tolist(), strict=True))):
            ends = np.flatnonzero(is_joined & (statuses == status) & (units == unit)) + 1
            runs = np.split(ends, np.flatnonzero(np.diff(ends) > 1) + 1)
            lines = [points[run[0] - 1 : run[-1] + 1] for run in runs if len(run)]
            colour, dashes = STATUSES[Status(int(status))], "-"
            if self.ground.is_corridor:
                colour, dashes = unit_colour(unit), ":" if status == Status.COASTING else "-"
            self.axes.add_collection(
                LineCollection(lines, colors=colour, ls=dashes, lw=2, zorder=3)
            )

    def draw_moments(self, moments: Records, drive: DriveTimeline, from_powers: bool) -> None:
        axes, ground, labelled = self.axes, self.ground, self.ground.places
        steps = np.gradient(places(moments)) if len(moments) > 1 else [1]
        for moment, step in zip(moments, steps, strict=True):
            car, ring, index = complex(places(moment)), ellipse(moment), int(moment["serving_unit"])
            unit = ground.units[index]
            beam = unit.beam(car, from_powers or unit.is_measured)
            tint, ink = (unit_colour(index), _SLATE) if ground.is_corridor else (_BEAM, BLUE)
            axes.fill(beam.real, beam.imag, fc=(tint, 0.1), ec=(tint, 0.45), lw=0.6, zorder=2)
            axes.plot(ring.real, ring.imag, color=ink, linewidth=0.9, zorder=5)
            axes.plot(car.real, car.imag, "o", color=ink, markersize=2.5, zorder=5)
            if np.abs(labelled - car).min() > 0.05 * self.view.size.real:
                labelled, text = np.append(labelled, car), drive.time_text(moment["time_s"])
                aside = 1j * np.exp(1j * np.angle(step if step.real >= 0 else -step))
                at = car + self.metres(0.184 * complex(1.4 * aside.real, aside.imag))
                axes.text(at.real, at.imag, text, color=ink, size=8.5, ha="center", va="center")


def _keys(ground: Ground, samples: Records) -> list[tuple[str, str, str]]:
    present = [status for status in STATUSES if (samples["status"] == status).any()]
    track = [("━", STATUSES[status], status.name.lower()) for status in present]
    beam, ring = ("◥", _BEAM, "beam on the car"), BLUE
    if ground.is_corridor:
        track = [("━", GREY, "track, in the serving unit's colour")]
        track += [("┈", GREY, "coasting")] * (Status.COASTING in present)
        beam, ring = ("◥", GREY, "beam of the serving unit"), _SLATE
    return [*_site_keys(ground), beam, *track, ("◯", ring, "95% error ellipse")]


def _site_keys(ground: Ground) -> list[tuple[str, str, str]]:
    return [("■", _ASPHALT, "lanes" if ground.is_mapped else "configured lane"), ("┳", INK, "unit")]


def _stretch(
    panel: Panel, drive: DriveTimeline, ground: Ground, columns: IntArray, from_powers: bool
) -> Panel:
    samples, handovers = drive.path(columns), drive.handovers()
    truth = drive.series["true_x_m"].last + 1j * drive.series["true_y_m"].last
    truth = truth[columns][drive.series["at"].counts[columns] > 0]
    serving = ground.places[np.unique(samples["serving_unit"]).astype(int)]
    view, height_in = _view(ground, np.append(places(samples), truth), serving)
    panel.keys = _keys(ground, samples) + [("┅", INK, "truth")] * bool(np.isfinite(truth).any())
    with framed(panel, (_WIDTH_IN, height_in)) as axes:
        drawing = _Drawing(axes, ground, view, height_in)
        drawing.draw_track(samples)
        axes.plot(truth.real, truth.imag, "--", color=INK, linewidth=0.8, zorder=4)
        drawing.draw_moments(_moments(samples, ground), drive, from_powers)
        handovers = handovers[np.isin(handovers["column"], columns)]
        for reason, (meaning, sign, marker) in HANDOVERS.items():
            if len(own := handovers[handovers["handover"] == reason]):
                axes.plot(own["x_m"], own["y_m"], marker, color=INK, mec="white", ms=8, zorder=6)
                panel.keys.append((sign, INK, f"handover: {meaning}"))
    return panel


def from_above(
    drive: DriveTimeline, ground: Ground, title: str, from_powers: bool
) -> Iterator[Panel]:
    """A drive past many units is cut into several pictures."""
    samples = drive.path()
    if ground.is_free or not len(samples):
        return
    parts = math.ceil(len(np.unique(samples["serving_unit"])) / _UNITS_IN_A_PICTURE)
    cuts = drive.placed_columns()[np.arange(1, parts) * len(samples) // parts]
    for part, columns in enumerate(np.split(np.arange(COLUMNS), cuts), 1):
        panel = Panel(title + f", part {part} of {parts}" * (parts > 1), is_wide=True)
        yield _stretch(panel, drive, ground, columns, from_powers)


def site_from_above(ground: Ground) -> Panel:
    """Every unit, and the lanes that are near one."""
    panel = Panel("The site", _site_keys(ground), is_wide=True)
    lanes = np.concatenate([spaced(line, 5) for line in ground.lanes])
    away_m = ground.away_m(lanes)
    near = lanes[away_m <= max(_LEAST_WIDTH_M, 2 * away_m.min())]
    view, height_in = _view(ground, near, ground.places)
    with framed(panel, (_WIDTH_IN, height_in)) as axes:
        _Drawing(axes, ground, view, height_in)
    return panel
