"""What goes wrong in the field costs as little as it can, and is never passed off as good."""

from pathlib import Path

import numpy as np
import pytest

from opftir.analysis.method_file import parse_method
from opftir.analysis.series import Series
from opftir_emulator.scene import Scene

METHOD = """
instrument = { apodization = "norton-beer-medium" }
path = { length_m = 100, temperature_k = 293.15, pressure_hpa = 1013.25 }
gas = [{ name = "ammonia", regions_cm1 = [[920, 975]] }]
interferent = [{ name = "water" }, { name = "carbon-dioxide" }]
"""


@pytest.mark.parametrize(
    ("kind", "cause"),
    [("flash", "flash"), ("clipping", "clipped"), ("blocked-beam", "burst"), ("noise", "noise")],
)
def test_one_spoilt_scan_costs_one_scan_not_the_record(emulator, warm, kind, cause):
    warm.configure(resolution_cm1=4)
    emulator.inject(kind, after_scans=8, scans=1, size=20 if kind == "noise" else None)
    record = warm.measure(scans=12)
    assert (record.accepted, record.rejected, record.flags) == (12, {cause: 1}, ())
    assert np.array_equal(record.sums, emulator.true_sums(record, without=kind))


@pytest.mark.emulator(Scene(gases={"ammonia": 0.2}))
def test_with_flashes_in_30_percent_of_scans_the_amount_stays_within_its_error_bar(emulator, quick):
    quick.configure(resolution_cm1=4)
    emulator.inject("flash", chance=0.3)
    record = quick.measure(scans=32)
    assert record.accepted == 32
    assert record.rejected["flash"] > 5
    assert np.array_equal(record.sums, emulator.true_sums(record, without="flash"))
    (ammonia,) = Series(parse_method(METHOD, Path())).analyze(record.interferogram()).amounts
    assert ammonia.ppm_m == pytest.approx(20, abs=3 * ammonia.sigma_ppm_m)
    assert ammonia.sigma_ppm_m < 2


def test_a_blocked_beam_ends_in_a_flagged_record_and_the_next_is_good(emulator, quick):
    emulator.inject("blocked-beam")
    record = quick.measure()
    assert record.accepted == 0
    assert "blocked" in record.flags
    emulator.clear()
    assert quick.measure().flags == ()


def test_a_beam_blocked_half_way_keeps_the_scans_before_it(emulator, warm):
    emulator.inject("blocked-beam", after_scans=15)
    record = warm.measure(scans=40)
    assert 0 < record.accepted < 40
    assert {"blocked", "incomplete"} <= set(record.flags)
    assert np.array_equal(record.sums, emulator.true_sums(record, without="blocked-beam"))


def test_light_that_clips_at_the_lowest_gain_is_flagged(emulator, quick):
    emulator.inject("clipping", size=10)
    record = quick.measure()
    assert record.accepted == 0
    assert "clipped" in record.flags


def test_scans_that_are_shaken_too_hard_are_left_out(emulator, warm):
    emulator.inject("vibration", size=0.5, after_scans=15, duration_s=0.5)
    record = warm.measure(scans=40)
    assert record.accepted == 40
    assert record.rejected["speed"] > 0
    assert record.speed_error < 0.01


@pytest.mark.expects_faults("miscount")
@pytest.mark.parametrize("fringes", [1, 3, 40])
def test_lost_fringes_do_not_smear_the_record(emulator, warm, fringes):
    good = np.array(warm.measure(scans=8).interferogram().scans)
    emulator.inject("lost-fringes", size=fringes, after_scans=15, scans=1)
    record = warm.measure(scans=40)
    assert record.accepted == 40
    assert record.rejected
    assert abs(record.interferogram().scans - good).max() < 0.003 * good.max()


@pytest.mark.expects_faults("stall", "laser", "miscount")
@pytest.mark.parametrize(("kind", "fault"), [("stall", "stall"), ("laser-failure", "laser")])
class TestAMirrorThatSeemsToStop:
    def test_a_short_halt_is_reported_and_the_record_is_finished(self, emulator, warm, kind, fault):
        good = np.array(warm.measure(scans=8).interferogram().scans)
        emulator.inject(kind, after_scans=15, duration_s=0.3)
        record = warm.measure(scans=40)
        assert record.accepted == 40
        assert abs(record.interferogram().scans - good).max() < 0.003 * good.max()
        assert warm.status().faults[fault] >= 1

    def test_a_lasting_one_is_flagged_and_the_next_record_is_good(
        self, emulator, warm, kind, fault
    ):
        emulator.inject(kind)
        record = warm.measure()
        assert record.accepted == 0
        assert fault in record.flags
        emulator.clear()
        assert warm.measure().flags == ()


@pytest.mark.expects_faults("warm-detector")
def test_a_warm_detector_is_flagged_with_its_temperature(emulator, quick):
    emulator.inject("warm-detector", size=40)
    record = quick.measure()
    assert "warm-detector" in record.flags
    assert record.housekeeping["detector_k"] == pytest.approx(120, abs=2)
