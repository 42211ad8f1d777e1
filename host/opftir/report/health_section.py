"""The instrument's part of the report: control charts, and the battery."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from opftir.node.entries import CheckValue, seconds
from opftir.node.reader import ArchiveReader, Selection
from opftir.qa.checks import Verdict, check_of
from opftir.qa.summary import Summary, summarize
from opftir.report.axes import Axis, log_axis, number_axis, time_axis
from opftir.report.drawing import Canvas, Chart, Trace
from opftir.report.scope import Span
from opftir.report.wording import counted, typeset
from opftir.spectra.types import Floats

LEADING = (
    "signal-987",
    "signal-4400",
    "noise-2500",
    "axis-error",
    "resolution-2720",
    "stray-light",
    "saturation",
    "completeness",
)
LOG_RATIO = 30
SILENT_STEPS = 3  # Of the usual time between values; a longer wait breaks the line.
MOST_CROSSES = 12
CROSS = "\N{MULTIPLICATION SIGN}"


@dataclass(frozen=True)
class CheckSection:
    title: str
    summary: Summary
    failures: int  # Ever; a summary of a trend counts only its last value.
    chart: Chart | None
    leading: bool


@dataclass(frozen=True)
class Battery:
    chart: Chart
    lowest_v: float
    last_v: float


def check_sections(
    archive: ArchiveReader, which: Selection, span: Span, columns: int, every_chart: bool
) -> list[CheckSection]:
    """The leading checks and any that failed have a chart; the rest, only with `every_chart`."""
    by_name: dict[str, list[CheckValue]] = defaultdict(list)
    for row in archive.checks(which):
        if row.value is not None and seconds(row.time) >= span.start_s:
            by_name[row.name].append(row)
    verdicts = (
        Verdict(name, row.value or 0.0, row.low, row.high, row.passed, row.cause)
        for name, rows in by_name.items()
        for row in rows
    )
    sections = []
    for summary in summarize(verdicts):
        name, rows = summary.check, by_name[summary.check]
        title = ", ".join(filter(None, [typeset(check_of(name).title), name.partition(":")[2]]))
        failures = sum(row.passed is False for row in rows)
        leading = name in LEADING or failures > 0
        drawn = rows and (leading or every_chart)
        chart = _control_chart(title, rows, span, columns) if drawn else None
        sections.append(CheckSection(title, summary, failures, chart, leading))
    return sections


def battery(archive: ArchiveReader, which: Selection, span: Span, columns: int) -> Battery | None:
    time_s, volts = archive.housekeeping("battery_v", which)
    time_s, volts = time_s[time_s >= span.start_s], volts[time_s >= span.start_s]
    if not len(volts):
        return None
    canvas = Canvas(time_axis(span.start_s, span.end_s), number_axis(volts, "V"), columns)
    chart = Chart("Battery voltage", canvas.x, canvas.y, _values(canvas, time_s, volts))
    return Battery(chart, float(volts.min()), float(volts[-1]))


def _control_chart(title: str, rows: list[CheckValue], span: Span, columns: int) -> Chart:
    table = np.array([(row.time.timestamp(), row.value, row.low, row.high) for row in rows], float)
    time_s, values, lows, highs = table.T
    y = _axis(table[:, 1:].ravel(), typeset(rows[-1].unit))
    canvas = Canvas(time_axis(span.start_s, span.end_s), y, columns)
    limits = canvas.steps(time_s, lows) + canvas.steps(time_s, highs)
    failed = np.flatnonzero([row.passed is False for row in rows])
    _, spread = np.unique(np.rint(MOST_CROSSES * canvas.x.share(time_s[failed])), return_index=True)
    return Chart(
        title,
        canvas.x,
        canvas.y,
        [Trace("threshold", "", limits), *_values(canvas, time_s, values)],
        marks=[canvas.mark(time_s[at], values[at], CROSS) for at in failed[spread]],
        notes=[f"{counted(len(failed), 'value')} of {len(rows):,} failed."] if len(failed) else [],
    )


def _axis(values: Floats, unit: str) -> Axis:
    least, most = np.nanmin(values), np.nanmax(values)
    if unit == "absorbance" and 0 < LOG_RATIO * least < most:
        return log_axis(values, unit)
    return number_axis(values, unit)


def _values(canvas: Canvas, time_s: Floats, values: Floats) -> list[Trace]:
    steps_s = np.diff(time_s)
    # Not the median: rounds come quickly at the start, and whenever something is wrong.
    usual_s = np.quantile(steps_s, 0.9, method="lower") if len(steps_s) else 0.0
    silent = np.append(steps_s > SILENT_STEPS * usual_s, False)
    return [
        Trace("reading", "", canvas.line(time_s, values, silent)),
        Trace("dots", "", canvas.dots(time_s, values)),
    ]
