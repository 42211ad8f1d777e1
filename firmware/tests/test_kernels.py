"""The viper loops, as machine code in MicroPython, against numpy."""

import numpy as np
import pytest

SETUP = """
import micropython
from array import array
from opftir_firmware import kernels
from opftir_firmware.sums import Sums
scan = array("H", given)
sums = Sums(memoryview(bytearray(b"x" * 8192)))
"""
RANDOM = np.random.default_rng(1).integers(0, 65536, 1000)
EXTREMES = np.tile([0, 65535], 500)


@pytest.fixture
def run(micropython):
    return lambda code, codes: micropython(SETUP + code, np.rint(codes).astype(int).tolist())


@pytest.mark.parametrize("scans", [3, 256, 257, 32767])
def test_sums_are_exact_up_to_the_most_scans_allowed(run, scans):
    codes = np.concatenate([RANDOM[:7], [0, 65535, 32767, 32768, 32769], RANDOM[:20]])
    code = f"""
sums.begin(25, {scans})
sums.scan[:64] = bytes(scan)
sums.clear(0)
sums.clear(1)
sums.add(0, 0)
for _ in range({scans}):
    sums.add(1, 7)
body = memoryview(bytearray(200))
sums.read(0, body[:101])
sums.read(101, body[101:])
result = list(body)
"""
    forward, backward = np.frombuffer(bytes(run(code, codes)), "<i4").reshape(2, 25)
    assert forward.tolist() == (codes[:25] - 32768).tolist()
    assert backward.tolist() == (scans * (codes[7:] - 32768)).tolist()


@pytest.mark.parametrize("size", [999, 1000])
def test_a_backward_scan_is_turned_round(run, size):
    code = "kernels.reverse(scan, len(scan) - 1)\nresult = list(scan)"
    assert run(code, RANDOM[:size]) == RANDOM[:size][::-1].tolist()


@pytest.mark.parametrize("codes", [RANDOM, EXTREMES, RANDOM // 4, 40_000 + RANDOM // 4])
def test_the_figures_of_a_scan_equal_numpys(run, codes):
    code = """result = [
        kernels.reach(scan, 3, 990),
        kernels.roughness(scan, 3, 990),
        kernels.hiss(scan, 0, 996),
        kernels.sharpest(scan, 0, 1000),
        kernels.product(scan, 5, scan, 100, 4),
    ]"""
    steps = np.diff(codes) >> 4
    assert run(code, codes) == [
        abs(codes[3:990] - 32768).max(),
        abs(np.diff(codes[3:990])).sum(),
        abs(np.diff(codes, 4)).sum(),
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
low, high, body = bytearray(2000), bytearray(1000), array("i", [0, 0])
micropython.heap_lock()
kernels.add(low, scan, high, 1000, 0)
kernels.clear(low, 2)
kernels.clear(high, 1)
kernels.widen(body, 8, 0, low, high, 0)
kernels.reverse(scan, 999)
kernels.reach(scan, 0, 1000)
kernels.roughness(scan, 0, 1000)
kernels.hiss(scan, 0, 996)
kernels.sharpest(scan, 0, 1000)
kernels.dark_peak(scan, 0, 1000, 32)
kernels.product(scan, 0, scan, 1, 4)
micropython.heap_unlock()
result = list(body)
"""
    assert run(code, RANDOM) == [0, RANDOM[1] - 32768]
