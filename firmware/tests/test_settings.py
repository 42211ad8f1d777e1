import pytest

from opftir_protocol.device import RefusalError


@pytest.fixture
def check(firmware, board):
    def run(arena_bytes=150_000, **changes):
        settings = firmware.settings
        chosen = settings.SETTINGS | changes
        settings.check_settings(chosen, settings.limits(board, arena_bytes), board.laser_cm1)
        return settings.geometry(chosen, board.laser_cm1)

    return run


def test_1_cm1_reaches_1_cm_beyond_the_burst(check):
    stride, points, burst = check()
    assert (points - 1 - burst) * stride / 4 == 15798


def test_half_a_cm1_is_allowed_only_where_the_heap_holds_it(check):
    check(resolution_cm1=0.5, samples_per_fringe=0.5)
    check(400_000, resolution_cm1=0.5)
    with pytest.raises(RefusalError, match="do not fit"):
        check(resolution_cm1=0.5)


def test_more_than_256_scans_need_more_heap(check):
    check(scans=256)
    check(scans=257, resolution_cm1=2)
    with pytest.raises(RefusalError, match="scans, at this resolution"):
        check(scans=257)


def test_a_short_travel_limits_the_resolution(check, board):
    board.travel = 10_000
    check(resolution_cm1=4)
    with pytest.raises(RefusalError, match="resolution_cm1"):
        check(resolution_cm1=2)


@pytest.mark.parametrize(
    "changes",
    [
        {"scans": 0},
        {"scans": 32768},
        {"gain": 3},
        {"samples_per_fringe": 0},
        {"resolution_cm1": 0},
        {"servo_kd": -1},
        {"servo_ki": 8192},
        {"fringe_hz": 60_000, "samples_per_fringe": 2, "resolution_cm1": 4},
    ],
)
def test_a_setting_out_of_range_is_named(check, changes):
    with pytest.raises(RefusalError, match=next(iter(changes))):
        check(**changes)


@pytest.mark.parametrize("changes", [{"interval_s": -1}, {"low_v": 11}, {"restart_v": 11.5}])
def test_a_schedule_that_cannot_work_is_refused(firmware, changes):
    with pytest.raises(RefusalError, match=next(iter(changes))):
        firmware.settings.check_schedule(firmware.settings.SCHEDULE | changes)
