"""Reconciles what a method asks for with what a file says of itself."""

import dataclasses
import functools
import math

from opftir.errors import OpftirError, warn
from opftir.spectra.types import HENE_CM1, Optics

# Makers round these, or define them a little differently; the rest must agree exactly.
_TOLERANCES = {"laser_cm1": 1e-5, "resolution_cm1": 0.01, "phase_resolution_cm1": 0.01}
_POSITIVE = (*_TOLERANCES, "samples_per_fringe", "zero_fill")
_NAMES = tuple(field.name for field in dataclasses.fields(Optics))


def combine(method: Optics, stated: Optics) -> Optics:
    """The method's settings, and the file's where the method is silent. Warns of a conflict."""
    optics, conflicts = _combined(method, stated)
    for conflict in conflicts:
        warn(conflict)
    return optics


def sampling_cm1(optics: Optics) -> float:
    """Samples per cm of path difference; by default one for each fringe of a HeNe laser."""
    return (optics.laser_cm1 or HENE_CM1) * (optics.samples_per_fringe or 1.0)


@functools.lru_cache(maxsize=32)
def _combined(method: Optics, stated: Optics) -> tuple[Optics, tuple[str, ...]]:
    values, conflicts = {}, []
    for name in _NAMES:
        asked, said = getattr(method, name), getattr(stated, name)
        values[name] = said if asked is None else asked
        if asked is not None and said is not None and not _agree(name, asked, said):
            conflicts.append(
                f"{name} is set to {_shown(asked)} but the file says {_shown(said)}; "
                f"using {_shown(asked)}"
            )
    for name in _POSITIVE:
        if values[name] is not None and not 0 < values[name] < math.inf:
            raise OpftirError(f"{name} is {values[name]:g}; give a number above 0")
    return Optics(**values), tuple(conflicts)


def _agree(name: str, asked: object, said: object) -> bool:
    if isinstance(asked, int | float) and isinstance(said, int | float):
        return math.isclose(asked, said, rel_tol=_TOLERANCES.get(name, 1e-9))
    return asked == said


def _shown(value: object) -> str:
    return f"{value:.8g}" if isinstance(value, float) else str(value)
