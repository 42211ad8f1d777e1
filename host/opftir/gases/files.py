"""Reads a reference from a file, recognised by its content."""

import hashlib
from pathlib import Path

import numpy as np

from opftir.errors import OpftirError, concerning
from opftir.formats import hitran
from opftir.formats.jcamp import parse_jcamp
from opftir.formats.text import decode, read_bytes
from opftir.gases import cache
from opftir.gases.lines import line_reference
from opftir.gases.measured import measured_reference
from opftir.gases.reference import Air, Reference


def read_reference(path: Path) -> Reference:
    with concerning(path):
        content = read_bytes(path)
        checksum = hashlib.sha256(content).hexdigest()
        if hitran.is_par(content):
            columns = cache.stored(checksum, lambda: np.array(hitran.parse_par(content)))
            return line_reference(hitran.Lines(*columns), path.name, checksum)
        block = parse_jcamp(decode(content))[0]
        if "mol" not in block.y_unit:
            raise OpftirError("is not absorbance per ppm*m")
        resolution = float(block.fields["RESOLUTION"])
        return measured_reference(block.x, block.y, Air(296.15, 1013.25), path.name, resolution)
