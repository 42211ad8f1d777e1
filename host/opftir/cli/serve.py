"""`opftir serve`."""

from pathlib import Path

import click

from opftir.cli.services import as_service
from opftir.report.server import HOST, PORT, serve


@click.command("serve")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option(
    "--host",
    metavar="ADDRESS",
    default=HOST,
    show_default=True,
    help="Listen here; 0.0.0.0 lets the whole network read the page.",
)
@click.option(
    "--port",
    metavar="N",
    type=click.IntRange(0, 65535),
    default=PORT,
    show_default=True,
    help="0 takes any free port.",
)
def command(folder: Path, host: str, port: int) -> None:
    """Show a node's or a collector's folder as a live, read-only page.

    Prints the page's address, then runs until Ctrl-C.
    """
    with as_service() as stop:
        serve(folder, host, port, stop=stop, on_ready=click.echo)
