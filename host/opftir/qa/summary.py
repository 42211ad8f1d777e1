"""Many records' verdicts as one line for each check."""

import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from opftir.qa.checks import CHECKS, Verdict, check_of


@dataclass(frozen=True)
class Summary:
    check: str
    status: str  # "pass", "fail", "noted" where nothing was judged, or "not measured".
    unit: str
    value: float | None = None  # The median; or the last, where that already sums up the records.
    least: float | None = None
    most: float | None = None
    low: float | None = None  # The last limits.
    high: float | None = None
    values: int = 0
    failed: int = 0
    cause: str = ""  # The commonest ailment.
    needs: str = ""  # What it would take to measure it.


def summarize(verdicts: Iterable[Verdict]) -> list[Summary]:
    """Every check, measured or not, in the usual order. The verdicts are in order of time."""
    by_name: dict[str, list[Verdict]] = defaultdict(list)
    for verdict in verdicts:
        by_name[verdict.name].append(verdict)
    lines = []
    for kind, check in CHECKS.items():
        names = [name for name in by_name if name.partition(":")[0] == kind]
        lines += [_summary(name, by_name[name]) for name in names]
        if not names:
            lines.append(Summary(kind, "not measured", check.unit, needs=check.needs))
    return lines


def _summary(name: str, verdicts: list[Verdict]) -> Summary:
    check, last = check_of(name), verdicts[-1]
    verdicts = [last] if check.trend else verdicts
    values = [each.value for each in verdicts]
    failed = Counter(each.cause for each in verdicts if each.passed is False)
    status = "fail" if failed else "pass" if any(each.passed for each in verdicts) else "noted"
    return Summary(
        name,
        status,
        check.unit,
        statistics.median(values),
        min(values),
        max(values),
        last.low,
        last.high,
        len(values),
        failed.total(),
        max(failed, key=failed.__getitem__, default=""),
    )
