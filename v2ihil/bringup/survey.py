"""Reads the soundings of one source from a file."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, replace
from os import PathLike
from typing import Self

import numpy as np

from v2ihil.bringup.spectrum import places_of
from v2ihil.config import Config
from v2ihil.config.chosen import Unit, unit_settings
from v2ihil.core.arrays import BoolArray, ComplexArray, FloatArray, IntArray, Records
from v2ihil.core.errors import InputError
from v2ihil.core.records import LATEST_PLAN, Result, Status, probe_plan
from v2ihil.engine import Engine
from v2ihil.geometry.hardware import Hardware
from v2ihil.traces.by_unit import own_warnings
from v2ihil.traces.changes import engine_with
from v2ihil.traces.foreign import open_fitted
from v2ihil.traces.layout import is_sounding, unit_width
from v2ihil.traces.one_unit import recorded_unit
from v2ihil.traces.recording import Recording, is_recording
from v2ihil.traces.replay_recording import feed
from v2ihil.traces.snapshots import ArrayLayout

_log = logging.getLogger(__name__)
MIN_SOUNDINGS = 32
_MAX_SOUNDINGS, _MAX_SAMPLES, _MAX_WEIGHTS = 1 << 16, 1 << 20, 1 << 25
_SHAPE = ("antennas", "rf_chains", "phase_bits", "connection")

Trace = str | PathLike[str]


@dataclass(frozen=True)
class Survey:
    """Soundings in order. In a snapshot, each element is a chain of its own."""

    name: str
    config: Config
    hardware: Hardware
    time_s: FloatArray
    samples: ComplexArray
    """Soundings x chains, with `swap_iq`, `conjugate` and `chain_order` applied."""
    plans: IntArray
    """The plan that each sounding names. 0 in a snapshot."""
    factors: ComplexArray
    """Chains x soundings x members: the plan's factor, of unit modulus, on each element."""
    rows: Records | None = None
    """Of a recording: every input, used or not."""
    engine: Engine | None = None
    """Knows the plans' weights. None for snapshots."""
    carrier_offset_hz: float | None = None
    """Live, of the pilot, if one was found."""

    @property
    def is_probed(self) -> bool:
        """Whether the samples hold every element, rather than what the tracker chose to look at."""
        return not self.engine or bool((self.plans >> 28 == probe_plan(0) >> 28).all())

    @property
    def members(self) -> IntArray:
        """The elements that each chain is connected to. One row if all chains share them."""
        array = self.config.array
        rows = array.rf_chains if array.connection == "sub" else 1
        return np.arange(array.antennas).reshape(rows if self.engine else array.antennas, -1)

    @property
    def groups(self) -> IntArray:
        """The elements between which a phase says something of the direction."""
        return self.members if self.members.shape[1] > 1 else self.members.T

    @property
    def places(self) -> IntArray:
        """Elements x 2: the column and the row."""
        return places_of(self.config.array, self.hardware.positions)

    @property
    def is_cut(self) -> bool:
        """Whether the file may go on."""
        return len(self.samples if self.rows is None else self.rows) >= most_soundings(self.config)

    def part(self, soundings: slice | IntArray) -> Self:
        return replace(
            self,
            time_s=self.time_s[soundings],
            samples=self.samples[soundings],
            plans=self.plans[soundings],
            factors=self.factors[:, soundings],
        )

    def outputs(self, elements: ComplexArray) -> ComplexArray:
        """Chains x soundings: what the plans make of this response of the elements."""
        members = elements.astype(np.complex64)[self.members]
        return np.asarray((self.factors @ members[..., None])[..., 0])


def _factors(engine: Engine | None, plans: IntArray, chains: int) -> ComplexArray:
    if not engine:
        return np.ones((chains, len(plans), 1), np.complex64)
    feeds, levels = engine.hardware.feeds, 1 << engine.hardware.phase_bits
    phasors = np.exp(-2j * np.pi * np.arange(levels) / levels).astype(np.complex64)
    factors = np.empty((chains, len(plans), feeds[0].sum()), np.complex64)
    for index, plan in enumerate(plans.tolist()):
        factors[:, index] = phasors[engine.plan_weights(plan)[0][feeds]].reshape(chains, -1)
    return factors


