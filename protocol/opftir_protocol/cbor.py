"""The CBOR that the protocol uses (RFC 8949), small enough for a microcontroller.

Integers of up to 64 bits, byte and text strings, arrays, maps with text keys, single and double
floats, booleans and null, all of definite length. Anything else raises ValueError.
"""

import struct

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    Emit = Callable[[bytes | bytearray | memoryview], object]

MAX_DEPTH = 8  # Containers within containers; a Pico's stack is small.

_UNSIGNED, _NEGATIVE, _BYTES, _TEXT, _ARRAY, _MAP, _TAG, _SIMPLE = range(8)
_CONSTANTS = {20: False, 21: True, 22: None}
_FLOATS = {26: ">f", 27: ">d"}
_LARGEST_SINGLE = 3.4e38


def encode(value: object) -> bytes:
    """A value's shortest encoding, short of half floats."""
    encoded = bytearray()
    write(value, encoded.extend)
    return bytes(encoded)


def write(value: object, emit: "Emit", depth: int = 0) -> None:
    """Hand a value's encoding to `emit` in pieces; a byte string is passed on without a copy."""
    if isinstance(value, str):
        text = value.encode()
        emit(_head(_TEXT, len(text)) + text)
    elif value is None or isinstance(value, bool):
        emit(b"\xf6" if value is None else b"\xf5" if value else b"\xf4")
    elif isinstance(value, int):
        emit(_head(_UNSIGNED, value) if value >= 0 else _head(_NEGATIVE, -1 - value))
    elif isinstance(value, float):
        emit(_float(value))
    elif isinstance(value, (bytes, bytearray, memoryview)):
        emit(_head(_BYTES, len(value)))
        emit(value)
    else:
        _write_container(value, emit, depth)


def _write_container(value: object, emit: "Emit", depth: int) -> None:
    if depth >= MAX_DEPTH:
        raise ValueError("nested too deeply")
    if isinstance(value, (list, tuple)):
        emit(_head(_ARRAY, len(value)))
        for item in value:
            write(item, emit, depth + 1)
    elif isinstance(value, dict):
        emit(_head(_MAP, len(value)))
        for key, item in value.items():
            if not isinstance(key, str):
                raise ValueError("a map's key must be text")
            write(key, emit)
            write(item, emit, depth + 1)
    else:
        raise ValueError("no encoding for " + type(value).__name__)


def _head(major: int, number: int) -> bytes:
    major <<= 5
    if number < 24:
        return struct.pack("B", major | number)
    if number < 0x100:
        return struct.pack("BB", major | 24, number)
    if number < 0x10000:
        return struct.pack(">BH", major | 25, number)
    if not number >> 32:
        return struct.pack(">BI", major | 26, number)
    if number >> 64:
        raise ValueError("integer wider than 64 bits")
    return struct.pack(">BQ", major | 27, number)


def _float(value: float) -> bytes:
    if abs(value) <= _LARGEST_SINGLE:
        single = struct.pack(">f", value)
        if struct.unpack(">f", single)[0] == value:
            return b"\xfa" + single
    return b"\xfb" + struct.pack(">d", value)


def decode(data: "bytes | bytearray | memoryview") -> "Any":
    """The one value that fills `data`. No length is believed before its bytes are seen."""
    reader = _Reader(bytes(data))
    value = reader.value(0)
    if reader.left():
        raise ValueError("bytes after the value")
    return value


class _Reader:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self._at = 0

    def left(self) -> int:
        return len(self._data) - self._at

    def value(self, depth: int) -> "Any":
        first = self._take(1)[0]
        major, number = first >> 5, first & 31
        if major == _SIMPLE:
            return self._simple(number)
        if major == _TAG or number > 27:
            raise ValueError("tag or indefinite length")
        if number >= 24:
            number = int.from_bytes(self._take(1 << (number - 24)), "big")
        if major <= _NEGATIVE:
            return number if major == _UNSIGNED else -1 - number
        if major <= _TEXT:
            return self._take(number) if major == _BYTES else self._take(number).decode()
        if depth >= MAX_DEPTH or number > self.left():
            raise ValueError("container too deep or too long")
        if major == _ARRAY:
            return [self.value(depth + 1) for _ in range(number)]
        return self._map(number, depth + 1)

    def _take(self, count: int) -> bytes:
        if count > self.left():
            raise ValueError("cut short")
        self._at += count
        return self._data[self._at - count : self._at]

    def _simple(self, number: int) -> "Any":
        if number in _CONSTANTS:
            return _CONSTANTS[number]
        if number not in _FLOATS:
            raise ValueError("half float or unknown simple value")
        return struct.unpack(_FLOATS[number], self._take(1 << (number - 24)))[0]

    def _map(self, size: int, depth: int) -> "dict[str, Any]":
        table = {}
        for _ in range(size):
            key = self.value(depth)
            if not isinstance(key, str) or key in table:
                raise ValueError("a key that is not text, or is given twice")
            table[key] = self.value(depth)
        return table
