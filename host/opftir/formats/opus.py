"""Bruker OPUS files. The brukeropus package parses them; this interprets what it finds."""

import re
import struct
from collections.abc import Iterator, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from opftir.errors import OpftirError, warn
from opftir.formats.block import Block, Kind, check_size
from opftir.formats.dates import parse_time
from opftir.spectra.types import Optics

MAGIC = b"\n\n\xfe\xfe"
PATH_TIMES_RESOLUTION = 0.9  # OPUS's resolution is this over the maximum path difference.
KINDS: dict[str, Kind] = {  # In the order in which they are preferred as the measurement.
    "igsm": "interferogram",
    "sm": "single-beam",
    "a": "absorbance",
    "t": "transmittance",
    "igrf": "interferogram",
    "rf": "single-beam",
}
X_UNITS = {"WN": "cm-1", "MI": "um", "PNT": "points"}
WINDOWS = {
    "BX": "boxcar",
    "TR": "triangular",
    "HG": "happ-genzel",
    "NBW": "norton-beer-weak",
    "NBM": "norton-beer-medium",
    "NBS": "norton-beer-strong",
    "B3": "blackman-harris-3",
    "B4": "blackman-harris-4",
}
BOTH_DIRECTIONS = ("DD", "SD")


def is_opus(content: bytes) -> bool:
    return content.startswith(MAGIC)


def read_opus(path: Path, content: bytes) -> list[Block]:
    import brukeropus

    try:
        _check_whole(content)
        file = brukeropus.read_opus(path)
        curves = [getattr(file, key) for key in file.all_data_keys]
        curves.sort(key=lambda curve: curve.block.start)
        primary = next(
            (key for key in KINDS if key in file.all_data_keys and _kind(key, file)), None
        )
        return [block for curve in curves for block in _blocks(curve, file, primary)]
    except OpftirError:
        raise
    except Exception as error:  # The package lets damage surface as whatever it causes.
        raise OpftirError(
            f"this OPUS file is damaged ({type(error).__name__}); copy or save it again"
        ) from error


def _check_whole(content: bytes) -> None:
    """The package would read a file that is cut short, and leave out what is missing."""
    start, _, count = struct.unpack_from("<3I", content, 12)
    for index in range(count):
        _, words, offset = struct.unpack_from("<3I", content, start + 12 * index)
        if offset + 4 * words > len(content):
            raise OpftirError("this OPUS file is cut short; copy it again")


def _settings(key: str, file: Any) -> dict[str, Any]:
    background = dict(file.rf_params.items()) if "rf" in key else {}
    return dict(file.params.items()) | background


def _kind(key: str, file: Any) -> Kind | None:
    kind = KINDS.get(key.partition("_")[0])
    if kind == "interferogram" and _settings(key, file).get("lfl"):
        return None  # Sampled in a higher folding zone, so its transform would be aliased.
    return kind


def _blocks(curve: Any, file: Any, primary: str | None) -> Iterator[Block]:
    settings, own = _settings(curve.key, file), dict(curve.params.items())
    kind = _kind(curve.key, file)
    check_size(curve.y.size)
    # A backward scan is stored only if a good one was made.
    both = settings.get("aqm") in BOTH_DIRECTIONS and settings.get("gbw", 1) > 0
    optics = _optics(settings, kind == "interferogram" and curve.key == primary)
    for y in np.atleast_2d(curve.y):
        yield Block(
            curve.x,
            y.astype(np.float64),
            kind,
            X_UNITS.get(own.get("dxu", "WN"), own.get("dxu", "")),
            y_unit=curve.label,
            title=str(settings.get("snm", "")),
            optics=optics,
            time=_time(own),
            directions=2 if kind == "interferogram" and both else 1,
            primary=curve.key == primary,
        )


def _optics(settings: Mapping[str, Any], to_be_transformed: bool) -> Optics:
    def widened(key: str) -> float | None:
        return settings[key] / PATH_TIMES_RESOLUTION if settings.get(key) else None

    code, laser_cm1, limit_cm1 = settings.get("apf"), settings.get("lwn"), settings.get("hfl")
    if to_be_transformed and code and code not in WINDOWS:
        warn(f"OPUS's apodization {code} is not one of ours; another is used in its place")
    corrected = settings.get("nli") and settings.get("nla") and settings.get("nlb")
    return Optics(
        laser_cm1=laser_cm1 or None,
        samples_per_fringe=2 * limit_cm1 / laser_cm1 if laser_cm1 and limit_cm1 else None,
        resolution_cm1=widened("res"),
        apodization=WINDOWS.get(code or ""),
        phase_correction="magnitude" if settings.get("phz") == "PW" else "mertz",
        phase_resolution_cm1=widened("phr"),
        zero_fill=max(1, int(settings.get("zff", 1)) // 2),  # OPUS counts from one side's length.
        nonlinearity=settings["nlb"] / settings["nla"] if corrected else None,
    )


def _time(own: Mapping[str, Any]) -> datetime | None:
    try:
        return parse_time(re.sub(r"[()]", "", f"{own['dat']} {own['tim']}"), day_first=True)
    except (KeyError, OpftirError):
        return None
