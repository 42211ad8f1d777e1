"""Numbers on the command line."""

from typing import Any

import click


class Number(click.FloatRange):
    """click's own range lets NaN through."""

    name = "number"

    def convert(self, value: Any, param: Any, ctx: Any) -> float:
        number = float(super().convert(value, param, ctx))
        if not (number == 0 or 1e-15 < number < 1e15):
            self.fail(f"{value} is not a usable number.", param, ctx)
        return number


POSITIVE, NOT_NEGATIVE = Number(0, min_open=True), Number(0)
