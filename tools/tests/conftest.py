import numpy as np
import pytest

from opftir.spectra.transform import single_beam
from opftir.spectra.types import Optics
from opftir_emulator.direct import observe


@pytest.fixture(scope="session")
def beam():
    """The single beam of a scene, as a function from wavenumber to value."""

    def of(scene, **settings):
        optics = Optics(apodization="triangular", zero_fill=4)
        spectrum = single_beam(observe(scene, **settings).interferogram, optics)
        return lambda at_cm1: np.interp(at_cm1, spectrum.wavenumber_cm1, spectrum.values)

    return of


@pytest.fixture(scope="session")
def one_line(tmp_path_factory):
    """A HITRAN file of one line: 1000 cm-1, 1e-19 cm a molecule, 0.08 cm-1 half width."""
    path = tmp_path_factory.mktemp("lines") / "line.par"
    path.write_text(
        "111 1000.000000 1.000E-19 0.000E+00.08000.080    0.00000.750.000000".ljust(160)
    )
    return path
