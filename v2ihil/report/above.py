"""The report's view of a drive from above."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from v2ihil.core.arrays import ComplexArray, Records
from v2ihil.core.records import Status
from v2ihil.report.frame import BLUE, Panel, framed
from v2ihil.report.ground import Box, Ground, ellipse, places
from v2ihil.report.timelines import DriveTimeline
from v2ihil.report.words import STATUSES

_ASPHALT, _INK, _BEAM = "#dfe3e8", "#1b2129", "#f08a24"
_LANE_WIDTH_M = 3.2
_WIDTH_IN, _HEIGHTS_IN = 10.2, (1.5, 4.6)
_MOMENTS = 7
_LEAST_WIDTH_M = 60.0
_FURTHEST_M = 500.0
"""From the unit. A track that runs away must not shrink the road to a dot."""


def _view(ground: Ground, points: ComplexArray) -> tuple[Box, float]:
    """What is shown, at one scale in x and y, and the height of that in inches."""
    near = points[np.abs(points - ground.unit) < _FURTHEST_M]
    if not ground.is_mapped and len(near):
        near = np.append(near, near[0].real + 1j * ground.config.road.lane_offset_m)
    box = Box.around(np.append(near, ground.unit), 5 + 5j)
    width_m = max(box.size.real, _LEAST_WIDTH_M)
    height_in = float(np.clip(_WIDTH_IN * box.size.imag / width_m, *_HEIGHTS_IN))
    m_per_in = max(width_m / _WIDTH_IN, box.size.imag / height_in)
    centre, half = box.low + box.size / 2, m_per_in * complex(_WIDTH_IN, height_in) / 2
    return Box(centre - half, centre + half), height_in


def _moments(rows: Records, unit: complex) -> Records:
    """Spread evenly over the drive, one of them at its closest to the unit."""
    step = max(len(rows) // _MOMENTS, 1)
    return rows[int(np.abs(places(rows) - unit).argmin()) % step :: step]


def _draw_site(axes: Axes, ground: Ground, view: Box) -> None:
    lanes = np.concatenate([np.append(line, np.nan) for line in ground.lanes])
    width_pt = 72 * _WIDTH_IN * _LANE_WIDTH_M / view.size.real
    axes.plot(lanes.real, lanes.imag, color=_ASPHALT, linewidth=width_pt, solid_capstyle="round")
    axes.plot(lanes.real, lanes.imag, color="white", linewidth=0.8)
    along = np.exp(1j * ground.pose.mounting_angle_rad) * 0.011 * view.size.real
    array = ground.unit + np.array([-along, along])
    axes.plot(array.real, array.imag, color=_INK, linewidth=3.5, solid_capstyle="butt", zorder=6)
    stand = ground.unit + np.array([0, -0.8j * along])
    axes.plot(stand.real, stand.imag, color=_INK, linewidth=1.5, zorder=6)


def _draw_track(axes: Axes, samples: Records) -> None:
    """A lost stretch and a jump leave a gap."""
    points = np.c_[samples["x_m"], samples["y_m"]]
    is_joined = samples["stretch"][1:] == samples["stretch"][:-1]
    for status in (Status.TRACKING, Status.COASTING):
        ends = np.flatnonzero(is_joined & (samples["status"][1:] == status)) + 1
        runs = np.split(ends, np.flatnonzero(np.diff(ends) > 1) + 1)
        lines = [points[run[0] - 1 : run[-1] + 1] for run in runs if len(run)]
        axes.add_collection(LineCollection(lines, colors=STATUSES[status], lw=2, zorder=3))


def from_above(drive: DriveTimeline, ground: Ground, title: str, from_powers: bool) -> Panel:
    panel, samples = Panel(title, is_wide=True), drive.path()
    if ground.is_free or not len(samples):
        return panel
    truth = drive.series["true_x_m"].last + 1j * drive.series["true_y_m"].last
    truth = truth[drive.series["at"].counts > 0]
    view, height_in = _view(ground, np.append(places(samples), truth))
    present = [status for status in STATUSES if (samples["status"] == status).any()]
    panel.keys = [
        ("■", _ASPHALT, "lanes" if ground.is_mapped else "configured lane"),
        ("┳", _INK, "unit"),
        ("◥", _BEAM, "beam on the car"),
        *(("━", STATUSES[status], status.name.lower()) for status in present),
        ("◯", BLUE, "95% error ellipse"),
        *[("┅", _INK, "truth")] * bool(np.isfinite(truth).any()),
    ]
    with framed(panel, (_WIDTH_IN, height_in)) as axes:
        _draw_site(axes, ground, view)
        _draw_track(axes, samples)
        axes.plot(truth.real, truth.imag, "--", color=_INK, linewidth=0.8, zorder=4)
        labelled = np.array([ground.unit])
        moments = _moments(samples, ground.unit)
        steps = np.gradient(places(moments)) if len(moments) > 1 else [1]
        for moment, step in zip(moments, steps, strict=True):
            car, ring = complex(places(moment)), ellipse(moment)
            beam = ground.beam(car, from_powers)
            axes.fill(beam.real, beam.imag, fc=(_BEAM, 0.1), ec=(_BEAM, 0.45), lw=0.6, zorder=2)
            axes.plot(ring.real, ring.imag, color=BLUE, linewidth=1.1, zorder=5)
            axes.plot(car.real, car.imag, "o", color=BLUE, markersize=2.5, zorder=5)
            if np.abs(labelled - car).min() > 0.05 * view.size.real:
                labelled, text = np.append(labelled, car), drive.time_text(moment["time_s"])
                aside = 1j * np.exp(1j * np.angle(step if step.real >= 0 else -step))
                at = car + 0.018 * view.size.real * complex(1.4 * aside.real, aside.imag)
                axes.text(at.real, at.imag, text, color=BLUE, size=8.5, ha="center", va="center")
        axes.set(xlim=(view.low.real, view.high.real), ylim=(view.low.imag, view.high.imag))
        axes.set(xlabel="x, m", ylabel="y, m")
    return panel
