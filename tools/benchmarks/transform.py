"""The transform's speed beside a bare FFT and beside ft4ftirs, and the cost of a whole file."""

import importlib.util
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.figure import Figure, best_seconds
from opftir.errors import OpftirError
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
