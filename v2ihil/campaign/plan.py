"""Reads a campaign and lays out its points, each with checked settings."""

import itertools
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from v2ihil.config import Config
from v2ihil.config.base import Section, read_toml, validate
from v2ihil.core.errors import InputError
from v2ihil.sim.traced_site import with_traced_site

MAX_POINTS = 10_000
MAX_DRIVES = 10_000_000
"""Over all points."""
MAX_STEPS = 1_000_000

_NOT_SIMULATED = ("daemon", "access", "driver", "gnuradio", "pilot", "radio")
_REPLACED = {"cars": "drives", "seed": "seed"}

Changes = dict[str, Any]
"""Values by "section.key"."""


class CampaignSettings(Section):
    version: Literal[1] = 1
    drives: int = Field(default=1000, ge=1, le=MAX_DRIVES)
    seed: int = Field(default=0, ge=0)
    settle_s: float = Field(default=0.0, ge=0)


class _Tables(Section):
    campaign: CampaignSettings = Field(default_factory=CampaignSettings)
    sweep: dict[str, Any] = Field(default_factory=dict)
    cases: dict[str, dict[str, Any]] = Field(default_factory=dict)


class _AllTables(Config, _Tables):
    """Only for suggesting what a wrong name was meant to be."""


@dataclass(frozen=True)
class Point:
    label: dict[str, Any]
    """The case's name and the swept values."""
    place: str
    """The file and the point, for messages."""
    config: Config


@dataclass(frozen=True)
class Campaign:
    drives: int
    seed: int
    points: list[Point]
    file: Path | None
    settle_s: float = 0.0


def read_campaign(
    campaign: str | PathLike[str] | Mapping[str, Any], drives: int | None = None
) -> Campaign:
    """`drives` takes the place of the campaign's own number."""
    if isinstance(campaign, Mapping):
        data, file, source, folder = dict(campaign), None, "campaign", Path.cwd()
    else:
        file = Path(campaign)
        data, source, folder = read_toml(file), str(file), file.absolute().parent
    unknown = {name: data[name] for name in data if name not in _AllTables.model_fields}
    validate(_AllTables, unknown, source, folder)
    own = {name: data.pop(name) for name in _Tables.model_fields if name in data}
    tables = validate(_Tables, own, source, folder)
    drives = tables.campaign.drives if drives is None else drives
    if drives < 1:
        raise InputError(f"drives = {drives}: should be 1 or more.")

    sweep = _read_sweep(tables.sweep, f"{source}: [sweep]")
    cases = _read_cases(tables.cases, sweep, source)
    _check_size(max(len(cases), 1) * math.prod(map(len, sweep.values())), drives, source)
    points = []
    for (name, case), *values in itertools.product(cases.items() or [("", {})], *sweep.values()):
        swept = dict(zip(sweep, values, strict=True))
        label = ({"case": name} if cases else {}) | swept
        where = ", ".join(f"{key} = {as_text(value)[:80]!r}" for key, value in label.items())
        place = f"{source}, at {where}".replace("'", "") if label else source
        config = validate(Config, _changed(data, case | swept), place, folder)
        try:
            config = with_traced_site(config, config.scene.rays)
            _check_for_simulation(config, tables.campaign.settle_s)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        points.append(Point(label, place, config))
    return Campaign(drives, tables.campaign.seed, points, file, tables.campaign.settle_s)


def as_text(value: object) -> str:
    """Text as it is, and any other value as JSON."""
    return str(value) if isinstance(value, str | Path) else json.dumps(value, default=str)


def _read_changes(table: Mapping[str, Any], place: str) -> Changes:
    """TOML makes a table of scene.power_dbm and one key of "scene.power_dbm". Both are taken."""
    changes: Changes = {}
    for name, entry in table.items():
        inner = entry.items() if isinstance(entry, Mapping) and entry else [("", entry)]
        for key, value in inner:
            path = f"{name}.{key}" if key else name
            if "." not in path:
                homes = [
                    section
                    for section, keys in Config()
                    if path in getattr(type(keys), "model_fields", ())
                ]
                cure = " or ".join(f"{section}.{path}" for section in homes) or "section.key"
                raise InputError(f"{place} {path!r} names no section. Write it as {cure}.")
            if path.partition(".")[0] in (*_NOT_SIMULATED, *_Tables.model_fields):
                raise InputError(f"{place} {path!r} cannot change a simulated drive. Remove it.")
            if path in changes:
                raise InputError(f"{place} {path!r} is given twice. Remove one.")
            changes[path] = value
    return changes


