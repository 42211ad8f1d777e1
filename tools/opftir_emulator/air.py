"""The gases in the beam, line by line, as the interferometer's cone of rays sees them."""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from opftir.gases.library import find_reference
from opftir.gases.line_by_line import WING_CM1
from opftir.gases.reference import Air, Grid, Reference
from opftir.spectra.types import HENE_CM1, Floats
from opftir_emulator.faults import Fault
from opftir_emulator.scene import AMBIENT_HPA, AMBIENT_K, AMBIENT_PPM, Scene

FINE_POINTS, COARSE_POINTS = 2**18, 2**15  # Both span 0 to half the laser's wavenumber.
FINE_STEP_CM1 = HENE_CM1 / 2 / FINE_POINTS
WAVENUMBER_CM1: Floats = np.arange(COARSE_POINTS, dtype=float) * (HENE_CM1 / 2 / COARSE_POINTS)
FIRST, LAST = round(550 / FINE_STEP_CM1), round(5400 / FINE_STEP_CM1)  # No light falls outside.


@dataclass(frozen=True)
class Column:
    """One gas along the beam."""

    gas: str
    reference: Path | None
    ppm_m: float
    mole_fraction: float


@dataclass(frozen=True)
class Atmosphere:
    columns: tuple[Column, ...]
    temperature_k: float
    pressure_hpa: float

    @property
    def ppm_m(self) -> dict[str, float]:
        return {column.gas: column.ppm_m for column in self.columns}


def atmosphere(scene: Scene, faults: Iterable[Fault], time_s: float) -> Atmosphere:
    ppm = scene.ppm(time_s)
    ppm_m = {gas: value * scene.length_m for gas, value in ppm.items()}
    for cell in faults:
        if cell.gas:
            ppm_m[cell.gas] = ppm_m.get(cell.gas, 0.0) + cell.size_at(time_s)
    return Atmosphere(
        tuple(
            Column(gas, scene.references.get(gas), amount, _fraction(ppm.get(gas, 0.0)))
            for gas, amount in ppm_m.items()
        ),
        scene.value(scene.temperature_k, time_s),
        scene.value(scene.pressure_hpa, time_s),
    )


def _fraction(ppm: float) -> float:
    """Rounded, since a trace does not widen its own lines, and so needs no new line shapes."""
    return round(ppm * 1e-6, 5) if ppm > 100 else 0.0


DEFAULT_AIRS = {Air(AMBIENT_K, AMBIENT_HPA, _fraction(ppm)) for ppm in (0, *AMBIENT_PPM.values())}


@functools.lru_cache(maxsize=64)
def reference(gas: str, path: Path | None) -> Reference:
    return find_reference(gas, path)


@functools.lru_cache(maxsize=4)
def transmittance(air: Atmosphere, field_of_view_mrad: float, stretch: float) -> Floats:
    """On WAVENUMBER_CM1, and exact as far as 2 cm of path difference: no window blurs it."""
    absorbance = np.zeros(LAST - FIRST)
    for column in air.columns:
        if column.ppm_m:
            state = Air(air.temperature_k, air.pressure_hpa, column.mole_fraction)
            first, per_ppm_m = _absorptivity(column.gas, column.reference, state)
            absorbance[first : first + per_ppm_m.size] += column.ppm_m * per_ppm_m
    absorbed = np.zeros(FINE_POINTS)
    running = np.cumsum(-np.expm1(-math.log(10) * absorbance))
    absorbed[FIRST:LAST] = _ray_average(field_of_view_mrad, stretch) @ running
    within_reach = np.fft.rfft(absorbed)[: COARSE_POINTS // 2 + 1]
    return 1 - np.fft.irfft(within_reach) * (COARSE_POINTS / FINE_POINTS)


@functools.lru_cache(maxsize=12)
def _absorptivity(gas: str, path: Path | None, air: Air) -> tuple[int, Floats]:
    """Where on the fine grid the reference starts, and its values from there."""
    low, high = reference(gas, path).coverage_cm1
    first = max(FIRST, math.floor((low - WING_CM1) / FINE_STEP_CM1))
    last = min(LAST, math.ceil((high + WING_CM1) / FINE_STEP_CM1))
    if last <= first:
        return 0, np.zeros(0)
    grid = Grid(first * FINE_STEP_CM1, FINE_STEP_CM1, last - first)
    # A table for all weathers takes seconds to make, which a scene in the default air can spare.
    source = reference(gas, path)
    return first - FIRST, (source.computed if air in DEFAULT_AIRS else source.absorbance)(grid, air)


@functools.lru_cache(maxsize=2)
def _ray_average(field_of_view_mrad: float, stretch: float) -> Any:
    """A matrix from a running sum to the mean over the rays that land on each point.

    A ray at angle t has cos(t) of the path difference, so its light reads low; the rays of a
    cone spread evenly in cos(t).
    """
    from scipy.sparse import csr_array

    axial = np.arange(FIRST, LAST) / (1 + stretch)
    width = axial * max(1 / math.cos(field_of_view_mrad * 1e-3) - 1, 1e-8)
    start = axial - FIRST - 0.5  # A running sum stands at the upper edge of its last bin.
    (below, low), (above, high) = _cubic(start), _cubic(start + width)
    weights = np.hstack([-low, high]) / width[:, None]
    rows = np.arange(0, weights.size + 1, 8)
    entries = (weights.ravel(), np.hstack([below, above]).ravel(), rows)
    matrix = csr_array(entries, shape=(axial.size, axial.size))
    matrix.sum_duplicates()
    return matrix


def _cubic(position: Floats) -> tuple[Any, Floats]:
    """The four points and Lagrange weights that interpolate at each position."""
    position = np.clip(position, 1, position.size - 2.5)
    index = position.astype(np.int32)
    t = position - index
    a, b, c, d = t + 1, t, t - 1, t - 2
    weights = [-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6]
    return index[:, None] + np.arange(-1, 3, dtype=np.int32), np.column_stack(weights)
