"""Bands of linear molecules, symmetric tops and spherical tops, whose levels have formulas."""

from dataclasses import dataclass

import numpy as np

from opftir.gases.models.transitions import Transitions, joined
from opftir.spectra.types import Floats


@dataclass(frozen=True)
class Top:
    """A vibrational state, in cm-1. `axial` is the constant of rotation about the axis."""

    origin: float
    b: float
    dj: float = 0.0
    axial: float | None = None  # None for a linear molecule.
    djk: float = 0.0
    dk: float = 0.0
    coriolis: float = 0.0  # axial * zeta, in a degenerate state.

    def energy(self, j: Floats, k: Floats) -> Floats:
        jj, kk = j * (j + 1), k * k
        about_axis = 0 if self.axial is None else self.axial - self.b
        rigid = self.origin + self.b * jj + about_axis * kk - 2 * self.coriolis * k
        return rigid - self.dj * jj * jj - self.djk * jj * kk - self.dk * kk * kk


def coupling(j: Floats | int, k: Floats, dj: int, dk: int) -> Floats:
    """The Clebsch-Gordan coefficient <j k; 1 dk | j+dj k+dk>, times sqrt(2j + 1).

    Its square is the Honl-London factor.
    """
    m = k + dk
    if dk:
        n = dk * m
        squares = {
            1: (j + n) * (j + n + 1) / (2 * j + 2),
            0: (j + n) * (j - n + 1) * (2 * j + 1) / np.maximum(2 * j * (j + 1), 1),
            -1: (j - n) * (j - n + 1) / np.maximum(2 * j, 1),
        }
        sign = np.full(np.shape(m), -dk if dj == 0 else 1)
    else:
        squares = {
            1: (j - m + 1) * (j + m + 1) / (j + 1),
            0: m * m * (2 * j + 1) / np.maximum(j * (j + 1), 1),
            -1: (j - m) * (j + m) / np.maximum(j, 1),
        }
        sign = np.sign(m) if dj == 0 else np.full(np.shape(m), dj)
    allowed = (abs(m) <= j + dj) & (2 * j + dj > 0)
    return np.asarray(sign * np.sqrt(np.maximum(squares[dj], 0)) * allowed, float)


def top_band(
    lower: Top, upper: Top, j: Floats, k: Floats, spin: Floats | float = 1.0, dk: int = 0
) -> Transitions:
    """The P, Q and R branches from the given levels. K has a sign unless `dk` is 0."""
    energy = lower.energy(j, k)
    return joined(
        Transitions(
            upper.energy(j + dj, k + dk) - energy, spin * coupling(j, k, dj, dk) ** 2, energy, j
        )
        for dj in (-1, 0, 1)
    )


def linear_band(
    lower: Top, upper: Top, bend: int = 0, dk: int = 0, every: int = 1, highest_j: int = 90
) -> Transitions:
    """`bend` is the lower state's angular momentum. CO2 has only `every` second level."""
    j = np.arange(bend, highest_j, every, dtype=float)
    return top_band(lower, upper, j, np.full(len(j), float(bend)), dk=dk)


def levels(highest_j: int, highest_k: int, signed: bool = False) -> tuple[Floats, Floats]:
    j, k = np.mgrid[: highest_j + 1, -highest_k if signed else 0 : highest_k + 1].astype(float)
    return j[abs(k) <= j], k[abs(k) <= j]


def spherical_band(
    b: float, origin: float, spacing: float, curvature: float, q_slope: float, splitting: float
) -> Transitions:
    """A triply degenerate band. Each J is a cluster, `splitting` J(J+1) wide, spread evenly."""
    parts = []
    for j in range(19):
        jj, count = j * (j + 1), j // 2 + 1
        offsets = splitting * jj * ((np.arange(count) + 0.5) / count - 0.5)
        for dj in (-1, 0, 1) if j else (1,):
            m = j + 1 if dj > 0 else -j
            centre = origin + (spacing * m + curvature * m * m if dj else q_slope * jj)
            weight = (2 * j + 1) * (2 * (j + dj) + 1) / count
            rest = (np.full(count, float(value)) for value in (weight, b * jj, j))
            parts.append(Transitions(centre + offsets, *rest))
    return joined(parts)
