"""The speed of `opftir analyze` on the wastewater scene: warm, in parallel, at scale, and cold."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.figure import Figure, best_seconds
from benchmarks.inputs import data_folder
from opftir.analysis.conditions import Conditions
from opftir.analysis.files import file_item
from opftir.analysis.method_file import load_method
from opftir.analysis.series import Series
from opftir.errors import OpftirError

FEW, MANY = 240, 2400


def figures() -> Iterator[Figure]:
    scene = data_folder() / "scenes" / "wastewater"
    yield from _warm(scene)
    method, weather = scene / "method.toml", scene / "weather.csv"
    one = partial(_run, "analyze", method, scene / "00.txt", "--conditions", weather)
    helped, started = best_seconds(partial(_run, "--help"), one, rounds=7)
    yield Figure("opftir --help", helped, "s", at_most=0.3)
    yield Figure("one spectrum, with a warm cache", started, "s", at_most=1.5)
    yield from _at_scale(scene)


def _warm(scene: Path) -> Iterator[Figure]:
    method, conditions = load_method(scene / "method.toml"), Conditions(scene / "weather.csv")
    paths = sorted(scene.glob("*.txt"))
    items = [conditions.apply(file_item(path)) for path in paths]

    def analyze(series: Series) -> None:
        for item in items:
            measurement, _, weather = item.open()
            series.analyze(measurement, weather)

    floor, default, linear = best_seconds(
        lambda: [np.fft.rfft(np.loadtxt(path), 32768) for path in paths],
        partial(analyze, Series(method)),
        partial(analyze, Series(replace(method, fit=replace(method.fit, estimator="linear")))),
    )
    yield Figure("the floor: loadtxt and one rfft", 1000 * floor / len(paths), "ms")
    yield Figure("file to result, default fit", default / floor, "times the floor", at_most=10)
    yield Figure("file to result, linear fit", linear / floor, "times the floor", at_most=2)


def _at_scale(scene: Path) -> Iterator[Figure]:
    header, *rows = (scene / "weather.csv").read_text().splitlines()

    def analyze(count: int, jobs: int) -> tuple[float, float, bytes]:
        with tempfile.TemporaryDirectory() as folder:
            lines = [header]
            for index in range(count):
                source, values = rows[index % len(rows)].split(",", 1)
                Path(folder, f"{index}.txt").symlink_to(scene / source)
                lines.append(f"{index}.txt,{values}")
            (weather := Path(folder, "weather.csv")).write_text("\n".join(lines))
            method = scene / "method.toml"
            return _run("analyze", method, folder, "--conditions", weather, "--jobs", jobs)

    # One run's time varies by a tenth or more, so each is the best of three, taken in turns.
    turns = [(analyze(FEW, 1), analyze(MANY, 1), analyze(MANY, 2)) for _ in range(3)]
    best = map(min, zip(*turns, strict=True))
    (few_s, few_mb, _), (many_s, many_mb, alone), (shared_s, _, shared) = best
    yield Figure("time at ten times the files", many_s / few_s, "times", at_most=11)
    yield Figure("memory at ten times the files", many_mb / few_mb, "times", at_most=1.1)
    yield Figure("speed with --jobs 2", many_s / shared_s, "times", at_least=1.7)
    differing = sum(a != b for a, b in zip(alone.splitlines(), shared.splitlines(), strict=True))
    yield Figure("rows that --jobs changes", differing, at_most=0)


def _run(*words: object) -> tuple[float, float, bytes]:
    """A fresh process's seconds, peak memory and output."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "opftir", *map(str, words)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        output = process.stdout.read() if process.stdout else b""
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise OpftirError(f"opftir {words[0]} failed")
    return time.perf_counter() - start, usage.ru_maxrss / 1024, output
