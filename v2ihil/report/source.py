"""Turns every kind of trace into the same rows, which can be read twice."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from v2ihil.config import Config
from v2ihil.config.chosen import Unit, unit_settings
from v2ihil.core.arrays import BoolArray, FloatArray, IntArray, Records
from v2ihil.core.errors import InputError
from v2ihil.core.records import Handover, Reason, Status
from v2ihil.engine import Engine
from v2ihil.report.ground import Ground
from v2ihil.traces.layout import UNANSWERED, RowType, is_intact, is_poll
from v2ihil.traces.parts import IncompleteRecordingError
from v2ihil.traces.recording import Recording, Survivors, is_recording
from v2ihil.traces.replay import replay
from v2ihil.traces.replay_recording import Rerun, recorded_decisions

DAMAGED, POLL = 0, 255
"""As a row's type."""
KEPT_BYTES = 32 << 20
_BLOCK_ROWS = 1 << 15
_MAX_TIME_S = 1e15
_MEASURES = (
    *("x_m", "y_m", "x_std_m", "y_std_m", "xy_correlation", "snr", "innovation"),
    *("psi_rad", "psi_std_rad", "psi_row_rad", "psi_row_std_rad"),
)
_COPIED = [("time_s", "f8"), ("vehicle", "u4"), ("warnings", "u4"), ("beam", "u2")]
_COPIED += [(name, "u1") for name in ("status", "reason", "result", "clock_restarted", "handover")]
_COPIED += [(name, "u1") for name in ("unit", "serving_unit", "silent_unit", "rest_periods")]

ROW = np.dtype(
    [
        *_COPIED,
        *((name, "f4") for name in (*_MEASURES, "loss_db", "latency_s")),
        ("number", "i8"),  # in the trace, from 0
        ("type", "u1"),
        ("is_stale", "?"),
        ("lost", "u4"),
        # `mark_drives` fills in these.
        ("drive", "i8"),
        ("drive_time_s", "f8"),
        ("events", "u2"),
        ("served_before", "i1"),  # the serving unit of the vehicle's row before, or -1
    ],
    align=True,
)


@dataclass(frozen=True, eq=False)
class Block:
    rows: Records
    names: Mapping[int, str] = field(default_factory=dict)
    """Of the vehicles that have more than a number."""
    powers: FloatArray | None = None
    """Of a sweep table: rows x beams."""
    labels: IntArray | None = None
    """Of those beams, rising."""

    def name(self, index: int) -> str:
        number = int(self.rows["vehicle"][index])
        return self.names.get(number, str(number))

    def numbers_of(self, vehicles: Collection[str]) -> dict[str, int]:
        """Of those of `vehicles` that are here, each given by its name or by its number."""
        present = np.unique(self.rows["vehicle"][self.rows["type"] != DAMAGED]).tolist()
        known = {str(each): each for each in present if not self.names.get(each, "").isdecimal()}
        known |= {self.names[each]: each for each in present if each in self.names}
        return {name: known[name] for name in vehicles if name in known}

    def only(self, numbers: Iterable[int]) -> "Block":
        kept = np.isin(self.rows["vehicle"], list(numbers))
        powers = None if self.powers is None else self.powers[kept]
        return replace(self, rows=self.rows[kept], powers=powers)


def _rows_of(decisions: Records, stored: Records | None, units: int = 1) -> Records:
    rows = np.zeros(len(decisions), ROW)
    for name, _ in _COPIED:
        rows[name] = decisions[name]
    with np.errstate(invalid="ignore"):
        for name in _MEASURES:
            rows[name] = np.clip(decisions[name], -1e15, 1e15)
    rows["type"], rows["loss_db"], rows["latency_s"] = RowType.SOUNDING, np.nan, np.nan
    if stored is not None:
        rows["type"], rows["lost"] = stored["type"], stored["lost"]
        rows["is_stale"] = stored["flags"] & UNANSWERED
        rows["latency_s"] = 1e-9 * stored["latency_ns"]
        damaged = ~(is_intact(stored) & _is_possible(rows, units))
        rows["type"][is_poll(stored)] = POLL
        rows[damaged] = np.zeros((), ROW)
        rows["loss_db"][damaged] = np.nan
    rows["time_s"] = np.clip(rows["time_s"], -_MAX_TIME_S, _MAX_TIME_S)
    return rows


