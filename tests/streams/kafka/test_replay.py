"""Replay makes the decisions on record again, and notices when the record was changed."""

import json

import pytest

from pvsentry.streams.kafka.admin.client import home_of
from pvsentry.streams.kafka.transport import log, topics
from support.broker import by_id, detected, json_lines

STREAM = ("--site=north", "--unit=east")


def rewrite(installation, topic, change):
    """Replaces a topic's records with `change(records)`."""
    records = change(installation.records(topic))
    installation.expire(topic)
    installation.copy(topic, records)


@pytest.fixture
def tampered(judged):
    """Changes topics of the shared installation, and puts them back afterwards."""
    originals = {}

    def tamper(topic, change):
        originals.setdefault(topic, judged.records(topic))
        rewrite(judged, topic, change)
        return judged.run("replay", *STREAM, "--verify", status=1).stdout

    yield tamper
    for topic, records in originals.items():
        rewrite(judged, topic, lambda _, records=records: records)


def edited(record, **fields):
    return record._replace(value=json.dumps(json.loads(record.value) | fields).encode())


def test_a_replay_gives_the_recorded_incidents_and_writes_nothing(judged, faulty):
    def ends():
        return {topic: log.ends(judged.cluster, topic) for topic in topics.SHARED}

    before = ends()
    replayed = by_id(json_lines(judged.run("replay", *STREAM, "--json")))
    assert replayed == judged.incidents() == detected(faulty, "--site=north", "--baseline=4s")
    assert replayed != detected(faulty, "--site=north", "--baseline=6s")
    assert "Verified. north/east, 100 frames" in judged.run("replay", *STREAM, "--verify").stdout
    assert ends() == before


def test_an_altered_incident_is_named(judged, tampered):
    (incident,) = judged.incidents()
    said = tampered("incidents", lambda all: [edited(all[0], kind="ground_fault"), *all[1:]])
    assert f"The first is altered: incident {incident['id']} revision " in said
    assert 'kind is "ground_fault" on record' in said


def test_an_altered_repeat_is_named(tampered):
    said = tampered("incidents", lambda all: [*all, edited(all[-1], component="grid")])
    assert "altered" in said


def test_an_added_incident_is_named_whatever_its_key_and_partition(tampered):
    def add(records):
        forged = edited(records[0], id="forged")
        return [*records, forged._replace(key=None, headers=(), partition=1 - forged.partition)]

    assert "The first is added: incident forged" in tampered("incidents", add)


def test_a_missing_incident_is_named(judged, tampered):
    (incident,) = judged.incidents()
    assert f"The first is missing: incident {incident['id']}" in tampered("incidents", lambda _: [])


def test_the_earliest_of_several_differences_is_named(tampered):
    tampered("incidents", lambda _: [])
    assert "The first is missing: the model at frame" in tampered("history", lambda all: all[:1])


def test_other_settings_show_what_would_have_changed(judged, faulty):
    (incident,) = judged.incidents()
    otherwise = json_lines(judged.run("replay", *STREAM, "--json", "--baseline=6s"))
    assert otherwise == detected(faulty, "--site=north", "--baseline=6s")
    said = judged.run("replay", *STREAM, "--baseline=20s").stdout
    assert f"Would not have been raised: {incident['id']}" in said
    assert "No incident would have" in judged.run("replay", *STREAM, "--baseline=4s").stdout


def test_an_unknown_stream_is_refused_with_the_known_ones(judged):
    said = judged.run("replay", "--site=north", "--unit=west", status=2).stderr
    assert "The streams are north/east" in said


def test_after_retention_a_snapshot_starts_the_replay_and_vouches_for_the_rest(
    installation, faulty
):
    installation.run("publish", faulty, "--site=north", "--partitions=1")
    installation.worker("--baseline=4s", "--snapshot-every=30")
    installation.settle()
    installation.expire("frames", {home_of(installation.cluster, "north", "east"): 85})
    result = installation.run("replay", *STREAM, "--verify")
    assert "before frame 91" in result.stderr
    assert "vouches for" in result.stderr

    rewrite(installation, "incidents", lambda all: [*all, edited(all[0], kind="ground_fault")])
    assert "altered: incident" in installation.run("replay", *STREAM, "--verify", status=1).stdout
    installation.expire("frames")
    assert "Retention has deleted" in installation.run("replay", *STREAM, status=2).stderr
