"""Detector nonlinearity, seen and corrected by the signal that it puts below the cut-off.

Cut-offs here are in cycles per sample.
"""

import functools

import numpy as np

from opftir.errors import OpftirError
from opftir.spectra.types import Floats

EMPTY_BAND = (0.35, 0.85)  # Of the cut-off: clear of slow swings, and of the light.
PROBES = 16
PERIODS = 18  # Of the cut-off's wave, on either side of the burst.
FEWEST_PERIODS = 8.5  # With fewer, the light leaks into the empty band.
KAISER_BETA = 9
MOST_COMPRESSION = 0.5  # k y at the burst. Beyond it, y + k y^2 would fold over.


def linearize(scan: Floats, k: float) -> Floats:
    if not abs(k) * float(np.abs(scan).max()) <= MOST_COMPRESSION:
        raise OpftirError(
            f"a nonlinearity of {k:g} would change the burst by more than half; "
            "give k in the inverse of the samples' unit"
        )
    return scan + k * scan * scan


def linearize_by_fit(scan: Floats, burst: int, cutoff: float) -> Floats:
    """y + k y^2, with the k that leaves least signal below the cut-off.

    The inverse of a quadratic response has a cubic term too. It is added where the data show it.
    """
    segment = _about_burst(scan, burst, cutoff)
    if segment is None:
        raise OpftirError(
            "the burst is too near the scan's end to fit the nonlinearity; give it as a number"
        )
    level, height = segment.mean(), np.ptp(segment)
    y = (segment - level) / height
    plain, squared, cubed = np.stack((y, y * y, y * y * y)) @ _probes(y.size, cutoff)
    k, cubic = -(plain @ squared) / (squared @ squared), 0.0
    left = plain + k * squared
    both, misfit, *_ = np.linalg.lstsq(np.stack((squared, cubed), axis=1), -plain)
    if misfit.size and misfit[0] < left @ left / 4 and abs(both[1]) < 6 * both[0] ** 2:
        k, cubic = both
    if abs(k) * np.abs(y).max() > MOST_COMPRESSION:
        raise OpftirError(
            "there is more signal below detector_cutoff_cm1 than nonlinearity can explain; "
            "lower the cut-off, or weaken the beam"
        )
    u = (scan - level) / height
    linear: Floats = height * u * (1 + u * (k + cubic * u))
    return linear


def saturation(scan: Floats, burst: int, cutoff: float) -> float | None:
    """The burst's spectrum below the cut-off, over its peak. None if the scan cannot tell."""
    segment = _about_burst(scan, burst, cutoff)
    if segment is None:
        return None
    segment = segment - segment.mean()
    empty = segment @ _probes(segment.size, cutoff)
    size = 1 << segment.size.bit_length()
    light = np.fft.rfft(segment * _taper(segment.size), size)[int(cutoff * size) :]
    return float(np.sqrt(empty @ empty / PROBES) / np.abs(light).max())


def _about_burst(scan: Floats, burst: int, cutoff: float) -> Floats | None:
    room = min(burst, scan.size - 1 - burst) // 16 * 16  # Rounded, so that the probes are reused.
    half = min(room, round(PERIODS / cutoff))
    return scan[burst - half : burst + half + 1] if half >= FEWEST_PERIODS / cutoff else None


@functools.lru_cache(maxsize=8)
def _taper(size: int) -> Floats:
    return np.kaiser(size, KAISER_BETA)


@functools.lru_cache(maxsize=8)
def _probes(size: int, cutoff: float) -> Floats:
    """Columns that measure a segment's spectrum across the empty band."""
    x = np.arange(size) - size // 2
    angles = 2 * np.pi * np.outer(x, np.linspace(*EMPTY_BAND, PROBES) * cutoff)
    waves: Floats = np.hstack((np.cos(angles), np.sin(angles)))
    return waves * _taper(size)[:, None]
