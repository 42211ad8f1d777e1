"""Finds a gas's reference: in a named file, in the user's library, or built in."""

from pathlib import Path

from opftir.gases.files import read_reference
from opftir.gases.reference import Reference


def find_reference(name: str, path: Path | None = None) -> Reference:
    if path is not None:
        return read_reference(path)
    from opftir.gases.built_in import built_in

    return built_in(name)


def read_folder(folder: Path) -> dict[str, Reference]:
    return {path.stem: read_reference(path) for path in sorted(folder.iterdir())}
