"""The engine of a recording, with the settings that the user has changed."""

from typing import Any

from pydantic import BaseModel

from v2ihil.config import Config
from v2ihil.config.units import UnitSettings
from v2ihil.core.errors import InputError
from v2ihil.engine import Engine
from v2ihil.engine.setup import UnitSetup
from v2ihil.geometry.hardware import Hardware
from v2ihil.geometry.lanes import Lanes, read_lanes
from v2ihil.traces.provenance import PATHS, describe
from v2ihil.traces.recording import Recording

Changes = dict[str, Any]
"""For `Config.updated`."""

_TABLES = ("array", "road", "sounding", "tracker", "beams", "corridor")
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


def _set_anew(old: BaseModel, new: BaseModel) -> dict[str, Any]:
    keys = sorted(new.model_fields_set)
    return {key: getattr(new, key) for key in keys if getattr(new, key) != getattr(old, key)}


def _differences(recorded: Config, given: Config) -> Changes:
    """The keys that `given` sets and that differ. The others stay as they were recorded."""
    names = _TABLES if recorded.unit_count > 1 else _TABLES[:-1]
    changes = {name: _set_anew(getattr(recorded, name), getattr(given, name)) for name in names}
    return {name: keys for name, keys in changes.items() if keys}


def _changed_unit(recorded: Config, index: int, given: UnitSettings) -> dict[str, Any]:
    unit, alone = recorded.units[index].model_dump(exclude_unset=True), recorded.of_unit(index)
    for key, value in _set_anew(recorded.units[index], given).items():
        if isinstance(value, dict) and key in _TABLES:
            old = dict(getattr(alone, key))
            if keys := {name: each for name, each in value.items() if each != old[name]}:
                unit[key] = unit.get(key, {}) | keys
        elif isinstance(value, float):
            unit[key] = value
    return unit


def _changed_units(recording: Recording, given: Config) -> list[dict[str, Any]]:
    """Units are matched by name, so the settings may list them in any order, or only some."""
    recorded = recording.config
    if recorded.unit_count == 1:
        return [unit.model_dump(exclude_unset=True) for unit in given.units]
    units = [unit.model_dump(exclude_unset=True) for unit in recorded.units]
    for name, unit in zip(given.unit_names, given.units, strict=False):
        try:
            index = recorded.unit_index(name)
        except InputError as error:
            raise InputError(
                f"{recording.name}: {error} Use these names in the settings."
            ) from None
        units[index] = _changed_unit(recorded, index, unit)
    return units


def _unit_changes(recorded: Config, config: Config) -> Changes:
    """Between two sites of one unit."""
    moved = {"units": config.units} if config.units != recorded.units else {}
    return _differences(recorded, config) | moved


def changed_settings(recording: Recording, given: Config) -> Changes:
    """Empty if the recorded engine is the one that `given` asks for."""
    recorded = recording.config
    changes = _differences(recorded, given)
    if "units" in given.model_fields_set:
        units = _changed_units(recording, given)
        if tuple(UnitSettings(**unit) for unit in units) != recorded.units:
            changes["units"] = units
    if not changes or "corridor" in changes:
        return changes
    # A recording holds what its files said, and not their paths.
    config = recorded.updated(recording.name, **changes)
    is_paths = all(
        name in PATHS and keys.keys() <= PATHS[name]
        for index in range(recorded.unit_count)
        for name, keys in _unit_changes(recorded.of_unit(index), config.of_unit(index)).items()
    )
    if is_paths and describe(engine_with(recording, changes)) == describe(recording.engine()):
        return {}
    return changes


def _unchangeable(source: str, name: str, key: str) -> InputError:
    return InputError(
        f"{source}: was made with another [{name}] {key}, which its samples depend on. "
        'Leave that key out, or record with [sounding] kind = "snapshot".'
    )


def _unit_with(unit: UnitSetup, config: Config, lanes: Lanes | None, source: str) -> UnitSetup:
    recorded, gains = unit.config, unit.hardware.gains
    changes, is_planned = _unit_changes(recorded, config), recorded.sounding.kind != "snapshot"
    for name, key in _SHAPE_THE_ROWS + _SHAPE_THE_PLANS * is_planned:
        if key in changes.get(name, {}):
            raise _unchangeable(source, name, key)
    if measured := [key for key in PATHS["array"] if getattr(config.array, key)]:
        hardware = Hardware.from_settings(config.array)
    else:
        hardware = Hardware.from_settings(config.array, gains, unit.hardware.responses)
    if is_planned and measured and (hardware.gains != gains).any():
        raise _unchangeable(source, "array", measured[0])

    book = unit.codebook
    is_outdated = book and book.design != "table" and {"road", "array", "units"} & changes.keys()
    if recorded.sounding.kind != "powers" and (is_outdated or "beams" in changes):
        return UnitSetup.of(config, None, hardware, lanes)
    return UnitSetup.of(config, book or unit.patterns, hardware, lanes)


def engine_with(recording: Recording, changes: Changes, unit: int | None = None) -> Engine:
    """With `unit`, an engine of that unit alone, to whose settings the changes apply."""
    engine = recording.engine()
    if not changes and unit is None:
        return engine
    units = engine.units if unit is None else [engine.units[unit]]
    config = (engine.config if unit is None else units[0].config).updated(recording.name, **changes)
    is_new_road = config.road.map or config.road.motion == "free"
    lanes, setups = read_lanes(config) if is_new_road else units[0].lanes, []
    for index, each in enumerate(units):
        source = recording.name + f", unit {config.unit_names[index]!r}" * (len(units) > 1)
        setups.append(_unit_with(each, config.of_unit(index), lanes, source))
    return Engine(config, units=setups)


def changes_alone(recording: Recording, given: Config, unit: int) -> Changes:
    """As `changed_settings`, for one unit of a corridor, of which `given` is the settings."""
    recorded = recording.config.of_unit(unit)
    changes = _differences(recorded, given)
    for pose in given.units:
        if moved := _set_anew(recorded.units[0], pose):
            changes["units"] = [recorded.units[0].model_dump(exclude_unset=True) | moved]
    return changes
