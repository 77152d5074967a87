"""The part of a report that compares the track with the truth."""

from collections.abc import Iterator

from markupsafe import Markup

from v2ihil.positions.comparison import QUANTITIES, Comparison
from v2ihil.report.markup import table, tag
from v2ihil.report.words import count

_TITLES = {"psi": "ψ", "psi_row": "ψ of the rows"}
_LEAST_COVERAGE = 0.8


def section(comparison: Comparison, is_corridor: bool) -> Iterator[Markup]:
    figures, truth = comparison.summary(), comparison.truth
    yield tag("h2", "Against the truth")
    moved = f", whose times are moved by {truth.offset_s:.15g} s" * bool(truth.offset_s)
    yield tag(
        "p",
        f"{count(figures['compared'], 'tracked sounding')} against {truth.path.name}{moved}. "
        "Its own error counts as the tracker's."
        + " Angles are those of the serving unit."
        * is_corridor,
    )
    if missing := figures.get("without_metres"):
        yield tag("p", f"The errors in metres leave out {count(missing, 'sounding')} with none.")
    lines, coverages = [], []
    for name, unit in QUANTITIES.items():
        if f"{name}_median_{unit}" in figures:
            errors = (
                f"{figures[f'{name}_{which}_{unit}']:.3g} {unit}" for which in ("median", "p90")
            )
            coverage = figures.get(f"{name}_coverage")
            coverages += [] if coverage is None else [coverage]
            held = "" if coverage is None else f"{coverage:.1%}"
            lines.append([_TITLES.get(name, name), *errors, held])
    if lines:
        header = ("", "median error", "90th percentile", "truth within the 95% interval")
        yield table(header, lines, [1, 2, 3])
    if min(coverages, default=1) < _LEAST_COVERAGE:
        yield tag(
            "p",
            "The errors are larger than the tracker states. Check --truth-offset, the log's own "
            "accuracy and the unit's pose, which `v2ihil calibrate` finds from the same two files.",
            class_="note",
        )
