import csv
import gc
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvsentry.alarms.board import Board
from pvsentry.alarms.cases import Case
from pvsentry.alarms.export import csv_lines, incident_cases, incident_rows
from pvsentry.alarms.grouping import site_events
from pvsentry.alarms.records import Action, Lapse, Receipt, parse
from pvsentry.alarms.store import AlarmFilter
from pvsentry.schemas.errors import InputError
from pvsentry.streams.kafka.transport.records import KafkaRecord
from support.data import ROOT
from support.operations import NOON, act, at, fault, sag


def board_of(*incidents):
    board = Board()
    for number, incident in enumerate(incidents):
        board.take_incident(incident, at(number - 100))
    return board


def groups(board):
    return sorted(alarm.members for alarm in board.alarms(NOON).values())


def rows(board):
    return list(incident_rows(board, incident_cases(board), NOON))


def test_a_grid_event_is_one_alarm_for_each_site_and_onset():
    board = board_of(
        sag("a", "east", 10.2),
        sag("b", "west", 10.0),
        sag("c", "north", 10.5),
        sag("next", "east", 11),
        sag("later", "west", 60),
        sag("far", "east", 10, site="other"),
        fault("string", "south", 10),
    )
    assert groups(board) == [("a", "b", "c"), ("far",), ("later",), ("next",), ("string",)]
    assert board.alarm("c", NOON).where == "farm, 3 units"
    assert len(rows(board)) == 7


def slow(name, onset, kind, cause, **fields):
    return fault(name, name, onset, kind=kind, cause=cause, detectors=("peers",), **fields)


def test_what_hits_a_site_at_once_is_one_alarm_on_kafka_and_on_files():
    hour = 3600
    incidents = [
        *(slow(f"snow{n}", 10 * n * hour, "shading", "snow") for n in range(3)),
        slow("snow again", 200 * hour, "shading", "snow"),
        slow("stop1", 0, "outage", None),
        slow("stop2", 900, "outage", "no_output"),
        slow("stop later", 3 * hour, "outage", None),
        *(slow(f"string{n}", 0, "unknown", "partial_loss") for n in range(2)),
        *(slow(f"weak{n}", 0, "unknown", "below_peers") for n in range(2)),
        *(slow(f"short{n}", 0, "short_circuit", None) for n in range(3)),
    ]
    board = board_of(*incidents)
    assert [g for g in groups(board) if len(g) > 1] == [
        ("snow0", "snow1", "snow2"),
        ("stop1", "stop2"),
    ]
    assert sorted(tuple(i.id for i in event) for event in site_events(incidents)) == groups(board)
    alarm = board.alarm("snow2", NOON)
    assert (alarm.title, alarm.cause, alarm.where) == ("Snow on the array", "snow", "farm, 3 units")


def test_history_is_searched_filtered_and_paged_without_being_held(monkeypatch):
    monkeypatch.setattr("pvsentry.alarms.board.MOST_UNSETTLED", 20)
    monkeypatch.setattr("pvsentry.alarms.board.KEPT_ALARMS", 20)
    board = board_of(
        *(fault(f"n{n}", f"Straße {n % 7}", n, n + 1, site="ab"[n % 2]) for n in range(500)),
        fault("fire", "roof_1", severity="critical", kind="ground_fault"),
    )

    def ids(*page, **wanted):
        return [alarm.id for alarm in board.find(AlarmFilter(**wanted), NOON, *page)]

    assert ids(0, 3, current=True) == ["fire", "n499", "n498"]
    assert ids(1, 2, site="a", search="STRASSE circuit") == ["n496", "n494"]
    assert ids(status="open") == ids(severity="critical") == ids(search="_1") == ["fire"]
    assert ids(search="%") == []
    act(board, "acknowledge", "n3")
    assert board.waiting(NOON) == {
        ("a", "major"): 250,
        ("b", "major"): 249,
        ("farm", "critical"): 1,
    }
    assert not any(type(thing) is Case and thing.id == "n250" for thing in gc.get_objects())


def test_a_group_ends_with_its_last_unit_and_waits_to_be_seen():
    board = board_of(sag("a", "east", power_lost=5), sag("b", "west", power_lost=7))
    assert board.alarm("a", NOON).power_lost == 12
    board.take_incident(sag("a", "east", end=11), at(1))
    assert board.alarm("a", NOON).summary.endswith("Still open on 1 of 2 units.")
    board.take_incident(sag("b", "west", end=13), at(2))
    alarm = board.alarm("a", NOON)
    assert (alarm.ended_at.timestamp(), alarm.closed_at, alarm.needs_attention) == (13, at(2), True)
    assert [done.id for done in act(board, "acknowledge", "b")] == ["a", "b"]
    assert not board.alarm("a", NOON).needs_attention


def test_an_acknowledged_old_grid_incident_does_not_hide_the_next_event():
    board = board_of(sag("stuck", "east", 10))
    act(board, "acknowledge", "stuck")
    board.take_incident(sag("new", "west", 500), NOON)
    assert board.alarm("new", NOON).needs_attention


def test_an_alarm_that_turns_critical_must_be_acknowledged_again():
    board = board_of(fault("a"), fault("b", "west"))
    act(board, "acknowledge", "a", "b")
    board.take_incident(fault("a", severity="critical", revision=2), at(1))
    act(board, "label", "b", kind="ground_fault")
    assert [board.alarm(name, at(1)).needs_attention for name in "ab"] == [True, False]
    act(board, "acknowledge", "a", now=at(2))
    assert not board.alarm("a", at(2)).needs_attention


