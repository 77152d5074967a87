"""SigMF metadata, checked for all that reading the samples relies on."""

import json
import logging
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from v2ihil.core.errors import InputError
from v2ihil.files.unpacking import reading
from v2ihil.traces.containers import Member, read_exactly

MAX_METADATA_BYTES = 1 << 26
MAX_CHANNELS = 1024

_log = logging.getLogger(__name__)
_DATATYPE = re.compile(r"([cr])(?:(f32|f64|i32|i16|u32|u16)_(le|be)|(i8|u8)(?:_[lb]e)?)")
_DATETIME = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d):([0-6]\d)(?:\.(\d{1,30}))?(Z|[+-][\d:]+)?")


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


class Segment(NamedTuple):
    offset_bytes: int
    soundings: int
    position: float
    """Of its first sample, in sample periods since the recording's first."""


@dataclass(frozen=True)
class Layout:
    component: np.dtype[Any]
    """Of I or Q."""
    channels: int
    rate_hz: float | None


def _whole(fields: dict[str, Any], key: str, default: int, place: str) -> int:
    value = fields.get(key, default)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if type(value) is not int or not 0 <= value < 1 << 64:
        raise InputError(f"{place}: {key} is {shown(value)}. Make it a whole number from 0 up.")
    return value


def read_layout(fields: dict[str, Any], name: str) -> Layout:
    """`fields` is the global object."""
    datatype = fields.get("core:datatype")
    match = _DATATYPE.fullmatch(datatype) if isinstance(datatype, str) else None
    if not match:
        raise InputError(
            f"{name}: core:datatype is {'missing' if datatype is None else shown(datatype)}. "
            "Set it to a SigMF datatype with its byte order, such as cf32_le, ci16_be or cu8."
        )
    if match[1] == "r":
        raise InputError(
            f"{name}: core:datatype {datatype} is real-valued, so it holds no phase to find an "
            "angle from. Give a complex recording, such as cf32_le."
        )
    kind = match[2] or match[4]
    component = np.dtype(f"{'>' if match[3] == 'be' else '<'}{kind[0]}{int(kind[1:]) // 8}")
    channels = _whole(fields, "core:num_channels", 1, name)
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


class _Stamp(NamedTuple):
    seconds: Fraction
    resolution_s: float


def _stamp(capture: dict[str, Any], place: str) -> _Stamp | None:
    text = capture.get("core:datetime")
    if text is None:
        return None
    problem = f"{place}: core:datetime is {shown(text)}. Write it as 2024-05-31T12:00:00.25Z."
    match = _DATETIME.fullmatch(text.upper()) if isinstance(text, str) else None
    if not match:
        raise InputError(problem)
    try:
        minute = datetime.fromisoformat(match[1] + (match[4] or "Z"))
    except ValueError:
        raise InputError(problem) from None
    digits = match[3] or ""
    seconds = round((minute - datetime(1970, 1, 1, tzinfo=UTC)).total_seconds())
    fraction = Fraction(int(match[2] + digits), 10 ** len(digits))
    return _Stamp(seconds + fraction, 10.0 ** -len(digits))


def _positions(
    captures: list[dict[str, Any]], starts: list[int], rate_hz: float, places: list[str]
) -> list[float]:
    """Where each capture lies in time: by its sample counter, else by its date, else gapless."""
    positions: list[float] = []
    counted: tuple[int, float] | None = None  # the latest counter, and its position
    dated: tuple[_Stamp, float] | None = None
    for index, (capture, place) in enumerate(zip(captures, places, strict=True)):
        gapless = positions[-1] + starts[index] - starts[index - 1] if index else starts[0]
        counter = None
        if "core:global_index" in capture:
            counter = _whole(capture, "core:global_index", 0, place)
        stamp = _stamp(capture, place) if len(captures) > 1 else None
        position = float(gapless)
        by_counter = None
        if counter is not None and counted:
            by_counter = counted[1] + (counter - counted[0])
        if by_counter is not None and by_counter >= gapless:
            position = by_counter
        elif stamp and dated:
            by_date = dated[1] + float(stamp.seconds - dated[0].seconds) * rate_hz
            rounding = max(stamp.resolution_s, dated[0].resolution_s) * rate_hz
            if by_date < gapless - max(rounding, 1):
                raise InputError(
                    f"{place}: core:datetime lies {(gapless - by_date) / rate_hz:.6g} s before the "
                    "previous capture ends. Correct it or core:sample_rate."
                )
            if 1 < by_date - gapless < rounding:
                _log.warning(
                    "%s: core:datetime shows a gap of %.3g s, which may be only its rounding. "
                    "Give it more digits, or give core:global_index.",
                    place,
                    (by_date - gapless) / rate_hz,
                )
            position = max(round(by_date, 6), position)
        elif by_counter is not None:
            raise InputError(
                f"{place}: core:global_index lies before the previous capture ends. "
                "Correct it, or give both captures a core:datetime."
            )
        if counter is not None:
            counted = counter, position
        elif not index:  # an absent counter equals the sample index
            counted = _whole(capture, "core:sample_start", 0, place), position
        if stamp:
            dated = stamp, position
        positions.append(position)
    return positions


