"""Where the benchmarks find other people's data, which the repository may not hold."""

import os
from pathlib import Path

from opftir.errors import OpftirError


def data_folder() -> Path:
    default = Path(__file__).parents[3] / "shared" / "data"
    folder = Path(os.environ.get("OPFTIR_TEST_DATA", default))
    if not folder.is_dir():
        raise OpftirError(f"no test data at {folder}; set OPFTIR_TEST_DATA")
    return folder.resolve()
