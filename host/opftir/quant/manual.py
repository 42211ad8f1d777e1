"""The two cross-checks that are done by hand, as weights: amounts = weights @ data."""

import numpy as np

from opftir.errors import OpftirError
from opftir.quant.calibration import detrended
from opftir.quant.regions import Region
from opftir.spectra.types import Floats

FOOT_SHARE = 0.1  # Of a peak's height.
USUAL_NOISE = 3e-4  # Absorbance.
PEAKS_TRIED = 25
PEAK_WITHIN_RESOLUTIONS = 1.5


def subtraction_weights(bands: Floats, usual_ppm_m: Floats, targets: list[bool]) -> Floats:
    """One gas at a time is scaled until the remainder is smoothest, and taken away.

    The interferents go first, the strongest leading. Nothing is revisited.
    """
    slopes = np.diff(bands)
    slopes -= slopes.mean(axis=1, keepdims=True)
    sizes = np.linalg.norm(slopes, axis=1)
    weights = np.zeros_like(slopes)
    for index in np.lexsort((-sizes * usual_ppm_m, targets)):
        own = slopes[index] / sizes[index] ** 2
        weights[index] = own - (slopes @ own) @ weights
    return np.asarray(-np.diff(np.pad(weights, ((0, 0), (1, 1)))))


def peak_stencils(
    bands: Floats, usual_ppm_m: Floats, region: Region, chosen_cm1: dict[str, float]
) -> Floats:
    """For each gas, the three weights that give one peak's height over a line between its feet.

    It is the chosen peak, or else the one that stands highest over the other gases and the noise.
    """
    x, stencils = region.filtered_cm1, []
    within_cm1 = PEAK_WITHIN_RESOLUTIONS * region.model.line_shape.resolution_cm1
    for index, (gas, band) in enumerate(zip(region.gases, detrended(bands), strict=True)):
        inner = band[1:-1]
        peaks = np.flatnonzero((inner > band[:-2]) & (inner >= band[2:])) + 1
        if x[0] <= chosen_cm1.get(gas.name, -1) <= x[-1]:
            peaks = peaks[np.abs(x[peaks] - chosen_cm1[gas.name]) <= within_cm1]
            if not peaks.size:
                raise OpftirError(
                    f"{gas.name} has no peak at {chosen_cm1[gas.name]:g} cm-1; check its peak_cm1"
                )
        if not peaks.size:  # The wing of a band that lies elsewhere.
            peaks = np.array([np.abs(inner).argmax() + 1])
        tried = np.array(
            [_stencil(band, at) for at in peaks[np.argsort(-band[peaks])][:PEAKS_TRIED]]
        )
        clutter = np.delete(np.abs(tried) @ np.abs(detrended(bands)).T * usual_ppm_m, index, axis=1)
        merit = np.abs(tried @ band) / (USUAL_NOISE + clutter.sum(axis=1))
        stencils.append(tried[merit.argmax()])
    return np.array(stencils)


def _stencil(band: Floats, peak: int) -> Floats:
    left, right = peak - _foot(band[peak::-1]), peak + _foot(band[peak:])
    stencil = np.zeros_like(band)
    stencil[[left, peak, right]] = (
        (peak - right) / (right - left),
        1,
        (left - peak) / (right - left),
    )
    return stencil


def _foot(outward: Floats) -> int:
    """The lowest point before the band clearly rises again; the nearest, if several are as low."""
    lowest = np.minimum.accumulate(outward)
    rises = np.flatnonzero(outward[2:] - lowest[2:] > 2 * FOOT_SHARE * (outward[0] - lowest[2:]))
    side = outward[1 : rises[0] + 2 if rises.size else None]
    return int(np.argmax(side <= side.min() + FOOT_SHARE / 3 * abs(outward[0] - side.min()))) + 1
