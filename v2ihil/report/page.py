"""Writes one self-contained page about a trace."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain, islice
from os import PathLike
from pathlib import Path

from v2ihil.config import Config
from v2ihil.config.chosen import Unit, each_unit
from v2ihil.core.errors import InputError
from v2ihil.files.writing import output_format, refuse_to_overwrite, replacing
from v2ihil.positions.comparison import Comparison
from v2ihil.positions.truth import Truth, read_truth
from v2ihil.report import accuracy, sections, units
from v2ihil.report.drives import mark_drives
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


def _page(source: Source, truth_of: Callable[..., Truth] | None) -> str:
    rest = iter(source)
    first, ground = list(islice(rest, 1)), source.ground()
    truth = truth_of(ground.config, lanes=ground.map) if truth_of else None
    comparison = Comparison(truth, ground.config) if truth else None
    deadline_s = float("inf")
    if source.recording:
        recorded = source.recording.config
        soundings = (unit.sounding for unit in each_unit(recorded))
        deadline_s = min(each.lead_periods * each.period_s for each in soundings)
    marked = partial(mark_drives, deadline_s=deadline_s, is_corridor=ground.is_corridor)
    tally = Tally(marked(_compared(chain(first, rest), comparison)), ground.config)
    for name in sorted(set(source.vehicles) - source.seen):
        raise InputError(f"{source.path}: has no vehicle {name[:60]!r}. Check --vehicle.")
    errors = list(accuracy.section(comparison, ground.is_corridor)) if comparison else []
    chosen, blocks = tally.chosen(DRAWN_DRIVES), marked(source)
    whole, drives = read_timelines(blocks, tally, chosen, ground.config, truth)
    parts = [
        *sections.summary(source, tally),
        *errors,
        *units.section(ground, tally, whole),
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
    variable: str | None = None,
    axes: str | None = None,
    datatype: str | None = None,
    truth: str | PathLike[str] | None = None,
    truth_offset_s: float = 0,
    truth_vehicle: str | None = None,
    unit: Unit = None,
) -> None:
    """Writes an HTML page about any trace that `replay` takes, with the same options.

    A recording shows the decisions that it holds, unless `config` changes its settings.
    `vehicles` limits the page to those names or numbers. `truth` is a log of where the cars were,
    to whose times `truth_offset_s` is added. `truth_vehicle` says whose a log of one car is.
    Of a recording that has lost rows, it shows the rest and raises `IncompleteRecordingError`.
    """
    config, path, table = config or Config(), Path(trace), Path(patterns) if patterns else None
    log = Path(truth) if truth else None
    refuse_to_overwrite(Path(out), (table, log, *input_files(path, config)))
    output_format(Path(out), (".html", ".htm"))
    if not log and (truth_offset_s or truth_vehicle is not None):
        raise InputError("--truth-offset and --truth-vehicle describe a log. Give it with --truth.")
    names = {vehicles} if isinstance(vehicles, str) else set(map(str, vehicles))
    sweeps = {"patterns": table, "probes": probes, "decibels": decibels}
    layout = {"variable": variable, "axes": axes, "datatype": datatype}
    truth_of = (
        partial(read_truth, log, offset_s=truth_offset_s, vehicle=truth_vehicle) if log else None
    )
    with replacing(Path(out)) as file:
        source = Source(path, config, names, unit, start=start, **sweeps, **layout)
        file.write(_page(source, truth_of).encode())
    if source.loss:
        raise source.loss
