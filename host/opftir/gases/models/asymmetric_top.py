"""Bands of asymmetric tops, from Watson's A-reduced Hamiltonian in the I^r representation."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from opftir.gases.models.symmetric_top import coupling
from opftir.gases.models.transitions import Transitions, joined
from opftir.spectra.types import Floats

Five = tuple[float, float, float, float, float]
Seven = tuple[float, float, float, float, float, float, float]

# The dipole's spherical components, by the change of K, for each axis that it may lie along.
DIPOLES = {"a": {0: 1.0}, "b": {1: -(0.5**0.5), -1: 0.5**0.5}, "c": {1: 0.5**0.5, -1: 0.5**0.5}}


@dataclass(frozen=True)
class Rotor:
    """A vibrational state, in cm-1."""

    origin: float
    abc: tuple[float, float, float]
    quartic: Five = (0, 0, 0, 0, 0)  # Delta J, JK, K; delta J, K
    sextic: Seven = (0, 0, 0, 0, 0, 0, 0)  # H J, JK, KJ, K; h J, JK, K
    # Water bends as it spins, and the power series diverges from K = 7. Dividing the sextic terms
    # by 1 + this * K^2 sums its tail, as a Pade approximant does.
    damping: float = 0.0


class Levels(NamedTuple):
    energy_cm1: Floats
    vectors: Floats  # A column for each level, over K = -J ... J.
    ka: Floats
    kc: Floats


@lru_cache(maxsize=128)
def rotor_levels(rotor: Rotor, j: int) -> Levels:
    hamiltonian = _hamiltonian(rotor, j)
    parts = []
    # Wang's four blocks keep apart the pairs that are too close for an eigensolver to tell.
    for sign, first in ((1, 0), (1, 1), (-1, 1), (-1, 2)):
        ka = np.arange(first, j + 1, 2)
        basis = np.zeros((2 * j + 1, len(ka)))
        basis[j + ka, np.arange(len(ka))] = 1
        basis[j - ka, np.arange(len(ka))] = sign
        basis /= np.linalg.norm(basis, axis=0)
        energy, vectors = np.linalg.eigh(basis.T @ hamiltonian @ basis)
        parts.append((rotor.origin + energy, basis @ vectors, ka, j - ka + (sign < 0)))
    return Levels(*(np.concatenate(column, axis=-1) for column in zip(*parts, strict=True)))


def _hamiltonian(rotor: Rotor, j: int) -> Floats:
    (a, b, c), (dj, djk, dk, small_dj, small_dk) = rotor.abc, rotor.quartic
    hj, hjk, hkj, hk, small_hj, small_hjk, small_hk = rotor.sextic
    k = np.arange(-j, j + 1.0)
    jj, kk = j * (j + 1), k * k
    tail = 1 / (1 + rotor.damping * kk)
    diagonal = (b + c) / 2 * (jj - kk) + a * kk - dj * jj**2 - djk * jj * kk - dk * kk**2
    diagonal += hj * jj**3 + (hjk * jj**2 * kk + hkj * jj * kk**2 + hk * kk**3) * tail
    side = (b - c) / 8 - small_dj * jj / 2 - small_dk * kk / 2 + small_hj * jj**2 / 2
    side += (small_hjk * jj * kk + small_hk * kk**2) * tail / 2
    low = k[:-2]
    ladder = np.sqrt((jj - low * (low + 1)) * (jj - (low + 1) * (low + 2)))
    hamiltonian, index = np.diag(diagonal), np.arange(len(low))
    hamiltonian[index, index + 2] = hamiltonian[index + 2, index] = (side[:-2] + side[2:]) * ladder
    return hamiltonian


def rotor_band(
    lower: Rotor,
    upper: Rotor,
    axis: Literal["a", "b", "c"],
    highest_j: int,
    spins: tuple[float, float, float, float] = (1, 1, 1, 1),
    borrowing: tuple[float, float, float] = (0, 0, 0),
) -> Transitions:
    """`spins` are the weights of lower levels whose Ka and Kc are ee, eo, oe and oo.

    A vibration that changes A, B and C borrows intensity from the permanent dipole (the
    Herman-Wallis effect): the dipole gains its commutator with a rotor of `borrowing` constants.
    """
    parts, lender = [], Rotor(0, borrowing)
    for j in range(highest_j + 1):
        below = rotor_levels(lower, j)
        spin = np.array(spins)[(2 * (below.ka % 2) + below.kc % 2).astype(int)]
        for dj in (-1, 0, 1) if j else (1,):
            above = rotor_levels(upper, j + dj)
            dipole = _dipole(axis, j, dj)
            dipole = (
                dipole + _hamiltonian(lender, j + dj) @ dipole - dipole @ _hamiltonian(lender, j)
            )
            factor = (above.vectors.T @ dipole @ below.vectors) ** 2
            to, start = np.nonzero(factor > 1e-7)
            energy = below.energy_cm1[start]
            weight = factor[to, start] * spin[start]
            parts.append(
                Transitions(above.energy_cm1[to] - energy, weight, energy, np.full(len(to), j))
            )
    return joined(parts)


def _dipole(axis: str, j: int, dj: int) -> Floats:
    k = np.arange(-j, j + 1.0)
    return np.asarray(
        sum(
            share * np.eye(2 * (j + dj) + 1, 2 * j + 1, -dj - dk) * coupling(j, k, dj, dk)
            for dk, share in DIPOLES[axis].items()
        )
    )
