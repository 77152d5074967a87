"""What all plots share. Of a trace's text, only `drawn_name` of a unit reaches Matplotlib."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

BLUE, PALE, RED, GREY = "#1f63b5", "#b4cdec", "#cc3311", "#8a929c"
INK = "#1b2129"
_LONGEST_NAME = 16
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "v2ihil",
    "font.size": 10,
    "font.family": "sans-serif",
    "font.sans-serif": ["Arial", "Liberation Sans", "DejaVu Sans"],
    "axes.edgecolor": "#b8bec6",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 6),
    "grid.color": "#eceef1",
    "lines.linewidth": 1.3,
    **dict.fromkeys(("axes.labelcolor", "xtick.color", "ytick.color"), "#48505a"),
}


@dataclass
class Panel:
    title: str
    keys: list[tuple[str, str, str]] = field(default_factory=list)
    """The legend: a sign, its colour and its meaning."""
    svg: bytes = b""
    is_wide: bool = False


def drawn_name(name: str) -> str:
    """To be drawn with `parse_math=False`. The page's tables have the whole name."""
    name = "".join(each if each.isprintable() else "?" for each in name)
    return name if len(name) <= _LONGEST_NAME else f"{name[:7]}…{name[-8:]}"


@contextmanager
def framed(panel: Panel, size_in: tuple[float, float]) -> Iterator[Axes]:
    """Axes of that size, whose picture becomes the panel's."""
    left, below, right, above = 0.78, 0.45, 0.16, 0.08
    width, height = left + size_in[0] + right, below + size_in[1] + above
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # The browser draws the text, so a glyph that Matplotlib's fonts lack does no harm.
        warnings.filterwarnings("ignore", ".*(missing from|does not support)")
        figure = Figure(figsize=(width, height), dpi=110)
        yield figure.add_axes(
            (left / width, below / height, size_in[0] / width, size_in[1] / height)
        )
        file = io.BytesIO()
        figure.savefig(file, format="svg", metadata={"Date": None, "Creator": None})
    panel.svg = file.getvalue()
