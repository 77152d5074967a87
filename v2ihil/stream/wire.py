"""The wire format as clients see it. docs/protocol.md gives every byte."""

import struct
import zlib
from dataclasses import dataclass
from enum import IntEnum, IntFlag
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from v2ihil.config.units import UnitSettings
from v2ihil.core.arrays import ComplexArray, IntArray, Records
from v2ihil.core.errors import InputError, RunError
from v2ihil.core.records import DECISION, DELAY, KINDS, MAX_UNITS, SOUNDING
from v2ihil.geometry.hardware import Hardware
from v2ihil.geometry.pose import Pose

if TYPE_CHECKING:
    from v2ihil.engine import Engine

MAGIC = b"V2IH"
VERSION = 2
TOPIC = MAGIC + bytes([VERSION])
"""How every message begins."""
MAX_REPLY_BYTES = 1 << 27

HELLO = struct.Struct("<HHBBBx")
_HEADER = struct.Struct("<4sBBBBIIII")
_WELCOME = struct.Struct("<HHBBBxHH4xIId")
_UNIT = struct.Struct("<BB6x5d")
HEADER_BYTES = _HEADER.size


class Type(IntEnum):
    HELLO = 1
    SOUNDINGS = 2
    REPORTS = 3
    BLOCKS = 4
    RELEASE = 5
    SOUNDINGS_WITH_DELAYS = 6
    WELCOME = 129
    PLANS = 130
    DECISIONS = 131
    ERROR = 255


class Flag(IntFlag):
    LOCKSTEP = 1
    """The sender's timestamps do not keep pace with the wall clock."""
    INT16 = 2
    """The blocks hold 16-bit integers."""
    BACKLOG = 4
    """The sender holds newer soundings that it has not sent yet."""
    OF_REPORTS = 8
    """The published decisions answer reports."""
    OBSERVER = 16
    """This HELLO does not claim its unit."""
    TIMED = 32
    """These blocks start whole periods apart on one unbroken clock."""


class Fault(IntEnum):
    """Why a whole message was refused. Lower numbers are the engine's results."""

    MALFORMED = 32
    VERSION = 33
    MISMATCH = 34
    TOO_LARGE = 35
    TOO_FAST = 36
    STALE = 37
    TAKEN = 38


class RefusedError(InputError):
    """The daemon answered with an error. `code` is a `Result` or a `Fault`."""

    def __init__(self, message: str, code: int = Fault.MALFORMED) -> None:
        super().__init__(message)
        self.code = code


class Header(NamedTuple):
    type: int
    flags: int = 0
    kind: int = 0
    """The sounding kind's number plus 1; 0 leaves it open."""
    sequence: int = 0
    setup: int = 0
    records: int = 0
    detail: int = 0

    def pack(self) -> bytes:
        return _HEADER.pack(MAGIC, VERSION, *self)

    @classmethod
    def of(cls, message: bytes) -> "Header":
        if len(message) < HEADER_BYTES or not message.startswith(TOPIC):
            raise RunError(
                f"The peer does not speak version {VERSION} of v2ihil's protocol. Check the "
                "endpoint, and use the same release of v2ihil on both sides."
            )
        return cls(*_HEADER.unpack_from(message)[2:])


class Plans(NamedTuple):
    """The answers to a batch, row for row."""

    decisions: Records
    codes: IntArray
    """Rows x chains x elements phase codes, or rows x probes beam indices."""
    digital: ComplexArray


@cache
def weights_dtype(
    head: np.dtype[np.void], chains: int, shape: tuple[int, ...]
) -> np.dtype[np.void]:
    """A head, then digital weights and codes, padded to a multiple of 8 bytes."""
    return np.dtype(
        [
            ("head", head),
            ("digital", "<c8", (chains,)),
            ("codes", "<u2", shape),
            ("padding", "<u2", (-int(np.prod(shape)) % 4,)),
        ]
    )


@cache
def sounding_dtype(width: int, has_delay: bool = False) -> np.dtype[np.void]:
    return np.dtype(
        [("head", SOUNDING), *[("delay", DELAY)] * has_delay, ("samples", "<c8", (width,))]
    )


def records_of(message: bytes, dtype: np.dtype[np.void], offset: int = HEADER_BYTES) -> Records:
    count = Header.of(message).records
    if len(message) != offset + count * dtype.itemsize:
        raise RunError("The daemon's message has the wrong length. Repeat the handshake.")
    return np.frombuffer(message, dtype, count, offset)


_BEAM = np.dtype([("label", "<u2"), ("reserved", "<u2", (3,))])


class Unit(NamedTuple):
    """Which of the daemon's units a handshake is about, and where it stands."""

    number: int
    """Its index in [[units]], as decisions give it."""
    of: int
    """How many units the daemon has."""
    x_m: float
    y_m: float
    height_m: float
    mounting_angle_rad: float
    tilt_rad: float
    name: str


