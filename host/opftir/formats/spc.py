"""Galactic SPC files: the old and the new format, with one curve or many."""

import struct
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from opftir.errors import OpftirError
from opftir.formats.block import Block, Kind, check_size
from opftir.spectra.types import Floats

NEW, NEW_BIG_ENDIAN, OLD = 0x4B, 0x4C, 0x4D
HEADER = "BBBbIddIBBBBI9s9sH32s130s30sI260x"
OLD_HEADER = "BBhfffBBHBBBB8sHH28s130s30s"
SUBHEADER = "BbHfffIIf4x"
LOG_HEADER = "IIIII44x"
FLOATS = -128  # In place of an exponent.
SHORT_VALUES, MULTIPLE, OWN_LABELS, OWN_X, STORED_X = 0x01, 0x04, 0x20, 0x40, 0x80
X_UNITS = {0: "arbitrary", 1: "cm-1", 2: "um", 3: "nm", 13: "Raman shift", 22: "points"}
KINDS: dict[int, Kind] = {
    0: "single-beam",
    1: "interferogram",
    2: "absorbance",
    128: "transmittance",
    130: "single-beam",
}


@dataclass(frozen=True)
class _Header:
    order: str
    size: int
    flags: int
    exponent: int
    points: int
    first_x: float
    last_x: float
    curves: int
    x_code: int
    y_code: int
    time: datetime | None
    resolution: str
    comment: str
    log_offset: int = 0


def is_spc(content: bytes) -> bool:
    return len(content) > 1 and content[1] in (NEW, NEW_BIG_ENDIAN, OLD) and b"\0" in content[2:64]


def parse_spc(content: bytes) -> list[Block]:
    try:
        header = _old_header(content) if content[1] == OLD else _new_header(content)
        curves = _curves(content, header)
    except (struct.error, ValueError):
        raise OpftirError("this SPC file is cut short; copy or export it again") from None
    return [
        Block(
            x,
            y,
            KINDS.get(header.y_code),
            X_UNITS.get(header.x_code, f"SPC x type {header.x_code}"),
            title=header.comment,
            time=header.time,
        )
        for x, y in curves
    ]


def _new_header(content: bytes) -> _Header:
    order = "<" if content[1] == NEW else ">"
    flags, _, _, *values = struct.unpack_from(order + HEADER, content)
    exponent, points, first, last, curves, x_code, y_code, _, _, date = values[:10]
    resolution, _, _, _, comment, _, log_offset = values[10:]
    time = _time(date >> 20, date >> 16 & 15, date >> 11 & 31, date >> 6 & 31, date & 63)
    curves = curves if flags & MULTIPLE else 1
    return _Header(
        *(order, struct.calcsize(order + HEADER), flags, exponent, points, first, last, curves),
        *(x_code, y_code, time, _text(resolution), _text(comment), log_offset),
    )


def _old_header(content: bytes) -> _Header:
    flags, _, exponent, points, first, last, x_code, y_code, year, *values = struct.unpack_from(
        "<" + OLD_HEADER, content
    )
    check_size(points)
    size = struct.calcsize("<" + OLD_HEADER)
    each = struct.calcsize("<" + SUBHEADER) + int(points) * (2 if flags & SHORT_VALUES else 4)
    curves = -((size - len(content)) // each) if flags & MULTIPLE else 1
    return _Header(
        *("<", size, flags, exponent, int(points), first, last, curves, x_code, y_code),
        *(_time(year & 0xFFF, *values[:4]), _text(values[4]), _text(values[8])),
    )


def _curves(content: bytes, header: _Header) -> list[tuple[Floats, Floats]]:
    offset, points, total = header.size, header.points, 0
    if not header.flags & OWN_X:
        check_size(points * header.curves, header.curves)
        if header.flags & STORED_X:
            x = np.frombuffer(content, header.order + "f4", points, offset).astype(np.float64)
            offset += 4 * points
        else:
            x = np.linspace(header.first_x, header.last_x, points)
    curves = []
    for _ in range(header.curves):
        subheader = struct.unpack_from(header.order + SUBHEADER, content, offset)
        offset += struct.calcsize("<" + SUBHEADER)
        if header.flags & OWN_X:
            points = subheader[6]
            check_size(total := total + points, header.curves)
            x = np.frombuffer(content, header.order + "f4", points, offset).astype(np.float64)
            offset += 4 * points
        own_exponent = header.flags & MULTIPLE and header.exponent != FLOATS
        exponent = subheader[1] if own_exponent else header.exponent
        y, offset = _values(content, offset, points, exponent, header)
        curves.append((x, y))
    return curves


def _values(
    content: bytes, offset: int, points: int, exponent: int, header: _Header
) -> tuple[Floats, int]:
    """One curve's values, and where they end."""
    if exponent == FLOATS:
        floats = np.frombuffer(content, header.order + "f4", points, offset)
        return floats.astype(np.float64), offset + floats.nbytes
    width = 2 if header.flags & SHORT_VALUES else 4
    stored = np.frombuffer(content, f"{header.order}i{width}", points, offset)
    if content[1] == OLD and width == 4:  # The old format has the high 16 bits first.
        stored = stored.view("<u2").reshape(-1, 2)[:, ::-1].copy().view("<i4").ravel()
    return np.ldexp(stored.astype(np.float64), exponent - 8 * width), offset + stored.nbytes


def _time(year: int, month: int, day: int, hour: int, minute: int) -> datetime | None:
    try:
        return datetime(year, month, day, hour, minute, tzinfo=UTC)
    except ValueError:
        return None


def _text(field: bytes) -> str:
    return field.partition(b"\0")[0].decode("cp1252", errors="replace").strip()
