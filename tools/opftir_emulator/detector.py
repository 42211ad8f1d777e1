"""The signal that reaches the ADC: light, flashes, nonlinearity and noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from opftir.spectra.types import HENE_CM1, Floats
from opftir_emulator import optics
from opftir_emulator.air import atmosphere
from opftir_emulator.faults import Fault, total_size
from opftir_emulator.scene import Scene

FULL_SCALE = 32767
ADC_NOISE_COUNTS = 0.4
NOMINAL_FRINGE_HZ = 20_000.0
# A good system: absorbance RMS near 1000 cm-1 between two 64-scan spectra at 1 cm-1, triangular.
GOOD_NOISE, GOOD_SCANS = 2e-4, 64


@dataclass(frozen=True)
class Exposure:
    """One sweep of the mirror, and the state of the instrument during it."""

    crossings: NDArray[np.int64]  # Where each sample is taken, from zero path difference.
    time_s: float  # Of its middle.
    duration_s: float
    source: float = 1.0
    detector_k: float = optics.COLD_DETECTOR_K


def signal(
    scene: Scene, faults: Sequence[Fault], exposure: Exposure, random: np.random.Generator
) -> Floats:
    """Counts at gain 1, before noise, under the faults that hit this sweep."""

    def size(kind: str) -> float:
        return total_size(faults, kind, exposure.time_s)

    crossings = exposure.crossings
    forward = bool(crossings[-1] >= crossings[0])
    table = optics.interferogram(_light(scene, faults, exposure), forward)
    counts = table.take(crossings, mode="wrap") * (abs(crossings) < optics.REACH_CROSSINGS)
    times_s = np.linspace(0, exposure.duration_s, crossings.size)
    if size("smoke"):
        counts = counts + min(size("smoke"), 1) * _swing(times_s, random)
    counts = counts * scene.instrument.signal
    if size("flash"):
        counts = counts + size("flash") * _flash(times_s, random)
    if bend := (scene.instrument.nonlinearity + size("saturation")) / optics.BURST_COUNTS:
        counts = np.minimum(counts, 0.5 / bend)  # Past the parabola's top, it gives no more.
        counts = counts - bend * counts**2
    return counts * (1 + size("clipping"))


def noise_counts(scene: Scene, faults: Sequence[Fault], exposure: Exposure) -> float:
    """The detector's RMS noise at gain 1. It is white, so it grows with the sampling rate."""
    single_beam = GOOD_NOISE * math.log(10) * math.sqrt(GOOD_SCANS / 2)
    # Of a triangular, single-sided transform of one sample a fringe out to 1 cm.
    counts_per_cm1 = 4 / HENE_CM1 * math.sqrt(HENE_CM1 / 6)
    total = single_beam * optics.clear_counts_per_cm1() / counts_per_cm1
    good = math.sqrt(total**2 - ADC_NOISE_COUNTS**2 - 1 / 12)
    rate_hz = exposure.crossings.size / max(exposure.duration_s, 1e-6)
    multiple = scene.instrument.noise + total_size(faults, "noise", exposure.time_s)
    return good * multiple * math.sqrt(rate_hz / NOMINAL_FRINGE_HZ)


def convert(counts: Floats, noise: float, random: np.random.Generator) -> NDArray[np.int16]:
    """What a 16-bit ADC makes of an amplified signal with that much noise on it."""
    noisy = counts + math.hypot(noise, ADC_NOISE_COUNTS) * random.standard_normal(counts.size)
    return np.asarray(np.rint(noisy).clip(-FULL_SCALE - 1, FULL_SCALE), np.int16)


def _light(scene: Scene, faults: Sequence[Fault], exposure: Exposure) -> optics.Light:
    def size(kind: str) -> float:
        return total_size(faults, kind, exposure.time_s)

    hardware, smoke = scene.instrument, size("smoke")
    thickness, particles = _billow(scene.seed, exposure.time_s) if smoke else (0.0, 0.0)
    return optics.Light(
        air=atmosphere(scene, faults, exposure.time_s),
        field_of_view_mrad=hardware.field_of_view_mrad,
        stretch=round(hardware.laser_error_ppm + size("laser-drift"), 1) * 1e-6,
        source=round(exposure.source * (1 - size("source-off")), 3),
        returned=(1 - size("fog")) * (1 - size("blocked-beam")),
        smoke_depth=smoke * (1 + 0.8 * thickness),
        smoke_slope=0.7 + 0.4 * particles,
        misalignment=size("misalignment"),
        stray_light=hardware.stray_light + size("stray-light"),
        self_emission=hardware.self_emission,
        detector_k=round(exposure.detector_k, 0),
    )


def _billow(seed: int, time_s: float) -> tuple[float, float]:
    """Two numbers in -1..1 that wander over tens of seconds and do not repeat."""
    periods_s = np.array([[23.3, 61.7, 173.9], [37.1, 97.3, 251.3]])
    phases = np.random.default_rng(seed).random(periods_s.shape)
    first, second = np.sin(2 * np.pi * (time_s / periods_s + phases)).mean(axis=1)
    return float(first), float(second)


def _swing(times_s: Floats, random: np.random.Generator) -> Floats:
    """Smoke drifting through the beam moves the detector's baseline, at a few hertz."""
    hertz, phase = random.uniform(0.5, 6), random.uniform(0, 2 * np.pi)
    return 0.01 * optics.BURST_COUNTS * np.sin(2 * np.pi * hertz * times_s + phase)


def _flash(times_s: Floats, random: np.random.Generator) -> Floats:
    """A spark: it lights within 0.1 ms and fades over some milliseconds."""
    age_s = np.maximum(times_s - random.uniform(0.02, 0.95) * times_s[-1], 0)
    pulse = -np.expm1(-age_s / 1e-4) * np.exp(-age_s / random.uniform(0.002, 0.02))
    return np.asarray(random.uniform(0.5, 1) * optics.BURST_COUNTS * pulse)
