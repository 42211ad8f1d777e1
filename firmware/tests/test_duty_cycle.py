"""The clock, the rails, the battery policy and the timetable."""

import pytest

DAY_MS = 86_400_000


def test_uptime_runs_on_through_wraps_of_the_ticks(board, clock):
    for day in range(1, 41):
        board.now_ms = day * DAY_MS
        assert clock.now() == day * DAY_MS


def test_each_rail_goes_on_just_its_own_warm_up_ahead(firmware, board, clock):
    power, due_ms, switched = firmware.power.Power(board, clock), 900_000, {}
    while board.now_ms < due_ms:
        wait_ms = power.prepare(due_ms - board.now_ms)
        switched = {rail: board.now_ms for rail, on in board.on.items() if on} | switched
        board.now_ms += wait_ms
    assert switched == {"cooler": 840_000, "source": 870_000, "laser": 890_000}
    assert power.prepare(0) == 0
    assert power.used_uj() / 1e6 == 0.01 * 900 + 3 * 60 + 6 * 30 + 4 * 10


def test_a_dark_record_waits_for_the_source_to_fade(firmware, board, clock):
    power = firmware.power.Power(board, clock)
    board.now_ms += power.prepare(0)
    assert power.prepare(0, lit=False) >= 2 * board.rails["source"][0]
    assert board.on == {"laser": True, "source": False, "cooler": True}


def test_the_battery_level_falls_at_its_edges_and_rises_only_well_above(firmware):
    volts = [12.6, 11.99, 12.05, 11.74, 11.8, 11.49, 11.6, 12.39, 12.41, None]
    levels = [0]
    for each in volts:
        levels.append(firmware.power.battery_level(levels[-1], each, firmware.settings.SCHEDULE))
    assert levels[1:] == [0, 1, 1, 2, 2, 3, 3, 3, 0, 0]


@pytest.fixture
def timetable(firmware, clock):
    return firmware.timetable.Timetable(clock)


def test_small_delays_do_not_add_up(timetable, board):
    for _ in range(100):
        board.now_ms += timetable.due_in_ms(60) + 700
        timetable.begin(60)
    assert board.now_ms == 99 * 60_000 + 1400


def test_missed_records_are_not_made_up_for(timetable, board):
    timetable.begin(60)
    board.now_ms = DAY_MS
    timetable.begin(60)
    assert timetable.due_in_ms(60) == 60_000


def test_an_interval_that_grows_during_warm_up_skips_no_record(timetable, board):
    timetable.begin(900)
    board.now_ms = 900_000
    timetable.begin(1800)
    assert timetable.due_in_ms(1800) == 1_800_000


def test_an_alarm_outranks_a_low_battery_and_lapses(timetable, board):
    timetable.hasten(60, 600)
    assert [timetable.interval_s(each, 2) for each in (900, None)] == [60, 60]
    assert timetable.interval_s(10, 0) == 10
    board.now_ms = 600_000
    assert [timetable.interval_s(each, 2) for each in (900, None)] == [3600, None]
