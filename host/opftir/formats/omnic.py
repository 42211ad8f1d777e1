"""Nicolet OMNIC .spa files: a directory of numbered sections, one of them a header."""

import struct
from datetime import UTC, datetime, timedelta

import numpy as np

from opftir.errors import OpftirError, warn
from opftir.formats.block import Block, Kind, check_size, padded_text
from opftir.spectra.types import Floats, Optics

MAGIC = b"Spectral Data File"
EPOCH = datetime(1899, 12, 31, tzinfo=UTC)
TITLE, COUNT_AND_TIME, DIRECTORY, ENTRY_BYTES = 30, 294, 304, 16
HEADER, VALUES, SAMPLE_SCAN, BACKGROUND_SCAN = 2, 3, 102, 103
X_UNITS = {1: "cm-1", 2: "points", 3: "nm", 4: "um", 32: "Raman shift"}
KINDS: dict[int, Kind] = {15: "single-beam", 16: "transmittance", 17: "absorbance"}
# The format is unpublished. These two were found by matching the spectra that OMNIC stored.
WINDOWS = {0: "happ-genzel", 5: "norton-beer-strong"}


def is_omnic(content: bytes) -> bool:
    return content.startswith(MAGIC)


def parse_omnic(content: bytes) -> list[Block]:
    """The stored curve, then the sample's and the background's interferograms if they were kept."""
    try:
        sections = _sections(content)
        (seconds,) = struct.unpack_from("<2xI", content, COUNT_AND_TIME)
        points, x_code, y_code, first, last = struct.unpack_from("<4xIB3xB3xff", sections[HEADER])
        optics = _optics(sections[HEADER])
        check_size(points)
        y = _values(sections[VALUES], points)
    except (struct.error, KeyError, ValueError):
        raise OpftirError("this OMNIC file is cut short or damaged; copy it again") from None
    title = padded_text(content[TITLE : TITLE + 256])
    time = EPOCH + timedelta(seconds=seconds) if seconds else None

    def block(x: Floats, y: Floats, kind: Kind | None, x_unit: str, primary: bool) -> Block:
        y_unit = kind or f"OMNIC y type {y_code}"
        return Block(x, y, kind, x_unit, y_unit, title, optics, time, primary=primary)

    x_unit = X_UNITS.get(x_code, f"OMNIC x type {x_code}")
    kind: Kind | None = "interferogram" if x_unit == "points" else KINDS.get(y_code)
    x = np.linspace(first, last, points)
    blocks = [block(x, y, kind, x_unit, SAMPLE_SCAN not in sections)]
    for key in (SAMPLE_SCAN, BACKGROUND_SCAN):
        if key in sections:
            scan = _values(sections[key], len(sections[key]) // 4)
            x = np.arange(scan.size, dtype=np.float64)
            blocks.append(block(x, scan, "interferogram", "points", key == SAMPLE_SCAN))
    if optics.apodization is None and any(b.kind == "interferogram" for b in blocks):
        warn("an OMNIC file's apodization is not one that is known here; state it yourself")
    return blocks


def _sections(content: bytes) -> dict[int, memoryview]:
    sections: dict[int, memoryview] = {}
    (count,) = struct.unpack_from("<H", content, COUNT_AND_TIME)
    for index in range(count):
        key, offset, size = struct.unpack_from("<HII", content, DIRECTORY + ENTRY_BYTES * index)
        if offset + size > len(content):
            raise ValueError(key)
        if key == VALUES and key in sections:
            raise OpftirError("is an OMNIC group of spectra; save each as a .spa file")
        sections.setdefault(key, memoryview(content)[offset : offset + size])
    return sections


def _values(section: memoryview, count: int) -> Floats:
    return np.frombuffer(section, "<f4", count).astype(np.float64)


def _optics(header: memoryview) -> Optics:
    size, reach, window, laser_cm1, spacing = struct.unpack_from("<44xII8xI16xff", header)
    if not (reach and 0 < laser_cm1 < 1e6 and 0 < spacing < 1e3):
        return Optics()
    return Optics(
        laser_cm1=laser_cm1,
        samples_per_fringe=2 / spacing,  # The spacing counts zero crossings.
        resolution_cm1=2 * laser_cm1 / spacing / reach,
        apodization=WINDOWS.get(window),
        zero_fill=max(1, size // (2 * reach)),
    )
