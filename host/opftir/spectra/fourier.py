"""A long real FFT in single precision, faster than one call to scipy."""

import functools

import numpy as np
from numpy.typing import NDArray
from scipy import fft

Singles = NDArray[np.float32]
Phasors = NDArray[np.complex64]
SHORTEST_SPLIT = 16384

# glibc keeps twice the largest block that it has seen freed. With less, it hands a transform's
# arrays back to the system each time, and faulting them in again adds a third to the time.
np.empty(4 << 20, np.uint8)


def real_fft(samples: Singles) -> Phasors:
    """As scipy's rfft, for a length that is a power of two.

    scipy uses vector instructions only across several transforms. So transform four interleaved
    quarters at once, and join them with one radix-4 step.
    """
    if samples.size < SHORTEST_SPLIT:
        whole: Phasors = fft.rfft(samples)
        return whole
    parts = fft.rfft(samples.reshape(-1, 4).T)
    parts[1:] *= _twiddles(samples.size)
    even_sum, even_difference = parts[0] + parts[2], parts[0] - parts[2]
    odd_sum, odd_difference = parts[1] + parts[3], parts[1] - parts[3]
    odd_difference *= -1j
    eighth = samples.size // 8
    spectrum = np.empty(4 * eighth + 1, np.complex64)
    np.add(even_sum, odd_sum, out=spectrum[: eighth + 1])
    np.add(even_difference, odd_difference, out=spectrum[2 * eighth : 3 * eighth + 1])
    # The other two outputs lie above half the sampling rate; their mirror images fill the gaps.
    np.conjugate((even_difference - odd_difference)[::-1], out=spectrum[eighth : 2 * eighth + 1])
    np.conjugate((even_sum - odd_sum)[::-1], out=spectrum[3 * eighth :])
    return spectrum


@functools.lru_cache(maxsize=4)
def _twiddles(size: int) -> Phasors:
    turns = np.outer((1, 2, 3), np.arange(size // 8 + 1)) / size
    return np.exp(-2j * np.pi * turns).astype(np.complex64)
