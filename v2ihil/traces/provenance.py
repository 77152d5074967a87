"""All that an engine was made from, as JSON, so that a recording needs no other file."""

import base64
import zlib
from typing import Any

import numpy as np

from v2ihil.beams import Codebook
from v2ihil.beams.patterns import MAX_POINTS, Patterns
from v2ihil.config import Config
from v2ihil.core.errors import InputError
from v2ihil.engine import Engine
from v2ihil.geometry.hardware import Hardware

_SECTIONS = {"array", "road", "sounding", "pilot", "tracker", "beams"}
PATHS = {"array": {"calibration"}, "beams": {"table", "patterns"}}


def describe(engine: Engine) -> dict[str, Any]:
    """SigMF global fields. They hold what files said, and no paths."""
    fields = {
        "v2ihil:config": engine.config.model_dump(mode="json", include=_SECTIONS, exclude=PATHS),
        "v2ihil:kernel": engine.kernel,
        "v2ihil:element_gains": engine.hardware.gains.view(np.float32).reshape(-1, 2).tolist(),
    }
    if engine.codebook and not engine.config.beams.patterns:
        return fields | {"v2ihil:codebook": base64.b64encode(engine.codebook.to_bytes()).decode()}
    gains = zlib.compress(engine.patterns.gains.astype("<f4").tobytes())
    patterns = {
        "labels": engine.patterns.labels.tolist(),
        "gains": base64.b64encode(gains).decode(),
    }
    return fields | {"v2ihil:patterns": patterns}


def recorded_config(fields: dict[str, Any], source: str) -> Config:
    sections = fields.get("v2ihil:config")
    if not isinstance(sections, dict) or not all(
        name in _SECTIONS and isinstance(keys, dict) and not PATHS.get(name, set()) & keys.keys()
        for name, keys in sections.items()
    ):
        raise InputError(f"{source}: v2ihil:config is missing or damaged. Copy the file again.")
    return Config().updated(source, **sections)


def recorded_engine(fields: dict[str, Any], source: str) -> Engine:
    config = recorded_config(fields, source)
    try:
        pairs = np.array(fields["v2ihil:element_gains"], np.float32)
        gains = pairs.reshape(config.array.antennas, 2).view(np.complex64)[:, 0]
        beams: Codebook | Patterns
        if "v2ihil:codebook" in fields:
            beams = Codebook.from_bytes(base64.b64decode(fields["v2ihil:codebook"]), source)
        else:
            labels = np.array(fields["v2ihil:patterns"]["labels"], np.uint16)
            packed = base64.b64decode(fields["v2ihil:patterns"]["gains"])
            data = zlib.decompressobj().decompress(
                packed, 4 * MAX_POINTS * min(len(labels), 4096) + 1
            )
            beams = Patterns(np.frombuffer(data, "<f4").reshape(-1, len(labels)), labels)
        return Engine(config, beams, Hardware.from_settings(config.array, gains))
    except (KeyError, OverflowError, TypeError, ValueError, zlib.error) as error:
        raise InputError(
            f"{source}: its codebook or calibration is damaged ({error}). Copy the file again."
        ) from None
