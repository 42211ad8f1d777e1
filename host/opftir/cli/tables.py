"""Tables on standard output: aligned, CSV or JSON, a row at a time."""

import csv
import itertools
import json
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime

import click

Row = Mapping[str, object]
ROWS_THAT_SET_WIDTHS = 500
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

format_option = click.option(
    "--format",
    "style",
    type=click.Choice(["table", "csv", "json"], case_sensitive=False),
    default="table",
    show_default=True,
    help="How to print the rows.",
)


def print_table(columns: Sequence[str], rows: Iterable[Row], style: str) -> None:
    """Print rows as they come. None and NaN are empty; a tuple of flags is joined by ';'."""
    cells = ([_plain(row.get(column)) for column in columns] for row in rows)
    first = list(itertools.islice(cells, 1))  # A refusal up front then leaves no lone header.
    printer = {"table": _aligned, "csv": _csv, "json": _json}[style]
    printer(columns, itertools.chain(first, cells))


def _plain(value: object) -> object:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, datetime):
        return value.isoformat().replace("+00:00", "Z")
    if isinstance(value, tuple):
        return ";".join(map(str, value))
    return value if value is None or isinstance(value, int) else str(value)


def _text(value: object, number_format: str) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return format(value, number_format)
    return "" if value is None else str(value)


def _csv(columns: Sequence[str], rows: Iterable[list[object]]) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(columns)
    for row in rows:
        # A spreadsheet would run a name such as "=cmd" as a formula.
        writer.writerow(
            f"'{cell}"
            if isinstance(cell, str) and cell.startswith(FORMULA_STARTS)
            else _text(cell, "")
            for cell in row
        )


def _json(columns: Sequence[str], rows: Iterable[list[object]]) -> None:
    sys.stdout.write("[")
    for index, row in enumerate(rows):
        sys.stdout.write(
            ("," if index else "") + "\n" + json.dumps(dict(zip(columns, row, strict=True)))
        )
    sys.stdout.write("\n]\n")


def _aligned(columns: Sequence[str], rows: Iterable[list[object]]) -> None:
    rows = iter(rows)
    head = list(itertools.islice(rows, ROWS_THAT_SET_WIDTHS))
    header: list[object] = list(columns)
    layout = []
    for column in zip(header, *head, strict=True):
        numeric = any(type(cell) in (int, float) for cell in column)
        width = max(len(_text(cell, ".6g")) for cell in column)
        layout.append(f"{'>' if numeric else '<'}{width}")
    for row in itertools.chain([header], head, rows):
        texts = (format(_text(cell, ".6g"), spec) for cell, spec in zip(row, layout, strict=True))
        sys.stdout.write("  ".join(texts).rstrip() + "\n")
