"""Turns every kind of trace into the same rows, which can be read twice."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from v2ihil.config import Config
from v2ihil.core.arrays import BoolArray, FloatArray, Records
from v2ihil.core.errors import InputError
from v2ihil.core.records import Reason, Status
from v2ihil.traces.layout import UNANSWERED, RowType, is_intact
from v2ihil.traces.recording import Recording, is_recording
from v2ihil.traces.replay import Start, replay
from v2ihil.traces.replay_recording import changed_settings

DAMAGED = 0
"""As a row's type."""
KEPT_BYTES = 32 << 20
_BLOCK_ROWS = 1 << 15
_MAX_TIME_S = 1e15
_MEASURES = ("x_m", "x_std_m", "psi_std_rad", "snr", "innovation")
_COPIED = [("time_s", "f8"), ("vehicle", "u4"), ("beam", "u2")]
_COPIED += [(name, "u1") for name in ("status", "reason", "result")]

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
    ],
    align=True,
)


@dataclass(frozen=True, eq=False)
class Block:
    rows: Records
    names: list[str] | None = None
    powers: FloatArray | None = None
    """Of a sweep table: rows x beams, the first of which is `first_beam`."""
    first_beam: int = 0

    def name(self, index: int) -> str:
        return self.names[index] if self.names else str(self.rows["vehicle"][index])

    def only(self, vehicles: Collection[str]) -> "Block":
        if self.names is None or self.powers is None:
            numbers = [int(name) for name in vehicles if name.isdecimal() and len(name) <= 10]
            return Block(self.rows[np.isin(self.rows["vehicle"], numbers)])
        kept = [index for index, name in enumerate(self.names) if name in vehicles]
        names = [self.names[index] for index in kept]
        return replace(self, rows=self.rows[kept], names=names, powers=self.powers[kept])


def _rows_of(decisions: Records, stored: Records | None) -> Records:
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
        damaged = ~(is_intact(stored) & _is_possible(rows))
        rows[damaged] = np.zeros((), ROW)
        rows["loss_db"][damaged] = np.nan
    rows["time_s"] = np.clip(rows["time_s"], -_MAX_TIME_S, _MAX_TIME_S)
    return rows


def _is_possible(rows: Records) -> BoolArray:
    is_known = (rows["status"] < len(Status)) & (rows["reason"] < len(Reason))
    return np.asarray(is_known & np.isin(rows["type"], list(RowType)) & np.isfinite(rows["time_s"]))


def _merged(blocks: Iterable[Block]) -> Iterator[Block]:
    """Fewer and larger blocks, since each costs the same few hundred NumPy calls."""
    waiting, size = [], 0
    for block in blocks:
        if block.powers is not None:
            yield block
            continue
        waiting.append(block.rows)
        if (size := size + len(block.rows)) >= _BLOCK_ROWS:
            yield Block(np.concatenate(waiting))
            waiting, size = [], 0
    if size:
        yield Block(np.concatenate(waiting))


class Source:
    """A recording gives the decisions that it holds, unless `config` changes its settings.

    A small trace is kept in memory, and a large one is read again.
    """

    def __init__(
        self,
        path: Path,
        config: Config,
        start: Start | None,
        patterns: Path | None,
        probes: int | None,
        decibels: bool | None,
        vehicles: Collection[str],
    ) -> None:
        self.path, self.vehicles, self._patterns = path, vehicles, patterns
        options: dict[str, Any]
        options = {"start": start, "patterns": patterns, "probes": probes, "decibels": decibels}
        self._replay = partial(replay, path, config, **options)
        # Options that a recording does not take are left for `replay` to refuse.
        is_plain = all(option is None for option in options.values())
        self.recording = Recording(path) if is_plain and is_recording(path) else None
        self.changes = changed_settings(self.recording, config) if self.recording else {}
        self.seen: set[str] = set()
        """Those of `vehicles` that the trace has had so far."""
        self._kept: list[Block] | None = None
        self._rows: int | None = None

    def _blocks(self) -> Iterator[Block]:
        if self.recording and not self.changes:
            for stored in self.recording.blocks():
                yield Block(_rows_of(stored["decision"], stored))
            return
        for replayed in self._replay():
            rows = _rows_of(replayed.decisions, replayed.rows)
            if sweeps := replayed.sweeps:
                rows["loss_db"] = sweeps.loss_db
                yield Block(rows, sweeps.names, sweeps.powers, int(sweeps.labels[0]))
            else:
                yield Block(rows)

    def __iter__(self) -> Iterator[Block]:
        """The second reading ends where the first did, even if a daemon has recorded more."""
        if self._kept is not None:
            yield from self._kept
            return
        for path in (self.path, self._patterns):
            if self._rows is not None and path and path.is_fifo():
                raise InputError(f"{path}: is a pipe, and a long trace is read twice. Save it.")
        kept, size, done = [], 0, 0
        for block in _merged(self._blocks()):
            if self._rows is not None and self.recording:
                block = Block(block.rows[: self._rows - done])
            block.rows["number"] = done + np.arange(len(block.rows))
            done += len(block.rows)
            if self.vehicles:
                block = block.only(self.vehicles)
                self.seen.update(block.names or map(str, np.unique(block.rows["vehicle"])))
            if len(block.rows):
                size += block.rows.nbytes + sum(64 + len(name) for name in block.names or ())
                size += 0 if block.powers is None else block.powers.nbytes
                kept.append(block)
                if size > KEPT_BYTES:
                    kept.clear()
                yield block
            if done == self._rows:
                break
        self._kept, self._rows = kept if size <= KEPT_BYTES else None, done
