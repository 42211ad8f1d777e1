"""Numbers with as many digits as they deserve."""

import math

import numpy as np

MINUS, NOTHING = "\N{MINUS SIGN}", "\N{EN DASH}"


def figure(value: float | None, digits: int = 3) -> str:
    if value is None or not math.isfinite(value):
        return NOTHING
    if value and not 1e-5 <= abs(value) < 1e9:
        return f"{value:.{digits - 1}e}".replace("-", MINUS)
    decimals = digits - 1 - math.floor(math.log10(abs(value))) if value else 0
    return f"{value:,.{max(decimals, 0)}f}".replace("-", MINUS)


def with_error(value: float | None, sigma: float | None) -> str:
    """Both to the error's second digit."""
    if value is None or sigma is None or not (0 < sigma < math.inf and math.isfinite(value)):
        return figure(value)
    place = 1 - math.floor(math.log10(sigma))
    if place > 9 or max(abs(value), sigma) > 1e12:
        return f"{figure(value)} ± {figure(sigma, 2)}"
    both = (f"{round(each, place):z,.{max(place, 0)}f}" for each in (value, sigma))
    return " ± ".join(both).replace("-", MINUS)


def plain(value: float) -> str:
    """A number that someone set, with the digits that they gave it."""
    return np.format_float_positional(value, trim="-")


def percent(share: float) -> str:
    """Rounded down, so that only what is whole reads 100%."""
    return f"{math.floor(round(1000 * share, 3)) / 10:g}%" if math.isfinite(share) else NOTHING
