"""From a band's transitions to a line list."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from opftir.formats.hitran import Lines
from opftir.gases.molecules import C2_CM_K, REFERENCE_K
from opftir.spectra.types import Floats

KT_CM1 = REFERENCE_K / C2_CM_K
LOWEST_CM1 = 450.0  # No detector of ours sees below this.


class Transitions(NamedTuple):
    centre_cm1: Floats
    weight: Floats  # Line strength factor times spin weight; after `scaled`, cm/molecule.
    lower_cm1: Floats
    j: Floats  # Of the lower level.

    def scaled(self, strength: float) -> "Transitions":
        """With a band's strength at 296 K, in cm/molecule, shared among them."""
        centre = np.maximum(self.centre_cm1, 0)
        share = self.weight * np.exp(-self.lower_cm1 / KT_CM1) * centre
        share *= -np.expm1(-centre / KT_CM1)
        return self._replace(weight=strength * share / share.sum())


def joined(parts: Iterable[Transitions]) -> Transitions:
    return Transitions(*(np.concatenate(column) for column in zip(*parts, strict=True)))


@dataclass(frozen=True)
class Widths:
    """Half widths at 1 atm, which fall from the first to the second as the rotation quickens."""

    slow_cm1: float
    fast_cm1: float
    half_way_j: float
    self_ratio: float
    exponent: float = 0.72


def line_list(bands: Iterable[Transitions], widths: Widths, weakest: float) -> Lines:
    every = joined(bands)
    kept = np.flatnonzero((every.weight >= weakest) & (every.centre_cm1 > LOWEST_CM1))
    kept = kept[np.argsort(every.centre_cm1[kept])]
    centre, strength, lower, j = (column[kept] for column in every)
    fall = 0.5 ** ((j / widths.half_way_j) ** 2)
    air = widths.fast_cm1 + (widths.slow_cm1 - widths.fast_cm1) * fall
    one, zero = np.ones(len(kept)), np.zeros(len(kept))
    own, exponent = air * widths.self_ratio, one * widths.exponent
    return Lines(zero, one, centre, strength, air, own, lower, exponent, zero)
