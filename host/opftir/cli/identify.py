"""`opftir identify`."""

from collections.abc import Iterator
from pathlib import Path

import click
from threadpoolctl import threadpool_limits

from opftir.analysis.batch import Item
from opftir.analysis.method_file import load_method
from opftir.analysis.series import Screen
from opftir.cli.inputs import PATH, Refusals, batches, method_and_files, progress
from opftir.cli.tables import Row, format_option, print_table
from opftir.errors import OpftirError, concerning, warn
from opftir.gases.library import library_folder, read_folder
from opftir.quant.beam import Span
from opftir.quant.identify import Identifier

COLUMNS = ("source", "gas", "ppm_m", "sigma_ppm_m", "ppm", "look_alikes", "flags")


@click.command("identify")
@method_and_files
@click.option("--library", type=PATH, metavar="DIR", help="References to try; else your library.")
@click.option(
    "--region",
    "regions",
    type=(float, float),
    multiple=True,
    metavar="LOW HIGH",
    help="Search here too, in cm-1, besides the method's regions.",
)
@format_option
def command(
    method_file: Path,
    files: tuple[Path, ...],
    conditions: Path | None,
    library: Path | None,
    regions: tuple[Span, ...],
    style: str,
) -> None:
    """Name gases that are present but not in the method.

    A feature that nothing in the library explains is reported on standard error.
    """
    method = load_method(method_file)
    library = library or library_folder()
    with concerning(library):
        identifier = Identifier(method, read_folder(library), regions)

    def table(refusals: Refusals) -> Iterator[Row]:
        for batch in batches(files, conditions):
            screen = Screen(method.optics)
            for item in progress(batch.items, batch.count, "Searching"):
                try:
                    yield from _rows(identifier, screen, item)
                except OpftirError as error:
                    refusals.report(error)

    with Refusals() as refusals, threadpool_limits(1):
        print_table(COLUMNS, table(refusals), style)


def _rows(identifier: Identifier, screen: Screen, item: Item) -> list[Row]:
    measurement, _, weather = item.open()
    with concerning(item.source):
        if cause := screen.rejection(measurement):
            warn(f"{item.source}: rejected: {cause}")
            return []
        identification = identifier.identify(measurement, weather)
    if places := ", ".join(f"{place:.0f}" for place in identification.unexplained_cm1):
        warn(f"{item.source}: nothing in the library explains what is at {places} cm-1")
    return [
        {"source": item.source, **vars(found.amount), "look_alikes": found.look_alikes}
        for found in identification.found
    ]
