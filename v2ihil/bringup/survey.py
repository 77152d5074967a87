"""Gathers the soundings of one source: from a file, or from a front end that is running."""

import logging
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from v2ihil.config import Config
from v2ihil.core.arrays import BoolArray, ComplexArray, FloatArray, IntArray, Records
from v2ihil.core.errors import InputError, RunError
from v2ihil.core.records import LATEST_PLAN, Result, probe_plan
from v2ihil.engine import Engine
from v2ihil.geometry.hardware import Hardware
from v2ihil.stream.daemon import Daemon
from v2ihil.traces.foreign import open_snapshots
from v2ihil.traces.layout import RowType
from v2ihil.traces.recording import Recording, is_recording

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
    """Soundings x chains, with `swap_iq` and `conjugate` applied."""
    plans: IntArray
    """The plan that each sounding names. 0 in a snapshot."""
    rows: Records | None = None
    """Of a recording: every input, used or not."""
    engine: Engine | None = None
    """Knows the plans' weights. None for snapshots."""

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

    def gains_under(self, plans: IntArray) -> ComplexArray:
        """Chains x plans x members: the factor, of unit modulus, on each element's signal."""
        members, chains = self.members, self.samples.shape[1]
        factors = np.ones((chains, len(plans), members.shape[1]), np.complex64)
        if self.engine:
            levels = 1 << self.hardware.phase_bits
            phasors = np.exp(-2j * np.pi * np.arange(levels) / levels).astype(np.complex64)
            wired = np.arange(chains)[:, None], members
            for index, plan in enumerate(plans.tolist()):
                factors[:, index] = phasors[self.engine.plan_weights(plan)[0][wired]]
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
    return samples.conj() if config.sounding.swap_iq != config.sounding.conjugate else samples


def _check_kind(config: Config, name: str) -> None:
    if config.sounding.kind not in ("chains", "snapshot"):
        raise InputError(
            f'{name}: [sounding] kind = "{config.sounding.kind}" does not show single elements or '
            'chains. Use "chains" or "snapshot", or measure the beams for [beams] patterns.'
        )


def _read_snapshots(path: Trace, config: Config) -> Survey:
    antennas = config.array.antennas
    trace = open_snapshots(path, config.sounding.period_s, antennas)
    if "v2ihil:version" in trace.metadata:
        raise InputError(f"{trace.name}: is a recording of the daemon. Unpack it, and name it.")
    if trace.channels != antennas:
        raise InputError(
            f"{trace.name}: has {trace.channels} channels, but [array] antennas = {antennas}. "
            "Give each element its channel, or record chains through the daemon."
        )
    config = config.updated(trace.name, sounding={"kind": "snapshot"}, pilot={"kind": "none"})
    dtype = np.dtype([("time_s", float), ("samples", np.complex64, (antennas,))])
    blocks = (np.rec.fromarrays(block, dtype=dtype) for block in trace.blocks())
    rows = np.asarray(_first(blocks, most_soundings(config), trace.name))
    for row in np.flatnonzero(~np.isfinite(rows["samples"]).all(axis=1))[:1]:
        raise InputError(f"{trace.name}: sounding {row} is NaN or infinite. Cut it out.")
    hardware, samples = Hardware.from_settings(config.array), _mended(rows["samples"], config)
    return Survey(trace.name, config, hardware, rows["time_s"], samples, np.zeros(len(rows), int))


def _settings_for(recording: Recording, given: Config) -> Config:
    """The recorded settings, but for what `given` says of the site and of the samples' meaning."""
    changes = given.model_dump(
        include={"array": True, "road": True, "sounding": {"swap_iq", "conjugate"}},
        exclude_unset=True,
    )
    for key in _SHAPE:
        recorded = getattr(recording.config.array, key)
        if changes.get("array", {}).get(key, recorded) != recorded:
            raise InputError(
                f"{recording.name}: was made with [array] {key} = {recorded}. Leave that key out."
            )
    return recording.config.updated(recording.name, **changes)


