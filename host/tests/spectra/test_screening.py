import csv
import tomllib

import numpy as np
import pytest

from opftir.formats.files import read_blocks
from opftir.formats.measurement import read_measurement, read_measurements, to_measurement
from opftir.spectra.coadd import screened_mean
from opftir.spectra.screening import RunningReference, inspect_record, noise_level_index
from opftir.spectra.types import Interferogram, Optics

MCT = Optics(detector_cutoff_cm1=580.0)


def inspect(*scans, optics=MCT):
    return inspect_record(Interferogram(scans), optics)


def bump(scan, at, height, width):
    return scan + height * np.exp(-0.5 * ((np.arange(scan.size) - at) / width) ** 2)


@pytest.mark.parametrize("optics", [MCT, Optics()])
@pytest.mark.parametrize("at", [3, 200, 440, 600, 2500, 4510])
def test_a_small_flash_is_caught_from_the_record_alone(bench, at, optics):
    assert inspect(bump(bench.scan(noise=30), at, 2e4, 1), optics=optics).cause == "flash"


def test_a_flash_in_one_direction_rejects_the_record(bench):
    good = bench.scan(noise=30)
    assert inspect(good, bump(good, 900, 2e4, 1)[::-1]).cause == "flash"


@pytest.mark.parametrize("width", [0.1, 1.0])
def test_a_flash_higher_than_the_burst_does_not_pass_for_it(bench, width):
    assert inspect(bump(bench.scan(noise=30), 2000, 3e7, width)).cause == "flash"


@pytest.mark.parametrize("noise", [0, 30, 3000])
@pytest.mark.parametrize("at", [0, 500, 4400])
def test_a_slow_swing_is_left_to_the_filter(bench, at, noise):
    assert inspect(bump(bench.scan(noise=noise), at, 1e5, 150)).cause is None


@pytest.mark.parametrize("optics", [MCT, Optics()])
def test_a_detector_that_sees_the_dark_band_is_not_taken_for_a_flash(bench, optics):
    etalon = 1 + 0.2 * np.cos(2 * np.pi * bench.axis / 12)
    scan = bench.scan(bench.light(edge_cm1=330) * etalon, noise=30)
    assert inspect(scan, optics=optics).cause is None


def test_noise_or_a_flat_line_has_no_burst(bench):
    for scan in (bench.scan(0 * bench.axis, noise=30), np.zeros(4000), np.full(4000, 7.0)):
        assert inspect(scan).cause == "no-burst"


def test_a_flat_topped_burst_is_clipped(bench):
    assert inspect(bench.scan(noise=30).clip(-2e5, 2e5)).cause == "clipped"


def test_saturation_is_flagged_unless_it_is_corrected(bench):
    scan = bench.scan(noise=30)
    compressed = scan - 0.06 * scan**2 / scan.max()
    fitted = inspect(compressed, optics=Optics(detector_cutoff_cm1=580.0, nonlinearity="fit"))
    assert [inspect(scan).saturated, inspect(compressed).saturated] == [False, True]
    assert (fitted.cause, fitted.saturated) == (None, False)
    # At wavenumber 0, the square's spectrum is the sum of the squares.
    at_zero = 0.06 * np.sum(scan**2) / scan.max() / bench.light().max()
    assert 0.6 * at_zero < fitted.saturation < at_zero


def test_the_noise_level_index_follows_the_noise(bench):
    smooth = bench.light(lines=0)
    quiet, loud = (inspect(bench.scan(smooth, noise=noise)) for noise in (100, 200))
    assert noise_level_index(loud, quiet) == pytest.approx(2, rel=0.02)


def verdicts(scans):
    reference = RunningReference()
    return [reference.judge(inspect(scan)) for scan in scans]


def test_a_noisy_first_record_does_not_become_the_reference(bench):
    smooth = bench.light(lines=0)
    levels = [400, 100, 100, 100, 400, 100]
    scans = [bench.scan(smooth, noise=level, seed=n) for n, level in enumerate(levels)]
    assert verdicts(scans)[1:] == [None, None, None, "noise", None]


def test_a_lasting_rise_in_noise_becomes_the_new_normal(bench):
    smooth = bench.light(lines=0)
    found = verdicts(bench.scan(smooth, noise=100 if n < 5 else 400, seed=n) for n in range(14))
    assert (found[5], found[-1]) == ("noise", None)


def test_a_plume_or_fog_raises_the_index_but_is_not_noise(bench):
    clean = bench.light(depth=0.01)
    lights = [clean] * 4 + [bench.light(depth=1.0), clean / 4]
    scans = [bench.scan(light, noise=100, seed=n) for n, light in enumerate(lights)]
    assert min(noise_level_index(inspect(s), inspect(scans[0])) for s in scans[4:]) > 1.3
    assert verdicts(scans) == [None] * 6


def test_in_every_scene_exactly_the_flashed_files_are_rejected(data):
    folders = sorted((data / "scenes").iterdir())
    assert folders
    for folder in folders:
        optics = Optics(**tomllib.loads((folder / "method.toml").read_text())["instrument"])
        truth = csv.DictReader((folder / "truth.csv").read_text().splitlines())
        reference = RunningReference()
        for name, flashed in {row["source"]: row["flashed"] == "1" for row in truth}.items():
            cause = reference.judge(inspect_record(read_measurement(folder / name), optics))
            assert cause == ("flash" if flashed else None), f"{folder.name}/{name}"


@pytest.mark.parametrize("optics", [MCT, Optics()])
def test_no_vendors_scan_is_rejected(data, optics):
    paths = [path for path in (data / "interferograms").iterdir() if path.suffix != ".csv"]
    blocks = [b for path in paths for b in read_blocks(path) if b.kind == "interferogram"]
    assert {inspect_record(to_measurement(block), optics).cause for block in blocks} == {None}


def test_of_the_teaching_instruments_scans_the_ten_whole_ones_give_a_spectrum(data):
    records = read_measurements(data / "bad_scans" / "n2_32scans.txt.gz")
    spectrum, causes = screened_mean(records, Optics(samples_per_fringe=2))
    assert [causes.count(cause) for cause in (None, "no-burst", "incomplete")] == [10, 16, 6]
    near = np.abs(spectrum.wavenumber_cm1 - 2350) < 150
    carbon_dioxide_cm1 = spectrum.wavenumber_cm1[near][spectrum.values[near].argmin()]
    assert carbon_dioxide_cm1 == pytest.approx(2349, abs=20)
