"""Turns a file's curves into the interferograms and spectra that the analysis takes, and back."""

import re
from pathlib import Path

import numpy as np

from opftir.errors import OpftirError, concerning
from opftir.formats.block import Block
from opftir.formats.files import read_blocks
from opftir.spectra.types import Floats, Interferogram, Spectrum

FEWEST_POINTS = 16
WAVENUMBER_OVER = {"um": 1e4, "nm": 1e7}
PERCENT_ABOVE = 5.0  # No transmittance is this high, other than in percent.
NOT_A_BEAM = re.compile(r"(?i)molecule|reflect|kubelka|phase|raman|match|\blog\b|y type")


class SeveralMeasurementsError(OpftirError):
    """A batch answers this by taking the file's measurements one by one."""


def read_measurement(path: Path) -> Interferogram | Spectrum:
    """The one measurement in a file: the sample's interferogram if it was kept, else a spectrum."""
    first, *others = measurement_blocks(path).values()
    if others:
        raise SeveralMeasurementsError(
            f"{path}: holds {1 + len(others)} measurements; take one out with "
            "`opftir convert --block N -o FILE`, or average scans with `opftir spectrum -o FILE`"
        )
    with concerning(path):
        return to_measurement(first)


def read_measurements(path: Path) -> list[Interferogram | Spectrum]:
    """Every measurement in a file that may hold a series."""
    with concerning(path):
        return [to_measurement(block) for block in measurement_blocks(path).values()]


def measurement_blocks(path: Path) -> dict[int, Block]:
    """The curves that are measurements, by their numbers in the file."""
    blocks = {number: block for number, block in enumerate(read_blocks(path), 1) if block.primary}
    if not blocks:
        raise OpftirError(f"{path}: holds no interferogram or infrared spectrum; save it with one")
    return blocks


def to_measurement(block: Block) -> Interferogram | Spectrum:
    """A spectrum comes out on a rising wavenumber axis, and a transmittance as a fraction."""
    if block.y.size < FEWEST_POINTS:
        raise OpftirError(f"holds only {block.y.size} values; check that the file is whole")
    if not np.isfinite(block.y).all():
        at = block.x[np.isfinite(block.y).argmin()]
        raise OpftirError(f"has NaN or a blanked value at x = {at:g}; export it without gaps")
    if not block.y.any():
        raise OpftirError("holds only zeros; check the instrument and the export")
    if block.kind == "interferogram":
        scans = np.array_split(block.y, block.directions) if block.directions > 1 else [block.y]
        return Interferogram(tuple(scans), block.optics, block.time)
    x, y = _rising_wavenumbers(block)
    if block.kind is None:
        _check_is_a_beam(block)
    if block.kind == "transmittance" and np.quantile(y, 0.9) > PERCENT_ABOVE:
        y = y / 100
    return Spectrum(x, y, block.kind or "single-beam", block.optics, block.time)


def to_block(spectrum: Spectrum, title: str = "") -> Block:
    """A spectrum, ready for `write_blocks`."""
    x, y = spectrum.wavenumber_cm1, spectrum.values
    return Block(x, y, spectrum.kind, title=title, optics=spectrum.optics, time=spectrum.time)


def _rising_wavenumbers(block: Block) -> tuple[Floats, Floats]:
    x = block.x
    if block.x_unit in WAVENUMBER_OVER and x.min() > 0:
        x = WAVENUMBER_OVER[block.x_unit] / x
    elif block.x_unit != "cm-1":
        raise OpftirError(
            f"its axis is in {block.x_unit or 'no stated unit'!r:.40}, not cm-1, um or nm; "
            "export it against wavenumber"
        )
    order = slice(None, None, 1 if x[-1] > x[0] else -1)
    x, y = np.ascontiguousarray(x[order]), np.ascontiguousarray(block.y[order])
    if not (rises := np.diff(x) > 0).all() or not np.isfinite(x).all():
        raise OpftirError(
            f"its axis repeats or turns back at {x[rises.argmin()]:g} cm-1; "
            "sort the rows, and export them with more digits"
        )
    return x, y


def _check_is_a_beam(block: Block) -> None:
    """An unnamed curve is taken for a single beam, unless that is plainly wrong."""
    if NOT_A_BEAM.search(block.y_unit):
        raise OpftirError(
            f"holds {block.y_unit!r:.40}; give an interferogram, a single beam, "
            "an absorbance or a transmittance"
        )
    y = block.y
    span = max(2, y.size // 200)
    relief = y[span:-span] - (y[: -2 * span] + y[2 * span :]) / 2
    if 0 < np.ptp(y) < 20 and np.mean(relief**3) > 0.5 * np.mean(relief**2) ** 1.5:
        raise OpftirError(
            "does not say what its values are, and its bands point up as in absorbance; "
            "save it as text with that column headed 'absorbance' or 'single beam'"
        )
