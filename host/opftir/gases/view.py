"""A reference as an instrument would show it."""

import numpy as np

from opftir.gases.reference import STANDARD_AIR, Air, Grid, Reference
from opftir.spectra.types import Floats
from opftir.spectra.windows import window

FINENESS = 8  # Points for each that the instrument shows.
MARGIN_POINTS = 64


def instrument_view(
    reference: Reference,
    resolution_cm1: float,
    span_cm1: tuple[float, float] | None = None,
    air: Air = STANDARD_AIR,
) -> tuple[Grid, Floats]:
    """The absorbance per ppm*m of a trace of the gas, as a triangular window shows it."""
    low, high = span_cm1 or map(round, reference.coverage_cm1)
    grid = Grid.spanning(low, high, resolution_cm1 / 4)
    step_cm1, margin = grid.step_cm1 / FINENESS, MARGIN_POINTS * FINENESS
    size = 1 << (grid.size * FINENESS + 2 * margin).bit_length()
    waves = np.fft.rfft(
        reference.computed(Grid(grid.start_cm1 - margin * step_cm1, step_cm1, size), air)
    )
    u = np.fft.rfftfreq(size, step_cm1) * resolution_cm1
    seen = np.fft.irfft(waves[u <= 1] * window("triangular", u[u <= 1]), size)
    return grid, seen[margin::FINENESS][: grid.size]
