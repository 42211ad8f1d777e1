"""JCAMP-DX."""

import re

import numpy as np

from opftir.formats import asdf
from opftir.formats.block import Block


def parse_jcamp(text: str) -> list[Block]:
    """Every block that holds data. A block's fields are its labels, as in "DATATYPE"."""
    blocks = []
    fields = {}
    for record in re.split(r"(?m)^\s*##", re.sub(r"\$\$.*", "", text))[1:]:
        label, _, value = record.partition("=")
        label = re.sub(r"[\s/_-]", "", label).upper()
        fields[label] = value.strip()
        if label == "XYDATA":
            n = int(fields["NPOINTS"])
            y = np.array(asdf.ordinates(value.partition("\n")[2], n).values)
            x = np.linspace(float(fields["FIRSTX"]), float(fields["LASTX"]), n)
            y *= float(fields.get("YFACTOR", 1))
            blocks.append(Block(x, y, "absorbance", y_unit=fields["YUNITS"], fields=dict(fields)))
    return blocks
