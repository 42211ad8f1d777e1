"""What the tests of every folder share."""

import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

DATA = Path(os.environ.get("OPFTIR_TEST_DATA", Path(__file__).parent.parent / "shared" / "data"))


@pytest.fixture(scope="session")
def lacking():
    """Call with a reason to skip a test whose tool or data is absent; in CI that is a failure."""
    return pytest.fail if os.environ.get("CI") else pytest.skip


@pytest.fixture(scope="session")
def data(lacking):
    """The folder of other people's instrument files, which the repository may not hold."""
    if not DATA.is_dir():
        lacking(f"no test data at {DATA}; set OPFTIR_TEST_DATA")
    return DATA.resolve()


@pytest.fixture(scope="session", autouse=True)
def _private_cache_and_library(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OPFTIR_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("OPFTIR_LIBRARY", str(tmp_path_factory.mktemp("library")))
        yield


@pytest.fixture
def opftir():
    """Run the command line in this process: `opftir("convert", path).stdout`."""
    from click.testing import CliRunner

    from opftir.cli.main import main

    return lambda *words: CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
