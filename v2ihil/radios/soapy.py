"""Blocks from a SoapySDR device, such as a USRP, bladeRF or LimeSDR. It has not run on hardware.

A device with a clock is read at multiples of the period on that clock: in timed bursts, or else out
of a running stream. The stream of a device with no clock is started for each block.
"""

import time
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from v2ihil.config import Config
from v2ihil.core.errors import InputError, RunError
from v2ihil.radios import soapy_device as soapy
from v2ihil.radios.receiver import Block, HostClock, LostBlockError, intermediate_hz
from v2ihil.radios.soapy_device import RX, SoapyDevice

_MIN_LEAD_S, _MAX_LEAD_S, _LEAD_DECAY = 1e-3, 0.1, 0.999
"""A timed read is asked for this far ahead. The lead doubles when it was late, and then decays."""
_RATE_TOLERANCE = 1e-4
"""It slips a pilot of 1,000 samples by a tenth of a sample."""
_TUNING_TOLERANCE = 1e-4
_LOSSES = {
    soapy.TIMEOUT: ("timeouts", "no samples came. Check its cable, and [radio] timed_reads."),
    soapy.OVERFLOW: ("overflows", "samples were lost. Lower [pilot] sample_rate_hz."),
    soapy.CORRUPTION: ("overflows", "samples were damaged. Check its cable."),
    soapy.TIME_ERROR: ("late_reads", "a timed read was late. The next is asked for earlier."),
}


def _tune(device: SoapyDevice, config: Config, channels: Sequence[int]) -> None:
    radio, rate_hz = config.radio, config.pilot.sample_rate_hz
    if max(channels) >= (count := device.call("getNumChannels", RX)):
        raise InputError(
            f"{device.name}: has {count} channels, so no channel {max(channels)}. Each chain needs "
            "one, or each element if [driver] names no array. Check [radio] channels and [array]."
        )
    if radio.clock_source:
        device.call("setClockSource", radio.clock_source.encode())
    if radio.time_source:
        device.call("setTimeSource", radio.time_source.encode())
    tuned_hz = abs(intermediate_hz(config))
    for channel in channels:
        if radio.antenna:
            device.call("setAntenna", RX, channel, radio.antenna.encode())
        device.call("setSampleRate", RX, channel, rate_hz)
        device.call("setBandwidth", RX, channel, rate_hz)
        device.call("setFrequency", RX, channel, tuned_hz, device.ffi.NULL)
        if device.call("hasGainMode", RX, channel):
            device.call("setGainMode", RX, channel, False)
        device.call("setGain", RX, channel, radio.gain_db)
    # Devices take the nearest value that they can, in silence. One that cannot tell gives 0.
    for getter, wanted, tolerance, cure in (
        ("getSampleRate", rate_hz, _RATE_TOLERANCE, "[pilot] sample_rate_hz"),
        (
            "getFrequency",
            tuned_hz,
            _TUNING_TOLERANCE,
            "[radio] frequency_hz, and lo_hz for a mixer",
        ),
    ):
        actual = device.call(getter, RX, channels[0])
        if actual and abs(actual - wanted) > tolerance * wanted:
            raise InputError(f"{device.name}: took {actual:g} Hz for {wanted:g}. Check {cure}.")


