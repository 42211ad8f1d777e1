"""Apodization windows, as functions of u = path difference / its maximum."""

import re
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from opftir.errors import OpftirError, nearest
from opftir.spectra.types import Floats

_Shape = Callable[[Floats], Floats]


def _cosines(*weights: float) -> _Shape:
    # The Chebyshev polynomial T_n(cos a) is cos(n a).
    return lambda u: np.asarray(chebyshev.chebval(np.cos(np.pi * u), weights))


def _norton_beer(*weights: float) -> _Shape:
    return lambda u: np.asarray(polynomial.polyval(1 - u * u, weights))


_SHAPES: dict[str, _Shape] = {
    "boxcar": np.ones_like,
    "triangular": lambda u: 1 - u,
    "happ-genzel": _cosines(0.54, 0.46),
    "norton-beer-weak": _norton_beer(0.384093, -0.087577, 0.703484),
    "norton-beer-medium": _norton_beer(0.152442, -0.136176, 0.983734),
    "norton-beer-strong": _norton_beer(0.045335, 0, 0.554883, 0, 0.399782),
    "blackman-harris-3": _cosines(0.42323, 0.49755, 0.07922),
    "blackman-harris-4": _cosines(0.35875, 0.48829, 0.14128, 0.01168),
}
WINDOWS = tuple(_SHAPES)
_SPELLINGS = {
    "boxcar": r"box.?car",
    "triangular": r"triang(le|ular)(?!.?squared)",
    "happ-genzel": r"happ.?genzel|hamming",
    **{
        f"norton-beer-{strength}": rf"(beer|norton|\bn.?b)\W+{strength}|^{strength}\b"
        for strength in ("weak", "medium", "strong")
    },
    "blackman-harris-3": r"blackman.?harris.?3|3.?term blackman",
    "blackman-harris-4": r"blackman.?harris.?4|4.?term blackman",
}


def window(name: str, u: Floats) -> Floats:
    """The named window: even in u, 1 at u = 0, and 0 beyond |u| = 1."""
    if name not in _SHAPES:
        raise OpftirError(f"unknown apodization {name!r}; did you mean {nearest(name, WINDOWS)!r}?")
    u = np.abs(np.asarray(u, dtype=np.float64))
    return np.where(u <= 1, _SHAPES[name](u), 0.0)


def named_window(words: str) -> str | None:
    """The window that a maker's words describe, as in "Triangular Apodization"; else None."""
    for name, pattern in _SPELLINGS.items():
        if re.search(pattern, words, re.IGNORECASE):
            return name
    return None
