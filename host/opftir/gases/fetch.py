"""Downloads a gas's lines from HITRANonline into the library, through hitran-api."""

import contextlib
import io
import shutil
import socket
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from opftir.errors import OpftirError, nearest, require_extra
from opftir.gases.library import add_reference, check_vacant
from opftir.gases.molecules import MOLECULES
from opftir.gases.names import plain_name

DETECTOR_CM1 = (575.0, 5025.0)  # An MCT detector's range, and the lines whose wings reach it.
PATIENCE_S = 300.0


def fetch_lines(
    gas: str,
    span_cm1: tuple[float, float] = DETECTOR_CM1,
    server: str | None = None,
    replace: bool = False,
) -> Path:
    """Every isotopologue, at natural abundance. `server` stands in for hitran-api's own."""
    numbers = {molecule.name: number for number, molecule in MOLECULES.items()}
    name = plain_name(gas)
    if name not in numbers:
        raise OpftirError(
            f"no HITRAN lines are known for {gas!r} (the nearest is {nearest(name, numbers)!r}); "
            "for a larger molecule, add a measured spectrum or a cross-section"
        )
    if not 0 <= span_cm1[0] < span_cm1[1]:
        raise OpftirError(
            f"the range {span_cm1[0]:g}-{span_cm1[1]:g} is empty; give low, then high"
        )
    if server is not None and not server.startswith(("http://", "https://")):
        raise OpftirError(f"{server}: not a web address; begin it with https://")
    check_vacant(name, replace)
    with tempfile.TemporaryDirectory() as folder, _hapi(folder, server) as hapi:
        host, data = hapi.VARIABLES["GLOBAL_HOST"], Path(folder) / "download.data"
        ids = [row[0] for (number, _), row in hapi.ISO.items() if number == numbers[name]]
        try:
            hapi.fetch_by_ids(data.stem, ids, *span_cm1)
        except Exception as error:  # hitran-api raises nothing narrower.
            if not data.with_suffix(".header").exists():  # Else only its own parser failed.
                raise OpftirError(f"{host}: {_cause(error)}; nothing was added") from error
        try:
            return add_reference(
                name, Path(shutil.copy(data, data.with_suffix(".par"))), replace=replace
            )
        except OpftirError as error:
            raise OpftirError(
                f"{host}: sent no whole list of lines in {span_cm1[0]:g}-{span_cm1[1]:g} "
                "cm-1; check the range, or try again"
            ) from error


def _cause(error: Exception) -> str:
    """hitran-api's message names its default server whichever was asked, so look behind it."""
    behind = error.__context__
    if isinstance(behind, OSError) and not hasattr(behind, "code"):
        return f"no connection ({getattr(behind, 'reason', behind)})"
    return str(error).rstrip(".") or type(error).__name__


@contextlib.contextmanager
def _hapi(folder: str, server: str | None) -> Iterator[Any]:
    """hitran-api, silent and with a time limit. Its settings are global, so they are put back."""
    require_extra("hitran", "hapi")
    with contextlib.redirect_stdout(io.StringIO()):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            import hapi

        settings, patience_s = dict(hapi.VARIABLES), socket.getdefaulttimeout()
        hapi.VARIABLES["BACKEND_DATABASE_NAME"] = folder
        if server is not None:
            hapi.VARIABLES["GLOBAL_HOST"] = server.rstrip("/")
        socket.setdefaulttimeout(PATIENCE_S)
        try:
            yield hapi
        finally:
            socket.setdefaulttimeout(patience_s)
            hapi.VARIABLES.update(settings)
            if handle := hapi.LOCAL_TABLE_CACHE.pop("download", {}).get("filehandler"):
                handle.close()
