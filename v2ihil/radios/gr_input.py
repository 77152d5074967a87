"""Cuts what GNU Radio's ZeroMQ sinks send into soundings. No sockets."""

import math
import struct
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from v2ihil.config import Config
from v2ihil.core.arrays import ComplexArray, IntArray
from v2ihil.core.errors import InputError
from v2ihil.radios import pmt

TAG_MAGIC = struct.pack("=HB", 0x5FF0, 1)
LABELS = {"vehicle": 1 << 32, "plan": 1 << 32, "cyclic_shift": 12}
"""The tags and PDU keys that describe a sounding, and the bound on each."""


class Tag(NamedTuple):
    offset: int
    key: Any
    value: Any


class Capture(NamedTuple):
    """One sounding as the flowgraph sent it."""

    time_s: float
    labels: dict[str, int]
    samples: ComplexArray | IntArray
    """Samples x channels, with a last axis of I and Q if they are int16."""


def split_tagged(frame: bytes) -> tuple[int, list[Tag], bytes]:
    """The first item's offset, the tags and the items of a frame sent with `pass_tags`."""
    reader = pmt.Reader(frame, len(TAG_MAGIC))
    offset, count = reader.fields("=QQ")
    tags = []
    for _ in range(count):
        tags.append(Tag(reader.fields("=Q")[0], reader.value(), reader.value()))
        reader.value()  # the block that set the tag
    return offset, tags, frame[reader.position :]


def split_pdu(frame: bytes) -> tuple[dict[Any, Any], ComplexArray | IntArray]:
    pdu = pmt.decode(frame)
    if not (isinstance(pdu, pmt.Pair) and isinstance(pdu.rest, np.ndarray)):
        raise pmt.PmtError("it is no pair of metadata and a uniform vector")
    entries, link = pdu.first if isinstance(pdu.first, dict) else {}, pdu.first
    while isinstance(link, pmt.Pair) and isinstance(link.first, pmt.Pair):  # a dict before 3.9
        if isinstance(link.first.first, str):
            entries.setdefault(link.first.first, link.first.rest)
        link = link.rest
    return entries, pdu.rest


def _is_tagged(frame: bytes) -> bool:
    """Samples begin with the three magic bytes now and then, but never with a whole header."""
    try:
        return frame.startswith(TAG_MAGIC) and bool(split_tagged(frame))
    except pmt.PmtError:
        return False


def _is_pdu(frame: bytes) -> bool:
    try:
        return frame.startswith((b"\x07\x06", b"\x07\x07", b"\x07\x09")) and bool(split_pdu(frame))
    except pmt.PmtError as error:
        return isinstance(error, pmt.OldPduError)


def _checked(key: str, value: Any) -> Any:
    """The value of a label, or `rx_time` as whole seconds and a fraction."""
    if key in LABELS:
        if isinstance(value, int) and not isinstance(value, bool) and 0 <= value < LABELS[key]:
            return int(value)
        raise InputError(f"{key} must be a PMT integer from 0 to {LABELS[key] - 1}. Send one.")
    if isinstance(value, pmt.Pair):
        value = (value.first, value.rest)
    parts = value if isinstance(value, tuple) else (0, value)
    if len(parts) == 2 and all(isinstance(x, int | float) and abs(x) < 1e12 for x in parts):
        return parts
    raise InputError("rx_time must be seconds, or a tuple of seconds and a fraction. Send one.")


