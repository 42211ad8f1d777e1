"""`opftir qa` on files."""

import csv
import io
import json

import numpy as np
import pytest


def rows_of(result):
    return {row["check"]: row for row in json.loads(result.stdout)}


def test_the_volcanos_axis_error_and_swinging_signal_are_found_with_no_method(data, opftir):
    result = opftir("qa", data / "volcano", "--format", "json")
    found = rows_of(result)
    assert result.exit_code == 0
    assert found["axis-error"]["value"] == pytest.approx(-1.5e-4, abs=0.2e-4)
    assert found["signal-2500"]["values"] == 30
    assert found["signal-2500"]["most"] > 2 * found["signal-2500"]["least"]
    assert (found["signal-swing"]["status"], found["signal-swing"]["cause"]) == (
        "fail",
        "unsteady-beam",
    )
    assert "self_emission.spc" in result.stderr


def test_a_method_adds_the_checks_on_its_gases(data, opftir):
    files = sorted((data / "volcano").glob("*.spc"))[:3]
    found = rows_of(opftir("qa", data / "volcano/clean-air.toml", *files, "--format", "json"))
    assert found["axis-error"]["value"] == pytest.approx(-1.5e-4, abs=0.2e-4)
    assert found["axis-error"]["values"] == 2  # The method's own stray light is no measurement.
    assert found["recovery:nitrous-oxide"]["value"] == pytest.approx(100, abs=5)


def test_each_file_gets_its_rows_and_a_bad_one_stops_no_other(tmp_path, emulated, opftir):
    for number in range(1, 7):
        faults = [("fog", 0.3)] * (number == 6)
        [scan] = emulated(*faults, time_s=number, directions=1).interferogram.scans
        np.savetxt(tmp_path / f"{number}.txt", scan, "%.3f")
    (tmp_path / "3.txt").write_text("not numbers")
    result = opftir("qa", tmp_path, "--each", "--format", "csv")
    rows = [r for r in csv.DictReader(io.StringIO(result.stdout)) if r["check"] == "signal-987"]
    assert [(row["source"], row["cause"]) for row in rows] == [
        *[(f"{number}.txt", "") for number in (1, 2, 4, 5)],
        ("6.txt", "fog"),
    ]
    assert result.exit_code == 1
    assert result.stderr.count("3.txt") == 1


def test_an_absorbance_spectrum_is_refused(tmp_path, opftir):
    rows = "\n".join(f"{x},{0.1 + x % 7 / 100}" for x in range(900, 1100))
    (tmp_path / "a.csv").write_text(f"wavenumber,absorbance\n{rows}\n")
    result = opftir("qa", tmp_path / "a.csv")
    assert result.exit_code == 1
    assert "give interferograms or single beams" in result.stderr
    assert not result.stdout


def test_options_for_nodes_are_wrong_usage_on_files(tmp_path, opftir):
    assert opftir("qa", tmp_path, "--stored").exit_code == 2
