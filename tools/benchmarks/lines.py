"""Line-by-line absorption beside HAPI, the weather table, and how like the built-in gases are."""

import contextlib
import io
import json
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.figure import Figure, best_seconds
from benchmarks.inputs import data_folder
from opftir.errors import require_extra
from opftir.gases.library import find_reference
from opftir.gases.line_by_line import WING_CM1
from opftir.gases.reference import ATMOSPHERE_HPA, Air, Grid
from opftir.gases.view import instrument_view

AIR = Air(283.0, 980.0, 0.01)
RACES = {"water": (900, 1300), "ammonia": (900, 1100), "methane": (2900, 3000)}
BANDS = (
    ("water", 700, 1300),
    ("water", 1300, 2000),
    ("water", 2600, 2850),
    ("water", 2850, 3300),
    ("carbon-dioxide", 900, 1110),
    ("ammonia", 800, 1150),
    ("methanol", 975, 1080),
    ("ethylene", 850, 1060),
    ("chloroform", 740, 800),
    ("sulfur-hexafluoride", 920, 970),
    ("methane", 2880, 3150),
    ("nitrous-oxide", 2150, 2270),
    ("carbon-monoxide", 2030, 2250),
)


def figures() -> Iterator[Figure]:
    folder = data_folder() / "references"
    for gas, span in RACES.items():
        yield from _beside_hapi(folder / f"{gas}.par", Grid.spanning(*span, 0.01))
    yield from _weather_table(folder / "water.par")
    for gas, low, high in BANDS:
        yield from _likeness(next(folder.glob(f"{gas}.*")), (low, high))


def _beside_hapi(path: Path, grid: Grid) -> Iterator[Figure]:
    """Both get the same lines, grid and wings; neither's reading of the file is timed."""
    require_extra("hitran", "hapi")
    low, high = grid.start_cm1 - WING_CM1, grid.end_cm1 + WING_CM1
    rows = [row for row in path.read_text().splitlines() if low < float(row[3:15]) < high]
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.redirect_stdout(io.StringIO()),
        warnings.catch_warnings(action="ignore"),
    ):
        import hapi

        table = Path(folder) / f"{path.stem}.data"
        table.write_text("\n".join(rows) + "\n")
        table.with_suffix(".header").write_text(json.dumps(hapi.HITRAN_DEFAULT_HEADER))
        hapi.db_begin(folder)
        reference = find_reference(path.stem, table)
        start = time.process_time()
        _, cm2 = hapi.absorptionCoefficient_Voigt(
            SourceTables=path.stem,
            WavenumberGrid=grid.wavenumber_cm1,
            WavenumberWing=WING_CM1,
            Environment={"T": AIR.temperature_k, "p": AIR.pressure_hpa / ATMOSPHERE_HPA},
            Diluent={"air": 1 - AIR.mole_fraction, "self": AIR.mole_fraction},
        )
        theirs_s = time.process_time() - start
    [ours_s] = best_seconds(lambda: reference.computed(grid, AIR))
    what = f"{path.stem}, {len(rows)} lines on {grid.size} points"
    yield Figure(f"{what}: speed over HAPI's", theirs_s / ours_s, "times", at_least=30)
    gap = abs(reference.computed(grid, AIR) / AIR.absorbance_per_cm2 - cm2).max() / cm2.max()
    yield Figure(f"{what}: largest gap from HAPI", 100 * gap, "% of the peak", at_most=0.5)


def _weather_table(path: Path) -> Iterator[Figure]:
    water, grid = find_reference("water", path), Grid(920.0, 0.02, 10_000)
    weathers = np.random.default_rng(0).uniform((238, 780, 0), (328, 1090, 0.06), (100, 3))
    gaps = []
    for air in (Air(*weather) for weather in weathers):
        exact = water.computed(grid, air)
        gaps.append(abs(water.absorbance(grid, air) - exact).max() / exact.max())
    yield Figure(
        "water's table, worst of 100 weathers", 100 * max(gaps), "% of the peak", at_most=0.1
    )
    [seconds] = best_seconds(lambda: water.absorbance(grid, AIR), rounds=200)
    yield Figure("water's table, a look-up of 10,000 points", 1000 * seconds, "ms")


def _likeness(path: Path, span_cm1: tuple[float, float]) -> Iterator[Figure]:
    """At 1 cm-1, as a least-squares fit of the shift ratio with a shift of 1 cm-1 sees them."""
    references = (find_reference(path.stem, each) for each in (path, None))
    views = (instrument_view(reference, 1.0, span_cm1=span_cm1)[1] for reference in references)
    real, model = (view[4:] - view[:-4] for view in views)
    what = f"built-in {path.stem}, {span_cm1[0]}-{span_cm1[1]} cm-1"
    yield Figure(f"{what}: correlation with the real gas", np.corrcoef(real, model)[0, 1])
    yield Figure(f"{what}: amount read over true", float(real @ model / (model @ model)))