def _read_sweep(table: Mapping[str, Any], place: str) -> dict[str, list[Any]]:
    sweep = {}
    for path, values in _read_changes(table, place).items():
        values = values.tolist() if hasattr(values, "tolist") else values
        if not isinstance(values, list | tuple | range) or not values:
            raise InputError(f"{place} {path!r} needs a list of values. Write it as [-10, 0].")
        sweep[path] = list(values)
    return sweep


def _read_cases(table: Mapping[str, Any], sweep: Changes, source: str) -> dict[str, Changes]:
    cases = {}
    for name, entries in table.items():
        if not name.strip() or not name.isprintable():
            raise InputError(f"{source}: the case {name[:80]!r} needs a printable name. Rename it.")
        place = f"{source}: [cases.{name}]"
        cases[name] = _read_changes(entries, place)
        if both := sorted(cases[name].keys() & sweep.keys()):
            raise InputError(f"{place} {both[0]!r} is also in [sweep]. Keep one of the two.")
    return cases


def _changed(data: Mapping[str, Any], changes: Changes) -> dict[str, Any]:
    result = dict(data)
    for path, value in changes.items():
        section, _, key = path.partition(".")
        if section == "units":
            units = result.get(section) or [{}]
            if isinstance(units, list | tuple) and all(isinstance(u, Mapping) for u in units):
                result[section] = [{**unit, key: value} for unit in units]
        elif isinstance(result.setdefault(section, {}), Mapping):
            result[section] = {**result[section], key: value}
    return result


def _check_size(points: int, drives: int, source: str) -> None:
    if points > MAX_POINTS:
        raise InputError(
            f"{source}: has {points:,} points, and the limit is {MAX_POINTS:,}. Shorten [sweep]."
        )
    if points * drives > MAX_DRIVES:
        raise InputError(
            f"{source}: has {points * drives:,} drives in all, and the limit is {MAX_DRIVES:,}. "
            "Lower drives, or split the campaign."
        )


def check_length(config: Config, duration_s: float, settle_s: float) -> None:
    file = config.scene.traffic or config.scene.rays
    steps = duration_s / config.sounding.period_s
    if steps > MAX_STEPS:
        raise InputError(
            f"a drive has {steps:,.0f} soundings, and the limit is {MAX_STEPS:,}. "
            + (f"Shorten {file}." if file else "Lower [scene] duration_s.")
        )
    if settle_s >= duration_s:
        raise InputError(
            f"[campaign] settle_s = {settle_s:g} leaves nothing of a drive to score. Lower it"
            + (f": {file} lasts {duration_s:g} s." if file else ", or raise [scene] duration_s.")
        )


def _check_for_simulation(config: Config, settle_s: float) -> None:
    for key, instead in _REPLACED.items():
        if key in config.scene.model_fields_set:
            raise InputError(f"[scene] {key} is not used here. Set [campaign] {instead}.")
    if not (config.scene.traffic or config.scene.rays):
        check_length(config, config.scene.duration_s, settle_s)
    for unit in range(config.unit_count):
        _check_unit(config.of_unit(unit))


def _check_unit(config: Config) -> None:
    if config.pilot.kind != "none":
        raise InputError(
            "a campaign simulates soundings, not blocks of pilots. Remove [pilot], and "
            "add the pilot's processing gain to [scene] power_dbm."
        )
    if config.beams.patterns and not config.beams.table:
        raise InputError("[beams] patterns has no weights to simulate. Give [beams] table as well.")
    if not config.scene.soundings and config.scene.report == "none":
        raise InputError(
            'with [scene] soundings = false and report = "none" the tracker is told '
            "nothing. Change one of the two."
        )
