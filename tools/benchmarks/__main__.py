"""Runs the benchmarks: `python -m benchmarks [NAME...]`, in the tools folder."""

import importlib
import pkgutil
import sys
from pathlib import Path

import click
from threadpoolctl import threadpool_limits

from opftir.errors import OpftirError

FOLDER = Path(__file__).parent
NAMES = [
    module.name
    for module in pkgutil.iter_modules([str(FOLDER)])
    if not module.ispkg and "\ndef figures(" in (FOLDER / f"{module.name}.py").read_text()
]


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(NAMES))
def main(names: tuple[str, ...]) -> None:
    """Measure the named figures, or all. Exits 1 if any falls short or cannot be measured."""
    short = False
    for name in names or NAMES:
        click.echo(f"== {name}")
        try:
            module = importlib.import_module(f"benchmarks.{name}")
            with threadpool_limits(1):
                for figure in module.figures():
                    click.echo(figure)
                    short |= not figure.holds
        except OpftirError as error:
            click.echo(f"not measured: {error}")
            short = True
    sys.exit(short)


if __name__ == "__main__":
    main()