def test_a_corrected_unit_leaves_its_group_at_once_with_fitting_advice():
    board = board_of(sag("a", "east"), sag("b", "west"), sag("c", "north"))
    act(board, "label", "a", kind="ground_fault")
    assert groups(board) == [("a",), ("b", "c")]
    row = rows(board)[0]
    assert (row["kind"], row["component"], row["severity"]) == ("ground_fault", "array", "critical")
    assert (row["labelled_by"], row["label_pending"]) == ("Ada", True)
    assert "shock risk" in row["advice"]
    taken = {"labelled_by": "Ada", "labelled_at": NOON, "kind": "ground_fault", "revision": 2}
    board.take_incident(fault("a", **taken), NOON)
    assert not rows(board)[0]["label_pending"]


def test_a_shelf_runs_out_and_can_be_ended_early():
    board = board_of(fault("a"))
    act(board, "shelve", "a", duration="1h")
    assert not board.alarm("a", at(3599)).needs_attention
    assert board.alarm("a", at(3600)).needs_attention
    act(board, "shelve", "a", duration="1h", now=at(4000))
    assert board.alarm("a", at(4001)).shelved.until == at(7600)
    act(board, "unshelve", "a", now=at(4002))
    assert board.alarm("a", at(4003)).needs_attention


def test_a_shelved_unit_covers_its_new_alarms_but_not_its_past_or_its_neighbours():
    board = board_of(fault("old", end=11))
    act(board, "shelve", site="farm", unit="east", duration="1h")
    for new in (fault("new", onset=20, end=21), sag("a", "east", 30), sag("b", "west", 30)):
        board.take_incident(new, at(5))
    for now in (at(10), at(9000)):
        assert {name for name, alarm in board.alarms(now).items() if alarm.shelved} == {"new"}


@given(st.data())
def test_looking_after_every_record_changes_nothing(data):
    """Alarms are worked out a change at a time. A restart works them out all at once."""
    live, restarted, revisions = Board(), Board(), {}
    for second in range(data.draw(st.integers(1, 25))):
        number = data.draw(st.integers(0, 7))
        name, now = str(number), at(second)
        kind = data.draw(st.sampled_from(["grid_anomaly", "grid_anomaly", "outage", "shading"]))
        verb = data.draw(st.sampled_from([None, None, "label", "acknowledge", "shelve"]))
        if verb and name in revisions and not live.alarm(name, now).closed_at:
            fields = {"label": {"kind": kind}, "shelve": {"duration": "4s"}}.get(verb, {})
            for action in act(live, verb, name, now=now, **fields) * 2:
                restarted.take_action(action)
        else:
            revision = revisions[name] = revisions.get(name, 0) + 1
            end = data.draw(st.sampled_from([None, None, 50]))
            new = fault(name, "xyz"[number % 3], 2 * number, end, kind=kind, revision=revision)
            for board in (live, restarted, restarted):
                board.take_incident(new, now)
        members = [member for alarm in live.alarms(now).values() for member in alarm.members]
        assert sorted(members) == sorted(revisions)
    assert live.alarms(now) == restarted.alarms(now)


@pytest.mark.parametrize(
    ("action", "ids", "fields", "said"),
    [
        ("acknowledge", ["nope"], {}, "No alarm has the id 'nope'"),
        ("acknowledge", [], {}, "Give the id"),
        ("acknowledge", ["a"], {"by": " "}, "Check by"),
        ("acknowledge", ["a"], {"colour": "red"}, "Check colour"),
        ("label", ["a"], {"kind": "gremlins"}, "Check kind"),
        ("label", ["a"], {}, "needs a kind"),
        ("shelve", ["a"], {"duration": "soon"}, "not a duration"),
        ("shelve", ["a"], {"duration": "400d"}, "at most a year"),
        ("shelve", ["over"], {"duration": "1h"}, "has ended"),
        ("rebaseline", [], {"site": "farm", "unit": "moon"}, "no unit 'moon'"),
        ("rebaseline", ["a"], {}, "both its site and its name"),
    ],
)
def test_a_bad_request_is_explained(action, ids, fields, said):
    with pytest.raises(InputError, match=said):
        act(board_of(fault("a"), fault("over", end=12)), action, *ids, **fields)


@given(st.text("=+-@;,\"' \t\r\n＝a1", min_size=1, max_size=8))
def test_no_cell_of_the_csv_is_a_formula(text):
    board = board_of(fault("a", text, site=text, detail=text, power_lost=-3.5))
    act(board, "acknowledge", "a", by=f"{text}x")
    lines = "".join(csv_lines(rows(board))).removeprefix("\ufeff")
    (row,) = csv.DictReader(io.StringIO(lines, newline=""))
    assert row.pop("power_lost") == "-3.5"
    if text.isalnum():
        assert row["unit"] == text
    split_at_semicolons = csv.reader(io.StringIO(lines, newline=""), delimiter=";")
    for cell in [*row.values(), *(cell for line in split_at_semicolons for cell in line)]:
        assert not cell.lstrip().startswith(tuple("=+-@＝"))


def test_unreadable_records_are_counted_and_passed_over():
    board = Board()
    for topic in ("incidents", "lapses", "actions"):
        for value in (None, b"\xff", b"[]", b'{"version": 2}'):
            board.take(topic, KafkaRecord(topic, 0, 0, 0, None, value, ()))
    assert (board.unreadable, board.alarms(NOON)) == (12, {})


def test_the_samples_of_version_1_open():
    action, lapse, receipt = (
        parse(kind, (ROOT / "tests/samples" / f"{kind.__name__.lower()}-v1.json").read_bytes())
        for kind in (Action, Lapse, Receipt)
    )
    board = Board()
    board.take_lapse(lapse)
    board.take_action(action)
    alarm = board.alarm(receipt.alarm, at(120))
    assert (alarm.kind, alarm.shelved.by, alarm.shelved.until) == ("silent", "Ada", at(7260))
    assert receipt.state["kind"] == alarm.kind
