from pvsentry.alarms.board import Board
from pvsentry.alarms.monitoring_gaps import GapWatch
from support.operations import NOON, act, at, pulse

HOUR = 3600


def look(watch, board, *seconds):
    """What is open after a look at each of these times."""
    for second in seconds:
        for lapse in watch.look(board, at(second)):
            board.take_lapse(lapse)
    alarms = board.alarms(at(seconds[-1])).values()
    return sorted((a.kind, *sorted(a.units)) for a in alarms if not a.closed_at)


def watching(*pulses):
    watch = GapWatch(30)
    for record in pulses:
        watch.take(record, NOON)
    return watch, Board()


def test_a_silence_is_raised_once_and_ends_with_new_data_but_not_with_a_repeat():
    watch, board = watching(pulse(1))
    assert look(watch, board, 30) == []
    assert look(watch, board, 31, 32) == [("silent", "east")]
    watch.take(pulse(1), at(40))
    assert look(watch, board, 41) == [("silent", "east")]
    watch.take(pulse(2), at(50))
    assert look(watch, board, 51) == []
    (alarm,) = board.alarms(at(51)).values()
    assert (alarm.started_at, alarm.ended_at, alarm.needs_attention) == (NOON, at(51), False)
    assert look(watch, board, 81) == [("silent", "east")]
    assert len(board.cases) == 2


def test_a_silence_keeps_its_acknowledgement_across_a_restart():
    watch, board = watching(pulse(1))
    look(watch, board, 31)
    act(board, "acknowledge", *board.cases)
    restarted = GapWatch(30)
    restarted.take(pulse(1))
    assert restarted.look(board, at(500)) == []


def test_slow_telemetry_may_miss_three_steps_and_sleep_through_the_night():
    judged = {"regression": {"power": {"peak": 1, "limit": 2}}}
    slow = {"step": 300, "producing": None}
    watch, board = watching(pulse(1, "day", statistics=judged, **slow), pulse(1, "dusk", **slow))
    assert look(watch, board, 900) == []
    assert look(watch, board, 901, 16 * HOUR) == [("silent", "day")]
    assert look(watch, board, 21 * HOUR) == [("silent", "day", "dusk")]


def test_a_backlog_or_a_wrong_clock_is_no_silence():
    watch, board = watching()
    for second in range(0, 100, 10):
        watch.take(pulse(second, seen_at=at(-HOUR)), at(second))
        assert look(watch, board, second + 5) == []


def test_a_site_that_falls_silent_is_one_alarm():
    watch, board = watching(pulse(1, "east"), pulse(1, "west"), pulse(1, "lone", site="other"))
    assert look(watch, board, 31) == [("silent", "east", "west"), ("silent", "lone")]


def test_absent_workers_are_one_alarm_and_streams_get_time_to_resume():
    watch, board = watching(pulse(1, "east"), pulse(1, "west"))
    watch.trouble = "No worker is running."
    assert look(watch, board, *range(10, 41)) == []
    assert look(watch, board, *range(41, 100)) == [("unmonitored", "")]
    watch.trouble = ""
    assert look(watch, board, 100) == []
    watch.take(pulse(2, "east"), at(110))
    assert look(watch, board, 131) == [("silent", "west")]


def test_a_stream_on_which_an_agent_failed_is_an_alarm_until_it_starts_afresh():
    watch, board = watching(pulse(1, failure="kld at frame 1: boom"))
    assert look(watch, board, 1) == [("failed", "east")]
    watch.take(pulse(2, failure="kld at frame 1: boom"), at(2))
    assert (look(watch, board, 2), len(board.cases)) == ([("failed", "east")], 1)
    watch.take(pulse(3), at(3))
    assert look(watch, board, 3) == []
