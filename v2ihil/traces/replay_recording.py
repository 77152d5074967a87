"""Runs a recording through the engine again, with its own settings or with others."""

import logging
from collections.abc import Container, Iterator
from itertools import chain, pairwise
from os import PathLike
from typing import Any

import numpy as np

from v2ihil.config import Config
from v2ihil.config.chosen import Unit
from v2ihil.core._engine import WarningLog
from v2ihil.core.arrays import Records
from v2ihil.core.errors import InputError, RunError
from v2ihil.core.records import DECISION, LATEST_PLAN, MAX_UNITS, Warnings
from v2ihil.engine import Engine
from v2ihil.traces.changes import Changes, changed_settings, changes_alone, engine_with
from v2ihil.traces.layout import RowType, is_intact, is_sounding
from v2ihil.traces.one_unit import recorded_unit
from v2ihil.traces.recording import Recording
from v2ihil.traces.versions import is_stored, stored_bytes

_log = logging.getLogger(__name__)


def _delays(rows: Records) -> dict[str, Any]:
    """As `step_batch` takes them. A recorded NaN was refused, so it must not pass for no delay."""
    if not (has_delay := rows["delay_std_s"] != 0).any():
        return {}
    delay_s = np.where(np.isnan(rows["delay_s"]), np.inf, rows["delay_s"])
    return {"delay_s": np.where(has_delay, delay_s, np.nan), "delay_std_s": rows["delay_std_s"]}


def feed(engine: Engine, rows: Records, own_plans: Container[int] = ()) -> Records:
    """The decisions, row for row. A row of no known type or unit keeps zeros.

    The units in `own_plans` sound with the plans that this engine gives them.
    """
    decisions, stored = np.zeros(len(rows), DECISION), rows["decision"]
    decisions["unit"] = units = stored["unit"] * (len(engine.units) > 1)
    is_new = np.diff(rows["type"]) | np.diff(rows["count"]) | np.diff(units)
    for first, end in pairwise([0, *(np.flatnonzero(is_new) + 1), len(rows)] if len(rows) else []):
        run, unit = rows[first:end], int(units[first])
        row_type = run["type"][0] if unit < len(engine.units) else None
        if row_type == RowType.SOUNDING:
            soundings, samples = run["sounding"].copy(), run["samples"][:, : run["count"][0]]
            if unit in own_plans:
                soundings["plan"][is_sounding(run)] = LATEST_PLAN
            decisions[first:end] = engine.step_batch(soundings, samples, unit=unit, **_delays(run))
        elif row_type == RowType.REPORT:
            decisions[first:end] = engine.report_batch(run["report"], unit=unit)
        elif row_type == RowType.RELEASE:
            decisions["vehicle"][first:end] = run["sounding"]["vehicle"]
            for vehicle in run["sounding"]["vehicle"].tolist():
                engine.release(vehicle)
    # Only the daemon sees who sent a sounding.
    decisions["warnings"] |= stored["warnings"] & int(Warnings.TWO_FRONT_ENDS)
    return decisions


def recorded_decisions(recording: Recording) -> Iterator[tuple[Records, Records]]:
    """Blocks of rows, and the decisions that they hold.

    Early formats do not say when a clock restarted or which unit was silent. The engine is run on
    their inputs to tell that, and where it finds no unit silent, `silent_unit` is MAX_UNITS.
    """
    if is_stored("clock_restarted", recording.version):
        yield from ((rows, rows["decision"]) for rows in recording.blocks())
        return
    engine = recording.engine()
    engine.warning_log = None
    for rows in recording.blocks():
        decisions, again = rows["decision"].copy(), feed(engine, rows)
        is_silent = again["warnings"] & int(Warnings.UNIT_SILENT) > 0
        decisions["silent_unit"] = np.where(is_silent, again["silent_unit"], MAX_UNITS)
        decisions["clock_restarted"] = again["clock_restarted"]
        yield rows, decisions


class Rerun:
    """A recording under the settings that `given` changes.

    With `unit`, a corridor's recording is run as if that unit had stood alone.
    """

    def __init__(self, recording: Recording, given: Config, unit: Unit = None) -> None:
        self.recording, is_corridor = recording, recording.config.unit_count > 1
        self.unit: int | None = None
        """Of a corridor, the one that is run alone."""
        if unit is not None or not is_corridor:
            index, given = recorded_unit(recording, given, unit)
            self.unit = index if is_corridor else None
        self.changes: Changes = (
            changed_settings(recording, given)
            if self.unit is None
            else changes_alone(recording, given, self.unit)
        )

    @property
    def is_as_recorded(self) -> bool:
        return not self.changes and self.unit is None

    def __iter__(self) -> Iterator[tuple[Records, Records, Engine]]:
        """One or more blocks of rows, with the new decision on each."""
        recording, altered = self.recording, 0
        if recording.part:
            _log.warning("%s: continues an earlier file, so cars are found anew.", recording.name)
        engine = engine_with(recording, self.changes, self.unit)
        # The warnings are logged below, once those that a replay cannot judge are put right.
        engine.warning_log, warning_log = None, WarningLog(engine.config.unit_names)
        kinds = [] if self.is_as_recorded else [each.config.sounding.kind for each in engine.units]
        own_plans = {unit for unit, kind in enumerate(kinds) if kind == "snapshot"}
        blocks = recording.blocks()
        for rows in chain([next(blocks, np.zeros(0, recording.dtype))], blocks):
            altered += int((~is_intact(rows)).sum())
            if self.unit is not None:
                is_own = is_sounding(rows) & (rows["decision"]["unit"] == self.unit)
                rows = rows[is_own | (rows["type"] != RowType.SOUNDING)]
            decisions = feed(engine, rows, own_plans)
            if not self.is_as_recorded:  # a unit that rested as it was told to had not failed
                recorded = rows["decision"]["warnings"]
                decisions["warnings"] &= recorded | ~np.uint32(Warnings.UNIT_SILENT)
            warning_log.note(decisions)
            yield rows, decisions, engine
        if altered:
            _log.warning(
                "%s: %d rows have changed since they were recorded.", recording.name, altered
            )


def verify(path: str | PathLike[str]) -> int:
    """Raises `RunError` unless every decision comes out again bit for bit. Returns their number.

    A recording that has lost rows, files or parts raises `IncompleteRecordingError`.
    """
    recording = Recording(path)
    if recording.part:
        raise InputError(f"{recording.name}: continues an earlier file. Name the first one.")
    recording.require_whole()
    engine, done = recording.engine(), 0
    engine.warning_log, is_compared = None, stored_bytes(recording.version)
    for rows in recording.blocks():
        intact = is_intact(rows)
        old, new = (each[:, None].view(np.uint8) for each in (rows["decision"], feed(engine, rows)))
        same = ~((old != new) & is_compared).any(axis=1)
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
