"""The [qa] table of node.toml."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated

from opftir.errors import OpftirError, nearest
from opftir.formats.settings import Within
from opftir.qa.checks import CHECKS


@dataclass(frozen=True)
class Limits:
    """None is no limit on that side."""

    low: float | None = None
    high: float | None = None

    def __post_init__(self) -> None:
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise OpftirError(f"low = {self.low:g} is not under high = {self.high:g}; swap them")


@dataclass(frozen=True)
class QaSettings:
    enabled: bool = True
    interval_s: Annotated[float, Within(0, 31 * 86400)] = 3600
    baseline_records: Annotated[int, Within(3, 200)] = 10
    records: Annotated[int, Within(1, 1000)] = 3  # In a row to raise an alarm; twice that to clear.
    limits: Mapping[str, Limits] = field(default_factory=dict)  # In place of a check's own.

    def __post_init__(self) -> None:
        for name in self.limits:
            check, colon, _ = name.partition(":")
            if check not in CHECKS or (colon and not CHECKS[check].per_gas):
                known = nearest(name, CHECKS)
                raise OpftirError(f"limits: there is no check {name!r}; did you mean {known!r}?")
