"""The number tables of JCAMP-DX, plain or compressed (PAC, SQZ, DIF and DUP)."""

import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass

from opftir.errors import OpftirError, warn

_PLAIN = r"[+-]?(?:\d+\.?\d*|\.\d+)"
# E and e are also squeezed digits, so among compressed values an exponent needs its sign.
_TOKEN = re.compile(rf"{_PLAIN}(?:[Ee][+-]\d\d?\d?(?![\d.]))?|[@%A-Za-s]\d*\.?\d*|[^\s,;]")
_PLAIN_TOKEN = re.compile(rf"{_PLAIN}(?:[Ee][+-]?\d+)?|[^\s,;]")
_COMPRESSED = re.compile(r"[@%A-DF-Za-df-s]|^ *+[-+\d.]++ *+[Ee]\d*+ *$", re.MULTILINE)


def _digits(positive: str, negative: str) -> dict[str, str]:
    return {c: str(n) for n, c in enumerate(positive)} | {
        c: f"-{n}" for n, c in enumerate(negative, 1)
    }


_SQUEEZED = _digits("@ABCDEFGHI", "abcdefghi")
_DIFFERENCE = _digits("%JKLMNOPQR", "jklmnopqr")
_DUPLICATE = {c: str(n) for n, c in enumerate("STUVWXYZs", 1)}


@dataclass(frozen=True)
class Ordinates:
    """An (X++(Y..Y)) table: its values, and for each line its x and the index that x belongs to."""

    values: "array[float]"
    line_x: list[float]
    line_index: list[int]


def plain_numbers(text: str) -> list[float]:
    return [_number(token) for token in _PLAIN_TOKEN.findall(text)]


def ordinates(text: str, expected: int) -> Ordinates:
    """Decode a table. After a line that ends in a difference, the next repeats its last value."""
    tokens = _TOKEN if _COMPRESSED.search(text) else _PLAIN_TOKEN
    table = Ordinates(array("d"), [], [])
    lines = [line for line in text.split("\n") if line.strip()]
    repeats = False
    for number, line in enumerate(lines, 1):
        x, *words = tokens.findall(line) or ["?"]
        table.line_x.append(_number(x))
        table.line_index.append(len(table.values) - repeats)
        for value, is_difference in _values(words, expected + 2 - len(table.values)):
            if repeats and len(table.values) - 1 == table.line_index[-1]:
                _check(value, table.values[-1], x, number == len(lines) and len(words) == 1)
                repeats = False
            else:
                table.values.append(value)
                repeats = is_difference
    return table


def _values(words: list[str], room: int) -> Iterator[tuple[float, bool]]:
    """A line's values, and whether each was given as a difference."""
    value: float | None = None
    step: float | None = None
    for word in words:
        lead, count = word[0], 1
        if lead in _SQUEEZED:
            value, step = float(_SQUEEZED[lead] + word[1:]), None
        elif lead in _DIFFERENCE:
            step = float(_DIFFERENCE[lead] + word[1:])
        elif lead in _DUPLICATE:
            count = int(min(float(_DUPLICATE[lead] + word[1:]), room + 2)) - 1
        else:
            value, step = _number(word), None
        room -= count
        if value is None:
            raise OpftirError(f"a line of data starts with the difference {word}; export it again")
        if room < 0:
            raise OpftirError("holds more points than its NPOINTS says; export it again")
        for _ in range(count):
            value += step or 0.0
            yield value, step is not None


def _check(repeated: float, decoded: float, x: str, is_last: bool) -> None:
    if abs(repeated - decoded) <= 1e-6 * max(1.0, abs(decoded) * 1e-3):
        return
    fault = f"the check value at x = {x} is {repeated:g}, but the data reach {decoded:g}"
    if not is_last:
        raise OpftirError(f"{fault}; the file is damaged, so export it again")
    warn(f"{fault}; it is the last, which some programs write wrongly, so the data are kept")


def _number(word: str) -> float:
    if word == "?":
        return float("nan")
    try:
        return float(word)
    except ValueError:
        raise OpftirError(
            f"its data hold {word!r:.20}, which is no number; export it again"
        ) from None
