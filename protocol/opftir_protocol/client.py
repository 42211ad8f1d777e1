"""The host's end: frames out, messages in, and no I/O. The caller owns the port and the clock.

Invariants: one request is open at a time; only messages that answer it are handed on; and a
body is given out only when every byte has come.
"""

from binascii import crc32

from opftir_protocol import cbor, messages
from opftir_protocol.frames import MAX_REQUEST_BYTES, Deframer, Framer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from opftir_protocol.messages import Message


class Client:
    """Numbers requests and picks out their answers.

    `first_id` should be random, so that what a device still had to say to an earlier client is
    not taken for an answer. A codec's functions must raise ValueError on what they refuse.
    """

    def __init__(
        self,
        first_id: int,
        encode: "Callable[[Any], bytes]" = cbor.encode,
        decode: "Callable[[bytes], Any]" = cbor.decode,
    ) -> None:
        self.announced = False  # Set by a `ready` notice, for the caller to clear.
        self._id = first_id
        self._encode = encode
        self._decode = decode
        self._framer = Framer(MAX_REQUEST_BYTES)
        self._deframer = Deframer()

    @property
    def damaged_frames(self) -> int:
        return self._deframer.damaged

    def request(self, command: str, arguments: "Message", again: bool = False) -> bytes:
        """The frame of a new request or, `again`, of the open one, so a late answer will do."""
        messages.check_arguments(command, arguments)
        if not again:
            self._id = (self._id + 1) & messages.MAX_COUNT
        request = {"cmd": command, "id": self._id}
        request.update(arguments)
        return bytes(self._framer.frame_encoded(self._encode(request)))

    def receive(self, data: bytes) -> "list[Message]":
        """The chunks and replies in `data` that answer the open request."""
        answers = []
        for encoded in self._deframer.feed(data):
            try:
                message = self._decode(encoded)
            except ValueError:
                message = None
            if not isinstance(message, dict):
                self._deframer.damaged += 1
            elif message.get("re") == "ready":
                self.announced = True
            elif "re" in message and message.get("id") == self._id:
                answers.append(message)
        return answers


class Transfer:
    """Gathers one record's body from chunks that come in any order, or more than once."""

    def __init__(self, header: "Message") -> None:
        self.body = bytearray(header["size"])
        self._header = header
        self._gaps = [(0, len(self.body))] if self.body else []

    @property
    def missing_bytes(self) -> int:
        return sum(end - start for start, end in self._gaps)

    @property
    def intact(self) -> bool:
        """Whether the body is whole, and is what the device summed when it was made."""
        return not self._gaps and crc32(self.body) == self._header["crc"]

    def arguments(self) -> "Message":
        """Those of a `read` that asks for what is still missing."""
        ranges = [[start, end - start] for start, end in self._gaps[: messages.MAX_RANGES]]
        return {"boot": self._header["boot"], "seq": self._header["seq"], "ranges": ranges}

    def add(self, chunk: "Message") -> bool:
        """Take a chunk in, and say whether it brought anything new."""
        start, data = chunk.get("at", -1), chunk.get("data")
        if not messages.is_count(start) or not isinstance(data, bytes):
            return False
        end = start + len(data)
        if end > len(self.body) or not any(max(a, start) < min(b, end) for a, b in self._gaps):
            return False
        self.body[start:end] = data
        self._gaps = [
            (low, high)
            for a, b in self._gaps
            for low, high in ((a, min(b, start)), (max(a, end), b))
            if low < high
        ]
        return True
