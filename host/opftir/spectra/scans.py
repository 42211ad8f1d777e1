"""Makes one scan ready for the transform: linear, level, and with its burst found."""

from dataclasses import dataclass

import numpy as np

from opftir.errors import OpftirError
from opftir.spectra.filters import high_pass
from opftir.spectra.nonlinearity import linearize, linearize_by_fit
from opftir.spectra.optics import sampling_cm1
from opftir.spectra.types import Floats, Optics

FEWEST_SAMPLES = 128
LARGEST_SAMPLE = 1e18  # Its square, and any sum of samples, then fit a float32.


@dataclass(frozen=True, eq=False)
class Scan:
    """Samples about zero, turned so that the longer side follows the burst."""

    samples: Floats
    burst: int

    @property
    def longer_side(self) -> int:
        return self.samples.size - 1 - self.burst


def prepare(raw: Floats, optics: Optics) -> Scan:
    raw = checked(raw)
    if is_flat(raw):
        raise OpftirError("every sample is the same; check the detector and its gain")
    cutoff = (optics.detector_cutoff_cm1 or 0) / sampling_cm1(optics)
    samples = _level(linear(raw, optics), cutoff)
    burst = find_burst(samples)
    if 2 * burst < samples.size:
        return Scan(samples, burst)
    return Scan(samples[::-1], samples.size - 1 - burst)


def linear(raw: Floats, optics: Optics) -> Floats:
    """The scan with its nonlinearity undone. This comes first: the filter hides the evidence."""
    if optics.nonlinearity != "fit":
        return linearize(raw, optics.nonlinearity) if optics.nonlinearity else raw
    if not optics.detector_cutoff_cm1:
        raise OpftirError("fitting the nonlinearity needs detector_cutoff_cm1; give it")
    cutoff = optics.detector_cutoff_cm1 / sampling_cm1(optics)
    return linearize_by_fit(raw, find_burst(high_pass(raw, cutoff)), cutoff)


def checked(raw: Floats) -> Floats:
    raw = np.asarray(raw, dtype=np.float64)
    if raw.ndim != 1 or raw.size < FEWEST_SAMPLES:
        raise OpftirError(
            f"a scan needs one row of at least {FEWEST_SAMPLES} samples, not "
            f"{' by '.join(map(str, raw.shape))}; check that the file is whole"
        )
    with np.errstate(over="ignore", invalid="ignore"):
        if not raw @ raw < LARGEST_SAMPLE**2:
            raise OpftirError(
                f"the scan holds NaN, or values near {LARGEST_SAMPLE:g}; export it again"
            )
    return raw


def is_flat(raw: Floats) -> bool:
    return bool(raw[0] == raw[1] == raw[-1] and raw.min() == raw.max())


def find_burst(level_samples: Floats) -> int:
    high, low = int(level_samples.argmax()), int(level_samples.argmin())
    return high if level_samples[high] >= -level_samples[low] else low


def _level(scan: Floats, cutoff: float) -> Floats:
    return high_pass(scan, cutoff) if cutoff else scan - scan.mean()
