import contextlib
import io
import warnings

import pytest


@pytest.fixture(autouse=True)
def library(tmp_path, monkeypatch):
    monkeypatch.setenv("OPFTIR_LIBRARY", str(tmp_path / "library"))
    return tmp_path / "library"


@pytest.fixture(scope="session")
def hapi():
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import hapi
    return hapi


@pytest.fixture(scope="session")
def record():
    """An invented line, as a 160-character record."""

    def make(centre=1000.0, strength="1.000E-20", molecule=11, air=".0800", shift="-.010000"):
        fields = (
            f"{molecule:2}1{centre:12.6f}{strength:>10} 0.000E+00{air}0.400  500.00000.75{shift}"
        )
        return fields.ljust(127) + "000000 0 0 0 0 0 0     1.0    1.0\n"

    return make


@pytest.fixture
def par(tmp_path, record):
    path = tmp_path / "invented.par"
    path.write_text("".join(record(centre) for centre in (960.0, 1000.0, 1040.0)))
    return path
