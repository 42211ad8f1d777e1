"""After a failure: tell any host why, offer it the REPL, and then try again from a reset."""

import time

import machine

from opftir_protocol.device import Device, RefusalError
from opftir_protocol.messages import COMMANDS, RESCUE_BOOT

TYPE_CHECKING = False
if TYPE_CHECKING:
    from opftir_firmware.boards.rp2.ports import UartPort, UsbPort
    from opftir_protocol.messages import Message

_SERVE_MS = 15_000


class _Failed:
    """Both the handlers and the record store of a device that can do nothing."""

    def __init__(self, failure: str) -> None:
        self.failure = failure
        self.outcome = ""

    def refuse(self, *_: object) -> None:
        raise RefusalError("failed", "the firmware stopped on " + self.failure)

    def leave(self, request: "Message") -> None:
        self.outcome = request["cmd"]

    header = count = read = release = refuse


def serve(port: "UsbPort | UartPort", failure: str) -> str:
    """Returns "repl" or "reset"."""
    watchdog = machine.WDT(timeout=8000)
    failed = _Failed(failure)
    handlers = dict.fromkeys(COMMANDS, failed.refuse)
    handlers["repl"] = handlers["reset"] = failed.leave  # type: ignore[assignment]
    device = Device(RESCUE_BOOT, time.ticks_ms, handlers, failed)  # type: ignore[arg-type]
    received = bytearray(64)
    unsent = None
    began = time.ticks_ms()
    while time.ticks_diff(time.ticks_ms(), began) < _SERVE_MS:
        watchdog.feed()
        if port.wait(10):
            device.receive(received[: port.read(received)])
        unsent = unsent or device.next_frame()
        if unsent:
            unsent = unsent[port.write(unsent) :]
        elif failed.outcome:
            break
    return failed.outcome or "reset"
