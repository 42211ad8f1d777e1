"""Results as rows of a table."""

from collections.abc import Iterator
from datetime import datetime

from opftir.quant.results import Result

COLUMNS = ("source", "time", "gas", "ppm_m", "sigma_ppm_m", "mdl_ppm_m", "ppm", "flags")
REGION_COLUMNS = (
    "source",
    "low_cm1",
    "high_cm1",
    "shift_cm1",
    "stretch",
    "field_of_view_mrad",
    "misfit",
)


def rows(
    source: str, time: datetime | None, result: Result, interferents: bool = False
) -> Iterator[dict[str, object]]:
    """A row for each target gas."""
    for amount in result.amounts + (result.interferents if interferents else ()):
        yield {"source": source, "time": time, **vars(amount)}


def region_rows(source: str, result: Result) -> Iterator[dict[str, object]]:
    """A row for each fitted region."""
    for fit in result.regions:
        low, high = fit.wavenumber_cm1[0], fit.wavenumber_cm1[-1] + fit.shift_cm1
        yield {"source": source, "low_cm1": float(low), "high_cm1": float(high), **vars(fit)}
