"""Arrays that are slow to make, kept in memory and on disk. Losing one only costs time."""

import contextlib
import hashlib
import io
import os
import threading
import zlib
from collections import OrderedDict
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from opftir.errors import OpftirError
from opftir.formats.text import write_whole

VERSION = 1  # Raise it whenever the same key would give other numbers.
MEMORY_BYTES = 96 * 2**20
DISK_BYTES = 512 * 2**20
SUFFIX = ".opftir-array"  # Only files that bear it are ever removed.

_memory: OrderedDict[Hashable, NDArray[Any]] = OrderedDict()
_lock = threading.Lock()


def cache_folder() -> Path:
    if folder := os.environ.get("OPFTIR_CACHE"):
        return Path(folder)
    import platformdirs

    return platformdirs.user_cache_path("opftir")


def remembered(key: Hashable, make: Callable[[], NDArray[Any]]) -> NDArray[Any]:
    """The array under a key, read-only; made if it is not among those used lately."""
    with _lock:
        if (array := _memory.get(key)) is not None:
            _memory.move_to_end(key)
            return array
    array = make()
    array.flags.writeable = False
    with _lock:
        _memory[key] = array
        excess = sum(each.nbytes + 1024 for each in _memory.values()) - MEMORY_BYTES
        while excess > 0 and len(_memory) > 1:
            excess -= _memory.popitem(last=False)[1].nbytes + 1024
    return array


def stored(key: Hashable, make: Callable[[], NDArray[Any]]) -> NDArray[Any]:
    """The array under a key, from disk; made and saved if it is absent or damaged."""
    name = hashlib.sha256(repr((VERSION, key)).encode()).hexdigest()[:32]
    path = cache_folder() / f"{name}{SUFFIX}"
    array = _load(path)
    if array is None:
        array = make()
        # A full or read-only disk must not stop an analysis.
        with contextlib.suppress(OSError, OpftirError):
            _save(path, array)
            _trim(path.parent)
    return array


def _check(path: Path, body: bytes | memoryview) -> bytes:
    return zlib.crc32(body, zlib.crc32(path.name.encode())).to_bytes(4, "little")


def _load(path: Path) -> NDArray[Any] | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    if len(content) <= 4 or content[-4:] != _check(path, memoryview(content)[:-4]):
        return None
    with contextlib.suppress(OSError):
        path.touch()  # The least recently used go first.
    return np.asarray(np.load(io.BytesIO(content), allow_pickle=False))


def _save(path: Path, array: NDArray[Any]) -> None:
    if array.nbytes > DISK_BYTES / 4:
        return
    body = io.BytesIO()
    np.save(body, array, allow_pickle=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    # A draft that a crash leaves bears the suffix, and so is trimmed like any entry.
    write_whole(path, body.getvalue() + _check(path, body.getbuffer()))


def _trim(folder: Path) -> None:
    entries = []
    for path in folder.glob(f"*{SUFFIX}"):
        with contextlib.suppress(FileNotFoundError):  # Another process is trimming too.
            status = path.stat()
            entries.append((status.st_mtime_ns, status.st_size, path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        total += size
        if total > DISK_BYTES:
            path.unlink(missing_ok=True)
