"""Runs a table of sweeps through the engine, as a radio that reads a few beams a period would."""

import logging
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from v2ihil.beams import Codebook, design_codebook
from v2ihil.beams.design import base_size
from v2ihil.beams.patterns import Patterns, read_patterns
from v2ihil.config import Config
from v2ihil.core.arrays import FloatArray, IntArray, Records
from v2ihil.core.errors import InputError
from v2ihil.core.records import DECISION, LATEST_PLAN, SOUNDING
from v2ihil.engine import Engine
from v2ihil.traces.sweeps import Sweep, SweepTable, open_sweeps

BLOCK_CELLS = 1 << 16
MAX_LOSS_DB = 100.0
_NEVER_S = 1e6
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class SweepRows:
    """Consecutive rows of the table, and what the engine made of each."""

    decisions: Records
    """`vehicle` counts the names in the order in which they first appear."""
    names: list[str]
    probed: list[tuple[int, ...]]
    """The labels of the beams that the engine was given."""
    powers: FloatArray
    """Rows x beams, linear. NaN where unread. The engine saw only the probed ones."""
    labels: IntArray
    loss_db: FloatArray
    """The row's best power over that of the beam chosen at the vehicle's previous row, up to
    MAX_LOSS_DB. NaN on a vehicle's first row, and where that beam was not read."""
    engine: Engine


class _Choice(NamedTuple):
    probes: IntArray
    beam: int


class _Player:
    """Holds what was chosen for each vehicle before its next row is seen."""

    def __init__(self, sweeps: SweepTable, engine: Engine) -> None:
        self._sweeps, self._engine = sweeps, engine
        self._choices: OrderedDict[int, _Choice] = OrderedDict()
        self._sounding = np.zeros(1, SOUNDING)
        self._sounding["plan"] = LATEST_PLAN
        self.asked = self.given = 0

    def play(self, rows: list[Sweep]) -> SweepRows:
        labels = self._sweeps.labels
        decisions, probed = np.empty(len(rows), DECISION), []
        kept = np.full(len(rows), np.nan)
        for index, row in enumerate(rows):
            choice = self._take_choice(row)
            probes = choice.probes if choice else labels
            if choice:
                kept[index] = row.powers[labels.searchsorted(choice.beam)]
            asked, probes = len(probes), probes[~np.isnan(row.powers[labels.searchsorted(probes)])]
            self.asked, self.given = self.asked + asked, self.given + len(probes)
            decisions[index] = self._step(row, probes)
            probed.append(tuple(probes.tolist()))
        powers = np.array([row.powers for row in rows])
        names = [row.name for row in rows]
        loss_db = _loss_db(np.fmax.reduce(powers, axis=1), kept)
        return SweepRows(decisions, names, probed, powers, labels, loss_db, self._engine)

    def _take_choice(self, row: Sweep) -> _Choice | None:
        """A new vehicle has none, and takes the slot of the one that has been silent longest."""
        slots = self._engine.config.tracker.max_vehicles
        if row.gap_s is None:
            if len(self._choices) == slots:
                self._engine.release(self._choices.popitem(last=False)[0])
            return None
        if row.vehicle not in self._choices:
            problem = (
                f"vehicle {row.name[:40]!r} returns after {slots} others, which is the limit. "
                "Sort the rows by vehicle, or raise [tracker] max_vehicles"
            )
            raise self._sweeps.table.error(row.line, problem)
        return self._choices.pop(row.vehicle)

    def _step(self, row: Sweep, probes: IntArray) -> Records:
        self._sounding["vehicle"], self._sounding["time_s"] = row.vehicle, row.time_s
        samples = row.powers[self._sweeps.labels.searchsorted(probes)] + 1j * probes
        decision: Records = self._engine.step_batch(self._sounding, samples[None])[0]
        self._choices[row.vehicle] = _Choice(np.sort(self._engine.codes), int(decision["beam"]))
        return decision


def _loss_db(best: FloatArray, kept: FloatArray) -> FloatArray:
    tiny = np.finfo(float).tiny
    loss_db = 10 * (np.log10(best + tiny) - np.log10(kept + tiny))
    return np.asarray(np.minimum(loss_db, MAX_LOSS_DB))


def _codebook_of(sweeps: SweepTable, config: Config) -> Codebook:
    """A table that has none of the beams for reflections is replayed without them."""
    size = base_size(config)
    if not config.beams.table and int(sweeps.labels[-1]) < config.beams.first_index + size:
        config = config.updated(beams={"size": size})
    return design_codebook(config)


def _beams_of(
    sweeps: SweepTable, config: Config, path: Path | None, decibels: bool | None
) -> Codebook | Patterns:
    beams = read_patterns(path, config, decibels) if path else _codebook_of(sweeps, config)
    sweeps.widen(beams.labels)
    if not np.array_equal(np.sort(beams.labels), sweeps.labels):
        ours, theirs = (
            f"{len(labels)} beams, {labels.min()} to {labels.max()}"
            for labels in (sweeps.labels, beams.labels)
        )
        cure = (
            "Number the same beams alike in both"
            if path
            else "Give the beams' patterns with --patterns, or the settings that made the sweeps"
        )
        problem = (
            f"the table has {ours}, but {path or 'the codebook'} has {theirs}. Only one of them "
            f"has beam {np.setxor1d(sweeps.labels, beams.labels)[0]}. {cure}"
        )
        raise sweeps.table.error(sweeps.table.header_line, problem)
    return beams


def replay_sweeps(
    path: Path,
    config: Config,
    patterns_path: Path | None = None,
    probes: int | None = None,
    decibels: bool | None = None,
) -> Iterator[SweepRows]:
    """Reads a vehicle's first row whole, and each later one at the beams chosen before it.

    `patterns_path` and `probes` stand in for the settings. `decibels` states the unit of both
    tables where their headers do not.
    """
    with open_sweeps(path, decibels) as sweeps:
        # A codebook is designed for a period, so this comes before the table's own replaces it.
        beams = _beams_of(sweeps, config, patterns_path or config.beams.patterns, decibels)
        count = len(sweeps.labels)
        probes = min(config.sounding.probes, count) if probes is None else probes
        if not 1 <= probes <= count:
            raise InputError(
                f"{path}: has {count} beams. Ask for 1 to {count} probes, not {probes}."
            )
        sounding = {
            "kind": "powers",
            "probes": probes,
            "period_s": sweeps.period_s or config.sounding.period_s,
            "lead_periods": 1,
            "survey": False,
        }
        config = config.updated(str(path), sounding=sounding, tracker={"release_s": _NEVER_S})
        player, rows = _Player(sweeps, Engine(config, beams)), iter(sweeps)
        while block := list(islice(rows, min(BLOCK_CELLS // count, 1024))):
            yield player.play(block)
    if player.given < player.asked / 2 and probes < count:
        _log.warning(
            "%s: has only %d of the %d powers that the tracker asked for. To give it all that "
            "were read, use --probes %d.",
            *(path, player.given, player.asked, count),
        )