def _is_possible(rows: Records, units: int) -> BoolArray:
    is_known = (rows["status"] < len(Status)) & (rows["reason"] < len(Reason))
    is_known &= (np.maximum(rows["unit"], rows["serving_unit"]) < units) & (
        rows["handover"] < len(Handover)
    )
    return np.asarray(is_known & np.isin(rows["type"], list(RowType)) & np.isfinite(rows["time_s"]))


def _merged(blocks: Iterable[Block]) -> Iterator[Block]:
    """Fewer and larger blocks, since each costs the same few hundred NumPy calls."""
    waiting, size, names = [], 0, dict[int, str]()
    for block in blocks:
        if block.powers is not None:
            yield block
            continue
        waiting.append(block.rows)
        names |= block.names
        if (size := size + len(block.rows)) >= _BLOCK_ROWS:
            yield Block(np.concatenate(waiting), names)
            waiting, size, names = [], 0, {}
    if size:
        yield Block(np.concatenate(waiting), names)


class Source:
    """A recording gives the decisions that it holds, unless `config` changes its settings.

    A small trace is kept in memory, and a large one is read again.
    """

    def __init__(
        self,
        path: Path,
        config: Config,
        vehicles: Collection[str] = (),
        unit: Unit = None,
        **options: Any,
    ) -> None:
        """`options` are those of `replay`."""
        self.path, self.vehicles, self._config, self._options = path, vehicles, config, options
        # Options that a recording does not take are left for `replay` to refuse.
        is_plain = all(option is None for option in options.values())
        self.recording = Recording(path) if is_plain and is_recording(path) else None
        self.rerun = Rerun(self.recording, config, unit) if self.recording else None
        self._unit = unit
        self.seen: set[str] = set()
        """Those of `vehicles` that the trace has had so far."""
        self.loss: IncompleteRecordingError | None = None
        """What a recording has lost. It is known after the first reading."""
        self._kept: list[Block] | None = None
        self._rows: int | None = None
        self._engine: Engine | None = None

    def ground(self) -> Ground:
        """The site that the decisions are of. A replay knows it from its first block."""
        engine = self._engine or (self.recording.engine() if self.recording else None)
        if engine:
            return Ground(engine.config, engine.lanes)
        return Ground(unit_settings(self._config, self._unit), None)

    def _blocks(self) -> Iterator[Block]:
        if self.recording and self.rerun and self.rerun.is_as_recorded:
            units = self.recording.config.unit_count
            for stored, decisions in recorded_decisions(self.recording):
                yield Block(_rows_of(decisions, stored, units), self.recording.names)
            return
        if self.recording and self.rerun:
            for stored, decisions, engine in self.rerun:
                rows, self._engine = _rows_of(decisions, stored, len(engine.units)), engine
                # Where there is one unit, a replay shows its soundings alone.
                kept = (rows["type"] == RowType.SOUNDING) | (rows["type"] == DAMAGED)
                yield Block(rows[kept | (len(engine.units) > 1)], self.recording.names)
            return
        for replayed in replay(self.path, self._config, unit=self._unit, **self._options):
            rows, self._engine = _rows_of(replayed.decisions, None), replayed.engine
            if sweeps := replayed.sweeps:
                rows["loss_db"] = sweeps.loss_db
                yield Block(rows, replayed.names, sweeps.powers, sweeps.labels)
            else:
                yield Block(rows, replayed.names)

    def __iter__(self) -> Iterator[Block]:
        """The second reading ends where the first did, even if a daemon has recorded more."""
        if self._kept is not None:
            yield from self._kept
            return
        for path in (self.path, self._options.get("patterns")):
            if self._rows is not None and path and path.is_fifo():
                raise InputError(f"{path}: is a pipe, and a long trace is read twice. Save it.")
        kept, size, done = [], 0, 0
        for block in _merged(survivors := Survivors(self._blocks())):
            if self._rows is not None and self.recording:
                block = replace(block, rows=block.rows[: self._rows - done])
            block.rows["number"] = done + np.arange(len(block.rows))
            done += len(block.rows)
            if self.vehicles:
                numbers = block.numbers_of(self.vehicles)
                block = block.only(numbers.values())
                self.seen.update(numbers)
            if len(block.rows):
                size += block.rows.nbytes + sum(64 + len(name) for name in block.names.values())
                size += 0 if block.powers is None else block.powers.nbytes
                kept.append(block)
                if size > KEPT_BYTES:
                    kept.clear()
                yield block
            if done == self._rows:
                break
        self.loss = self.loss or survivors.loss
        self._kept, self._rows = kept if size <= KEPT_BYTES else None, done
