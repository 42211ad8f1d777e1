"""`opftir init`."""

from pathlib import Path

import click

from opftir.node.folder import init_node


@click.command("init")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option("--name", help="The node's name.  [default: the folder's]")
def command(folder: Path, name: str | None) -> None:
    """Make a node folder, with a commented node.toml and method.toml."""
    init_node(folder, name)
    click.echo(f"Made {folder}. Next: opftir run {folder} --port PORT", err=True)
