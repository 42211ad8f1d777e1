"""`opftir library`."""

from collections.abc import Iterator
from pathlib import Path

import click

from opftir.cli.numbers import POSITIVE, Number
from opftir.cli.tables import Row, format_option, print_table
from opftir.gases.catalogue import COLUMNS, catalogue, describe
from opftir.gases.fetch import DETECTOR_CM1, fetch_lines
from opftir.gases.files import Sample
from opftir.gases.library import add_reference, find_reference, library_folder
from opftir.gases.view import instrument_view

replace_option = click.option("--replace", is_flag=True, help="Replace a reference of that name.")


@click.group()
def command() -> None:
    """Keep reference spectra and line lists, so that a method can name a gas without a path.

    The library is the folder that OPFTIR_LIBRARY names, or one among the user's data.
    """


@command.command()
@click.argument("name")
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--ppm-m", type=POSITIVE, help="The amount that an absorbance spectrum shows.")
@click.option("--temperature-k", type=POSITIVE, help="The sample's temperature.")
@click.option("--pressure-hpa", type=POSITIVE, help="The sample's total pressure.")
@click.option("--resolution-cm1", type=POSITIVE, help="The spectrum's resolution.")
@click.option("--block", type=click.IntRange(1), help="Which of the file's spectra, from 1.")
@replace_option
def add(name: str, file: Path, replace: bool, block: int | None, **stated: float | None) -> None:
    """Add a line list, a cross-section or a spectrum under NAME."""
    click.echo(add_reference(name, file, Sample(block=block, **stated), replace))


@command.command("list")
@format_option
def list_(style: str) -> None:
    """List the library's references, and the built-in gases that none replaces."""
    click.echo(f"library: {library_folder()}", err=True)
    print_table(COLUMNS, catalogue(), style)


@command.command()
@click.argument("name")
@click.option("--spectrum", is_flag=True, help="Print its absorbance per ppm*m instead.")
@click.option("--resolution-cm1", type=Number(0.1, 32), default=1.0, show_default=True)
@format_option
def show(name: str, spectrum: bool, resolution_cm1: float, style: str) -> None:
    """Describe the reference that a method gets for NAME, at 296 K and 1 atm."""
    reference = find_reference(name)
    if spectrum:
        grid, values = instrument_view(reference, resolution_cm1)
        columns = ("wavenumber_cm1", "absorbance_per_ppm_m")
        pairs = zip(grid.wavenumber_cm1, values, strict=True)
        rows: Iterator[Row] = (dict(zip(columns, pair, strict=True)) for pair in pairs)
        print_table(columns, rows, style)
    else:
        facts = describe(name, reference, resolution_cm1).items()
        print_table(("fact", "value"), ({"fact": k, "value": _text(v)} for k, v in facts), style)


def _text(value: object) -> object:
    return f"{value:.6g}" if isinstance(value, float) else None if value is None else str(value)


@command.command()
@click.argument("gas")
@click.option("--range-cm1", nargs=2, type=float, default=DETECTOR_CM1, show_default=True)
@click.option("--server", metavar="URL", help="A mirror to ask in place of HITRANonline.")
@replace_option
def fetch(gas: str, range_cm1: tuple[float, float], server: str | None, replace: bool) -> None:
    """Download a gas's lines from HITRAN. GAS is a name or a formula."""
    click.echo(f"fetching {gas}, {range_cm1[0]:g}-{range_cm1[1]:g} cm-1", err=True)
    click.echo(fetch_lines(gas, range_cm1, server, replace))
