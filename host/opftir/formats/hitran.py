"""HITRAN line lists: 160-character .par records, and the tables that HAPI keeps."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from opftir.errors import OpftirError
from opftir.formats.text import decode, read_text
from opftir.spectra.types import Floats

Layout = Mapping[str, tuple[int, int]]

# HAPI's name for each field that we use, and its columns in a .par record.
PAR_LAYOUT: Layout = {
    "molec_id": (0, 2),
    "local_iso_id": (2, 3),
    "nu": (3, 15),
    "sw": (15, 25),
    "gamma_air": (35, 40),
    "gamma_self": (40, 45),
    "elower": (45, 55),
    "n_air": (55, 59),
    "delta_air": (59, 67),
}
PAR_RECORD = re.compile(r"^[ \d]\d[\dA-Z][ \d]{5}\.\d{6}[ \d]\d?\.\d+[EeDd]?[-+]\d", re.MULTILINE)
ISOTOPOLOGUES = b"1234567890ABCDEFGH"


class Lines(NamedTuple):
    """Spectral lines, a column for each parameter, at 296 K and 1 atm."""

    molecule: Floats  # HITRAN's number.
    isotopologue: Floats  # From 1, by abundance.
    centre_cm1: Floats
    strength: Floats  # cm/molecule, at natural abundance.
    air_width_cm1: Floats  # Half width at half height.
    self_width_cm1: Floats
    lower_energy_cm1: Floats
    width_exponent: Floats
    air_shift_cm1: Floats

    def chosen(self, which: slice | NDArray[np.bool_] | NDArray[np.intp]) -> "Lines":
        return Lines(*(column[which] for column in self))


def is_par(content: bytes) -> bool:
    return PAR_RECORD.search(decode(content[:4096])) is not None


def parse_par(content: bytes) -> Lines:
    """The lines of a .par file, by rising wavenumber. Titles above the first are passed over."""
    text = decode(content)
    first = PAR_RECORD.search(text)
    if first is None:
        raise OpftirError("holds no HITRAN record; give a 160-character .par file")
    return _parse(text, PAR_LAYOUT, skip=text.count("\n", 0, first.start()))


def parse_hapi_table(header: bytes, content: bytes) -> Lines:
    """The lines of a HAPI .data file, laid out as its .header says."""
    try:
        table = json.loads(decode(header))
        layout, position = {}, 0
        for name in table["order"]:
            position = int(table.get("position", {}).get(name, position))
            width = int(re.findall(r"\d+", table["format"][name])[0])
            layout[name.lower()] = (position, position + width)
            position += width
        stated = int(table.get("number_of_rows", -1))
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise OpftirError("its HAPI header is damaged; fetch the table again") from error
    if missing := [name for name in PAR_LAYOUT if name not in layout]:
        raise OpftirError(f"the table lacks {', '.join(missing)}; fetch it with those parameters")
    lines = _parse(decode(content), {name: layout[name] for name in PAR_LAYOUT})
    if len(lines.strength) < stated:
        raise OpftirError(f"cut short: {len(lines.strength)} of {stated} lines; fetch it again")
    return lines


def format_par(lines: Lines) -> bytes:
    """160-character records, with blanks for the quantum numbers and the other unused fields."""

    def fitted(value: float, width: int, decimals: int) -> str:
        text = f"{value:.{decimals}f}"
        return (re.sub(r"^(-?)0", r"\1", text) if len(text) > width else text)[:width].rjust(width)

    return "".join(
        f"{m:2.0f}{ISOTOPOLOGUES.decode()[int(i) - 1]}{centre:12.6f}{strength:10.3E}{0:10.3E}"
        f"{fitted(air, 5, 4)}{fitted(own, 5, 3)}{fitted(lower, 10, 4)}{fitted(exponent, 4, 2)}"
        f"{fitted(shift, 8, 6)}{'':60}{'':0>18} {0:7.1f}{0:7.1f}\n"
        for m, i, centre, strength, air, own, lower, exponent, shift in zip(*lines, strict=True)
    ).encode()


def hapi_pair(path: Path) -> tuple[Path, Path] | None:
    """The header and the data of the HAPI table that a file is part of, if any."""
    header = path.with_suffix(".header")
    if path.suffix.lower() == ".data" and header.is_file():
        return header, path
    if path.suffix.lower() == ".header" and '"order"' in read_text(path):
        beside = [path.with_suffix(suffix) for suffix in (".data", ".par")]
        return path, next((each for each in beside if each.is_file()), beside[0])
    return None


def _parse(text: str, layout: Layout, skip: int = 0) -> Lines:
    rows = text.encode("ascii", "replace").split(b"\n")
    numbers = [
        number
        for number, row in enumerate(rows, 1)
        if number > skip and row.strip(b" \t\x1a") and not row.startswith(b"#")
    ]
    if not numbers:
        raise OpftirError("holds no lines; fetch a range in which the gas absorbs")
    rows = [rows[number - 1] for number in numbers]
    width = max(end for _, end in layout.values())
    _refuse_cut_rows(rows, numbers, width)
    characters = np.array(rows, f"S{width}").view(np.uint8).reshape(len(rows), width)
    lines = Lines(
        *(_column(characters[:, slice(*span)], name, numbers) for name, span in layout.items())
    )
    sound = np.isfinite(lines).all(axis=0) & (lines.centre_cm1 > 0)
    sound &= (lines.strength >= 0) & (lines.strength < 1e-14)
    sound &= (lines.air_width_cm1 >= 0) & (lines.self_width_cm1 >= 0)
    if not sound.all():
        raise OpftirError(f"line {numbers[sound.argmin()]} is not physical; fetch the file again")
    return lines.chosen(np.argsort(lines.centre_cm1, kind="stable"))


def _refuse_cut_rows(rows: list[bytes], numbers: list[int], width: int) -> None:
    lengths = np.array([len(row) for row in rows])
    cut = lengths < width
    if len(rows) > 1 and lengths[:-1].min() == 160:  # The rest of a download is missing too.
        cut[-1] = lengths[-1] < 160
    if cut.any():
        raise OpftirError(f"line {numbers[cut.argmax()]} is cut short; fetch the file again")


def _column(characters: NDArray[np.uint8], name: str, numbers: list[int]) -> Floats:
    if name == "local_iso_id" and characters.shape[1] == 1:
        table = np.full(256, np.nan)
        table[list(ISOTOPOLOGUES)] = np.arange(len(ISOTOPOLOGUES)) + 1
        return table[characters[:, 0]]
    cells = np.ascontiguousarray(characters).view(f"S{characters.shape[1]}")[:, 0]
    try:
        return cells.astype(float)
    except ValueError:
        return np.array([_fortran(*each, name) for each in zip(cells, numbers, strict=True)])


def _fortran(cell: bytes, number: int, name: str) -> float:
    """A number as Fortran may write it: 1.0D-20, or 2.700-164 where the E does not fit."""
    text = cell.decode().strip()
    try:
        return float(re.sub(r"(?<=\d)[Dd]?(?=[-+]\d)", "e", text))
    except ValueError:
        raise OpftirError(f"line {number}: {name} is {text!r}; fetch the file again") from None
