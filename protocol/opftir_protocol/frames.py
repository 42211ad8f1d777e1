"""Frames: a zero byte, COBS(message + CRC-32), a zero byte. Memory is fixed whatever arrives."""

import struct
from binascii import crc32

from opftir_protocol import cbor, cobs

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

MAX_MESSAGE_BYTES = 1536
MAX_REQUEST_BYTES = 384
_CRC_BYTES = 4


class Framer:
    """Makes frames in a buffer of its own. A frame is valid until the next is made."""

    def __init__(self, limit: int = MAX_MESSAGE_BYTES) -> None:
        self._limit = limit
        self._size = 0
        self._frame = memoryview(bytearray(cobs.encoded_size(limit + _CRC_BYTES) + 2))
        # The message lies at the buffer's end, so that stuffing it in place never overtakes it.
        self._payload = self._frame[-1 - limit - _CRC_BYTES :]

    def frame(self, message: object) -> memoryview:
        """Encode and frame a message. ValueError if it has no encoding, or too long a one."""
        self._size = 0
        cbor.write(message, self._append)
        return self._seal()

    def frame_encoded(self, encoded: bytes) -> memoryview:
        """Frame a message that another codec has encoded."""
        self._size = 0
        self._append(encoded)
        return self._seal()

    def _append(self, piece: "bytes | bytearray | memoryview") -> None:
        end = self._size + len(piece)
        if end > self._limit:
            raise ValueError("message too long for a frame")
        # Sliced twice, because MicroPython moves all that follows a slice that is assigned to.
        self._payload[self._size : end][:] = piece
        self._size = end

    def _seal(self) -> memoryview:
        struct.pack_into("<I", self._payload, self._size, crc32(self._payload[: self._size]))
        # The zero in front ends any garbage, which would otherwise take this frame with it.
        end = 1 + cobs.encode_into(self._payload, self._size + _CRC_BYTES, self._frame[1:])
        self._frame[end] = 0
        return self._frame[: end + 1]


class Deframer:
    """Finds the intact messages in a stream of bytes, and counts what it throws away."""

    def __init__(self, limit: int = MAX_MESSAGE_BYTES) -> None:
        self.damaged = 0
        self._limit = limit
        self._longest = cobs.encoded_size(limit + _CRC_BYTES)
        self._partial: bytes | None = b""  # None within a frame that is already too long.

    def feed(self, data: "bytes | bytearray | memoryview") -> "Iterator[bytes]":
        """Yield each encoded message that `data` completes."""
        data = bytes(data)
        start = 0
        while (end := data.find(b"\0", start)) >= 0:
            self._extend(data, start, end)
            frame, self._partial, start = self._partial, b"", end + 1
            if frame == b"":
                continue
            message = _unwrap(frame) if frame else None
            if message and len(message) <= self._limit:
                yield message
            else:
                self.damaged += 1
        self._extend(data, start, len(data))

    def _extend(self, data: bytes, start: int, end: int) -> None:
        if self._partial is not None and len(self._partial) + end - start <= self._longest:
            self._partial += data[start:end]
        else:
            self._partial = None


def _unwrap(frame: bytes) -> "bytes | None":
    try:
        payload = memoryview(cobs.decode(frame))
    except ValueError:
        return None
    if len(payload) <= _CRC_BYTES:
        return None
    message = bytes(payload[:-_CRC_BYTES])
    return message if struct.pack("<I", crc32(message)) == bytes(payload[-_CRC_BYTES:]) else None
