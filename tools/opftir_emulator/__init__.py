"""An open-path FTIR spectrometer in software, driven by the real firmware."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from opftir_emulator.emulator import Emulator

__all__ = ["Emulator"]


def __getattr__(name: str) -> object:
    # Late, because `opftir --help` and every run of pytest import this package.
    if name == "Emulator":
        from opftir_emulator.emulator import Emulator

        return Emulator
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
