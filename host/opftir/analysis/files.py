"""Files and folders as items of a batch."""

import os
import re
from collections.abc import Iterable
from functools import partial
from pathlib import Path

from opftir.analysis.batch import Item
from opftir.errors import OpftirError
from opftir.formats.measurement import read_measurement

NOT_MEASUREMENTS = frozenset({".toml", ".md", ".par", ".png", ".html", ".pdf", ".json", ".log"})
LITTER = frozenset({"thumbs.db", "desktop.ini"})


def files_in(folder: Path, besides: Iterable[Path] = ()) -> list[str]:
    """The names of the files that may be measurements, in natural order (2 before 10)."""
    others = {path.name for path in besides if path.parent.resolve() == folder.resolve()}
    with os.scandir(folder) as entries:
        names = [e.name for e in entries if not e.is_dir() and e.name not in others]
    names = [name for name in names if _may_be_measurement(name.lower())]
    if not names:
        raise OpftirError(f"{folder}: holds no measurement; name the files, or another folder")
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(20), name))


def file_item(path: Path) -> Item:
    return Item(path.name, partial(read_measurement, path.absolute()))


def _may_be_measurement(name: str) -> bool:
    hidden = name.startswith((".", "~$")) or name in LITTER
    return not hidden and os.path.splitext(name)[1] not in NOT_MEASUREMENTS
