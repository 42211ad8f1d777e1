"""Detector nonlinearity, seen and corrected by the signal that it puts below the cut-off."""

import functools

import numpy as np

from opftir.errors import OpftirError
from opftir.spectra.types import Floats

EMPTY_BAND = (0.35, 0.85)  # Of the cut-off: clear of slow swings, and of the light.
PERIODS = 20  # Of the cut-off's wave, on either side of the burst.


def linearize(scan: Floats, k: float) -> Floats:
    return scan + k * scan * scan


def fit_nonlinearity(scan: Floats, burst: int, cutoff: float) -> float:
    """The k for which y + k y^2 has least signal below the cut-off (in cycles per sample)."""
    half = min(burst, scan.size - 1 - burst, round(PERIODS / cutoff))
    if half < 5 / cutoff:
        raise OpftirError(
            "the burst is too near the scan's end to fit the nonlinearity; give it as a number"
        )
    segment = scan[burst - half : burst + half + 1]
    probe = _probe(half, cutoff)
    plain, squared = probe @ segment, probe @ (segment * segment)
    return float(-(plain @ squared) / (squared @ squared))


@functools.lru_cache(maxsize=8)
def _probe(half: int, cutoff: float) -> Floats:
    """Rows that measure a segment's spectrum across the empty band."""
    x = np.arange(-half, half + 1)
    angles = 2 * np.pi * np.outer(np.linspace(*EMPTY_BAND, 16) * cutoff, x)
    return np.vstack((np.cos(angles), np.sin(angles))) * np.kaiser(x.size, 9)
