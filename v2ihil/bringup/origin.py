"""Gathers the soundings of one source from a front end that is running, or from a file."""

import logging
import math
import time
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from v2ihil.bringup.survey import (
    MIN_SOUNDINGS,
    Survey,
    Trace,
    check_kind,
    most_soundings,
    read_survey,
)
from v2ihil.config import Config
from v2ihil.config.chosen import Unit, chosen_unit
from v2ihil.core.errors import InputError, RunError
from v2ihil.stream.counters import Counters
from v2ihil.stream.daemon import Daemon
from v2ihil.traces.snapshots import ArrayLayout

_log = logging.getLogger(__name__)


def _usual_soundings(config: Config) -> int:
    array = config.array
    chains = array.antennas if config.sounding.kind == "snapshot" else array.rf_chains
    return min(most_soundings(config), max(1000, 128 * array.antennas // chains))


def _soundings_of(counters: Counters, name: str) -> int:
    if len(counters.units) == 1:
        return sum(counters.inputs.values())
    return counters.units[name].soundings


def _surveying(site: Config) -> Config:
    """The other units of a corridor stay connected, and none is told to rest."""
    if site.unit_count == 1:
        return site.updated(sounding={"survey": True})
    units = [unit.model_dump(exclude_unset=True) for unit in site.units]
    for index, unit in enumerate(units):
        has_probes = site.of_unit(index).sounding.kind != "powers"
        unit["sounding"] = (unit.get("sounding") or {}) | {"survey": has_probes}
    return site.updated(units=units, corridor={"listening_units": site.unit_count})


def _wait(daemon: Daemon, name: str, soundings: int, timeout_s: float) -> None:
    """Ends early, with what there is, if the front end falls silent or the user interrupts."""
    received, received_s = 0, time.monotonic()
    with suppress(KeyboardInterrupt):
        while (
            received < soundings
            and time.monotonic() - received_s < timeout_s
            and not daemon.failure
        ):
            time.sleep(0.02)
            if (count := _soundings_of(daemon.counters(), name)) > received:
                received, received_s = count, time.monotonic()
    if not received:
        drops = ", ".join(cause for cause, count in daemon.counters().drops.items() if count)
        cure = f"Its messages were refused ({drops}): see its log" if drops else "Start it"
        sender = f"unit {name!r}" if daemon.config.unit_count > 1 else "a front end"
        raise RunError(
            f"No sounding came from {sender} to {daemon.config.daemon.soundings}. {cure}."
        )


def _survey_live(site: Config, unit: int, soundings: int | None, timeout_s: float) -> Survey:
    """Stands in for the daemon, and hands the front end probe plans."""
    config, unit_name = site.of_unit(unit), site.unit_names[unit]
    check_kind(config, "settings")
    most = most_soundings(config)
    soundings = _usual_soundings(config) if soundings is None else soundings
    if not MIN_SOUNDINGS <= soundings <= most:
        raise InputError(
            f"--soundings {soundings} is out of range. Give {MIN_SOUNDINGS} to {most}."
        )
    with TemporaryDirectory(prefix="v2ihil-") as folder:
        path = Path(folder) / "survey"
        with Daemon(_surveying(site), path) as daemon:
            endpoint = daemon.config.daemon.soundings
            _log.info(
                "Waiting for %d soundings at %s, which admits %s.",
                *(soundings, endpoint, daemon.admits["soundings"]),
            )
            _wait(daemon, unit_name, soundings, timeout_s)
            counters = daemon.counters()
        # The daemon keeps the offset of the last pilot, whichever unit received it.
        is_own = sum(each.soundings > 0 for each in counters.units.values()) <= 1
        offset_hz = counters.carrier_offset_hz if is_own else math.nan
        if daemon.failure:
            raise RunError(str(daemon.failure))
        name = f"The front end at {endpoint}"
        try:
            survey = read_survey(path, site, ArrayLayout(), unit_name)
        except InputError as error:
            raise RunError(str(error).replace(f"{path}.sigmf-meta", name)) from None
    name = survey.name.replace(f"{path}.sigmf-meta", name)
    return replace(
        survey, name=name, carrier_offset_hz=None if math.isnan(offset_hz) else offset_hz
    )


@dataclass(frozen=True)
class Origin:
    """Where soundings come from: a trace, or with none the live front end."""

    trace: Trace | None = None
    layout: ArrayLayout = field(default_factory=ArrayLayout)
    soundings: int | None = None
    timeout_s: float = 30
    unit: Unit = None

    def survey(self, config: Config) -> Survey:
        if self.trace is None:
            return _survey_live(
                config, chosen_unit(config, self.unit), self.soundings, self.timeout_s
            )
        return read_survey(self.trace, config, self.layout, self.unit)
