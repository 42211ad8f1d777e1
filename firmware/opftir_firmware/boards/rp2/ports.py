"""The line to the host, USB or a UART. Reading never blocks, and writing seldom does."""

import select
import sys

import machine

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from opftir_firmware.boards.rp2.config import Config

_USB_WRITE_BYTES = 256  # What the USB stack buffers; more could block on a host that has stalled.
_UART1_TX_PINS = (4, 8, 20, 24)


def _poller(stream: "Any", event: int) -> "Any":
    poller = select.poll()
    poller.register(stream, event)
    return poller


def _is_ready(poller: "Any", timeout_ms: int) -> bool:
    for _ in poller.ipoll(timeout_ms):  # Unlike poll, this allocates nothing.
        return True
    return False


class UsbPort:
    """MicroPython's own console. Ctrl-C must be off, since a frame may hold that byte."""

    def __init__(self) -> None:
        self._input: Any = sys.stdin.buffer
        self._output: Any = sys.stdout.buffer
        self._readable = _poller(self._input, select.POLLIN)
        self._writable = _poller(self._output, select.POLLOUT)
        self._byte = bytearray(1)

    def wait(self, ms: int) -> bool:
        """Sleep until input waits, and say whether it does."""
        return _is_ready(self._readable, ms)

    def read(self, buffer: "bytearray | memoryview") -> int:
        count = 0
        while count < len(buffer) and _is_ready(self._readable, 0):
            self._input.readinto(self._byte)  # A longer read would block until it was filled.
            buffer[count] = self._byte[0]
            count += 1
        return count

    def write(self, data: memoryview) -> int:
        if not _is_ready(self._writable, 0):
            return 0
        return self._output.write(data, min(len(data), _USB_WRITE_BYTES)) or 0


class UartPort:
    def __init__(self, link: "Config") -> None:
        self._uart = machine.UART(
            int(link["tx_pin"] in _UART1_TX_PINS),
            link["baud"],
            tx=machine.Pin(link["tx_pin"]),
            rx=machine.Pin(link["rx_pin"]),
            rxbuf=512,
            txbuf=512,
        )
        self._readable = _poller(self._uart, select.POLLIN)

    def wait(self, ms: int) -> bool:
        return _is_ready(self._readable, ms)

    def read(self, buffer: "bytearray | memoryview") -> int:
        waiting = min(self._uart.any(), len(buffer))
        return (waiting and self._uart.readinto(buffer, waiting)) or 0

    def write(self, data: memoryview) -> int:
        return self._uart.write(data) or 0
