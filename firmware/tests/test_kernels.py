"""The viper loops, as machine code in MicroPython, against numpy."""

import numpy as np
import pytest

SETUP = """
import micropython
from array import array
from opftir_firmware import kernels
scan = array("H", given)
sums = array("i", [0] * len(scan))
"""
RANDOM = np.random.default_rng(1).integers(0, 65536, 1000)
EXTREMES = np.tile([0, 65535], 500)


@pytest.fixture
def run(micropython):
    return lambda code, codes: micropython(SETUP + code, np.rint(codes).astype(int).tolist())


def test_a_scan_is_added_from_its_shifted_start_with_its_sign(run):
    code = "for _ in range(3): kernels.add(sums, scan, 7, 900)\nresult = list(sums)"
    assert run(code, RANDOM) == [*(3 * (RANDOM[7:907] - 32768)).tolist(), *[0] * 100]


def test_the_most_scans_allowed_cannot_overflow_a_sum(run, firmware):
    scans = firmware.settings.MAX_SCANS
    code = f"for _ in range({scans}): kernels.add(sums, scan, 0, 2)\nresult = list(sums)"
    assert run(code, [0, 65535]) == [-32768 * scans, 32767 * scans]


@pytest.mark.parametrize("size", [999, 1000])
def test_a_backward_scan_is_turned_round(run, size):
    code = "kernels.reverse(scan, len(scan) - 1)\nresult = list(scan)"
    assert run(code, RANDOM[:size]) == RANDOM[:size][::-1].tolist()


@pytest.mark.parametrize("codes", [RANDOM, EXTREMES, RANDOM // 4, 40_000 + RANDOM // 4])
def test_the_figures_of_a_scan_equal_numpys(run, codes):
    code = """result = [
        kernels.reach(scan, 3, 990),
        kernels.roughness(scan, 3, 990),
        kernels.sharpest(scan, 0, 1000),
        kernels.product(scan, 5, scan, 100, 4),
    ]"""
    steps = np.diff(codes) >> 4
    assert run(code, codes) == [
        abs(codes[3:990] - 32768).max(),
        abs(np.diff(codes[3:990])).sum(),
        abs(np.convolve(codes, [-1, 0, 2, 0, -1], "valid")).argmax() + 2,
        steps[5:36] @ steps[100:131],
    ]


def test_the_dark_band_passes_slow_signal_and_stops_light(run):
    def gain(wavenumber_cm1):
        wave = 32768 + 30_000 * np.sin(2 * np.pi * wavenumber_cm1 / 15798 * np.arange(4000))
        return run("result = kernels.dark_peak(scan, 0, 4000, 32)", wave) / 32**2 / 30_000

    assert gain(0) == 0
    assert gain(200) > 1
    assert gain(700) < 0.1
    assert gain(2700) < 0.01


def test_the_dark_band_stays_within_32_bits_on_a_full_scale_step(run):
    peak = run("result = kernels.dark_peak(scan, 0, 1024, 64)", np.repeat([0, 65535], 512))
    assert 65535 * 64**2 / 2 <= peak < 2**30


def test_no_loop_allocates(run):
    code = """
micropython.heap_lock()
kernels.add(sums, scan, 0, 1000)
kernels.clear(sums, 999)
kernels.reverse(scan, 999)
kernels.reach(scan, 0, 1000)
kernels.roughness(scan, 0, 1000)
kernels.sharpest(scan, 0, 1000)
kernels.dark_peak(scan, 0, 1000, 32)
kernels.product(scan, 0, scan, 1, 4)
micropython.heap_unlock()
result = list(sums[-2:])
"""
    assert run(code, RANDOM) == [0, RANDOM[-1] - 32768]
