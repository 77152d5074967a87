"""Runs a recording through the engine again, with its own settings or with others."""

import logging
from collections.abc import Container, Iterator
from itertools import chain, pairwise
from os import PathLike
from typing import Any

import numpy as np

from v2ihil.config import Config
from v2ihil.core.arrays import Records
from v2ihil.core.errors import InputError, RunError
from v2ihil.core.records import EXTENDED_DECISION, LATEST_PLAN, Warnings
from v2ihil.engine import Engine
from v2ihil.geometry.hardware import Hardware
from v2ihil.traces.layout import RowType, is_intact, is_sounding, stored_decisions
from v2ihil.traces.provenance import PATHS, describe
from v2ihil.traces.recording import Recording

_log = logging.getLogger(__name__)
_WIRING = (
    "rows",
    "rf_chains",
    "phase_bits",
    "connection",
    "element_order",
    "reversed",
    "dead_elements",
)
_SHAPE_THE_ROWS = [("sounding", "kind"), ("array", "antennas")]
_SHAPE_THE_PLANS = [("tracker", "kind"), ("array", "hybrid"), *(("array", key) for key in _WIRING)]


def _feed(engine: Engine, rows: Records, own_plans: Container[int] = ()) -> Records:
    """The extended decisions, row for row. A row of no known type or unit keeps zeros.

    The units in `own_plans` sound with the plans that this engine gives them.
    """
    decisions, stored = np.zeros(len(rows), EXTENDED_DECISION), stored_decisions(rows)
    decisions["unit"] = stored["unit"]
    is_new = np.diff(rows["type"]) | np.diff(rows["count"]) | np.diff(stored["unit"])
    for first, end in pairwise([0, *(np.flatnonzero(is_new) + 1), len(rows)] if len(rows) else []):
        run, unit = rows[first:end], int(stored["unit"][first])
        row_type = run["type"][0] if unit < len(engine.units) else None
        if row_type == RowType.SOUNDING:
            soundings, samples = run["sounding"].copy(), run["samples"][:, : run["count"][0]]
            if unit in own_plans:
                soundings["plan"][is_sounding(run)] = LATEST_PLAN
            decisions[first:end] = engine.step_batch(soundings, samples, extended=True, unit=unit)
        elif row_type == RowType.REPORT:
            decisions[first:end] = engine.report_batch(run["report"], extended=True, unit=unit)
        elif row_type == RowType.RELEASE:
            decisions["vehicle"][first:end] = run["sounding"]["vehicle"]
            for vehicle in run["sounding"]["vehicle"].tolist():
                engine.release(vehicle)
    # Only the daemon sees who sent a sounding.
    decisions["warnings"] |= stored["warnings"] & int(Warnings.TWO_FRONT_ENDS)
    return decisions


def changed_settings(recording: Recording, given: Config) -> dict[str, Any]:
    """The keys that the user set and that differ. The others stay as they were recorded."""
    changes: dict[str, Any] = {}
    recorded = recording.config
    for name in ("array", "road", "sounding", "tracker", "beams"):
        old, new = getattr(recorded, name), getattr(given, name)
        keys = [key for key in new.model_fields_set if getattr(new, key) != getattr(old, key)]
        if keys:
            changes[name] = {key: getattr(new, key) for key in keys}
    if "units" in given.model_fields_set and given.units != recorded.units:
        changes["units"] = given.units
    # A recording holds what its files said, and not their paths.
    is_paths = changes and all(
        name in PATHS and keys.keys() <= PATHS[name] for name, keys in changes.items()
    )
    if is_paths and describe(_engine_with(recording, changes)) == describe(recording.engine()):
        return {}
    return changes


def _unchangeable(recording: Recording, name: str, key: str) -> InputError:
    return InputError(
        f"{recording.name}: was made with another [{name}] {key}, which its samples depend on. "
        'Leave that key out, or record with [sounding] kind = "snapshot".'
    )


def _engine_with(recording: Recording, changes: dict[str, Any]) -> Engine:
    recorded, engine = recording.config, recording.engine()
    if not changes:
        return engine
    is_planned = recorded.sounding.kind != "snapshot"
    for name, key in _SHAPE_THE_ROWS + _SHAPE_THE_PLANS * is_planned:
        if key in changes.get(name, {}):
            raise _unchangeable(recording, name, key)
    config, gains = recorded.updated(recording.name, **changes), engine.hardware.gains
    if measured := [key for key in PATHS["array"] if getattr(config.array, key)]:
        hardware = Hardware.from_settings(config.array)
    else:
        hardware = Hardware.from_settings(config.array, gains, engine.hardware.responses)
    if is_planned and measured and (hardware.gains != gains).any():
        raise _unchangeable(recording, "array", measured[0])
    lanes = None if config.road.map or config.road.motion == "free" else engine.lanes

    book = engine.codebook
    is_outdated = book and book.design != "table" and {"road", "array", "units"} & changes.keys()
    if recorded.sounding.kind != "powers" and (is_outdated or "beams" in changes):
        return Engine(config, None, hardware, lanes=lanes)
    return Engine(config, book or engine.patterns, hardware, lanes=lanes)


def replay_recording(
    recording: Recording, config: Config
) -> Iterator[tuple[Records, Records, Engine]]:
    """One or more blocks of the soundings' rows, with the new extended decision on each."""
    changes, altered = changed_settings(recording, config), 0
    if recording.part:
        _log.warning("%s: continues an earlier file, so cars are found anew.", recording.name)
    engine = _engine_with(recording, changes)
    kinds = [unit.config.sounding.kind for unit in engine.units]
    own_plans = {unit for unit, kind in enumerate(kinds) if changes and kind == "snapshot"}
    blocks = recording.blocks()
    for rows in chain([next(blocks, np.zeros(0, recording.dtype))], blocks):
        altered += int((~is_intact(rows)).sum())
        soundings = rows["type"] == RowType.SOUNDING
        yield rows[soundings], _feed(engine, rows, own_plans)[soundings], engine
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
        stored = rows["extended" if "extended" in (rows.dtype.names or ()) else "decision"].copy()
        old, new = (d.view(np.uint8).reshape(len(rows), -1) for d in (stored, _feed(engine, rows)))
        same = (old == new[:, : stored.itemsize]).all(axis=1)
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
