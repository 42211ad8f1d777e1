"""Absorbance from a line list: Voigt profiles, summed on nested grids.

A line's wings are wide but smooth. So each profile is cut into a core and rings that add up to
it, and each ring is summed on a grid four times coarser than the one inside it. A line then costs
about 150 points, however fine the grid.

The cuts are exact. With u = d^2 + width^2 at a distance d from the centre, a Lorentzian is 1 / u.
Let t = 1 - u / u(radius) inside a radius, and 0 beyond. Then t^3 / u ends smoothly at the radius,
and what it leaves of the peak is a mere polynomial.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from opftir.formats.hitran import Lines
from opftir.gases.molecules import C2_CM_K, REFERENCE_K, Molecule
from opftir.gases.reference import ATMOSPHERE_HPA, Air, Grid
from opftir.spectra.types import Floats

Singles = NDArray[np.float32]

WING_CM1 = 25.0  # The usual cut-off. A profile is lowered so that it meets zero there.
COARSER = 4
RADIUS_STEPS = 5  # A ring's inner radius, in its own steps.
DOPPLER_PER_ROOT_K_PER_U = 3.04156e-7  # sqrt(k / u) / c
ALIAS_EXPONENT = 7.5  # Sampling misjudges a line's area by at most 2 exp(-this).
POINTS_AT_ONCE = 2**15  # Stays in the processor's cache.


class _Profiles(NamedTuple):
    centre_cm1: Floats
    area: Singles
    lorentz_cm1: Singles
    gauss_cm1: Singles  # Standard deviation.


def line_by_line(lines: Lines, molecule: Molecule, grid: Grid, air: Air) -> Floats:
    """Absorbance per ppm*m. `lines` are in rising order."""
    reach_cm1 = wing_cm1(grid)
    ends = np.searchsorted(lines.centre_cm1, [grid.start_cm1 - reach_cm1, grid.end_cm1 + reach_cm1])
    if ends[0] == ends[1]:
        return np.zeros(grid.size)
    profiles = _profiles(lines.chosen(slice(*ends)), molecule, air, grid.step_cm1)
    return np.maximum(_sum_outward(profiles, grid, 0.0, reach_cm1), 0)


def wing_cm1(grid: Grid) -> float:
    return max(WING_CM1, COARSER * RADIUS_STEPS * grid.step_cm1)


def _profiles(lines: Lines, molecule: Molecule, air: Air, step_cm1: float) -> _Profiles:
    kelvin, atmospheres = air.temperature_k, air.pressure_hpa / ATMOSPHERE_HPA
    own = min(max(air.mole_fraction, 0), 1)
    population = np.exp(C2_CM_K * lines.lower_energy_cm1 * (1 / REFERENCE_K - 1 / kelvin))
    quantum_k = C2_CM_K * lines.centre_cm1
    emission = np.expm1(-quantum_k / kelvin) / np.expm1(-quantum_k / REFERENCE_K)
    scale = air.absorbance_per_cm2 / molecule.partition_ratio(kelvin)

    # Older lists hold 0 for a self width that is not known.
    self_width = np.where(lines.self_width_cm1 > 0, lines.self_width_cm1, lines.air_width_cm1)
    lorentz = (lines.air_width_cm1 * (1 - own) + self_width * own) * atmospheres
    lorentz = np.maximum(lorentz * (REFERENCE_K / kelvin) ** lines.width_exponent, 1e-7)
    doppler = lines.centre_cm1 * DOPPLER_PER_ROOT_K_PER_U * math.sqrt(kelvin / molecule.mass_u)
    # A line that could fall between two points is widened until it cannot.
    least_variance = (ALIAS_EXPONENT * step_cm1 - 2 * np.pi * lorentz) * step_cm1 / (2 * np.pi**2)
    return _Profiles(
        lines.centre_cm1 + lines.air_shift_cm1 * (atmospheres * (1 - own)),
        (lines.strength * population * emission * scale).astype(np.float32),
        lorentz.astype(np.float32),
        np.sqrt(np.maximum(doppler**2, least_variance)).astype(np.float32),
    )


def _sum_outward(profiles: _Profiles, grid: Grid, inner_cm1: float, wing_cm1: float) -> Floats:
    """All of the profiles that the grids inside a radius have not taken."""
    coarse_cm1 = COARSER * grid.step_cm1
    outer_cm1 = max(RADIUS_STEPS * coarse_cm1, 25 * float(profiles.gauss_cm1.max()))
    if 1.5 * outer_cm1 >= wing_cm1:
        return _sum_ring(profiles, grid, inner_cm1, wing_cm1, last=True)
    coarse = Grid(grid.start_cm1 - coarse_cm1, coarse_cm1, grid.size // COARSER + 4)
    beyond = _refined(_sum_outward(profiles, coarse, outer_cm1, wing_cm1))[: grid.size]
    return beyond + _sum_ring(profiles, grid, inner_cm1, outer_cm1, last=False)


def _refined(coarse: Floats) -> Floats:
    """Cubic interpolation, from the second point on."""
    x = np.arange(COARSER) / COARSER
    weights = [-x * (x - 1) * (x - 2), 3 * (x * x - 1) * (x - 2), -3 * x * (x + 1) * (x - 2)]
    matrix = np.array([*weights, x * (x * x - 1)]) / 6
    neighbours = np.ascontiguousarray(np.lib.stride_tricks.sliding_window_view(coarse, 4))
    return np.asarray(neighbours @ matrix).ravel()


def _sum_ring(
    profiles: _Profiles, grid: Grid, inner_cm1: float, outer_cm1: float, last: bool
) -> Floats:
    half = math.ceil(outer_cm1 / grid.step_cm1)
    offsets = np.arange(1 - half, half + 1)[:, None]
    offsets_cm1 = (offsets * grid.step_cm1).astype(np.float32)
    position = (profiles.centre_cm1 - grid.start_cm1) / grid.step_cm1
    near = np.flatnonzero((position >= -half) & (position < grid.size + half - 1))
    total = np.zeros(grid.size + 4 * half)
    batch = max(POINTS_AT_ONCE // len(offsets), 1)
    for start in range(0, len(near), batch):
        which = near[start : start + batch]
        below = np.floor(position[which]).astype(np.intp)
        distance = offsets_cm1 - ((position[which] - below) * grid.step_cm1).astype(np.float32)
        width = profiles.lorentz_cm1[which]
        u = distance * distance + width * width
        share = _inside(u, width, outer_cm1, cubed=not last)
        share -= _inside(u, width, inner_cm1, cubed=True) if inner_cm1 else 1
        values = share * (width / np.float32(np.pi)) / u
        if not inner_cm1:
            values += _voigt(distance, width, profiles.gauss_cm1[which])
        values *= profiles.area[which]
        first = int(below.min()) + 1 - half
        sums = np.bincount((offsets + (below - first)).ravel(), values.ravel())
        total[first + 2 * half : first + 2 * half + len(sums)] += sums
    return total[2 * half : 2 * half + grid.size]


def _inside(u: Singles, width: Singles, radius_cm1: float, cubed: bool) -> Singles:
    t: Singles = np.maximum(1 - u / (width * width + np.float32(radius_cm1**2)), 0)
    return t * t * t if cubed else t


def _voigt(distance: Singles, lorentz: Singles, gauss: Singles) -> Singles:
    # Two-point Gauss-Hermite quadrature, good to 4e-4 wherever u is over 70 variances.
    squared = lorentz * lorentz
    values = 1 / ((distance - gauss) ** 2 + squared) + 1 / ((distance + gauss) ** 2 + squared)
    values *= lorentz / np.float32(2 * np.pi)
    rows, columns = np.nonzero(distance * distance < 70 * gauss * gauss - squared)
    if len(rows):
        from scipy.special import voigt_profile

        values[rows, columns] = voigt_profile(
            distance[rows, columns], gauss[columns], lorentz[columns]
        )
    return np.asarray(values, np.float32)
