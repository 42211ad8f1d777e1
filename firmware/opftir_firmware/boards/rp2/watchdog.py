"""What machine.WDT leaves out: stopping the watchdog, and telling its bite from a reset."""

import sys

import machine

CHIP = "rp2350" if "RP2350" in sys.implementation._machine else "rp2040"

_CONTROL = 0x400D8000 if CHIP == "rp2350" else 0x40058000
_REASON = _CONTROL + 8
_CLEAR_ALIAS = 0x3000
_ENABLE = 1 << 30
_CAUSES = ("power", "watchdog", "command", "command")  # Bit 0: timed out. Bit 1: forced.


def reset_cause() -> str:
    return _CAUSES[machine.mem32[_REASON] & 3]


def stop() -> None:
    machine.mem32[_CONTROL + _CLEAR_ALIAS] = _ENABLE
