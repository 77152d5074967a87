"""All that an engine was made from, as JSON, so that a recording needs no other file."""

import base64
import zlib
from typing import Any

import numpy as np

from v2ihil.beams import Codebook
from v2ihil.beams.patterns import Patterns
from v2ihil.config import Config
from v2ihil.config.units import OWN_TABLES
from v2ihil.core.errors import InputError
from v2ihil.engine import Engine
from v2ihil.engine.setup import UnitSetup
from v2ihil.geometry.hardware import Hardware
from v2ihil.geometry.lanes import Lanes

MAX_ARRAY_BYTES = 1 << 28

_SECTIONS = {"array", "road", "sounding", "pilot", "tracker", "beams", "units", "corridor"}
_PREFIX = "v2ihil:"
PATHS = {"array": {"calibration", "responses"}, "road": {"map"}, "beams": {"table", "patterns"}}


def _packed(values: np.ndarray[Any, Any], dtype: str) -> str:
    return base64.b64encode(zlib.compress(values.astype(dtype).tobytes(), 1)).decode()


def _unpacked(text: str, dtype: str) -> np.ndarray[Any, Any]:
    stream = zlib.decompressobj()
    data = stream.decompress(base64.b64decode(text), MAX_ARRAY_BYTES)
    if not stream.eof:
        raise ValueError("an array is cut short or too large")
    return np.frombuffer(data, dtype)


def _settings(config: Config) -> dict[str, Any]:
    sections = _SECTIONS - ({"corridor"} if config.unit_count == 1 else set())
    stored = config.model_dump(mode="json", include=sections, exclude=PATHS)
    for unit, name in zip(stored["units"], config.unit_names, strict=False):
        unit["name"] = name
        for table in OWN_TABLES:
            keys = unit.pop(table) or {}
            keys = {key: keys[key] for key in sorted(keys) if key not in PATHS.get(table, ())}
            if keys and table in _SECTIONS:
                unit[table] = keys
    return stored


def _unit_fields(unit: UnitSetup) -> dict[str, Any]:
    gains = unit.hardware.gains.view(np.float32).reshape(-1, 2)
    fields: dict[str, Any] = {"element_gains": gains.tolist()}
    if (responses := unit.hardware.responses) is not None:
        fields["responses"] = {"rows": len(responses), "values": _packed(responses, "<c8")}
    if lanes := unit.lanes:
        fields["lanes"] = {
            "names": list(lanes.names),
            "lengths": [len(line) for line in lanes.lines],
            "points": _packed(np.concatenate(lanes.lines), "<f8"),
            **(
                {"heights": _packed(np.concatenate(lanes.heights_m), "<f8")}
                if lanes.heights_m
                else {}
            ),
            **({"one_way": list(map(bool, lanes.one_way))} if lanes.one_way else {}),
        }
    if unit.codebook and not unit.config.beams.patterns:
        return fields | {"codebook": base64.b64encode(unit.codebook.to_bytes()).decode()}
    patterns = {
        "labels": unit.patterns.labels.tolist(),
        "rows": unit.patterns.rows,
        **({"circle": True} if unit.patterns.is_circle else {}),
        "gains": _packed(unit.patterns.gains, "<f4"),
    }
    return fields | {"patterns": patterns}


def describe(engine: Engine) -> dict[str, Any]:
    """SigMF global fields. They hold what files said, and no paths."""
    fields: dict[str, Any] = {"config": _settings(engine.config), "kernel": engine.kernel}
    units: list[dict[str, Any]] = []
    for unit in map(_unit_fields, engine.units):
        for key, value in unit.items():  # what an earlier unit has too is stored as its index
            unit[key] = next((k for k, other in enumerate(units) if other.get(key) == value), value)
        units.append(unit)
    fields |= units[0] if len(units) == 1 else {"units": units}
    return {_PREFIX + key: value for key, value in fields.items()}


def _names_no_file(tables: dict[str, Any]) -> bool:
    return not any(
        isinstance(keys := tables.get(name), dict) and paths & keys.keys()
        for name, paths in PATHS.items()
    )


