"""Records of version 1 of every topic still open."""

import base64
import gzip
import json

from pvsentry.agents.detect.plugins import PluginsState
from pvsentry.schemas import wire
from pvsentry.schemas.config import Config
from pvsentry.schemas.frames import LATEST_TIME
from pvsentry.schemas.incidents import Incident
from pvsentry.streams.kafka.admin.split import Claim, Role
from pvsentry.streams.kafka.audit.bundle import Bundle
from pvsentry.streams.kafka.status.feed import Pulse
from pvsentry.streams.kafka.transport.records import (
    DeadLetter,
    Enrolment,
    KafkaRecord,
    SiteFrame,
    StreamChange,
    read_enrolment,
    read_entry,
    read_site_entry,
)
from pvsentry.streams.kafka.worker import checkpoints
from pvsentry.streams.kafka.worker.head import Head
from pvsentry.streams.kafka.worker.partition import Assignment, Stamp
from pvsentry.streams.kafka.worker.readings import Relay, read_reading
from pvsentry.streams.kafka.worker.site_joins import SiteJoins
from pvsentry.streams.kafka.worker.snapshots import whole_snapshots
from pvsentry.streams.kafka.worker.stream import unpack
from pvsentry.streams.kafka.worker.task import Batch
from pvsentry.streams.runtime.stage import decode_answer
from support.data import ROOT

SAMPLES = ROOT / "tests" / "samples"
EAST = b'["north","east"]'


def load(name):
    """The records, by topic."""

    def data(text):
        return None if text is None else base64.b64decode(text)

    found = {}
    for line in map(json.loads, gzip.decompress((SAMPLES / name).read_bytes()).splitlines()):
        line["headers"] = [(header, data(value)) for header, value in line["headers"]]
        line["key"], line["value"] = data(line["key"]), data(line["value"])
        found.setdefault(line["topic"], []).append(KafkaRecord(**line))
    return found


def test_a_worker_goes_on_from_the_checkpoint_and_finds_the_fault():
    stores, frames = load("checkpoint-v1.jsonl.gz"), load("topics-v1.jsonl.gz")["frames"]
    assignment = Assignment(Role(), "pvsentry", 1, Config())
    head, relay = Head(assignment, 0), Relay(assignment, 1)
    for task in (head, relay):
        saved = checkpoints.gather(stores[task.store[0]])
        task.load(saved.cursor, saved.blobs)
    assert relay.wanted() == {("readings", 0): 1}
    assert head.wanted()["frames", 0] == 61
    enrolled = head.wanted()["enrolments", 0]

    head.receive(Batch(("enrolments", 0), enrolled, enrolled, (), enrolled))
    head.receive(Batch(("frames", 0), 61, len(frames), frames[61:], len(frames)))
    head.run()
    (proposal,) = head.out
    record = KafkaRecord("enrolments", 0, enrolled, 0, proposal.key, proposal.value, ())
    head.receive(Batch(("enrolments", 0), enrolled, enrolled + 1, [record], enrolled + 1))
    head.run()
    *_, last = (Incident.model_validate_json(r.value) for r in head.out if r.topic == "incidents")
    assert (last.unit, last.component) == ("east", "array")
    assert last.detected_at.timestamp() > 6.5


def test_the_records_of_every_topic_open():
    found = load("topics-v1.jsonl.gz")
    found["frames"] = [record for record in found["frames"] if record.value != b"no frame"]
    assert [start for start, _ in whole_snapshots(found.pop("snapshots"), EAST, 0)] == [51]
    readers = {
        "frames": read_entry,
        "readings": read_reading,
        "incidents": Incident.model_validate_json,
        "dead-letters": DeadLetter.model_validate_json,
        "feed": Pulse.model_validate_json,
        "status": Pulse.model_validate_json,
        "stages": Claim.model_validate_json,
        "history": lambda value: wire.decode(value, StreamChange),
        "enrolments": lambda value: wire.decode(value, Enrolment),
    }
    opened = {name: [read(r.value) for r in found.pop(name)] for name, read in readers.items()}
    assert {type(entry).__name__ for entry in opened["frames"]} == {"Frame", "Order"}
    assert opened["history"][0].commands[0].settings.baseline == 4
    assert opened["status"][-1].site == opened["incidents"][0].site == "north"

    assert "events.1.tick" in found
    for topic, records in found.items():
        stamps = [Stamp.read(dict(record.headers)["stamp"]) for record in records]
        assert [stamp.frame for stamp in stamps] == list(range(60, 75))
        for record in records:
            decode_answer(topic.removeprefix("events.1."), record.value)


def test_the_records_of_plugins_and_of_a_sites_join_open():
    """tests/samples/make_deployment.py made them."""
    parts = unpack((SAMPLES / "deployment-v1.bin").read_bytes())
    published = read_site_entry(parts["SiteFrame"])
    assert read_site_entry(parts["SiteOrder"]).order.command.action == "new_baseline"
    (deployed,) = read_enrolment(parts["Amendment"]).commands
    (running,) = wire.decode(parts["PluginsState"], PluginsState).running
    assert (running.plugin, running.steps) == (*deployed.plugins, 1)

    joins = SiteJoins(Config())
    joins.load(parts)
    later = published.frame.model_copy(update={"times": published.frame.times + 7200 * 10**9})
    held, _ = joins.take(SiteFrame(frame=later, hold_from=LATEST_TIME))
    assert held.times.tolist() == published.frame.times.tolist()


def test_the_bundle_opens_and_replays():
    """Better detectors may decide otherwise, so it need not verify."""
    bundle = Bundle(SAMPLES / "bundle-v1.zip")
    assert (bundle.state().site, bundle.state().unit) == ("north", "east")
    assert bundle.manifest.incident_id in {d.content.get("id") for d in bundle.decisions()}
    verification, incident = bundle.verify()
    assert incident and not verification.discrepancies
