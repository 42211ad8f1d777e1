"""The shift ratio, and the choice of shift."""

import numpy as np

from opftir.spectra.types import Floats


def shift_taps(steps: int) -> Floats:
    """The filter that turns -log10 I(v) into -log10(I(v) / I(v + shift))."""
    taps = np.zeros(steps + 1)
    taps[0], taps[-1] = 1, -1
    return taps


def filtered(rows: Floats, taps: Floats) -> Floats:
    """Each point of the last axis replaced by its weighted sum with the points above it."""
    size = rows.shape[-1] - len(taps) + 1
    total = np.zeros((*rows.shape[:-1], size))
    for offset in np.flatnonzero(taps):
        total += taps[offset] * rows[..., offset : offset + size]
    return total


def suggest_shift_cm1(absorbance: Floats, step_cm1: float) -> float:
    """About the width at half height of whatever gives a band its contrast.

    The shift ratio's power grows with the square of the shift until the shift reaches the width of
    the band, or of its fine structure where that dominates. The knee is the shift to use.
    """
    best, most = 1, 0.0
    for steps in range(1, max(len(absorbance) // 3, 1) + 1):
        ratio = absorbance[steps:] - absorbance[:-steps]
        merit = float(ratio @ ratio) / steps
        if merit < most / 2:
            break
        if merit > most:
            best, most = steps, merit
    return best * step_cm1
