"""The `demo` and `emulate` commands. `opftir --help` loads this, so it imports little."""

from pathlib import Path

import click


@click.command()
@click.option("--out", type=click.Path(file_okay=False, path_type=Path))
@click.option("--scene", default="plume", show_default=True)
def demo(out: Path | None, scene: str) -> None:
    """Run the whole chain on the emulator, from laser fringe to MQTT."""
    raise click.ClickException("not built yet")


@click.command()
def emulate() -> None:
    """Put an emulated instrument on a serial port."""
    raise click.ClickException("not built yet")
