"""What a file says of itself in "key = value" lines, as text files, SPC logs and JCAMP-DX do."""

import dataclasses
import re
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime
from typing import Any

from opftir.errors import OpftirError
from opftir.formats.block import Block
from opftir.formats.dates import parse_time
from opftir.formats.table import column_name
from opftir.spectra.types import Optics
from opftir.spectra.windows import named_window

_NUMBER = re.compile(r"\s*([+-]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:e[+-]?\d\d?)?)\s*(?:cm\W*1|1/cm)?\s*")


def key_values(lines: Iterable[str]) -> dict[str, str]:
    pairs = (re.fullmatch(r'[\s#"]*([^=:]+)[=:](.*)', line) for line in lines)
    return {column_name(pair[1]): pair[2].strip(' \t,;"') for pair in pairs if pair}


def stated_optics(fields: Mapping[str, str]) -> Optics:
    """The fields that are named as a method's [instrument] keys are. Other words are ignored."""
    texts = {key.replace("_", "").lower(): text.lower() for key, text in fields.items()}
    return Optics(
        **{name: read(texts.get(name.replace("_", ""), "")) for name, read in _READERS.items()}
    )


def stated_time(fields: Mapping[str, str]) -> datetime | None:
    try:
        return parse_time(fields["time"]) if "time" in fields else None
    except OpftirError:
        return None


def optics_fields(block: Block) -> dict[str, str]:
    """What a writer must store for `stated_optics` to give the block's optics back."""
    fields = dataclasses.asdict(block.optics) | {"directions": block.directions > 1 and 2}
    return {name: str(value) for name, value in fields.items() if value}


def _signed(text: str) -> float | None:
    number = _NUMBER.fullmatch(text)
    return float(number[1].replace(",", ".")) if number else None


def _positive(text: str) -> float | None:
    value = _signed(text)
    return value if value and value > 0 else None


_READERS: dict[str, Callable[[str], Any]] = {
    "laser_cm1": _positive,
    "samples_per_fringe": _positive,
    "resolution_cm1": _positive,
    "apodization": named_window,
    "phase_correction": lambda text: text if text in ("mertz", "magnitude") else None,
    "phase_resolution_cm1": _positive,
    "zero_fill": lambda text: int(text) or None if text.isdecimal() else None,
    "detector_cutoff_cm1": _positive,
    "nonlinearity": lambda text: text if text == "fit" else _signed(text),
}
