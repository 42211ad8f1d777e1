"""The instrument's line shape, kept where it is simple: as a weight on each path difference."""

from dataclasses import dataclass

import numpy as np

from opftir.spectra.types import Floats
from opftir.spectra.windows import window


@dataclass(frozen=True)
class LineShape:
    resolution_cm1: float
    apodization: str

    @property
    def last_weight(self) -> float:
        """The window where the mirror stops."""
        return float(window(self.apodization, np.ones(1))[0])

    def weights(self, step_cm: float) -> Floats:
        """The window at path differences 0, step, 2 step... as far as the mirror goes."""
        reach = 1 / (self.resolution_cm1 * step_cm)
        index = np.arange(int(reach + 0.5) + 1)
        inside = np.clip(reach - index + 0.5, 0, 1)  # The last step is only partly travelled.
        return np.asarray(window(self.apodization, np.minimum(index / reach, 1)) * inside)

    def noise_correlation(self, lags_cm1: Floats) -> Floats:
        """How white noise in the interferogram is correlated along the spectrum."""
        u = (np.arange(256) + 0.5) / 256
        power = window(self.apodization, u) ** 2
        waves = np.cos(2 * np.pi * np.outer(lags_cm1, u) / self.resolution_cm1)
        return np.asarray(waves @ power / power.sum())


def smear_of(field_of_view_mrad: float) -> float:
    """The share of its wavenumber over which a field of view of this half-angle smears a line."""
    return (field_of_view_mrad / 1000) ** 2 / 2


def field_of_view_of(smear: float) -> float:
    return 1000 * float(np.sqrt(2 * smear))