def recorded_config(fields: dict[str, Any], source: str) -> Config:
    sections = fields.get("v2ihil:config")
    is_whole = isinstance(sections, dict) and all(
        name in _SECTIONS and isinstance(keys, list if name == "units" else dict)
        for name, keys in sections.items()
    )
    if not (is_whole and isinstance(sections, dict)) or not all(
        isinstance(tables, dict) and _names_no_file(tables)
        for tables in (sections, *sections.get("units", ()))
    ):
        raise InputError(f"{source}: v2ihil:config is missing or damaged. Copy the file again.")
    return Config().updated(source, **sections)


def recorded_names(fields: dict[str, Any], source: str) -> dict[int, str]:
    names = fields.get("v2ihil:vehicles", {})
    if not isinstance(names, dict) or not all(
        number.isdecimal() and len(number) <= 10 and isinstance(name, str)
        for number, name in names.items()
    ):
        raise InputError(f"{source}: v2ihil:vehicles is damaged. Copy the file again.")
    return {int(number): name for number, name in names.items()}


def _hardware(fields: dict[str, Any], config: Config) -> Hardware:
    antennas = config.array.antennas
    pairs = np.array(fields["element_gains"], np.float32).reshape(antennas, 2)
    responses = None
    if stored := fields.get("responses"):
        responses = _unpacked(stored["values"], "<c8").reshape(stored["rows"], -1, antennas)
    return Hardware.from_settings(config.array, pairs.view(np.complex64)[:, 0], responses)


def _beams(fields: dict[str, Any], source: str) -> Codebook | Patterns:
    if "codebook" in fields:
        return Codebook.from_bytes(base64.b64decode(fields["codebook"]), source)
    stored = dict(fields["patterns"])
    labels = np.array(stored["labels"], np.uint16)
    gains = _unpacked(stored["gains"], "<f4").reshape(-1, len(labels))
    return Patterns(gains, labels, stored.get("rows", 1), bool(stored.get("circle")))


def _lanes(fields: dict[str, Any]) -> Lanes | None:
    if not (stored := fields.get("lanes")):
        return None
    points, ends = _unpacked(stored["points"], "<f8").reshape(-1, 2), np.cumsum(stored["lengths"])
    if len(ends) != len(stored["names"]) or ends[-1] != len(points):
        raise ValueError("the lanes' names, lengths and points disagree")
    heights_m = (
        np.split(_unpacked(stored["heights"], "<f8"), ends[:-1]) if "heights" in stored else ()
    )
    names, one_way = tuple(map(str, stored["names"])), tuple(map(bool, stored.get("one_way", ())))
    return Lanes(names, tuple(np.split(points, ends[:-1])), tuple(heights_m), one_way)


def _recorded_units(fields: dict[str, Any], config: Config, source: str) -> list[UnitSetup]:
    own = {key.removeprefix(_PREFIX): fields[key] for key in fields if key.startswith(_PREFIX)}
    stored = [dict(unit) for unit in (own["units"] if config.unit_count > 1 else [own])]
    if len(stored) != config.unit_count:
        raise ValueError("the units and their settings disagree")
    units: list[UnitSetup] = []
    for index, unit in enumerate(stored):
        shared = {key: k for key, k in unit.items() if type(k) is int and config.unit_count > 1}
        unit |= {key: stored[k][key] for key, k in shared.items()}
        lanes = units[shared["lanes"]].lanes if "lanes" in shared else _lanes(unit)
        settings = config.of_unit(index)
        units.append(UnitSetup.of(settings, _beams(unit, source), _hardware(unit, settings), lanes))
    return units


def recorded_engine(fields: dict[str, Any], source: str) -> Engine:
    config = recorded_config(fields, source)
    try:
        return Engine(config, units=_recorded_units(fields, config, source))
    except (LookupError, ArithmeticError, TypeError, ValueError, zlib.error) as error:
        raise InputError(
            f"{source}: its beams, calibration or map are damaged ({error}). Copy the file again."
        ) from None