class SoapyReceiver:
    def __init__(self, config: Config, channels: Sequence[int], samples: int) -> None:
        self._settings, self._sample_ns = config.radio, 1e9 / config.pilot.sample_rate_hz
        streamed = sorted(channels)  # a bladeRF takes no other order
        self._rows = [streamed.index(channel) for channel in channels]
        self._buffer = np.zeros((len(channels), samples), np.complex64)
        self._clock, self._lead_s, self._is_running = HostClock(), _MIN_LEAD_S, False
        self._stream = None
        self._device = device = SoapyDevice(config.radio.uri)
        try:
            _tune(device, config, streamed)
            self._has_clock = bool(device.call("hasHardwareTime", b""))
            self._stream = device.call(
                "setupStream", RX, b"CF32", streamed, len(streamed), device.ffi.NULL
            )
        except BaseException:
            self.close()
            raise
        self._takes_bursts = self._has_clock and config.radio.timed_reads
        self._flags, self._stamp = device.ffi.new("int *"), device.ffi.new("long long *")

    def read(self, period_s: float) -> Block:
        if self._has_clock:
            return self._read_on_time(period_s)
        return Block(self._read_now(period_s), self._buffer[self._rows].T)

    def _read_on_time(self, period_s: float) -> Block:
        now_ns = self._device.call("getHardwareTime", b"")
        period_ns, phase_ns = max(round(1e9 * period_s), 1), round(1e9 * self._settings.start_s)
        start_ns = now_ns + round(1e9 * (self._settings.settle_s + self._lead_s))
        start_ns += (phase_ns - start_ns) % period_ns
        if self._takes_bursts:
            flags = soapy.HAS_TIME | soapy.END_BURST
            self._takes_bursts = self._activate(flags, start_ns, self._buffer.shape[1])
        if not (self._takes_bursts or self._is_running):
            self._is_running = self._activate()
        try:
            first_ns = self._fill(start_ns, 1e-9 * (start_ns - now_ns))
        except LostBlockError as loss:
            if loss.cause == "late_reads":
                self._lead_s = min(2 * self._lead_s, _MAX_LEAD_S)
            raise
        self._lead_s = max(_LEAD_DECAY * self._lead_s, _MIN_LEAD_S)
        # A device may round the start, but a whole sample would pass for a change in the range.
        is_timed = first_ns is not None and abs(first_ns - start_ns) < self._sample_ns - 1
        time_s = 1e-9 * (start_ns if first_ns is None else first_ns)
        return Block(time_s, self._buffer[self._rows].T, is_timed)

    def _read_now(self, period_s: float) -> float:
        self._clock.wait(self._settings.settle_s, period_s)
        deadline_s = time.monotonic() + self._settings.timeout_s
        while self._read_some(0, 0) > 0 and time.monotonic() < deadline_s:
            pass  # over what was left of the last block's stream
        self._activate()
        time_s = self._clock.now_s()
        try:
            self._fill(None, 0)
        finally:
            self._deactivate()
        return time_s

    def _activate(self, flags: int = 0, time_ns: int = 0, samples: int = 0) -> bool:
        """Returns whether the device supports these flags."""
        code = self._device.call("activateStream", self._stream, flags, time_ns, samples)
        if code and not (flags and code == soapy.NOT_SUPPORTED):
            raise self._error("activateStream", code)
        return not code

    def _deactivate(self) -> None:
        self._device.call("deactivateStream", self._stream, 0, 0)

    def _read_some(self, filled: int, timeout_s: float) -> int:
        """Into the buffer from `filled` on. Returns a count, or an error code."""
        free = self._buffer[:, filled:]
        rows = [self._device.ffi.from_buffer(row.data) for row in free]
        self._flags[0] = 0
        outputs = (self._flags, self._stamp, round(1e6 * timeout_s))
        return int(self._device.call("readStream", self._stream, rows, free.shape[1], *outputs))

    def _fill(self, start_ns: int | None, wait_s: float) -> int | None:
        """Takes unbroken samples from `start_ns` on. Returns the first one's stamp, if any."""
        deadline_s = time.monotonic() + wait_s + self._settings.timeout_s
        filled, first_ns = 0, None
        while filled < self._buffer.shape[1]:
            left_s = deadline_s - time.monotonic()
            count = self._read_some(filled, left_s) if left_s > 0 else soapy.TIMEOUT
            if count == soapy.OVERFLOW and self._is_running and not filled:
                continue  # of samples that were not wanted
            if count < 0:
                raise self._error("readStream", count)
            is_stamped = count and self._flags[0] & soapy.HAS_TIME
            if is_stamped and not filled:
                skipped = self._skip_to(start_ns, count)
                count, first_ns = count - skipped, self._stamp[0] + round(skipped * self._sample_ns)
            elif is_stamped and first_ns is not None and self._samples_since(first_ns) != filled:
                raise self._error("readStream", soapy.OVERFLOW)  # a LimeSDR reports none
            filled += count
        return first_ns

    def _samples_since(self, time_ns: int) -> int:
        """Up to the first sample of the last read."""
        return round((int(self._stamp[0]) - time_ns) / self._sample_ns)

    def _skip_to(self, start_ns: int | None, count: int) -> int:
        """Drops those of the buffer's `count` samples that are too early. Returns how many."""
        early = 0 if start_ns is None else -self._samples_since(start_ns)
        skipped = min(early, count) if early > 1 else 0  # devices round the start
        self._buffer[:, : count - skipped] = self._buffer[:, skipped:count]
        return skipped

    def _error(self, action: str, code: int) -> RunError:
        if code not in _LOSSES:
            return self._device.failure(action, code)
        cause, message = _LOSSES[code]
        return LostBlockError(cause, f"{self._device.name}: {message}")

    def close(self) -> None:
        """Goes on past failures, since the library hands out a device again until it is unmade."""
        if self._stream:
            with suppress(RunError):
                self._deactivate()
            with suppress(RunError):
                self._device.call("closeStream", self._stream)
        with suppress(RunError):
            self._device.call("unmake")
