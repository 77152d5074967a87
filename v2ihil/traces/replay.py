"""Runs any kind of trace through the engine."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path

import numpy as np

from v2ihil.config import Config, named_files
from v2ihil.core.arrays import ComplexArray, Records
from v2ihil.core.errors import InputError
from v2ihil.core.records import DECISION, LATEST_PLAN, MAX_SAMPLE, SOUNDING, Result
from v2ihil.engine import Engine
from v2ihil.traces.foreign import find_pair, open_snapshots, read_metadata
from v2ihil.traces.recording import Recording, is_recording
from v2ihil.traces.replay_recording import replay_recording
from v2ihil.traces.replay_sweeps import SweepRows, replay_sweeps

Start = tuple[float, float, float]
_TABLES = (".csv", ".tsv", ".txt", ".dat")


@dataclass(frozen=True, eq=False)
class Replayed:
    """Consecutive soundings of a trace."""

    decisions: Records
    """Of dtype DECISION or EXTENDED_DECISION, one for each sounding."""
    rows: Records | None = None
    """Of a recording: the same soundings as they were stored."""
    sweeps: SweepRows | None = None
    """Of a sweep table: the vehicles' names, the beams read and the loss."""
    names: Mapping[int, str] = field(default_factory=dict)
    """Of the vehicles that are not known by their number alone."""


def input_files(trace: Path, config: Config) -> list[Path]:
    """What a replay of this trace reads, which no output may replace."""
    files = [trace, *named_files(config)]
    is_collection = trace.suffix.lower() == ".sigmf-collection"
    for name in trace.parent.glob("*.sigmf-meta") if is_collection else [trace]:
        with suppress(InputError):
            if pair := find_pair(name):
                dataset = read_metadata(pair[0])["global"].get("core:dataset", pair[1].name)
                files.append(pair[0].parent / str(dataset))
    return files


def _step_through_gaps(engine: Engine, soundings: Records, samples: ComplexArray) -> Records:
    """A row with NaN is refused, but time passes: the track coasts, and does not stand still."""
    values = np.ascontiguousarray(samples).view(np.float32)
    if values.min(initial=0) >= -MAX_SAMPLE and values.max(initial=0) <= MAX_SAMPLE:
        return engine.step_batch(soundings, samples, extended=True)
    is_sound = np.abs(values).max(axis=1) <= MAX_SAMPLE
    decisions = engine.step_batch(soundings, np.where(is_sound[:, None], samples, 0), extended=True)
    decisions["result"][~is_sound] = Result.BAD_VALUE
    return decisions


def _replay_snapshots(path: Path, config: Config, start: Start | None) -> Iterator[Replayed]:
    antennas = config.array.antennas
    trace = open_snapshots(path, config.sounding.period_s, antennas)
    if "v2ihil:version" in trace.metadata:
        raise InputError(f"{trace.name}: is a recording of the daemon. Unpack it, and name it.")
    if trace.channels != antennas:
        cure = f"Set antennas = {trace.channels}" if trace.channels > 1 else "Give each its channel"
        raise InputError(
            f"[array] antennas = {antennas}, but {trace.name} has {trace.channels} channels. "
            f"{cure}."
        )
    if config.tracker.kind != "robust" and start is None:
        raise InputError(f'[tracker] kind = "{config.tracker.kind}" cannot search. Give --start.')
    sounding = {"kind": "snapshot", "period_s": trace.period_s, "lead_periods": 1, "survey": False}
    engine = Engine(config.updated(trace.name, sounding=sounding, pilot={"kind": "none"}))
    for time_s, samples in trace.blocks():
        if start:
            engine.report(time_s[0], *start)
            start = None
        soundings = np.zeros(len(time_s), SOUNDING)
        soundings["time_s"], soundings["plan"] = time_s, LATEST_PLAN
        yield Replayed(_step_through_gaps(engine, soundings, samples))


def replay(
    trace: str | PathLike[str],
    config: Config | None = None,
    *,
    start: Start | None = None,
    patterns: str | PathLike[str] | None = None,
    probes: int | None = None,
    decibels: bool | None = None,
    extended: bool = False,
) -> Iterator[Replayed]:
    """Yields the decisions on a recording, a trace of snapshots or a table of sweeps, in blocks.

    `start` is x, y and speed at the first snapshot, as a satellite fix gives them. `patterns`,
    `probes` and `decibels` are for sweeps. A recording has its own settings, which only the keys
    that `config` sets replace.
    """
    for block in _replay(Path(trace), config or Config(), start, patterns, probes, decibels):
        yield block if extended else _released(block)


def _released(block: Replayed) -> Replayed:
    """An extended decision begins with the bytes of a DECISION."""
    wide = np.ascontiguousarray(block.decisions)
    decisions = np.ndarray(len(wide), DECISION, wide.data, strides=wide.strides).copy()
    sweeps = block.sweeps and replace(block.sweeps, decisions=decisions)
    return replace(block, decisions=decisions, sweeps=sweeps)


def _replay(
    path: Path,
    config: Config,
    start: Start | None,
    patterns: str | PathLike[str] | None,
    probes: int | None,
    decibels: bool | None,
) -> Iterator[Replayed]:
    is_table = path.suffix.lower() in _TABLES and not find_pair(path)
    if not is_table and (patterns or probes is not None or decibels is not None):
        if find_pair(path) or path.suffix.lower().startswith((".sigmf", ".npy", ".mat")):
            raise InputError(
                f"{path}: is not a table of sweeps. Leave out --patterns and --probes."
            )
        is_table = True
    if start and (is_table or is_recording(path)):
        raise InputError(f"{path}: is not a trace of snapshots. Leave out --start.")
    if is_table:
        for rows in replay_sweeps(
            path, config, Path(patterns) if patterns else None, probes, decibels
        ):
            names = dict(zip(rows.decisions["vehicle"].tolist(), rows.names, strict=True))
            yield Replayed(rows.decisions, sweeps=rows, names=names)
    elif is_recording(path):
        recording = Recording(path)
        for stored, decisions in replay_recording(recording, config):
            yield Replayed(decisions, rows=stored, names=recording.names)
    else:
        yield from _replay_snapshots(path, config, start)