def check_common_start(firsts: dict[str, dict[str, Any]], rate_hz: float) -> None:
    """`firsts` holds the first capture of each recording, by name. Counters are exact, but dates
    may only say when each file was opened."""
    counters = {
        name: _whole(capture, "core:global_index", 0, name)
        for name, capture in firsts.items()
        if "core:global_index" in capture
    }
    if len(set(counters.values())) > 1:
        early, late = (pick(counters, key=counters.__getitem__) for pick in (min, max))
        raise InputError(
            f"{late}: by core:global_index it starts {counters[late] - counters[early]} samples "
            f"after {early}. Cut all channels to the same instants."
        )
    dates = [] if counters else [_stamp(capture, name) for name, capture in firsts.items()]
    seconds = [stamp.seconds for stamp in dates if stamp]
    if seconds and (apart_s := float(max(seconds) - min(seconds))) > 0.5 / rate_hz:
        _log.warning(
            "By core:datetime the channels start up to %.3g s apart. Taking them to be "
            "simultaneous; if they are not, the angles mean nothing.",
            apart_s,
        )


def read_segments(
    document: dict[str, Any], layout: Layout, rate_hz: float, name: str, data: Member
) -> list[Segment]:
    """The runs of samples in the data file, none of them empty."""
    captures = document["captures"] or [{}]
    places = [f"{name}: capture {index}" for index in range(len(captures))]
    pairs = list(zip(captures, places, strict=True))
    starts = [_whole(capture, "core:sample_start", 0, place) for capture, place in pairs]
    headers = [_whole(capture, "core:header_bytes", 0, place) for capture, place in pairs]
    for place, (before, start) in zip(places[1:], pairwise(starts), strict=True):
        if start < before:
            raise InputError(f"{place}: core:sample_start runs backwards. Sort the captures.")
    first = _whole(document["global"], "core:offset", 0, name)
    if starts[0] >= first:  # writers differ on whether the indices include the offset
        starts = [start - first for start in starts]

    width = 2 * layout.component.itemsize * layout.channels
    size = data.size - sum(headers) - _whole(document["global"], "core:trailing_bytes", 0, name)
    count, rest = divmod(size, width)
    if size <= 0:
        raise InputError(f"{data.name}: holds no samples. Copy or record it again.")
    if rest:
        raise InputError(
            f"{data.name}: ends {rest} bytes into sample {count:,}, of {width} bytes. It is cut "
            "short, so copy it again; or correct core:datatype, core:num_channels, "
            "core:header_bytes or core:trailing_bytes."
        )
    if starts[-1] > count:
        raise InputError(
            f"{data.name}: has {count:,} samples, but the last capture starts at {starts[-1]:,}. "
            "It is cut short: copy it again."
        )
    segments = [Segment(0, starts[0], 0.0)]
    skipped = 0
    positions = _positions(captures, starts, rate_hz, places)
    for (start, end), header, position in zip(
        pairwise([*starts, count]), headers, positions, strict=True
    ):
        skipped += header
        segments.append(Segment(skipped + start * width, end - start, position))
    return [segment for segment in segments if segment.soundings]
