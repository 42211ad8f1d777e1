"""The `demo` and `emulate` commands. `opftir --help` loads this, so it imports the rest late."""

import contextlib
import math
import signal
from collections.abc import Iterator
from pathlib import Path

import click

scene_option = click.option(
    "--scene",
    metavar="NAME|FILE",
    default="plume",
    show_default=True,
    help="A TOML file, or plume, clean, wastewater, solvents, steam or fireworks.",
)


@click.command()
@click.option("--out", type=click.Path(file_okay=False, path_type=Path))
@scene_option
def demo(out: Path | None, scene: str) -> None:
    """Run the whole chain on the emulator, from laser fringe to MQTT."""
    raise click.ClickException("not built yet")


@click.command()
@click.option("--link", type=click.Path(path_type=Path), help="Make this a symlink to the port.")
@click.option(
    "--speed",
    metavar="N",
    type=click.FloatRange(min=0, min_open=True),
    default=1.0,
    help="Simulated seconds for each real one; inf is as fast as it can.  [default: 1]",
)
@scene_option
@click.option(
    "--flash",
    type=click.Path(file_okay=False, path_type=Path),
    help="Keep the controller's flash in this folder, from one run to the next.",
)
def emulate(link: Path | None, speed: float, scene: str, flash: Path | None) -> None:
    """Put an emulated instrument on a serial port.

    Prints the port's name, then runs until Ctrl-C.
    """
    from opftir_emulator.emulator import Emulator

    if math.isnan(speed):
        raise click.BadParameter("give a number above 0", param_hint="--speed")
    pace = None if math.isinf(speed) else speed
    with (
        contextlib.suppress(KeyboardInterrupt),
        _signals_as_ctrl_c(),
        Emulator(scene, link=link, speed=pace, flash=flash) as emulator,
    ):
        click.echo(emulator.port)
        click.echo(f"The firmware runs on {emulator.runtime}. Ctrl-C stops it.", err=True)
        emulator.wait_until(lambda: False, timeout_s=None)


@contextlib.contextmanager
def _signals_as_ctrl_c() -> Iterator[None]:
    """Clean up after `kill` or a closed terminal too. A signal that is ignored stays ignored."""
    numbers = [getattr(signal, name, signal.SIGTERM) for name in ("SIGTERM", "SIGHUP")]
    before = {n: signal.getsignal(n) for n in numbers if signal.getsignal(n) != signal.SIG_IGN}
    for number in before:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
