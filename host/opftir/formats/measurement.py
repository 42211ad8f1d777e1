"""Reads a measurement from a file of any known format, recognised by its content."""

from pathlib import Path

import numpy as np

from opftir.errors import concerning
from opftir.formats import spc
from opftir.formats.text import decode, read_bytes
from opftir.spectra.types import Interferogram, Spectrum


def read_measurement(path: Path) -> Interferogram | Spectrum:
    with concerning(path):
        content = read_bytes(path)
        if spc.is_spc(content):
            block = spc.parse_spc(content)[0]
            return Spectrum(block.x, block.y, time=block.time)
        return Interferogram((np.fromstring(decode(content), sep=" "),))
