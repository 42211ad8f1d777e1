"""Averages the good ones among a series of single scans."""

import statistics
from collections.abc import Sequence

from opftir.errors import OpftirError
from opftir.spectra.screening import RunningReference, inspect_record
from opftir.spectra.transform import single_beam
from opftir.spectra.types import Interferogram, Optics, Spectrum


def screened_mean(
    records: Sequence[Interferogram], optics: Optics | None = None
) -> tuple[Spectrum, list[str | None]]:
    """The mean single beam of the good records, and for each record why it was left out, or None.

    Besides the causes of screening there is "incomplete": a record of another length than most
    have has lost samples, and nothing shows where.
    """
    reference = RunningReference()
    causes = [reference.judge(inspect_record(record, optics)) for record in records]
    lengths = [sum(scan.size for scan in record.scans) for record in records]
    passed = [length for length, cause in zip(lengths, causes, strict=True) if cause is None]
    if not passed:
        found = ", ".join(sorted(set(map(str, causes))))
        raise OpftirError(f"no scan passes screening ({found}); measure again")
    whole = max(statistics.multimode(passed))
    causes = [
        cause or (None if length == whole else "incomplete")
        for length, cause in zip(lengths, causes, strict=True)
    ]
    good = [record for record, cause in zip(records, causes, strict=True) if cause is None]
    scans = tuple(scan for record in good for scan in record.scans)
    return single_beam(Interferogram(scans, good[0].optics, good[0].time), optics), causes
