"""SigMF metadata, checked for all that reading the samples relies on."""

import json
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from v2ihil.core.errors import InputError
from v2ihil.files.unpacking import reading
from v2ihil.traces.containers import Member, read_exactly

MAX_METADATA_BYTES = 1 << 26
MAX_CHANNELS = 1024

_EXTENSIONS = ("spatial", "v2ihil")
_DATATYPE = re.compile(r"([cr])(?:(f32|f64|i32|i16|u32|u16)_(le|be)|(i8|u8)(?:_[lb]e)?)")


def shown(value: object) -> str:
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "an object"
    text = json.dumps(value)
    return text if len(text) <= 60 else text[:60] + "..."


def read_object(member: Member, section: str) -> dict[str, Any]:
    """A JSON document that holds the object `section`."""
    name = member.name
    if member.size > MAX_METADATA_BYTES:
        raise InputError(
            f"{name}: is over the limit of {MAX_METADATA_BYTES >> 20} MiB. Remove its annotations."
        )
    with reading(name), member.open() as file:
        data = read_exactly(file, 0, member.size, name)
    try:
        document = json.loads(data.decode(json.detect_encoding(data), "replace"))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name}: line {error.lineno}, column {error.colno}: is not JSON ({error.msg}). "
            "Correct it, or copy the file again."
        ) from None
    except (RecursionError, ValueError):
        raise InputError(f"{name}: nests too deep or has too long a number. Correct it.") from None
    if not isinstance(document, dict) or not isinstance(document.get(section), dict):
        raise InputError(f'{name}: has no "{section}" object. Check that it is a SigMF file.')
    return document


def read_document(member: Member) -> dict[str, Any]:
    """A .sigmf-meta file, with "global" an object, "captures" and "annotations" lists of them."""
    document = read_object(member, "global")
    for key in ("captures", "annotations"):
        items = document.setdefault(key, [])
        if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
            raise InputError(f'{member.name}: "{key}" must be a list of objects. Correct it.')
    return document


@dataclass(frozen=True)
class Layout:
    component: np.dtype[Any]
    """Of I or Q."""
    channels: int
    rate_hz: float | None


def whole(fields: dict[str, Any], key: str, default: int, place: str) -> int:
    value = fields.get(key, default)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if type(value) is not int or not 0 <= value < 1 << 64:
        raise InputError(f"{place}: {key} is {shown(value)}. Make it a whole number from 0 up.")
    return value


def component_of(datatype: object, place: str) -> np.dtype[Any]:
    """The type of I or Q."""
    match = _DATATYPE.fullmatch(datatype) if isinstance(datatype, str) else None
    if not match:
        raise InputError(
            f"{place} is {'missing' if datatype is None else shown(datatype)}. "
            "Set it to a SigMF datatype with its byte order, such as cf32_le, ci16_be or cu8."
        )
    if match[1] == "r":
        raise InputError(
            f"{place} {datatype} is real-valued, so it holds no phase to find an angle from. "
            "Give a complex recording, such as cf32_le."
        )
    kind = match[2] or match[4]
    return np.dtype(f"{'>' if match[3] == 'be' else '<'}{kind[0]}{int(kind[1:]) // 8}")


def check_extensions(fields: dict[str, Any], name: str) -> None:
    """A required extension may change what the samples mean."""
    stated = fields.get("core:extensions") or []
    if isinstance(stated, dict):  # before SigMF 1.0
        stated = [{"name": key, "optional": each == "optional"} for key, each in stated.items()]
    if not isinstance(stated, list) or not all(isinstance(each, dict) for each in stated):
        raise InputError(f"{name}: core:extensions must be a list of objects. Correct it.")
    for extension in stated:
        if extension.get("optional") is False and extension.get("name") not in _EXTENSIONS:
            raise InputError(
                f"{name}: requires the extension {shown(extension.get('name'))}, which v2ihil does "
                'not know. If the samples can be read without it, set its "optional" to true.'
            )


def read_layout(fields: dict[str, Any], name: str) -> Layout:
    """`fields` is the global object."""
    check_extensions(fields, name)
    component = component_of(fields.get("core:datatype"), f"{name}: core:datatype")
    channels = whole(fields, "core:num_channels", 1, name)
    if not 1 <= channels <= MAX_CHANNELS:
        raise InputError(
            f"{name}: core:num_channels is {channels}. Set it to the number of elements, "
            f"from 1 to the limit of {MAX_CHANNELS}."
        )
    rate = fields.get("core:sample_rate")
    if rate is not None and (type(rate) not in (int, float) or not 1e-6 <= rate <= 1e12):
        raise InputError(
            f"{name}: core:sample_rate is {shown(rate)}. Make it a number of soundings a second, "
            "from 1e-6 to 1e12."
        )
    return Layout(component, channels, None if rate is None else float(rate))
