"""Writes one self-contained page about a trace."""

from collections.abc import Iterable, Iterator
from os import PathLike
from pathlib import Path

from v2ihil.config import Config
from v2ihil.core.errors import InputError
from v2ihil.files.writing import output_format, refuse_to_overwrite, replacing
from v2ihil.positions.comparison import Comparison
from v2ihil.positions.truth import read_truth
from v2ihil.report import accuracy, sections
from v2ihil.report.drives import mark_drives
from v2ihil.report.ground import Ground
from v2ihil.report.markup import document
from v2ihil.report.source import Block, Source
from v2ihil.report.tally import Tally
from v2ihil.report.timelines import read_timelines
from v2ihil.traces.layout import RowType
from v2ihil.traces.replay import Start, input_files

DRAWN_DRIVES = 5


def _compared(blocks: Iterable[Block], comparison: Comparison | None) -> Iterator[Block]:
    for block in blocks:
        if comparison:
            comparison.add(block.rows[block.rows["type"] == RowType.SOUNDING], block.names)
        yield block


def _page(source: Source, ground: Ground, comparison: Comparison | None) -> str:
    deadline_s = float("inf")
    if source.recording:
        sounding = source.recording.config.sounding
        deadline_s = sounding.lead_periods * sounding.period_s
    tally = Tally(mark_drives(_compared(source, comparison), deadline_s))
    for name in sorted(set(source.vehicles) - source.seen):
        raise InputError(f"{source.path}: has no vehicle {name[:60]!r}. Check --vehicle.")
    errors = list(accuracy.section(comparison)) if comparison else []
    chosen, truth = tally.chosen(DRAWN_DRIVES), comparison.truth if comparison else None
    blocks = mark_drives(source, deadline_s)
    whole, drives = read_timelines(blocks, tally, chosen, ground.config, truth)
    parts = [
        *sections.summary(source, tally),
        *errors,
        *sections.whole_trace(tally, whole),
        *sections.drives(ground, tally, drives),
        *sections.latency(tally, whole, deadline_s),
        *sections.events(tally),
        *sections.ranking(tally, chosen),
    ]
    return document(source.path.name, parts)


def write_report(
    trace: str | PathLike[str],
    out: str | PathLike[str],
    config: Config | None = None,
    *,
    start: Start | None = None,
    patterns: str | PathLike[str] | None = None,
    probes: int | None = None,
    decibels: bool | None = None,
    vehicles: Iterable[str | int] = (),
    truth: str | PathLike[str] | None = None,
    truth_offset_s: float = 0,
    truth_vehicle: str | None = None,
) -> None:
    """Writes an HTML page about any trace that `replay` takes, with the same options.

    A recording shows the decisions that it holds, unless `config` changes its settings.
    `vehicles` limits the page to those names or numbers. `truth` is a log of where the cars were,
    to whose times `truth_offset_s` is added. `truth_vehicle` says whose a log of one car is.
    """
    config, path, table = config or Config(), Path(trace), Path(patterns) if patterns else None
    log = Path(truth) if truth else None
    refuse_to_overwrite(Path(out), (table, log, *input_files(path, config)))
    output_format(Path(out), (".html", ".htm"))
    if not log and (truth_offset_s or truth_vehicle is not None):
        raise InputError("--truth-offset and --truth-vehicle describe a log. Give it with --truth.")
    names = {vehicles} if isinstance(vehicles, str) else set(map(str, vehicles))
    with replacing(Path(out)) as file:
        source = Source(
            path, config, names, start=start, patterns=table, probes=probes, decibels=decibels
        )
        ground, comparison = source.ground(), None
        if log:
            positions = read_truth(log, ground.config, truth_offset_s, truth_vehicle)
            comparison = Comparison(positions, ground.config)
        file.write(_page(source, ground, comparison).encode())
