"""Consistent overhead byte stuffing (Cheshire and Baker, 1999): any bytes, without a zero."""

import sys

_FULL = 255  # The code of a block of 254 bytes that no zero follows.


def encoded_size(size: int) -> int:
    """The most that `size` bytes can grow to."""
    return size + size // (_FULL - 1) + 1


if sys.implementation.name == "micropython":
    from opftir_protocol.cobs_viper import encode_into as encode_into
else:

    def encode_into(data: memoryview, size: int, into: memoryview) -> int:  # type: ignore[misc]
        """Encode the first `size` bytes of `data`; return how much of `into` they fill."""
        encoded = bytearray()
        for run in bytes(data[:size]).split(b"\0"):
            while len(run) >= _FULL - 1:
                encoded.append(_FULL)
                encoded += run[: _FULL - 1]
                run = run[_FULL - 1 :]
            encoded.append(len(run) + 1)
            encoded += run
        into[: len(encoded)] = encoded
        return len(encoded)


def decode(encoded: bytes) -> bytearray:
    """Undo the stuffing of bytes that hold no zero. ValueError if a block overruns the end."""
    # Each code stands where a zero was, so following their chain touches no other byte.
    data = bytearray(encoded)
    size = len(data)
    at = 0
    while at < size:
        code = data[at]
        data[at] = 0
        at += code
        while code == _FULL and at < size:  # The next code stands for no zero: cut it out.
            code = data[at]
            data[at : at + 1] = b""
            size -= 1
            at += code - 1
    if at > size:
        raise ValueError("cut short")
    return data[1:]
