"""The transform's speed beside a bare FFT and ft4ftirs, and its accuracy on real instruments."""

import importlib.util
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.figure import Figure, best_seconds
from benchmarks.inputs import data_folder
from opftir.errors import OpftirError
from opftir.formats.beams import read_spectrum
from opftir.formats.measurement import read_measurement
from opftir.spectra.screening import inspect_record
from opftir.spectra.transform import single_beam
from opftir.spectra.types import HENE_CM1, Floats, Interferogram, Optics

POINTS = 32768
ROUNDS = 200
OPTICS = Optics(apodization="triangular", detector_cutoff_cm1=580.0)
BURSTS = {"double-sided": POINTS // 2, "single-sided": 512}


def figures() -> Iterator[Figure]:
    for sides, burst in BURSTS.items():
        yield _beside_floor(sides, _scan(POINTS, burst))
    yield _whole_file()
    yield from _beside_vendors()
    yield from _oscilloscope_scans()
    if importlib.util.find_spec("ft4ftirs") is None:
        raise OpftirError("the peer is missing; run: pip install ft4ftirs")
    for sides, burst in BURSTS.items():
        yield _beside_peer(sides, _scan(POINTS, burst))


def _scan(size: int, burst: int) -> Floats:
    x = np.arange(size) - burst - 0.3
    noise = np.random.default_rng(0).normal(0, 30, size)
    return np.asarray(1e6 * np.exp(-((x / 4) ** 2)) * np.cos(x) + noise)


def _ours(scan: Floats) -> Callable[[], object]:
    return lambda: single_beam(Interferogram((scan,)), OPTICS)


def _beside_floor(sides: str, scan: Floats) -> Figure:
    ours, floor = best_seconds(_ours(scan), lambda: np.fft.rfft(scan), rounds=ROUNDS)
    return Figure(f"{sides} transform over a bare rfft", ours / floor, "times", at_most=3)


def _beside_peer(sides: str, scan: Floats) -> Figure:
    from ft4ftirs.data.interferogram import Interferogram as PeerInterferogram
    from ft4ftirs.processing.apodization import Apodizer, TriangularWindow
    from ft4ftirs.processing.phase_correction import MertzPhaseCorrector
    from ft4ftirs.processing.pipeline import SpectralPipeline

    nyquist_cm1 = HENE_CM1 / 2  # The peer takes a sample for every zero crossing.
    pipeline = SpectralPipeline(Apodizer(TriangularWindow(), nyquist_cm1), MertzPhaseCorrector(), 2)
    ours, peer = best_seconds(
        _ours(scan), lambda: pipeline(PeerInterferogram(scan, nyquist_cm1)), rounds=ROUNDS
    )
    return Figure(f"{sides} transform, speed over ft4ftirs", peer / ours, "times", at_least=2)


def _whole_file() -> Figure:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "scan.txt"
        np.savetxt(path, _scan(16311, 512), fmt="%d")

        def ours() -> None:
            record = read_measurement(path)
            assert isinstance(record, Interferogram)
            inspect_record(record, OPTICS)
            single_beam(record, OPTICS)

        times = best_seconds(ours, lambda: np.fft.rfft(np.loadtxt(path), POINTS), rounds=ROUNDS)
    what = "reading, screening and transform of a 1 cm-1 text file, over loadtxt plus rfft"
    return Figure(what, times[0] / times[1], "times")


def _beside_vendors() -> Iterator[Figure]:
    for answer in sorted((data_folder() / "interferograms").glob("*.vendor.csv")):
        source = answer.with_name(answer.name.removesuffix(".vendor.csv"))
        ours, vendor = read_spectrum(source), np.loadtxt(answer, delimiter=",", skiprows=1)
        x, theirs = vendor[vendor[:, 1] > 0.05 * vendor[:, 1].max()].T
        mine = np.interp(x, ours.wavenumber_cm1, ours.values)
        off = np.linalg.norm(mine * (mine @ theirs) / (mine @ mine) - theirs)
        what = f"{source.name}, RMS from the maker's single beam"
        yield Figure(what, float(off / np.linalg.norm(theirs)), at_most=2e-3)


def _oscilloscope_scans() -> Iterator[Figure]:
    def band(number: int) -> Floats:
        stem = data_folder() / "laser_and_detector" / f"scan{number}"
        optics = Optics(laser_cm1=15800.43, resolution_cm1=4.0)
        beam = read_spectrum(Path(f"{stem}_ir.csv.gz"), optics, laser=Path(f"{stem}_hene.csv.gz"))
        return beam.values[(beam.wavenumber_cm1 > 2600) & (beam.wavenumber_cm1 < 3120)]

    first, second = band(2), band(3)
    rms = float(np.sqrt(np.mean((first - second) ** 2)))
    what = "two oscilloscope scans at 4 cm-1, RMS difference in 2600-3120 cm-1"
    yield Figure(what, 100 * rms / first.max(), "% of the band's peak", at_most=4)
    yield Figure(what, 100 * rms / np.sqrt(np.mean(first**2)), "% of the band's RMS")
