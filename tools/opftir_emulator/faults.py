"""What can go wrong on the bench, and when."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, NamedTuple

from opftir.errors import OpftirError, nearest
from opftir.formats.settings import Within


class Kind(NamedTuple):
    size: float  # The default.
    largest: float
    meaning: str


KINDS = {
    "fog": Kind(0.25, 1, "fraction of the light lost"),
    "smoke": Kind(0.5, 20, "mean optical depth at 1000 cm-1"),
    "flash": Kind(0.2, 100, "height, as a fraction of a clear day's centre burst"),
    "blocked-beam": Kind(1, 1, "fraction of the beam blocked"),
    "misalignment": Kind(0.3, 1, "fraction of the modulation lost at 2500 cm-1"),
    "laser-drift": Kind(300, 5000, "ppm by which every line reads high"),
    "stray-light": Kind(0.1, 1, "light that skips the path, as a fraction of the return"),
    "source-off": Kind(1, 1, "fraction of the source's light lost"),
    "gas-cell": Kind(100, 1e7, "ppm*m of `gas` in the beam"),
    "warm-detector": Kind(70, 220, "kelvin above the cooler's set point"),
    "saturation": Kind(0.1, 0.3, "fraction by which the detector flattens the centre burst"),
    "noise": Kind(4, 1e4, "added detector noise, in multiples of a good system's"),
    "clipping": Kind(3, 100, "added amplifier gain, in multiples of the right one"),
    "vibration": Kind(0.05, 100, "RMS acceleration of the frame in m/s^2"),
    "lost-fringes": Kind(3, 1e4, "fringes that the counter misses in a scan"),
    "stall": Kind(1, 1, "the mirror sticks"),
    "laser-failure": Kind(1, 1, "the laser goes dark"),
    "brown-out": Kind(1, 1, "the controller has no power"),
    "reset": Kind(1, 1, "the controller restarts, once, at `start_s`"),
    "unplug": Kind(1, 1, "the serial port vanishes"),
    "bytes-dropped": Kind(1e-4, 1, "chance for each byte, both ways"),
    "bytes-flipped": Kind(1e-4, 1, "chance for each byte, both ways"),
    "bytes-repeated": Kind(1e-4, 1, "chance for each byte, both ways"),
    "bytes-delayed": Kind(0.05, 60, "longest delay, in seconds of real time"),
}


def known_kind(written: str) -> str:
    kind = written.strip().lower()
    if kind not in KINDS:
        raise OpftirError(f"unknown kind {written!r}; did you mean {nearest(kind, KINDS)!r}?")
    return kind


@dataclass(frozen=True, eq=False)
class Fault:
    """One of KINDS. It grows to `size` over `ramp_s`.

    A fault of the light or the detector, and lost fringes, hit each scan with `chance`, and end
    early once they have hit as many as `scans`. With `after_scans`, `start_s` counts from when
    the mirror has made that many passes, those in search of the burst included.
    """

    kind: str
    start_s: Annotated[float, Within(0)] = 0.0
    duration_s: Annotated[float, Within(0)] = math.inf
    size: float | None = None
    ramp_s: Annotated[float, Within(0)] = 0.0
    chance: Annotated[float, Within(0, 1)] = 1.0
    scans: Annotated[int, Within(1)] | None = None
    after_scans: Annotated[int, Within(0)] = 0
    gas: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "kind", known_kind(self.kind))
        _, largest, meaning = KINDS[self.kind]
        if self.size is not None and not 0 <= self.size <= largest:
            raise OpftirError(
                f"{self.kind}'s size {self.size:g} is out of range; "
                f"give 0 to {largest:g} ({meaning})"
            )
        if not (0 <= self.chance <= 1 and self.duration_s >= 0 and self.after_scans >= 0):
            raise OpftirError("give a chance from 0 to 1, and no duration_s or after_scans below 0")
        if (self.kind == "gas-cell") != (self.gas is not None):
            raise OpftirError('a gas-cell needs gas = "NAME", and no other kind takes one')

    @property
    def end_s(self) -> float:
        return self.start_s + self.duration_s

    def size_at(self, time_s: float) -> float:
        if not self.start_s <= time_s < self.end_s:
            return 0.0
        grown = min(1.0, (time_s - self.start_s) / self.ramp_s) if self.ramp_s else 1.0
        return grown * (KINDS[self.kind].size if self.size is None else self.size)


def total_size(faults: Iterable[Fault], kind: str, time_s: float) -> float:
    """Faults of one kind add up, as far as the kind can go."""
    sizes = (fault.size_at(time_s) for fault in faults if fault.kind == kind)
    return min(sum(sizes), KINDS[kind].largest)
