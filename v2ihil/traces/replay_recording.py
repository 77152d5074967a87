"""Runs a recording through the engine again, with its own settings or with others."""

import logging
from collections.abc import Iterator
from itertools import pairwise
from os import PathLike

import numpy as np

from v2ihil.arrays import Records
from v2ihil.config import Config
from v2ihil.core.records import DECISION, LATEST_PLAN
from v2ihil.engine import Engine
from v2ihil.errors import InputError, RunError
from v2ihil.hardware import Hardware
from v2ihil.traces.layout import RowType, is_intact
from v2ihil.traces.recording import Recording

_log = logging.getLogger(__name__)
_SHAPE = ("antennas", "rf_chains", "phase_bits", "connection")


def _feed(engine: Engine, rows: Records, own_plans: bool = False) -> Records:
    """The decisions, row for row. A row of no known type keeps zeros."""
    decisions = np.zeros(len(rows), DECISION)
    changes = np.flatnonzero(np.diff(rows["type"]) | np.diff(rows["count"])) + 1
    for first, end in pairwise([0, *changes.tolist(), len(rows)]):
        run = rows[first:end]
        if run["type"][0] == RowType.SOUNDING:
            soundings = run["sounding"].copy()
            if own_plans:
                soundings["plan"] = LATEST_PLAN
            decisions[first:end] = engine.step_batch(soundings, run["samples"][:, : run["count"][0]])
        elif run["type"][0] == RowType.REPORT:
            decisions[first:end] = engine.report_batch(run["report"])
        elif run["type"][0] == RowType.RELEASE:
            decisions["vehicle"][first:end] = run["sounding"]["vehicle"]
            for vehicle in run["sounding"]["vehicle"].tolist():
                engine.release(vehicle)
    return decisions


def changed_settings(recorded: Config, given: Config) -> dict[str, dict[str, object]]:
    """The keys that the user set and that differ. The others stay as they were recorded."""
    changes = {}
    for name in ("array", "road", "sounding", "tracker", "beams"):
        old, new = getattr(recorded, name), getattr(given, name)
        keys = [key for key in new.model_fields_set if getattr(new, key) != getattr(old, key)]
        if keys:
            changes[name] = {key: getattr(new, key) for key in keys}
    return changes


def _engine_with(recording: Recording, changes: dict[str, dict[str, object]]) -> Engine:
    """The samples of chains were shaped by the plans, so what shapes the plans cannot change."""
    recorded, engine = recording.config, recording.engine()
    if not changes:
        return engine
    config = recorded.updated(recording.name, **changes)
    hardware = Hardware.from_settings(
        config.array, None if config.array.calibration else engine.hardware.gains
    ) if config.array.antennas == recorded.array.antennas else engine.hardware
    fixed = [("sounding", "kind"), ("array", "antennas")]
    if recorded.sounding.kind != "snapshot":
        fixed += [("array", key) for key in (*_SHAPE, "hybrid", "element_order", "reversed")]
        fixed += [("tracker", "kind"), ("array", "dead_elements")]
        fixed += [("array", "calibration")] * (hardware.gains != engine.hardware.gains).any().item()
    for name, key in fixed:
        if key in changes.get(name, {}):
            raise InputError(
                f"{recording.name}: was made with another [{name}] {key}, which its samples depend "
                'on. Leave that key out, or record with [sounding] kind = "snapshot".'
            )
    redesigns = {"road", "array"} & changes.keys() and engine.codebook
    redesigns = redesigns and engine.codebook and engine.codebook.design != "table"
    if recorded.sounding.kind != "powers" and (redesigns or "beams" in changes):
        return Engine(config, None, hardware)
    return Engine(config, engine.codebook or engine.patterns, hardware)


def replay_recording(recording: Recording, config: Config) -> Iterator[tuple[Records, Records]]:
    """Blocks of the soundings' rows, and the new decision on each."""
    changes, altered = changed_settings(recording.config, config), 0
    engine = _engine_with(recording, changes)
    own_plans = bool(changes) and recording.config.sounding.kind == "snapshot"
    for rows in recording.blocks():
        altered += int((~is_intact(rows)).sum())
        soundings = rows["type"] == RowType.SOUNDING
        yield rows[soundings], _feed(engine, rows, own_plans)[soundings]
    if altered:
        _log.warning("%s: %d rows have changed since they were recorded.", recording.name, altered)


def verify(path: str | PathLike[str]) -> int:
    """Raises `RunError` unless every decision comes out again bit for bit. Returns their number."""
    recording = Recording(path)
    if recording.part:
        raise InputError(f"{recording.name}: continues an earlier file. Name the first one.")
    engine, done = recording.engine(), 0
    for rows in recording.blocks():
        intact = is_intact(rows)
        old, new = (each.view(np.uint8) for each in (rows["decision"].copy(), _feed(engine, rows)))
        same = (old == new).reshape(len(rows), -1).all(axis=1)
        for row in np.flatnonzero(~(intact & same))[:1]:
            place = f"{recording.name}: row {done + row}"
            if not intact[row]:
                raise RunError(f"{place} has been altered since it was recorded.")
            kernel = str(recording.fields.get("v2ihil:kernel"))[:20]
            made_by = str(recording.fields.get("core:recorder"))[:40]
            raise RunError(
                f"{place} gives another decision. It was made by {made_by} with V2IHIL_KERNEL="
                f"{kernel}, and only the same build and kernel repeat it to the bit."
            )
        done += len(rows)
    if not done:
        raise RunError(f"{recording.name}: holds no rows, so there is nothing to verify.")
    return done
