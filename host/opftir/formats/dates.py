"""Dates and times as people and spreadsheets spell them. A time with no zone is taken as UTC."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

from opftir.errors import OpftirError

MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
REMEDY = "write it like 2024-12-31T23:59:00Z"
SPREADSHEET_EPOCH = datetime(1899, 12, 30, tzinfo=UTC)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_CLOCK = re.compile(
    r"(?:t|at )?(?<!\d)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)?"
    r" ?\(?(?:z|utc|gmt)? ?(?:([+-])(\d\d?)(?::?(\d\d))?)?\)?"
)


def parse_time(text: str, day_first: bool | None = None) -> datetime:
    """The time in UTC. `day_first` settles 01/02/2024, which is otherwise refused."""
    readings = _readings(text)
    if not readings:
        raise OpftirError(f"{text!r:.40} is not a date; {REMEDY}")
    if len(set(readings.values())) == 1:
        return next(iter(readings.values()))
    if day_first is None:
        raise OpftirError(f"{text!r:.40} could have the day or the month first; {REMEDY}")
    return readings[day_first]


def day_comes_first(texts: Iterable[str]) -> bool | None:
    """The order that a column's dates show, by one such as 13/02/2024; None if none does."""
    proofs = {}
    for text in texts:
        if len(readings := _readings(text)) == 1 and None not in readings:
            proofs[next(iter(readings))] = text
    if len(proofs) > 1:
        raise OpftirError(
            f"{proofs[True]!r} has the day first but {proofs[False]!r} the month; {REMEDY}"
        )
    return next(iter(proofs), None)


def civil_time(year: int, month: int, day: int, hour: int, minute: int) -> datetime | None:
    """A header's date, or None where the instrument left it blank or wrong."""
    try:
        return datetime(year, month, day, hour, minute, tzinfo=UTC)
    except (ValueError, OverflowError):
        return None


def _readings(text: str) -> dict[bool | None, datetime]:
    """Each valid reading, by whether it puts the day first; by None if there is no such choice."""
    text = " ".join(text.split())
    try:
        if (time := _unmistakable(text)) is not None:
            return {None: time}
        return _spelt(_WEEKDAY.sub("", text.lower()))
    except (ValueError, OverflowError):
        return {}


def _unmistakable(text: str) -> datetime | None:
    if re.fullmatch(r"1\d{9}(\.\d+)?", text):
        return datetime.fromtimestamp(float(text), UTC)
    if re.fullmatch(r"[3-6]\d{4}([.,]\d+)?", text):
        return SPREADSHEET_EPOCH + timedelta(seconds=round(float(text.replace(",", ".")) * 86400))
    try:
        time = datetime.fromisoformat(text.upper())
    except ValueError:
        return None
    return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)


def _spelt(text: str) -> dict[bool | None, datetime]:
    since_midnight = timedelta()
    if clock := _CLOCK.search(text):
        since_midnight = _since_midnight_utc(clock)
        text = f"{text[: clock.start()]} {text[clock.end() :]}"
    readings = {}
    for day_first, (year, month, day) in _orders(text).items():
        if year < 100:
            year += 2000 if year < 70 else 1900
        if midnight := civil_time(year, month, day, 0, 0):
            readings[day_first] = midnight + since_midnight
    return readings


def _since_midnight_utc(clock: re.Match[str]) -> timedelta:
    hours, minutes, seconds, half, sign, zone_hours, zone_minutes = clock.groups("0")
    hour, second = int(hours), float(seconds.replace(",", "."))
    if hour > (12 if half in "ap" else 24) or int(minutes) > 59 or second >= 61:
        raise ValueError(clock[0])
    if half in "ap":
        hour = hour % 12 + 12 * (half == "p")
    zone = timedelta(hours=int(zone_hours), minutes=int(zone_minutes))
    local = timedelta(hours=hour, minutes=int(minutes), seconds=second)
    return local + zone if sign == "-" else local - zone


def _orders(date: str) -> dict[bool | None, tuple[int, int, int]]:
    """The year, month and day that a date's three parts could be."""
    parts = re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", date))
    first, second, third = parts
    if names := [part for part in parts if not part.isdigit()]:
        (month,) = (n for n, name in enumerate(MONTHS, 1) if name.startswith(names[0]))
        day, year = (part for part in parts if part.isdigit())
        if len(day) == 4:
            day, year = year, day
        return {None: (int(year), month, int(day))}
    if len(first) == 4:
        return {None: (int(first), int(second), int(third))}
    day_first = (int(third), int(second), int(first))
    if "." in date:  # Nobody writes the month first with dots.
        return {None: day_first}
    return {True: day_first, False: (int(third), int(first), int(second))}
