"""Runs any kind of trace through the engine."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from v2ihil.config import Config, named_files
from v2ihil.config.chosen import Unit, unit_settings
from v2ihil.core.arrays import ComplexArray, Records
from v2ihil.core.errors import InputError
from v2ihil.core.records import LATEST_PLAN, MAX_SAMPLE, SOUNDING
from v2ihil.engine import Engine
from v2ihil.traces import foreign
from v2ihil.traces.layout import is_sounding
from v2ihil.traces.ranging import with_delays
from v2ihil.traces.raw import numbered_like
from v2ihil.traces.recording import Recording, is_recording
from v2ihil.traces.replay_recording import Rerun
from v2ihil.traces.replay_sweeps import SweepRows, replay_sweeps
from v2ihil.traces.sigmf_input import find_pair, read_metadata
from v2ihil.traces.snapshots import ArrayLayout

Start = tuple[float, float, float]
_TABLES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".ods")
_COMPRESSED = (".gz", ".xz", ".bz2", ".zip", ".zst")
_SINGLE_FILES = (".csv", ".tsv", ".txt", ".npz", ".mat", *_COMPRESSED)
"""A trace of these kinds never reads its numbered neighbours, which may be earlier outputs."""


@dataclass(frozen=True, eq=False)
class Replayed:
    """Consecutive soundings of a trace."""

    decisions: Records
    """Of dtype DECISION: one for each sounding, and in a corridor for each poll or
    report at which a car was handed over."""
    rows: Records | None = None
    """Of a recording: the same soundings as they were stored."""
    sweeps: SweepRows | None = None
    """Of a sweep table: the vehicles' names, the beams read and the loss."""
    names: Mapping[int, str] = field(default_factory=dict)
    """Of the vehicles that are not known by their number alone."""
    engine: Engine = field(kw_only=True)
    """It has the settings and the lanes that were in force."""
    others: tuple[Records, Records] | None = field(default=None, kw_only=True)
    """Of a corridor: the rows that are not in `rows`, such as polls, and their decisions."""


def input_files(trace: Path, config: Config) -> list[Path]:
    """What a replay of this trace reads, which no output may replace."""
    files = [trace, foreign.resolved(trace), *named_files(config)]
    if trace.is_file() and not trace.name.lower().endswith(_SINGLE_FILES):
        files += numbered_like(trace).values()  # raw samples may have a file for each channel
    is_collection = trace.suffix.lower() == ".sigmf-collection"
    for name in trace.parent.glob("*.sigmf-meta") if is_collection else [trace]:
        with suppress(InputError):
            if pair := find_pair(name):
                dataset = read_metadata(pair[0])["global"].get("core:dataset", pair[1].name)
                files += [pair[0], pair[0].parent / str(dataset)]
            if is_recording(name):
                files += Recording(name).files()
    return files


def _step_through_gaps(
    engine: Engine, soundings: Records, samples: ComplexArray, **delays: Any
) -> Records:
    """A row with NaN is refused, but time passes: the track coasts, and does not stand still."""
    values = np.ascontiguousarray(samples).view(np.float32)
    if values.min(initial=0) >= -MAX_SAMPLE and values.max(initial=0) <= MAX_SAMPLE:
        return engine.step_batch(soundings, samples, **delays)
    is_bad = ~(np.abs(values).max(axis=1) <= MAX_SAMPLE)
    refusals = engine.step_batch(soundings[is_bad], samples[is_bad])
    decisions = engine.step_batch(soundings, np.where(is_bad[:, None], 0, samples), **delays)
    for name in ("result", "field"):
        decisions[name][is_bad] = refusals[name]
    return decisions


def _replay_snapshots(
    path: Path, config: Config, start: Start | None, layout: ArrayLayout
) -> Iterator[Replayed]:
    trace, config = foreign.open_fitted(path, config, layout)
    if config.tracker.kind != "robust" and start is None:
        raise InputError(f'[tracker] kind = "{config.tracker.kind}" cannot search. Give --start.')
    engine = Engine(config.updated(trace.name, sounding={"lead_periods": 1, "survey": False}))
    for (time_s, samples, *_), delays in with_delays(trace, config.sounding):
        if start:
            engine.report(time_s[0], *start)
            start = None
        soundings = np.zeros(len(time_s), SOUNDING)
        soundings["time_s"], soundings["plan"] = time_s, LATEST_PLAN
        yield Replayed(_step_through_gaps(engine, soundings, samples, **delays), engine=engine)


def _replay_table(blocks: Iterator[SweepRows]) -> Iterator[Replayed]:
    for rows in blocks:
        names = dict(zip(rows.decisions["vehicle"].tolist(), rows.names, strict=True))
        yield Replayed(rows.decisions, sweeps=rows, names=names, engine=rows.engine)


def _replay_recording(path: Path, config: Config, unit: Unit) -> Iterator[Replayed]:
    recording = Recording(path)
    for rows, decisions, engine in Rerun(recording, config, unit):
        kept = is_sounding(rows) | (decisions["handover"] > 0)
        # `compress` copies whole records, where indexing would go field by field.
        is_corridor = len(engine.units) > 1
        others = (rows.compress(~kept), decisions.compress(~kept)) if is_corridor else None
        decisions, rows = decisions.compress(kept), rows.compress(kept)
        yield Replayed(decisions, rows, None, recording.names, engine=engine, others=others)


def replay(
    trace: str | PathLike[str],
    config: Config | None = None,
    *,
    start: Start | None = None,
    patterns: str | PathLike[str] | None = None,
    probes: int | None = None,
    decibels: bool | None = None,
    variable: str | None = None,
    axes: str | None = None,
    datatype: str | None = None,
    unit: Unit = None,
) -> Iterator[Replayed]:
    """Yields the decisions on a recording, a trace of snapshots or a table of sweeps, in blocks.

    `start` is x, y and speed at the first snapshot, as a satellite fix gives them. `patterns`,
    `probes` and `decibels` are for sweeps. `variable`, `axes` and `datatype` say what a file of
    snapshots does not. A recording has its own settings, which only the keys that `config` sets
    replace. `unit` says which of a corridor's units a trace is of, or runs one unit of a
    corridor's recording alone. Each warning is logged once for each unit.
    """
    path, config, layout = Path(trace), config or Config(), ArrayLayout(variable, axes, datatype)
    name, is_for_sweeps = path.name.lower(), bool(patterns) or (probes, decibels) != (None, None)
    has_samples = bool(find_pair(path) or name.endswith(foreign.SUFFIXES) or datatype)
    if has_samples and is_for_sweeps:
        raise InputError(f"{path}: is not a table of sweeps. Leave out --patterns and --probes.")
    is_table = not has_samples and (is_for_sweeps or name.endswith(_TABLES + _COMPRESSED))
    if (start or any(layout)) and (is_table or is_recording(path)):
        options = "--start" if start else "--variable, --axes and --datatype"
        raise InputError(f"{path}: is not a trace of snapshots. Leave out {options}.")
    if is_table:
        measured = Path(patterns) if patterns else None
        blocks = _replay_table(
            replay_sweeps(path, unit_settings(config, unit), measured, probes, decibels)
        )
    elif is_recording(path):
        blocks = _replay_recording(path, config, unit)
    else:
        blocks = _replay_snapshots(path, unit_settings(config, unit), start, layout)
    yield from blocks
