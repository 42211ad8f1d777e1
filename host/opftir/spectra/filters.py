"""What lies below the detector's cut-off: the slow baseline, and the band where no light belongs.

Both are narrow, so they are computed on a coarse grid, by matrix products over blocks of samples.
That is several times faster than a transform there and back.
"""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyvander

from opftir.errors import OpftirError
from opftir.spectra.types import Floats

TAPS = 15  # The kernels' length in blocks. Odd, so that a kernel is centred on a block.
KAISER_BETA = 9.5  # Light leaks through at 2e-5.
BASELINE_EDGE = 0.52  # Of the cut-off: where the high-pass lets half through.
DARK_CENTRE = 0.66  # Of the cut-off.
LOWEST_CUTOFF = 1e-3  # Of the sampling rate.


@dataclass(frozen=True, eq=False)
class _Bank:
    step: int
    low: Floats  # TAPS by step
    dark: Floats  # 2 by TAPS by step: in phase and in quadrature
    extend: Floats  # Continues a scan beyond its end.


def high_pass(scan: Floats, cutoff: float) -> Floats:
    """The scan less its slow baseline. `cutoff` is the detector's, in cycles per sample.

    To within 2e-4, everything above the cut-off passes, and nothing below a tenth of it.
    """
    bank = _bank(cutoff)
    coarse = _decimate(_blocks(scan, bank, margin=TAPS - 1), bank.low)
    shape = (TAPS, coarse.size - TAPS + 1)
    near: Floats = np.ndarray(shape, coarse.dtype, coarse, 0, coarse.strides * 2).copy()
    baseline = (near.T @ (bank.step * bank.low[::-1])).ravel()[: scan.size]
    return np.subtract(scan, baseline, out=baseline)


def dark_envelope(scan: Floats, cutoff: float) -> tuple[Floats, int]:
    """The amplitude just below the cut-off along a scan, and the samples from value to value."""
    bank = _bank(cutoff)
    blocks = _blocks(scan, bank, margin=TAPS // 2)
    return np.hypot(_decimate(blocks, bank.dark[0]), _decimate(blocks, bank.dark[1])), bank.step


def _blocks(scan: Floats, bank: _Bank, margin: int) -> Floats:
    """The scan in rows of one step, continued smoothly for `margin` rows at either end."""
    fitted = bank.extend.shape[1]
    if scan.size < fitted:
        raise OpftirError(
            f"{scan.size} samples are too few to filter below detector_cutoff_cm1; raise it, "
            "or set it to 0"
        )
    before = margin * bank.step
    after = before + -scan.size % bank.step
    head = (bank.extend[:before] @ scan[:fitted][::-1].copy())[::-1]
    tail = bank.extend[:after] @ scan[-fitted:]
    return np.concatenate((head, scan, tail)).reshape(-1, bank.step)


def _decimate(blocks: Floats, kernel: Floats) -> Floats:
    parts = kernel @ blocks.T
    across, along = parts.strides
    shape = (TAPS, len(blocks) - TAPS + 1)
    diagonals: Floats = np.ndarray(shape, parts.dtype, parts, 0, (across + along, along))
    total: Floats = diagonals.sum(axis=0)
    return total


@functools.lru_cache(maxsize=8)
def _bank(cutoff: float) -> _Bank:
    if not LOWEST_CUTOFF <= cutoff < 0.5:
        raise OpftirError(
            "detector_cutoff_cm1 must lie between 0.2% and 100% of the highest wavenumber "
            "sampled; check it and samples_per_fringe, or set it to 0 for no filter"
        )
    step = max(1, round(0.6 / cutoff))
    x = np.arange(TAPS * step) - (TAPS * step - 1) / 2
    taper = np.kaiser(x.size, KAISER_BETA)
    low = (taper * np.sinc(2 * BASELINE_EDGE * cutoff * x)).reshape(TAPS, step)
    low /= step * low.sum(axis=0)  # A constant then leaves no ripple.
    wave = 2 * taper / taper.sum() * np.exp(2j * np.pi * DARK_CENTRE * cutoff * x)
    dark = np.stack((wave.real, wave.imag)).reshape(2, TAPS, step)
    return _Bank(step, low, dark, _continuation(step))


def _continuation(step: int) -> Floats:
    """Fits a parabola to a scan's last samples, and carries on along its tangent."""
    x = np.arange(1 - 4 * step, 1) / step
    beyond = np.arange(1, TAPS * step + 1) / step
    return polyvander(beyond, 1) @ np.linalg.pinv(polyvander(x, 2))[:2]
