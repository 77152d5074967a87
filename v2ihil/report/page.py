"""Writes one self-contained page about a trace."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from v2ihil.config import Config
from v2ihil.core.errors import InputError
from v2ihil.files.writing import refuse_to_overwrite, replacing
from v2ihil.report import sections
from v2ihil.report.drives import mark_drives
from v2ihil.report.markup import document
from v2ihil.report.source import Source
from v2ihil.report.tally import Tally
from v2ihil.report.timelines import read_timelines
from v2ihil.traces.replay import Start, input_files

DRAWN_DRIVES = 5


def _page(source: Source) -> str:
    deadline_s = float("inf")
    if source.recording:
        sounding = source.recording.config.sounding
        deadline_s = sounding.lead_periods * sounding.period_s
    tally = Tally(mark_drives(source, deadline_s))
    for name in sorted(set(source.vehicles) - source.seen):
        raise InputError(f"{source.path}: has no vehicle {name[:60]!r}. Check --vehicle.")
    chosen = tally.chosen(DRAWN_DRIVES)
    whole, drives = read_timelines(mark_drives(source, deadline_s), tally, chosen)
    parts = [
        *sections.summary(source, tally),
        *sections.whole_trace(tally, whole),
        *sections.drives(source, tally, drives),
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
) -> None:
    """Writes an HTML page about any trace that `replay` takes, with the same options.

    A recording shows the decisions that it holds, unless `config` changes its settings.
    `vehicles` limits the page to those names or numbers.
    """
    config, path, table = config or Config(), Path(trace), Path(patterns) if patterns else None
    refuse_to_overwrite(Path(out), (table, *input_files(path, config)))
    names = {vehicles} if isinstance(vehicles, str) else set(map(str, vehicles))
    with replacing(Path(out)) as file:
        file.write(_page(Source(path, config, start, table, probes, decibels, names)).encode())
