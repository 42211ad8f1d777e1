"""What the bench needs from the rest of the instrument: its optics, detector and battery."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

LASER_CM1 = 15798.0
GAINS = (1, 2, 4, 8, 16, 32, 64, 128)
IDLE_W = 0.1
RAILS = {  # Warm-up in seconds, and power in watts.
    "laser": (20.0, 4.0),
    "source": (45.0, 12.0),
    "cooler": (90.0, 5.0),
}


@dataclass(frozen=True)
class Conditions:
    """What the controller can sense, and what disturbs its mirror, at one moment."""

    battery_v: float | None = None
    temperature_k: float = 296.0
    detector_k: float = 77.0
    ready: frozenset[str] = frozenset(RAILS)
    powered: bool = True
    vibration_m_s2: float = 0.0  # RMS, of the instrument's base.
    vibration_hz: float = 30.0
    stalled: bool = False
    laser_dead: bool = False
    lost_fringes: int = 0  # A running total; each increase is lost within the next scan.
    resets: int = 0  # A running total; each increase resets the controller.


@dataclass(frozen=True)
class Sweep:
    """Where and when the laser's zero crossings fired the ADC during one pass of the mirror."""

    half_fringes: NDArray[np.int64]  # The true distance from the centre burst.
    time_s: NDArray[np.float64]
    direction: int
    gain: int
    scan: int | None  # Counts measuring scans; None in burst search and gain ranging.
    speed_error: float  # The true RMS, as a fraction of the mean speed.

    @property
    def opd_cm(self) -> NDArray[np.float64]:
        return self.half_fringes / (2 * LASER_CM1)


class Rig(Protocol):
    def advance(self, time_s: float, rails: frozenset[str]) -> Conditions:
        """Bring everything up to `time_s`; `rails` have been on since the last call."""

    def sample(self, sweep: Sweep) -> NDArray[np.uint16]:
        """The ADC's code at each crossing; 32768 is zero volts."""
