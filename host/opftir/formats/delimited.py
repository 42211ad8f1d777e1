"""Spectra and interferograms as delimited text.

One column is an interferogram. With more, the first is the axis and each other is a curve.
Comments between the rows start a new curve.
"""

import csv
import io
import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from opftir.errors import OpftirError
from opftir.formats.block import Block, check_size, kind_named, x_unit_named
from opftir.formats.columns import Run, numeric_runs
from opftir.formats.stated import key_values, optics_fields, stated_optics, stated_time
from opftir.formats.table import column_name, split_cells
from opftir.spectra.types import Floats

X_HEADINGS = {"cm-1": "wavenumber_cm1", "um": "wavelength_um", "nm": "wavelength_nm"}
OTHER_AXIS = re.compile(r"(?i)x \((.+)\)|(?:wavelength|time)\W*\w{0,3}\W*")


def samples_block(samples: Floats) -> Block:
    return Block(np.arange(samples.size, dtype=np.float64), samples, "interferogram", "points")


def parse_delimited(text: str) -> list[Block]:
    runs = numeric_runs(text)
    if not runs:
        raise OpftirError("holds no rows of numbers, and is in no known format; check the file")
    common = key_values(runs[0].heading)
    blocks = [block for run in runs for block in _blocks(run, common | key_values(run.heading))]
    check_size(sum(block.y.size for block in blocks), len(blocks))
    return blocks


def format_delimited(blocks: Sequence[Block]) -> bytes:
    """CSV, with what is known of the curves in comments above it."""
    first = blocks[0]
    if any((block.kind, block.x_unit) != (first.kind, first.x_unit) for block in blocks):
        raise OpftirError("a CSV file holds curves of one kind; choose one with --block")
    fields = optics_fields(first) | ({"time": first.time.isoformat()} if first.time else {})
    text = io.StringIO()
    text.writelines(f"# {key} = {value}\n" for key, value in fields.items())
    writer = csv.writer(text, lineterminator="\n")
    numbered = len(blocks) > 1
    x_heading = X_HEADINGS.get(first.x_unit) or f"x ({first.x_unit})"
    writer.writerow(["block"] * numbered + [x_heading, first.y_label or "value"])
    for number, block in enumerate(blocks, 1):
        rows = zip(block.x.tolist(), block.y.tolist(), strict=True)
        writer.writerows([number] * numbered + list(row) for row in rows)
    return text.getvalue().encode()


def _blocks(run: Run, fields: Mapping[str, str]) -> Iterator[Block]:
    optics, time = stated_optics(fields), stated_time(fields)
    directions = 2 if fields.get("directions") == "2" else 1
    for x, y, x_name, y_name in _curves(run.values, _names(run)):
        x_unit = _x_unit(x_name) or _x_unit(fields.get("xunits", ""))
        kind = kind_named(y_name) or kind_named(fields.get("yunits", ""))
        if run.values.shape[1] == 1 or (not x_unit and not kind and _counts_samples(x, y)):
            kind, x_unit = "interferogram", None
        x_unit = x_unit or ("points" if kind == "interferogram" else "cm-1")
        yield Block(x, y, kind, x_unit, y_name, "", optics, time, fields, directions)


def _x_unit(heading: str) -> str | None:
    """A heading such as "Sample 3" may be a title, so only the values can show a count."""
    unit = x_unit_named(heading.replace("_", " "))
    if unit is None and (other := OTHER_AXIS.fullmatch(heading)):
        return other[1] or heading
    return None if unit == "points" else unit


def _names(run: Run) -> list[str]:
    """A heading for each column, from the last rows of words that have as many cells."""
    width = run.values.shape[1]
    rows = []
    for line in run.heading[-2:]:  # Units may have a row of their own.
        cells = split_cells(line.lstrip("# "), run.delimiter)
        rows.append(cells[-width:] if len(cells) >= width and not any(cells[:-width]) else None)
    named = [row for row in rows if row and not any("=" in cell for cell in row)]
    if not named and run.heading and "=" not in run.heading[-1]:
        return [run.heading[-1]] * width  # Not split as the rows are, but it may still name units.
    return [" ".join(cells).strip() for cells in zip(*named, strict=True)] or [""] * width


def _curves(values: Floats, names: list[str]) -> Iterator[tuple[Floats, Floats, str, str]]:
    columns = np.ascontiguousarray(values.T)
    if len(columns) == 1:
        yield np.arange(len(values), dtype=np.float64), columns[0], "points", names[0]
        return
    if len(columns) == 3 and column_name(names[0]) == "block":
        starts = np.flatnonzero(np.diff(columns[0])) + 1
        check_size(len(values), starts.size + 1)
        for x, y in np.split(columns[1:], starts, axis=1):
            yield x, y, names[1], names[2]
        return
    if len(columns) > 2 and _is_index(columns[0]):
        columns, names = columns[1:], names[1:]
    if len(columns) == 2 and _x_unit(names[1]) and not _x_unit(names[0]):
        columns, names = columns[::-1], names[::-1]
    check_size(values.size, len(columns) - 1)
    for y, name in zip(columns[1:], names[1:], strict=True):
        yield columns[0], y, names[0], name


def _is_index(x: Floats) -> bool:
    return x[0] in (0, 1) and bool((np.diff(x) == 1).all())


def _counts_samples(x: Floats, y: Floats) -> bool:
    """Whether an unnamed pair of columns is an interferogram: a count, and a swing both ways."""
    middle = np.median(y)
    rise, fall = y.max() - middle, middle - y.min()
    return _is_index(x) and bool(min(rise, fall) > 3 * np.median(np.abs(y - middle)))