@dataclass(frozen=True)
class Site:
    """What the handshake tells a radio."""

    antennas: int
    rf_chains: int
    phase_bits: int
    sub_connected: bool
    kind: str
    """Of sounding: "chains", "combined", "snapshot" or "powers"."""
    needs_gain: bool
    """Whether each sounding must carry the channel gain and the noise power."""
    probes: int
    lead_periods: int
    max_batch: int
    block_samples: int
    """Of each chain in a block of pilot samples; 0 if the daemon takes none."""
    period_s: float
    labels: IntArray
    """The codebook's beam indices. Empty if the daemon has only measured patterns."""
    beam_codes: IntArray
    beam_digital: ComplexArray
    unit: Unit

    @classmethod
    def of(cls, engine: "Engine", block_samples: int = 0, unit: int = 0) -> "Site":
        config, book = engine.units[unit].config, engine.units[unit].codebook
        array, pose = config.array, Pose.of(config)
        code_shape = engine.empty_weights(0, unit)[0].shape[1:]
        plan_bytes = weights_dtype(DECISION, array.rf_chains, code_shape).itemsize
        shape = (0, array.rf_chains, array.antennas)
        return cls(
            array.antennas,
            array.rf_chains,
            array.phase_bits,
            array.connection == "sub",
            config.sounding.kind,
            config.tracker.kind != "robust",
            code_shape[0] if config.sounding.kind == "powers" else 0,
            config.sounding.lead_periods,
            min(config.daemon.max_batch, MAX_REPLY_BYTES // plan_bytes),
            block_samples,
            config.sounding.period_s,
            book.labels if book else np.zeros(0, np.uint16),
            book.codes if book else np.zeros(shape, np.uint16),
            book.digital if book else np.zeros(shape[:2], np.complex64),
            Unit(
                *(unit, len(engine.units), pose.x_m, pose.y_m, pose.height_m),
                *(pose.mounting_angle_rad, pose.tilt_rad, engine.config.unit_names[unit]),
            ),
        )

    @property
    def code_shape(self) -> tuple[int, ...]:
        return (self.probes,) if self.probes else (self.rf_chains, self.antennas)

    def beam_weights(self, hardware: Hardware) -> ComplexArray:
        """Beams x elements, as this hardware realises the codebook."""
        if not len(self.labels):
            raise InputError(
                "The daemon has measured patterns and no weights for its beams. "
                "Give it [beams] table, or unset [beams] patterns."
            )
        digital = self.beam_digital * hardware.chain_gains.conj()
        return np.asarray(
            np.einsum("qn,qnm->qm", digital, hardware.analog_weights(self.beam_codes))
        )

    def pack(self) -> bytes:
        """The WELCOME message. Its `setup` is a checksum of the array and the codebook.

        That of a named unit, or of a corridor's, covers its name and pose too, and ends in 6 bits
        of its index.
        """
        beams = np.zeros(
            len(self.labels), weights_dtype(_BEAM, self.rf_chains, self.beam_codes.shape[1:])
        )
        beams["head"]["label"] = self.labels
        beams["digital"], beams["codes"] = self.beam_digital, self.beam_codes
        kind = KINDS.index(self.kind) + 1
        body = _WELCOME.pack(
            *(self.antennas, self.rf_chains, self.phase_bits, 1 + self.sub_connected),
            *(self.needs_gain, self.probes, self.lead_periods),
            *(self.max_batch, self.block_samples, self.period_s),
        )
        body += beams.tobytes()
        setup, unit = zlib.crc32(body, kind) or 1, self.unit
        tail = _UNIT.pack(*unit[:-1]) + unit.name.encode()
        if unit.of > 1 or unit.name != UnitSettings().name:
            checksum = zlib.crc32(_UNIT.pack(0, 0, *unit[2:-1]) + unit.name.encode(), setup)
            setup = (checksum // MAX_UNITS or 1) * MAX_UNITS + unit.number
        header = Header(Type.WELCOME, 0, kind, 0, setup, len(beams), len(tail))
        return header.pack() + body + tail

    @classmethod
    def unpack(cls, message: bytes) -> "Site":
        fields = _WELCOME.unpack_from(message.ljust(HEADER_BYTES + _WELCOME.size), HEADER_BYTES)
        antennas, chains, bits, connection, needs_gain, probes, lead, batch, block, period = fields
        header = Header.of(message)
        has_unit = _UNIT.size <= header.detail <= len(message) - HEADER_BYTES
        if not has_unit or antennas > 1024 or chains > 16 or not 1 <= header.kind <= len(KINDS):
            raise RunError("The daemon's answer to the handshake is damaged. Check the endpoint.")
        message, tail = message[: -header.detail], message[-header.detail :]
        unit = Unit._make((*_UNIT.unpack_from(tail), tail[_UNIT.size :].decode(errors="replace")))
        dtype = weights_dtype(_BEAM, chains, (chains, antennas))
        beams = records_of(message, dtype, HEADER_BYTES + _WELCOME.size)
        return cls(
            *(antennas, chains, bits, connection == 2, KINDS[header.kind - 1]),
            *(bool(needs_gain), probes, lead, batch, block, period),
            *(beams["head"]["label"], beams["codes"], beams["digital"], unit),
        )

    def plans(self, message: bytes) -> Plans:
        """Reads a PLANS message, and raises what an ERROR message says."""
        raise_if_error(message)
        dtype = weights_dtype(DECISION, self.rf_chains, self.code_shape)
        rows = records_of(message, dtype)
        return Plans(rows["head"], rows["codes"], rows["digital"])


def raise_if_error(message: bytes) -> None:
    header = Header.of(message)
    if header.type == Type.ERROR:
        raise RefusedError(message[HEADER_BYTES:].decode(errors="replace"), header.detail)
