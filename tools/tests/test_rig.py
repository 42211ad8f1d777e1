import numpy as np
import pytest

from opftir_emulator.faults import Fault
from opftir_emulator.power import LOADS_W, WARM_UP_S
from opftir_emulator.rig import Rig
from opftir_emulator.scene import Battery, Scene

CROSSINGS = np.arange(-512, 4000, 2)
ALL_ON = dict.fromkeys(("source", "laser", "cooler", "mirror"), True)
RUNNING_W = sum(LOADS_W.values()) - LOADS_W["asleep"]


def running(seconds=300, **scene):
    rig = Rig(Scene(gases={"water": 0, "carbon-dioxide": 0}, **scene))
    rig.switch(**ALL_ON)
    rig.advance(seconds)
    return rig


def scan(rig, gain=1):
    rig.advance(rig.time_s + 0.1)
    return rig.sample(CROSSINGS, gain, (rig.time_s - 0.1, rig.time_s)).astype(float)


def test_a_cold_instrument_sees_nothing_and_is_ready_after_its_stated_warm_up():
    assert abs(scan(running(0))).max() < 20
    rig = running(max(WARM_UP_S.values()))
    assert rig.laser_lit
    assert scan(rig).max() == pytest.approx(scan(running()).max(), rel=0.01)


def test_gain_scales_the_signal_until_the_adc_clips():
    rig = running()
    assert scan(rig, 2).max() == pytest.approx(2 * scan(rig).max(), rel=0.002)
    assert (scan(rig, 64).min(), scan(rig, 64).max()) == (-32768, 32767)


def test_a_battery_lasts_its_capacity_over_the_load():
    life_s = 10 * 3600 / RUNNING_W
    rig = running(life_s - 1, battery=Battery(capacity_wh=10))
    assert rig.powered
    assert rig.battery_v < 10.6
    rig.advance(life_s + 1000)
    assert not rig.powered
    assert rig.used_j == pytest.approx(36_000)


def test_a_charger_brings_a_flat_battery_back_with_the_rails_off():
    battery = Battery(capacity_wh=1, charger_w=((1000, 0), (1001, 5)))
    rig = running(900, battery=battery)
    rig.advance(2000)
    assert rig.powered
    assert rig.power_w == LOADS_W["awake"]


def test_a_brown_out_inside_one_long_step_still_drops_the_rails():
    rig = running(1000, faults=(Fault("brown-out", start_s=100, duration_s=1),))
    assert rig.used_j == pytest.approx(100 * RUNNING_W + 899 * LOADS_W["awake"])


def test_a_reset_is_taken_once():
    rig = running(faults=(Fault("reset", start_s=200), Fault("reset", start_s=400)))
    assert [rig.take_reset(), rig.take_reset(), rig.next_event_s()] == [True, False, 400]


def test_a_fault_can_be_limited_to_some_scans():
    rig = running()
    rig.inject(Fault("blocked-beam", scans=2))
    assert [scan(rig).max() > 1000 for _ in range(4)] == [False, False, True, True]


def test_a_flash_shorter_than_a_scan_spoils_that_scan_alone():
    rig = running()
    rig.inject(Fault("flash", start_s=0.11, duration_s=0.001))
    before, during, after = scan(rig), scan(rig), scan(rig)
    assert abs(during - before).max() > 500
    assert abs(after - before).max() < 20


def test_a_fault_can_wait_for_some_scans():
    rig = running()
    rig.inject(Fault("blocked-beam", after_scans=2))
    assert [scan(rig).max() > 1000 for _ in range(3)] == [True, True, False]


def test_a_brown_out_between_two_looks_is_not_missed():
    rig = running(faults=(Fault("brown-out", start_s=100, duration_s=0.001),))
    assert [rig.take_outage(), rig.take_outage()] == [True, False]
