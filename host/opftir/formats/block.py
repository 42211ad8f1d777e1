"""What every reader of spectra returns: a file's numbers as stored, and what it says of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from opftir.errors import OpftirError
from opftir.spectra.types import Floats, Optics

Kind = Literal["interferogram", "single-beam", "absorbance", "transmittance"]
MAX_POINTS = 2**23  # In all of a file's blocks together.
MAX_BLOCKS = 2**16


@dataclass(frozen=True, eq=False)
class Block:
    """One curve of a file, in stored order."""

    x: Floats
    y: Floats
    kind: Kind | None = None  # None for anything else, which y_unit then names.
    x_unit: str = "cm-1"  # "cm-1", "um", "nm", "points", or the file's own word
    y_unit: str = ""
    title: str = ""
    optics: Optics = field(default_factory=Optics)
    time: datetime | None = None
    fields: Mapping[str, str] = field(default_factory=dict)  # The file's header, where it is text.
    directions: int = 1  # An interferogram may hold the forward scan, then the backward one.
    primary: bool = True  # False for what merely accompanies the measurement, as its background.


def check_size(points: float, blocks: int = 1) -> None:
    """Refuse a declared size before anything is allocated for it."""
    if not 0 < points <= MAX_POINTS or not 0 < blocks <= MAX_BLOCKS:
        raise OpftirError(
            f"holds {points:.0f} points in {blocks} blocks, but the limits are 1 to {MAX_POINTS} "
            f"points and {MAX_BLOCKS} blocks; export it again, or split it"
        )


def padded_text(field: bytes) -> str:
    """The text in a fixed-width field of a binary header."""
    return field.partition(b"\0")[0].decode("cp1252", errors="replace").strip()