def _known(entries: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    return {
        key: _checked(key, value)
        for key, value in entries
        if isinstance(key, str) and (key in LABELS or key == "rx_time")
    }


def sounding_shape(config: Config) -> tuple[int, int]:
    """Samples x channels of one sounding."""
    array, sounding = config.array, config.sounding
    widths = {"snapshot": array.antennas, "powers": sounding.probes, "combined": 1}
    return config.pilot.block_samples or 1, widths.get(sounding.kind, array.rf_chains)


def is_timed(config: Config) -> bool:
    """Whether blocks are cut a fixed count of samples apart, from a stream that shows losses."""
    settings = config.gnuradio
    is_unbroken = settings.input == "stream" and settings.pass_tags
    period = settings.period_samples
    return bool(is_unbroken and period and config.pilot.keeps_its_delay(period))


class PduInput:
    """One PDU is one sounding. One with no `rx_time` comes a period after the last."""

    def __init__(self, config: Config) -> None:
        self.counts: Counter[str] = Counter()
        self._shape, self._period_s = sounding_shape(config), config.sounding.period_s
        self._latest_s: dict[int | None, float] = {}
        self._max_vehicles = config.tracker.max_vehicles

    def restart(self) -> None:
        self._latest_s.clear()

    def feed(self, frames: Sequence[bytes]) -> list[Capture]:
        try:
            entries, values = split_pdu(frames[-1])
        except pmt.OldPduError as error:
            raise InputError(
                f"a PDU comes from GNU Radio 3.8 or older: {error}. Use 3.9 or later, or send a "
                'stream with [gnuradio] input = "stream".'
            ) from None
        except pmt.PmtError as error:
            tags = " and pass_tags = true" if _is_tagged(frames[-1]) else ""
            raise InputError(
                f"a message is no PDU: {error}. For a stream sink, set [gnuradio] "
                f'input = "stream"{tags}.'
            ) from None
        shape = (*self._shape, 2) if values.dtype == np.int16 else self._shape
        if not (values.dtype.kind == "c" or len(shape) == 3) or values.size != math.prod(shape):
            raise InputError(
                f"a PDU holds {values.size} values of type {values.dtype}, but a sounding is "
                f"{shape[0]} x {shape[1]} complex samples, or as many pairs of shorts. "
                "Check the packet length, [array] rf_chains and [pilot]."
            )
        labels = _known(entries.items())
        vehicle = labels.get("vehicle")
        time_s = self._latest_s.pop(vehicle, -self._period_s) + self._period_s
        self._latest_s[vehicle] = time_s = sum(labels.pop("rx_time", (time_s,)))
        if len(self._latest_s) > self._max_vehicles:
            del self._latest_s[next(iter(self._latest_s))]
        return [Capture(time_s, labels, values.reshape(shape))]


class StreamInput:
    """Keeps the start of each period of a stream whose channels are interleaved.

    Positions count values (one channel's complex sample) along a grid on which a sounding starts
    at every multiple of `_period`. Item 0 is at 0, but for `first_sample` and lost samples.
    """

    def __init__(self, config: Config) -> None:
        self.counts: Counter[str] = Counter()
        self._settings = settings = config.gnuradio
        self._shape = samples, channels = sounding_shape(config)
        if (settings.period_samples or samples) < samples:
            raise InputError(
                f"[gnuradio] period_samples = {settings.period_samples} is less than a block of "
                f"{samples} samples. Raise it, or remove it."
            )
        int16 = settings.sample_format == "int16"
        self._dtype = np.dtype((np.int16, 2) if int16 else np.complex64)
        self._item = settings.vlen // (1 + int16) if settings.vlen else channels
        self._length, self._period = (
            samples * channels,
            (settings.period_samples or samples) * channels,
        )
        self._period_s = config.sounding.period_s
        self._sample_s = self._period_s * channels / self._period
        if samples > 1 and not settings.period_samples:  # blocks cut out of a faster stream
            self._sample_s = 1 / config.pilot.sample_rate_hz
        self._buffer: Any = np.zeros(self._length, self._dtype)
        self.restart()

    def restart(self) -> None:
        self._next_item: int | None = None
        self._position = -self._settings.first_sample * self._shape[1]
        self._filled = 0
        self._labels: dict[str, int] = {}
        self._anchor: tuple[int, float, float] | None = None
        """A position, and its time as whole seconds and a fraction."""

    def feed(self, frames: Sequence[bytes]) -> list[Capture]:
        """The soundings that a message completes. One that is refused changes nothing."""
        if not self._has_our_key(frames):
            return []
        offset, tags, values = self._unpack(frames[-1])
        items = len(values) // self._item
        if any(not offset <= tag.offset < offset + items for tag in tags):
            raise InputError(
                f"a tag lies outside the {items} items of its message. "
                "Set [gnuradio] vlen to the sink's vector length."
            )
        marks = [((tag.offset - offset) * self._item, _known([tag[1:]])) for tag in tags]
        self._follow(offset, items)
        captures: list[Capture] = []
        done = 0
        for place, mark in sorted(marks, key=lambda pair: pair[0]):
            captures += self._consume(values[done:place])
            done = place
            if "rx_time" in mark:
                self._set_time(*mark.pop("rx_time"))
            self._labels |= mark
        return [*captures, *self._consume(values[done:])]

    def _has_our_key(self, frames: Sequence[bytes]) -> bool:
        wanted = self._settings.key.encode()
        if len(frames) > 2:
            raise InputError(
                f"a message has {len(frames)} frames. Connect a stock ZMQ stream sink."
            )
        if not wanted or (len(frames) == 2 and frames[0] == wanted):
            return True
        if self._next_item is None and len(frames) == 1:
            raise InputError("the stream has no key. Remove [gnuradio] key, or set it in the sink.")
        self.counts["other_keys"] += 1
        return False

    def _unpack(self, frame: bytes) -> tuple[int, list[Tag], Any]:
        offset, tags = self._next_item or 0, list[Tag]()
        if _is_pdu(frame):
            raise InputError('a message is a PDU, not a stream. Set [gnuradio] input = "pdu".')
        if not self._settings.pass_tags:
            if _is_tagged(frame):
                raise InputError(
                    "the stream carries tag headers. Set [gnuradio] pass_tags = true, or turn "
                    "pass_tags off in the sink."
                )
        elif not frame.startswith(TAG_MAGIC):
            raise InputError(
                "the stream has no tag headers. Turn pass_tags on in the sink, or set "
                "[gnuradio] pass_tags = false."
            )
        else:
            try:
                offset, tags, frame = split_tagged(frame)
            except pmt.PmtError as error:
                raise InputError(
                    f"a tag header is broken: {error}. Check pass_tags in the sink."
                ) from None
        if len(frame) % (self._item * self._dtype.itemsize):
            raise InputError(
                f"{len(frame)} bytes are no whole number of items of {self._item} "
                f"{self._settings.sample_format} samples. Make [gnuradio] vlen, sample_format and "
                "pass_tags agree with the sink."
            )
        return offset, tags, np.frombuffer(frame, self._dtype)

    def _follow(self, offset: int, items: int) -> None:
        """The offset is the only sign of a lost message or a restarted flowgraph."""
        if offset < (self._next_item or 0):
            self.counts["restarts"] += 1
            self.restart()
        missed = offset - (self._next_item or 0)
        if missed:
            self._skip(missed * self._item, counted=self._next_item is not None)
            if "plan" in self._labels:  # a newer tag may have been lost too
                self._labels["plan"] = 0
        self._next_item = offset + items

    def _skip(self, values: int, counted: bool = True) -> None:
        self._position += values
        self._filled = 0
        self.counts["gaps"] += counted

    def _time_at(self, position: int, since_s: float = 0) -> float:
        anchor, whole_s, fraction_s = self._anchor or (0, 0, 0)
        periods = position // self._period - anchor // self._period
        channels = self._shape[1]  # a tag on any channel of a sample gives that sample's time
        samples = position % self._period // channels - anchor % self._period // channels
        return (
            whole_s - since_s + (fraction_s + periods * self._period_s + samples * self._sample_s)
        )

    def _set_time(self, whole_s: float, fraction_s: float) -> None:
        """In an unbroken stream, a time that jumps ahead tells how many samples the radio lost."""
        if self._anchor and self._settings.period_samples:
            lost = round((fraction_s - self._time_at(self._position, whole_s)) / self._sample_s)
            if lost > 0:
                self._skip(lost * self._shape[1])
        self._anchor = (self._position, whole_s, fraction_s)

    def _consume(self, values: Any) -> Iterator[Capture]:
        while len(values):
            phase = self._position % self._period
            if self._position >= 0 and phase == self._filled:
                count = min(len(values), self._length - phase)
                self._buffer[phase : phase + count] = values[:count]
                self._filled += count
            else:
                count = min(len(values), self._period - phase)
            if self._filled == self._length:
                self._filled = 0
                samples = self._buffer.reshape(self._shape + self._dtype.shape).copy()
                yield Capture(self._time_at(self._position - phase), dict(self._labels), samples)
            self._position += count
            values = values[count:]
