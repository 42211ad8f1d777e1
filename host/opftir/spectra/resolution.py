"""Lowers the resolution of a spectrum whose interferogram is gone."""

import dataclasses

import numpy as np
from scipy import fft

from opftir.errors import OpftirError
from opftir.spectra.types import Spectrum
from opftir.spectra.windows import window

FAINTEST_WEIGHT = 0.02  # What a window has weakened more than this cannot be restored.


def reduce_resolution(
    spectrum: Spectrum, resolution_cm1: float, apodization: str | None = None
) -> Spectrum:
    """What a shorter scan would have given, on the same axis, by default with the same window.

    The spectrum's own window is undone where its optics state it. An absorbance is blurred as a
    transmittance, which is what an instrument does.
    """
    x, own = spectrum.wavenumber_cm1, spectrum.optics
    step = (x[-1] - x[0]) / (x.size - 1)
    if np.abs(np.diff(x) - step).max() > 0.05 * step:
        raise OpftirError("its wavenumbers are not evenly spaced; export it on an even axis")
    finest = max(own.resolution_cm1 or 0, step)
    if not resolution_cm1 >= finest:
        raise OpftirError(f"its resolution cannot be made finer; ask for {finest:.4g} cm-1 or more")
    name = apodization or own.apodization or "triangular"
    path_cm = np.arange(x.size) / (2 * step * (x.size - 1))
    weights = window(name, path_cm * resolution_cm1)
    if own.resolution_cm1 and own.apodization:
        applied = window(own.apodization, path_cm * own.resolution_cm1)
        if (weights * FAINTEST_WEIGHT > applied + 1e-9).any():
            raise OpftirError(
                f"its {own.apodization} window cannot be undone this near its own resolution; "
                "ask for a coarser one"
            )
        weights /= np.maximum(applied, 1e-9)
    absorbance = spectrum.kind == "absorbance"
    light = 10.0**-spectrum.values if absorbance else spectrum.values
    light = fft.idct(fft.dct(light, type=1) * weights, type=1)
    if absorbance and light.min() <= 0:
        raise OpftirError("it is too opaque to blur as an absorbance; give its transmittance")
    optics = dataclasses.replace(own, resolution_cm1=resolution_cm1, apodization=name)
    values = -np.log10(light) if absorbance else light
    return dataclasses.replace(spectrum, values=values, optics=optics)