def named_plans(rows: Records) -> IntArray:
    """The plan that each row names, with "the latest" spelt out."""
    named = rows["sounding"]["plan"].astype(np.int64)
    return np.where(named == LATEST_PLAN, np.append(0, rows["decision"]["plan"][:-1]), named)


def is_taken(rows: Records) -> BoolArray:
    return np.asarray(
        (rows["type"] == RowType.SOUNDING) & (rows["decision"]["result"] < Result.LATE)
    )


def _read_recording(path: Trace, given: Config) -> Survey:
    recording = Recording(path)
    name, config = recording.name, _settings_for(recording, given)
    _check_kind(config, name)
    engine, rows = recording.engine(), _first(recording.blocks(), most_soundings(config), name)
    heard = is_taken(rows) & (rows["count"] > 0)
    if len(vehicles := np.unique(rows["sounding"]["vehicle"][heard])) > 1:
        raise InputError(f"{name}: holds {len(vehicles)} vehicles. Record one source alone.")
    has_plans = config.sounding.kind == "chains"
    plans = named_plans(rows) * has_plans
    heard &= (plans > 0) | (not has_plans)
    probed = heard & (plans >> 28 == probe_plan(0) >> 28)
    heard = probed if probed.sum() >= MIN_SOUNDINGS else heard
    gains = None if config.array.calibration else engine.hardware.gains
    return Survey(
        *(name, config, Hardware.from_settings(config.array, gains)),
        *(rows["sounding"]["time_s"][heard], _mended(rows["samples"][heard], config), plans[heard]),
        *(rows, engine if has_plans else None),
    )


def read_survey(trace: Trace, config: Config) -> Survey:
    survey = (
        _read_recording(trace, config) if is_recording(trace) else _read_snapshots(trace, config)
    )
    if len(survey.samples) < MIN_SOUNDINGS:
        cure = " that name the plan which was applied" if survey.engine else ""
        raise InputError(
            f"{survey.name}: has {len(survey.samples)} usable soundings. "
            f"Record at least {MIN_SOUNDINGS}{cure}."
        )
    return survey


def _wait(daemon: Daemon, soundings: int, timeout_s: float) -> None:
    """Ends early, with what there is, if the front end falls silent or the user interrupts."""
    heard, heard_s = 0, time.monotonic()
    with suppress(KeyboardInterrupt):
        while heard < soundings and time.monotonic() - heard_s < timeout_s and not daemon.failure:
            time.sleep(0.02)
            if (count := sum(daemon.counters().inputs.values())) > heard:
                heard, heard_s = count, time.monotonic()
    if not heard:
        drops = ", ".join(cause for cause, count in daemon.counters().drops.items() if count)
        cure = f"Its messages were refused ({drops}): see its log" if drops else "Start it"
        raise RunError(
            f"No sounding came from a front end to {daemon.config.daemon.soundings}. {cure}."
        )


def survey_live(config: Config, soundings: int | None, timeout_s: float) -> Survey:
    """Stands in for the daemon, and hands the front end probe plans."""
    _check_kind(config, "settings")
    array, most = config.array, most_soundings(config)
    if soundings is None:
        chains = array.antennas if config.sounding.kind == "snapshot" else array.rf_chains
        soundings = min(most, max(1000, 128 * array.antennas // chains))
    if not MIN_SOUNDINGS <= soundings <= most:
        raise InputError(
            f"--soundings {soundings} is out of range. Give {MIN_SOUNDINGS} to {most}."
        )
    with TemporaryDirectory(prefix="v2ihil-") as folder:
        path = Path(folder) / "survey"
        with Daemon(config.updated(sounding={"survey": True}), path) as daemon:
            endpoint = daemon.config.daemon.soundings
            _log.info("Waiting for %d soundings at %s.", soundings, endpoint)
            _wait(daemon, soundings, timeout_s)
        if daemon.failure:
            raise RunError(str(daemon.failure))
        name = f"The front end at {endpoint}"
        try:
            return replace(read_survey(path, config), name=name)
        except InputError as error:
            raise RunError(str(error).replace(f"{path}.sigmf-meta", name)) from None
