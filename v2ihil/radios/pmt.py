"""GNU Radio's serialised polymorphic types (PMTs), without GNU Radio.

nil is None, a symbol a str, a vector a list and a uniform vector a NumPy array. An empty dict is
nil on the wire, so it comes back as None.
"""

import struct
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from v2ihil.core.errors import InputError

MAX_DEPTH = 64
MAX_VALUES = 1 << 16
"""In one message. A uniform vector counts as one."""


class _Code(IntEnum):
    TRUE = 0
    FALSE = 1
    SYMBOL = 2
    INT32 = 3
    DOUBLE = 4
    COMPLEX = 5
    NIL = 6
    PAIR = 7
    VECTOR = 8
    DICT = 9
    UNIFORM = 10
    UINT64 = 11
    TUPLE = 12
    INT64 = 13


_CONSTANTS: dict[int, bool | None] = {_Code.TRUE: True, _Code.FALSE: False, _Code.NIL: None}
_NUMBERS: dict[int, str] = {_Code.INT32: ">i", _Code.INT64: ">q", _Code.DOUBLE: ">d"}
_ELEMENTS = ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8", "c8", "c16")


@dataclass(frozen=True)
class Pair:
    first: Any
    rest: Any


class UInt64(int):
    """An integer that travels as a PMT uint64, as the seconds of `rx_time` do."""


class PmtError(InputError):
    """The bytes are no PMT. The message is a clause, for the caller to add the place and cure."""


class OldPduError(PmtError):
    """A PDU as GNU Radio wrote it before 3.9."""


class Reader:
    """Takes values from a message in turn. Every length is checked before it is used."""

    def __init__(self, data: bytes, position: int = 0) -> None:
        self._data, self.position, self._values = data, position, 0

    def _take(self, count: int) -> int:
        start, left = self.position, len(self._data) - self.position
        if count > left:
            raise PmtError(f"byte {start} starts a field of {count} bytes, but {left} are left")
        self.position += count
        return start

    def fields(self, layout: str) -> tuple[Any, ...]:
        """The next bytes, as `struct` reads them."""
        return struct.unpack_from(layout, self._data, self._take(struct.calcsize(layout)))

    def value(self, depth: int = 0) -> Any:
        self._values += 1
        if depth > MAX_DEPTH:
            raise PmtError(f"it is nested more than {MAX_DEPTH} deep")
        if self._values > MAX_VALUES:
            raise PmtError(f"it holds more than {MAX_VALUES} values")
        code = self._data[self._take(1)]
        if code in _CONSTANTS:
            return _CONSTANTS[code]
        if code in _NUMBERS:
            return self.fields(_NUMBERS[code])[0]
        match code:
            case _Code.UINT64:
                return UInt64(*self.fields(">Q"))
            case _Code.COMPLEX:
                return complex(*self.fields(">dd"))
            case _Code.SYMBOL:
                start = self._take(*self.fields(">H"))
                return self._data[start : self.position].decode(errors="surrogateescape")
            case _Code.PAIR:
                return Pair(self.value(depth + 1), self.value(depth + 1))
            case _Code.VECTOR | _Code.TUPLE:
                items = [self.value(depth + 1) for _ in range(*self.fields(">I"))]
                return items if code == _Code.VECTOR else tuple(items)
            case _Code.DICT:
                return self._dict(depth)
            case _Code.UNIFORM:
                return self._uniform_vector()
        raise PmtError(f"byte {self.position - 1} names the unknown type {code}")

    def _dict(self, depth: int) -> dict[Any, Any]:
        entries: dict[Any, Any] = {}
        link: int = _Code.DICT
        while link != _Code.NIL:
            if link not in (_Code.DICT, _Code.PAIR) or self.fields("B") != (_Code.PAIR,):
                raise PmtError(f"the dict at byte {self.position - 1} holds something but pairs")
            key = self.value(depth + 1)
            if not isinstance(key, str | int | float):
                raise PmtError(f"the dict key before byte {self.position} is no symbol or number")
            entries.setdefault(key, self.value(depth + 1))
            (link,) = self.fields("B")
        return entries

    def _uniform_vector(self) -> Any:
        element, count, padding = self.fields(">BIB")
        if element >= len(_ELEMENTS):
            raise PmtError(f"byte {self.position - 6} names the unknown vector type {element}")
        self._take(padding)
        native = np.dtype(_ELEMENTS[element])
        start = self._take(count * native.itemsize)
        return np.frombuffer(self._data, native.newbyteorder(">"), count, start).astype(native)


def decode(message: bytes) -> Any:
    """The one PMT that fills a message."""
    reader = Reader(message)
    value = reader.value()
    if extra := len(message) - reader.position:
        vector = value.rest if isinstance(value, Pair) else None
        if (
            isinstance(vector, np.ndarray)
            and vector.dtype == np.complex64
            and extra == vector.nbytes
        ):
            raise OldPduError("its complex floats are written as doubles")
        raise PmtError(f"{extra} bytes follow its end")
    return value


def encode(value: Any) -> bytes:
    """As GNU Radio's `pmt.serialize_str` writes it."""
    match value:
        case np.generic():
            return encode(value.item())
        case None:
            return bytes([_Code.NIL])
        case bool():
            return bytes([_Code.TRUE if value else _Code.FALSE])
        case UInt64():
            return struct.pack(">BQ", _Code.UINT64, value)
        case int() if -(1 << 31) <= value < 1 << 31:
            return struct.pack(">Bi", _Code.INT32, value)
        case int():
            return struct.pack(">Bq", _Code.INT64, value)
        case float():
            return struct.pack(">Bd", _Code.DOUBLE, value)
        case complex():
            return struct.pack(">Bdd", _Code.COMPLEX, value.real, value.imag)
        case str():
            text = value.encode(errors="surrogateescape")
            return struct.pack(">BH", _Code.SYMBOL, len(text)) + text
        case Pair():
            return bytes([_Code.PAIR]) + encode(value.first) + encode(value.rest)
        case list() | tuple():
            code = _Code.VECTOR if isinstance(value, list) else _Code.TUPLE
            return struct.pack(">BI", code, len(value)) + b"".join(map(encode, value))
        case Mapping():
            entries = (bytes([_Code.DICT]) + encode(Pair(*entry)) for entry in value.items())
            return b"".join(entries) + encode(None)
        case np.ndarray():
            element = _ELEMENTS.index(value.dtype.str[1:])
            head = struct.pack(">BBIBx", _Code.UNIFORM, element, value.size, 1)
            return head + value.astype(value.dtype.newbyteorder(">")).tobytes()
    raise TypeError(f"No PMT stands for {type(value).__name__}.")
