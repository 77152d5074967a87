"""All that an engine was made from, as JSON, so that a recording needs no other file."""

import base64
import zlib
from typing import Any

import numpy as np

from v2ihil.beams import Codebook
from v2ihil.beams.patterns import Patterns
from v2ihil.config import Config
from v2ihil.core.errors import InputError
from v2ihil.engine import Engine
from v2ihil.geometry.hardware import Hardware
from v2ihil.geometry.lanes import Lanes

MAX_ARRAY_BYTES = 1 << 28

_SECTIONS = {"array", "road", "sounding", "pilot", "tracker", "beams", "units"}
PATHS = {"array": {"calibration", "responses"}, "road": {"map"}, "beams": {"table", "patterns"}}


def _packed(values: np.ndarray[Any, Any], dtype: str) -> str:
    return base64.b64encode(zlib.compress(values.astype(dtype).tobytes(), 1)).decode()


def _unpacked(text: str, dtype: str) -> np.ndarray[Any, Any]:
    stream = zlib.decompressobj()
    data = stream.decompress(base64.b64decode(text), MAX_ARRAY_BYTES)
    if not stream.eof:
        raise ValueError("an array is cut short or too large")
    return np.frombuffer(data, dtype)


def describe(engine: Engine) -> dict[str, Any]:
    """SigMF global fields. They hold what files said, and no paths."""
    fields = {
        "v2ihil:config": engine.config.model_dump(mode="json", include=_SECTIONS, exclude=PATHS),
        "v2ihil:kernel": engine.kernel,
        "v2ihil:element_gains": engine.hardware.gains.view(np.float32).reshape(-1, 2).tolist(),
    }
    if (responses := engine.hardware.responses) is not None:
        fields["v2ihil:responses"] = {"rows": len(responses), "values": _packed(responses, "<c8")}
    if lanes := engine.lanes:
        fields["v2ihil:lanes"] = {
            "names": list(lanes.names),
            "lengths": [len(line) for line in lanes.lines],
            "points": _packed(np.concatenate(lanes.lines), "<f8"),
        }
    if engine.codebook and not engine.config.beams.patterns:
        return fields | {"v2ihil:codebook": base64.b64encode(engine.codebook.to_bytes()).decode()}
    patterns = {
        "labels": engine.patterns.labels.tolist(),
        "rows": engine.patterns.rows,
        "gains": _packed(engine.patterns.gains, "<f4"),
    }
    return fields | {"v2ihil:patterns": patterns}


def recorded_config(fields: dict[str, Any], source: str) -> Config:
    sections = fields.get("v2ihil:config")
    if not isinstance(sections, dict) or not all(
        name in _SECTIONS
        and isinstance(keys, list if name == "units" else dict)
        and not any(path in keys for path in PATHS.get(name, ()))
        for name, keys in sections.items()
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
    pairs = np.array(fields["v2ihil:element_gains"], np.float32).reshape(antennas, 2)
    responses = None
    if stored := fields.get("v2ihil:responses"):
        responses = _unpacked(stored["values"], "<c8").reshape(stored["rows"], -1, antennas)
    return Hardware.from_settings(config.array, pairs.view(np.complex64)[:, 0], responses)


def _beams(fields: dict[str, Any], source: str) -> Codebook | Patterns:
    if "v2ihil:codebook" in fields:
        return Codebook.from_bytes(base64.b64decode(fields["v2ihil:codebook"]), source)
    stored = dict(fields["v2ihil:patterns"])
    labels = np.array(stored["labels"], np.uint16)
    gains = _unpacked(stored["gains"], "<f4").reshape(-1, len(labels))
    return Patterns(gains, labels, stored.get("rows", 1))


def _lanes(fields: dict[str, Any]) -> Lanes | None:
    if not (stored := fields.get("v2ihil:lanes")):
        return None
    points, ends = _unpacked(stored["points"], "<f8").reshape(-1, 2), np.cumsum(stored["lengths"])
    if len(ends) != len(stored["names"]) or ends[-1] != len(points):
        raise ValueError("the lanes' names, lengths and points disagree")
    return Lanes(tuple(map(str, stored["names"])), tuple(np.split(points, ends[:-1])))


def recorded_engine(fields: dict[str, Any], source: str) -> Engine:
    config = recorded_config(fields, source)
    try:
        hardware = _hardware(fields, config)
        return Engine(config, _beams(fields, source), hardware, lanes=_lanes(fields))
    except (LookupError, ArithmeticError, TypeError, ValueError, zlib.error) as error:
        raise InputError(
            f"{source}: its beams, calibration or map are damaged ({error}). Copy the file again."
        ) from None
