"""The built-in bands whose lines are too dense to resolve, as smooth contours."""

from typing import NamedTuple

import numpy as np

from opftir.spectra.types import Floats


class Contour(NamedTuple):
    centre_cm1: float
    peak: float  # Absorbance per ppm*m at 296 K and 1 atm.
    width_cm1: float  # Full width at half height.
    branches_cm1: float = 0.0  # From the P branch's top to the R branch's, if they show.
    q_height: float = 0.0  # A Q branch's height, where the rest is 1 high.
    q_width_cm1: float = 2.0

    def at(self, wavenumber_cm1: Floats) -> Floats:
        x = wavenumber_cm1 - self.centre_cm1
        half_gap, width = self.branches_cm1 / 2, self.width_cm1 - self.branches_cm1
        shape = _bell((x - half_gap) / width) + _bell((x + half_gap) / width)
        # Hot bands trail a Q branch toward low wavenumbers.
        q_branch = _bell(x / (self.q_width_cm1 * np.where(x < 0, 1.5, 0.5)))
        shape = shape / shape.max() + self.q_height * q_branch
        return np.asarray(self.peak * shape / shape.max())


def _bell(x: Floats) -> Floats:
    """One wide at half height, with tails between a Gaussian's and a Lorentzian's."""
    return (1 + 4 * (2 ** (1 / 3) - 1) * x * x) ** -3


CHLOROFORM = (
    Contour(675, 4e-5, 18, 10, 0.8),
    Contour(772, 2.79e-3, 14),
    Contour(1219.5, 5.19e-4, 15, 0, 0.7, 4),
)
TRICHLOROETHYLENE = (
    Contour(633, 1.6e-4, 18, 9),
    Contour(783, 3.6e-4, 18, 9, 0.4),
    Contour(849, 8.53e-4, 17, 8, 0.2),
    Contour(940, 6.34e-4, 19, 9),
    Contour(1253, 7e-5, 18, 9),
    Contour(1562, 8e-5, 20, 9),
    Contour(1590, 9e-5, 20, 9),
    Contour(3097, 6e-5, 18, 9),
)
DIETHYL_ETHER = (
    Contour(848, 3e-5, 30, 12),
    Contour(932, 3e-5, 30, 12),
    Contour(1076, 1.5e-4, 36, 12),
    Contour(1140, 1.0e-3, 28, 11, 0.15),
    Contour(1358, 9e-5, 26, 11),
    Contour(1390, 2.1e-4, 26, 11),
    Contour(1455, 6e-5, 40),
    Contour(2866, 5.2e-4, 42),
    Contour(2942, 2.8e-4, 44),
    Contour(2988, 6.4e-4, 26, 0, 0.2),
)
SULFUR_HEXAFLUORIDE = (
    Contour(615, 2.38e-3, 22, 13, 5, 1.6),
    Contour(945.5, 0.0105, 11),
    Contour(947.6, 0.0155, 3.6, 0, 0.5, 1.0),
    Contour(989, 1.2e-4, 14, 0, 1),
)
METHANOL = (
    Contour(1345, 3.5e-5, 90, 45),
    Contour(1465, 2e-5, 90, 0, 0.5),
    Contour(2844, 8e-5, 70, 42, 0.6, 3),
    Contour(2945, 1.3e-4, 80),
    Contour(2982, 1.1e-4, 70, 0, 0.4, 3),
    Contour(3681, 6e-5, 80, 44, 0.8, 4),
)
