"""The method file: TOML in, a Method with its references loaded out."""

import dataclasses
import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from opftir.errors import concerning
from opftir.formats.measurement import read_measurement
from opftir.formats.settings import MAX_SETTINGS_BYTES, Within, parse_settings
from opftir.formats.text import read_bytes, read_text
from opftir.gases.library import find_reference
from opftir.quant.beam import Span
from opftir.quant.method import Gas, Method, OpticalPath
from opftir.spectra.types import Optics

Shift = Annotated[float, Within(1e-3, 500)]


@dataclass(frozen=True)
class _Instrument(Optics):
    field_of_view_mrad: Annotated[float, Within(0, 150)] | Literal["fit"] = "fit"
    stray_light: Path | None = None


@dataclass(frozen=True)
class _Interferent:
    name: str
    reference: Path | None = None


@dataclass(frozen=True, kw_only=True)
class _Target(_Interferent):
    regions_cm1: tuple[Span, ...]
    shift_cm1: Shift | tuple[Shift, ...] | Literal["auto"] = "auto"


@dataclass(frozen=True)
class _File:
    path: OpticalPath
    gas: tuple[_Target, ...]
    interferent: tuple[_Interferent, ...] = ()
    instrument: _Instrument = dataclasses.field(default_factory=_Instrument)


def load_method(path: str | Path) -> Method:
    """Read a method file, and the references that it names."""
    path = Path(path)
    with concerning(path):
        return parse_method(read_text(path, MAX_SETTINGS_BYTES), path.parent)


def parse_method(text: str, folder: Path) -> Method:
    """`folder` is where the method's relative paths start."""
    file = parse_settings(_File, text, folder)
    gases, interferents = tuple(map(_gas, file.gas)), tuple(map(_gas, file.interferent))
    checksums = {gas.name: gas.reference.checksum for gas in gases + interferents}
    instrument, stray_light = file.instrument, None
    if instrument.stray_light:
        stray_light = read_measurement(instrument.stray_light)
        checksums["stray_light"] = hashlib.sha256(read_bytes(instrument.stray_light)).hexdigest()
    optics = Optics(**{f.name: getattr(instrument, f.name) for f in dataclasses.fields(Optics)})
    return Method(
        gases,
        interferents,
        file.path,
        optics,
        instrument.field_of_view_mrad,
        stray_light,
        text=text,
        checksums=checksums,
    )


def _gas(table: _Interferent) -> Gas:
    reference = find_reference(table.name, table.reference)
    if not isinstance(table, _Target):
        return Gas(table.name, reference)
    shifts = () if table.shift_cm1 == "auto" else table.shift_cm1
    if not isinstance(shifts, tuple):
        shifts = (shifts,) * len(table.regions_cm1)
    return Gas(table.name, reference, table.regions_cm1, shifts)
