"""A node's folder: making one, and making sure that only one program runs it."""

import json
import re
import sqlite3
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from importlib.resources import files
from pathlib import Path

from opftir.errors import OpftirError
from opftir.node.archive import Archive
from opftir.node.names import check_name

TEMPLATES = ("node.toml", "method.toml", "opftir.service")


def init_node(folder: Path, name: str | None = None) -> None:
    """Make a node folder with commented settings. The node is named after it unless told."""
    name = check_name(folder.resolve().name if name is None else name)
    for file in TEMPLATES:
        if (folder / file).exists():
            raise OpftirError(f"{folder / file}: is there already; edit it, or use another folder")
    with Archive(folder, name):
        blanks = {
            "name": _quotable(name),
            "folder": _quotable(folder.resolve()).replace("%", "%%"),
            "python": _quotable(sys.executable).replace("%", "%%"),
            "user": str(folder.stat().st_uid),
        }
        for file in TEMPLATES:
            text = (files("opftir.node") / "templates" / file).read_text("utf-8")
            filled = re.sub(r"\{(name|folder|python|user)\}", lambda its: blanks[its[1]], text)
            (folder / file).write_text(filled, "utf-8", "surrogateescape")


def _quotable(text: object) -> str:
    """TOML and systemd escape quotes and backslashes as JSON does."""
    return json.dumps(str(text), ensure_ascii=False)[1:-1]


@contextmanager
def exclusively(folder: Path) -> Iterator[None]:
    """Hold the folder's lock. SQLite's works on every system, and ends with the process."""
    path = folder / "service.lock"
    try:
        lock = sqlite3.connect(path, timeout=0.5, isolation_level=None)
    except sqlite3.Error as error:
        raise OpftirError(f"{path}: {error}; check the folder's permissions") from error
    with closing(lock):
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise OpftirError(f"{path}: {error}; check the disk, or delete it") from error
            raise OpftirError(
                f"{folder}: another opftir is already running here; stop that one first"
            ) from error
        yield
