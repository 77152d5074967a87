"""SigMF's captures: where each run of samples lies in the dataset, and in time."""

import logging
import re
from datetime import UTC, datetime
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

from v2ihil.core.errors import InputError
from v2ihil.traces.containers import Member
from v2ihil.traces.metadata import Layout, shown, whole

_log = logging.getLogger(__name__)
_DATETIME = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d):([0-6]\d)(?:\.(\d{1,30}))?(Z|[+-][\d:]+)?")


class Segment(NamedTuple):
    offset_bytes: int
    soundings: int
    position: float
    """Of its first sample, in sample periods since the recording's first."""
    capture: dict[str, Any]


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
            counter = whole(capture, "core:global_index", 0, place)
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
            counted = whole(capture, "core:sample_start", 0, place), position
        if stamp:
            dated = stamp, position
        positions.append(position)
    return positions


def check_common_start(firsts: dict[str, dict[str, Any]], rate_hz: float) -> None:
    """`firsts` holds the first capture of each recording, by name. Counters are exact, but dates
    may only say when each file was opened."""
    counters = {
        name: whole(capture, "core:global_index", 0, name)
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
    starts = [whole(capture, "core:sample_start", 0, place) for capture, place in pairs]
    headers = [whole(capture, "core:header_bytes", 0, place) for capture, place in pairs]
    for place, (before, start) in zip(places[1:], pairwise(starts), strict=True):
        if start < before:
            raise InputError(f"{place}: core:sample_start runs backwards. Sort the captures.")
    first = whole(document["global"], "core:offset", 0, name)
    if starts[0] >= first:  # writers differ on whether the indices include the offset
        starts = [start - first for start in starts]

    width = 2 * layout.component.itemsize * layout.channels
    size = data.size - sum(headers) - whole(document["global"], "core:trailing_bytes", 0, name)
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
    segments = [Segment(0, starts[0], 0.0, captures[0])]
    skipped = 0
    positions = _positions(captures, starts, rate_hz, places)
    for (start, end), header, position, capture in zip(
        pairwise([*starts, count]), headers, positions, captures, strict=True
    ):
        skipped += header
        segments.append(Segment(skipped + start * width, end - start, position, capture))
    return [segment for segment in segments if segment.soundings]
