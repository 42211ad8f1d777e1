"""The public API, and the examples that the manual offers."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import opftir
from opftir_emulator import Emulator
from opftir_emulator.direct import observe
from opftir_emulator.scene import Scene

ROOT = Path(__file__).parents[2]
HALF_A_PPM = Scene(gases={"ammonia": 0.5}, length_m=100)


def ammonia_from(example, *arguments):
    command = [sys.executable, ROOT / "examples" / example, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return float(re.search(r"^ammonia (\S+)", done.stdout, re.MULTILINE)[1])


def test_an_array_is_quantified(tmp_path):
    np.save(tmp_path / "samples.npy", observe(HALF_A_PPM).interferogram.scans[0])
    found = ammonia_from("quantify_an_array.py", tmp_path / "samples.npy")
    assert found == pytest.approx(50, rel=0.02)


def test_an_instrument_is_read(tmp_path):
    opftir.init_node(tmp_path / "node")
    with Emulator(HALF_A_PPM) as emulator:
        found = ammonia_from(
            "talk_to_an_instrument.py", emulator.port, tmp_path / "node/method.toml"
        )
    assert found == pytest.approx(50, rel=0.04)


def test_the_manual_lists_every_public_name_and_no_other():
    table = (ROOT / "docs" / "embedding.md").read_text().split("## The public names")[1]
    rows = [line.split("|")[2] for line in table.splitlines() if line.startswith("| ")]
    assert set(re.findall(r"`(\w+)`", "".join(rows))) == set(opftir.__all__)
    assert all(getattr(opftir, name).__name__ == name for name in opftir.__all__)


def test_help_imports_nothing_heavy():
    script = "import sys; from opftir.cli.main import main; main(['--help'], standalone_mode=False)"
    done = subprocess.run(
        [sys.executable, "-c", f"{script}; print(*sys.modules)"], capture_output=True, text=True
    )
    assert "analyze" in done.stdout
    assert not {"numpy", "scipy", "rich", "matplotlib"} & set(done.stdout.split())