def most_soundings(config: Config) -> int:
    """As many as fit in memory together with their weights."""
    array = config.array
    if config.sounding.kind == "snapshot":
        return min(_MAX_SOUNDINGS, _MAX_SAMPLES // array.antennas)
    weights = array.antennas * (array.rf_chains if array.connection == "full" else 1)
    return min(_MAX_SOUNDINGS, _MAX_WEIGHTS // weights)


def _first(blocks: Iterable[Records], most: int, name: str) -> Records:
    kept, count = [], 0
    for block in blocks:
        kept.append(block[: most - count])
        count += len(block)
        if count > most:
            _log.warning("%s: only its first %d soundings are read.", name, most)
            break
    if not kept:
        raise InputError(f"{name}: holds no soundings. Record while the front end runs.")
    return np.concatenate(kept, dtype=kept[0].dtype)


def _mended(samples: ComplexArray, config: Config) -> ComplexArray:
    """Swapping I and Q conjugates too, but for a factor j that the channel's phase hides."""
    if config.array.chain_order and config.sounding.kind == "chains":
        samples = samples[:, np.argsort(config.array.chain_order)]
    return samples.conj() if config.sounding.swap_iq != config.sounding.conjugate else samples


def check_kind(config: Config, name: str) -> None:
    if config.sounding.kind not in ("chains", "snapshot"):
        raise InputError(
            f'{name}: [sounding] kind = "{config.sounding.kind}" does not show single elements or '
            'chains. Use "chains" or "snapshot", or measure the beams for [beams] patterns.'
        )


def _read_snapshots(path: Trace, given: Config, layout: ArrayLayout) -> Survey:
    trace, config = open_fitted(path, given, layout)
    antennas = config.array.antennas
    dtype = np.dtype([("time_s", float), ("samples", np.complex64, (antennas,))])
    blocks = (np.rec.fromarrays(block, dtype=dtype) for block in trace.blocks())
    rows = np.asarray(_first(blocks, most_soundings(config), trace.name))
    for row in np.flatnonzero(~np.isfinite(rows["samples"]).all(axis=1))[:1]:
        raise InputError(f"{trace.name}: sounding {row} is NaN or infinite. Cut it out.")
    hardware, samples = Hardware.from_settings(config.array), _mended(rows["samples"], config)
    plans = np.zeros(len(rows), int)
    factors = _factors(None, plans, antennas)
    return Survey(trace.name, config, hardware, rows["time_s"], samples, plans, factors)


def settings_for(recording: Recording, given: Config, unit: Unit = None) -> Config:
    """The recorded settings, but for what `given` says of the site and of the samples' meaning."""
    index, given = recorded_unit(recording, given, unit)
    alone = recording.config.of_unit(index)
    sounding = {"swap_iq", "conjugate", "period_s"}
    changes = given.model_dump(
        include={"array": True, "road": True, "units": True, "sounding": sounding},
        exclude_unset=True,
    )
    for key in _SHAPE:
        recorded = getattr(alone.array, key)
        if changes.get("array", {}).get(key, recorded) != recorded:
            raise InputError(
                f"{recording.name}: was made with [array] {key} = {recorded}. Leave that key out."
            )
    if recording.config.unit_count > 1:
        changes["units"] = [
            alone.units[0].model_dump() | pose for pose in changes.get("units") or [{}]
        ]
    return alone.updated(recording.name, **changes)


def named_plans(rows: Records) -> IntArray:
    """The plan that each row names, with "the latest" spelt out."""
    named = rows["sounding"]["plan"].astype(np.int64)
    return np.where(named == LATEST_PLAN, np.append(0, rows["decision"]["plan"][:-1]), named)


def is_taken(rows: Records) -> BoolArray:
    return np.asarray(is_sounding(rows) & (rows["decision"]["result"] < Result.LATE))


def _rows_of_unit(recording: Recording, unit: int, most: int, name: str) -> Records:
    """With the angles that its own samples give, since a corridor's come from the shared track."""
    own = (rows[rows["decision"]["unit"] == unit] for rows in recording.blocks())
    rows = _first(filter(len, own), most, name)
    is_used = is_sounding(rows)
    alone = feed(engine_with(recording, {"road": {"motion": "free"}}, unit), rows[is_used])
    rows["decision"]["status"] = Status.SEARCHING
    for field in ("status", "psi_rad", "psi_row_rad"):
        rows["decision"][field][is_used] = alone[field]
    rows["decision"]["warnings"] = own_warnings(rows["decision"])
    return rows


def _read_recording(path: Trace, given: Config, unit: Unit) -> Survey:
    recording = Recording(path)
    name, config = recording.name, settings_for(recording, given, unit)
    check_kind(config, name)
    if recording.config.unit_count == 1:
        engine, rows = recording.engine(), _first(recording.blocks(), most_soundings(config), name)
    else:
        index = recorded_unit(recording, given, unit)[0]
        engine = engine_with(recording, {}, index)
        name += f", unit {recording.config.unit_names[index]!r}"
        rows = _rows_of_unit(recording, index, most_soundings(config), name)
    is_used = is_taken(rows) & (rows["count"] > 0)
    if len(vehicles := np.unique(rows["sounding"]["vehicle"][is_used])) > 1:
        raise InputError(f"{name}: holds {len(vehicles)} vehicles. Record one source alone.")
    has_plans = config.sounding.kind == "chains"
    plans = named_plans(rows) * has_plans
    is_used &= (plans > 0) | (not has_plans)
    probed = is_used & (plans >> 28 == probe_plan(0) >> 28)
    is_used = probed if probed.sum() >= MIN_SOUNDINGS else is_used
    recorded = engine.hardware.gains, engine.hardware.responses
    has_table = config.array.calibration or config.array.responses
    hardware = Hardware.from_settings(config.array, *() if has_table else recorded)
    samples = _mended(rows["samples"][is_used, : unit_width(engine.units[0])], config)
    planner = engine if has_plans else None
    return Survey(
        *(name, config, hardware, rows["sounding"]["time_s"][is_used], samples, plans[is_used]),
        *(_factors(planner, plans[is_used], samples.shape[1]), rows, planner),
    )


def read_survey(trace: Trace, config: Config, layout: ArrayLayout, unit: Unit = None) -> Survey:
    if is_recording(trace):
        survey = _read_recording(trace, config, unit)
    else:
        survey = _read_snapshots(trace, unit_settings(config, unit), layout)
    if len(survey.samples) < MIN_SOUNDINGS:
        cure = " that name the plan which was applied" if survey.engine else ""
        raise InputError(
            f"{survey.name}: has {len(survey.samples)} usable soundings. "
            f"Record at least {MIN_SOUNDINGS}{cure}."
        )
    return survey
