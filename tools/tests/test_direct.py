"""The emulator's physics, seen through the host's transform."""

from dataclasses import replace

import numpy as np
import pytest

from opftir.errors import OpftirError
from opftir_emulator.direct import observe
from opftir_emulator.faults import Fault
from opftir_emulator.scene import Hardware, Scene

VACUUM = Scene(gases={"water": 0, "carbon-dioxide": 0}, instrument=Hardware(noise=0))
WINDOWS_CM1 = np.array([987.0, 2500.0, 4400.0])


def ailing(*faults, scene=VACUUM, **hardware):
    return replace(scene, faults=faults, instrument=replace(scene.instrument, **hardware))


@pytest.fixture
def lined(one_line):
    """0.1 ppm*m of a gas with one weak line."""
    gases = {**VACUUM.gases, "x": 0.001}
    return replace(VACUUM, gases=gases, references={"x": one_line}, temperature_k=296)


def test_two_64_scan_spectra_differ_by_2e_4(beam):
    at = np.arange(950, 1050, 0.5)
    beams = [beam(ailing(noise=1), seed=seed)(at) for seed in range(12)]
    assert np.log10(np.divide(beams[::2], beams[1::2])).std() == pytest.approx(2e-4, rel=0.1)


def test_noise_in_the_spectrum_does_not_depend_on_the_sampling(beam):
    def noise(samples_per_fringe):
        at, scene = np.arange(2000, 3000), ailing(noise=1)
        a, b = (beam(scene, samples_per_fringe=samples_per_fringe, seed=s)(at) for s in (1, 2))
        return np.log(a / b).std()

    assert noise(2) == pytest.approx(noise(1), rel=0.15)


def test_the_same_arguments_give_the_same_numbers_and_another_time_other_noise():
    first, again, later = (observe(ailing(noise=1), t).interferogram.scans[0] for t in (5, 5, 6))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, later)


def test_a_weak_line_has_the_area_that_its_strength_gives(lined):
    def coarse_beam(scene):  # From the two-sided part alone, which needs no phase correction.
        return abs(np.fft.rfft(observe(scene).interferogram.scans[0][:1025] * np.hanning(1025)))

    at_cm1 = np.fft.rfftfreq(1025, 1 / 15798)
    absorbance = -np.log10(coarse_beam(lined) / coarse_beam(VACUUM))
    area_cm1 = absorbance[abs(at_cm1 - 1000) < 150].sum() * at_cm1[1]
    assert area_cm1 == pytest.approx(1e-19 * 1.0768e15 * 0.1, rel=0.01)


@pytest.mark.parametrize(
    ("half_angle_mrad", "faults", "expected_cm1"),
    [(0, (), 1000), (20, (), 1000 * (1 - 0.02**2 / 4)), (0, (Fault("laser-drift"),), 1000.3)],
)
def test_a_line_lands_where_the_optics_put_it(beam, lined, half_angle_mrad, faults, expected_cm1):
    scene = ailing(*faults, scene=lined, field_of_view_mrad=half_angle_mrad)
    at = np.arange(998, 1002, 0.001)
    depth = 1 - beam(scene)(at) / beam(VACUUM)(at)
    weights = np.maximum(depth - depth.max() / 4, 0)
    assert np.average(at, weights=weights) == pytest.approx(expected_cm1, abs=0.003)


def test_a_gas_cell_is_the_same_as_that_much_gas_in_the_air(lined):
    cell = Fault("gas-cell", gas="x", size=0.1, start_s=10)
    in_cell = replace(lined, gases=VACUUM.gases, faults=(cell,))
    assert (observe(in_cell, 9).ppm_m["x"], observe(in_cell, 10).ppm_m["x"]) == (0, 0.1)
    np.testing.assert_allclose(
        observe(in_cell, 10).interferogram.scans, observe(lined).interferogram.scans, atol=1e-9
    )


def test_fog_dims_every_wavenumber_alike_and_misalignment_the_high_ones_most(beam):
    clear = beam(VACUUM)(WINDOWS_CM1)
    assert beam(ailing(Fault("fog")))(WINDOWS_CM1) / clear == pytest.approx(0.75)
    low, middle, high = beam(ailing(Fault("misalignment")))(WINDOWS_CM1) / clear
    assert low > 0.9
    assert middle == pytest.approx(0.7, abs=0.001)
    assert high < 0.4


def test_a_warm_detector_loses_most_of_the_signal(beam):
    assert all(beam(ailing(Fault("warm-detector")))(WINDOWS_CM1) < beam(VACUUM)(WINDOWS_CM1) / 2)


def test_ten_percent_of_stray_light_turns_a_half_into_0_545(beam):
    full = beam(ailing(stray_light=0.1))(987)
    assert beam(ailing(Fault("fog", size=0.5), stray_light=0.1))(987) / full == pytest.approx(
        0.545, abs=0.001
    )


def test_a_blocked_beam_leaves_stray_light_and_a_dark_source_leaves_self_emission(beam):
    clear = beam(VACUUM)(1000)
    blocked = beam(ailing(Fault("blocked-beam"), stray_light=0.1))(1000)
    dark = beam(ailing(Fault("source-off"), stray_light=0.1, self_emission=0.2))(1000)
    assert (blocked / clear, abs(dark) / clear) == pytest.approx((0.1, 0.2), rel=0.01)


@pytest.mark.parametrize("kind", ["saturation", "flash"])
def test_signal_appears_where_the_detector_sees_no_light(kind):
    def dark_band(scene):
        scan = observe(scene).interferogram.scans[0]
        at_cm1 = np.fft.rfftfreq(scan.size, 1 / 15798)
        return abs(np.fft.rfft(scan))[(at_cm1 > 300) & (at_cm1 < 500)].mean()

    assert dark_band(ailing(Fault(kind), noise=1)) > 20 * dark_band(ailing(noise=1))


def test_smoke_thickens_and_thins(beam):
    smoky = ailing(Fault("smoke"))
    clear = beam(VACUUM)(1000)
    depths = [-np.log(beam(smoky, time_s=t)(1000) / clear) for t in range(0, 300, 30)]
    assert np.mean(depths) == pytest.approx(0.5, abs=0.1)
    assert np.ptp(depths) > 0.1


def test_a_fault_hits_as_often_as_its_chance_says():
    scene = ailing(Fault("flash", chance=0.3))
    flashed = [observe(scene, t, resolution_cm1=16).flashed for t in range(300)]
    assert np.mean(flashed) == pytest.approx(0.3, abs=0.08)


@pytest.mark.parametrize(
    "wrong", [{"resolution_cm1": 0.1}, {"samples_per_fringe": 3}, {"scans": 0}]
)
def test_impossible_settings_are_refused(wrong):
    with pytest.raises(OpftirError, match="give"):
        observe(VACUUM, **wrong)
