"""Each user has a client certificate, and just the documented ACLs."""

import json
import re
import sys
from contextlib import contextmanager

import pytest
from kafka import KafkaProducer

from pvsentry.streams.kafka.admin.split import read_split
from pvsentry.streams.kafka.status.progress import count_workers
from support.broker import Installation, by_id, detected, invoke, json_lines, wait_for
from support.cluster import documented_acls, guarded_brokers
from support.operations import fetch

ACLS = documented_acls()
LACKING = {
    "no-group": [right for right in ACLS["worker"] if right[1] != "group"],
    "no-reading": [right for right in ACLS["worker"] if right != ("Read", "topic", "frames")],
    "no-writing": [right for right in ACLS["worker"] if right != ("Write", "topic", "enrolments")],
}
SLOW = """
import time
from pvsentry.cli.main import run
from pvsentry.streams.kafka.worker.runner import Worker

load = Worker.load
Worker.load = lambda *given: time.sleep(7) or load(*given)
run()
"""


@pytest.fixture(scope="module")
def brokers(tmp_path_factory):
    with guarded_brokers(tmp_path_factory.mktemp("brokers")) as started:
        yield started


@pytest.fixture(scope="module")
def plant(brokers, drifting, tmp_path_factory):
    with Installation(brokers.inside, tmp_path_factory.mktemp("plant")) as made:
        brokers.grant(made.cluster, ACLS | LACKING)
        made.run("topics", *brokers.flags("admin"), "--partitions=3")
        made.run("publish", *brokers.flags("publisher"), drifting, "--site=north")
        yield made


@contextmanager
def coordinator_away(brokers, cluster):
    """Afterwards that broker answers again, but another is the coordinator."""
    if len(brokers.nodes) == 1:
        yield
        return
    node = brokers.coordinator(cluster)
    brokers.nodes[node].kill()
    yield
    wait_for(lambda: brokers.coordinator(cluster) not in (node, -1), "a new coordinator")
    brokers.nodes[node].start(print)


def test_a_denied_acl_ends_the_worker_with_its_name(brokers, plant):
    words = {
        "no-group": f"group {plant.prefix}.workers.0.intake.*GroupAuthorization",
        "no-reading": f"TopicAuthorization.*{plant.prefix}.frames",
        "no-writing": f"store a record in {plant.prefix}.enrolments",
    }
    for user, pattern in words.items():
        worker = plant.worker(*brokers.flags(user))
        assert plant.ended(worker) == 2
        assert re.search(f"Error: .*does not let this user .*{pattern}", worker.log.read_text())


def test_what_a_user_may_not_do_is_an_error(brokers, plant, drifting):
    def refusal(user, *words):
        return plant.run(*words, *brokers.flags(user), status=2).stderr

    publish = ("publish", drifting, "--site=north")
    assert "change the retention" in refusal("publisher", *publish, "--retention=90d")
    stranger = {"PVSENTRY_KAFKA_CA_FILE": str(brokers.folder / "ca.pem")}
    said = invoke("status", "--broker", brokers.address, "--wait=0s", env=stranger, status=2).stderr
    assert "demands a client certificate" in said


def test_the_least_acls_are_enough_and_a_dead_coordinator_changes_nothing(brokers, plant, drifting):
    def run(user, command, *words, status=0):
        return invoke(*command.split(), *plant.flags, *brokers.flags(user), *words, status=status)

    worker = plant.worker(*brokers.flags("worker"), "--baseline=4s")
    dashboard = plant.start("dashboard", *brokers.flags("dashboard"), "--port=0")
    with brokers.connect("gateway", plant.prefix) as gateway:
        producer = gateway.client(KafkaProducer)
        reading = {"site": "south", "unit": "a", "time": 0, "values": {"p_ac": 1}}
        producer.send(gateway.name("readings"), json.dumps(reading).encode()).get()
        producer.close()
    login = brokers.flags("collector")[:4]
    collector = plant.start("collect", *login, "influx://127.0.0.1:0", "--site=south", "--spool=s")
    listening = plant.said(collector, r"listening at \S*?(127.0.0.1:\d+)")[1]
    assert fetch(f"http://{listening}/write", b"m,unit=b p_ac=1")[0] == 204
    wait_for(lambda: len(plant.records("readings")) > 1 and plant.records("sources"), "its reading")
    plant.kill(collector)
    page = plant.said(dashboard, r"at (http\S+)")[1]
    plant.settle()

    with brokers.connect("dashboard", plant.prefix) as watcher:
        split = read_split(watcher)
        assert list(count_workers(watcher, split).values()) == [1]
        with coordinator_away(brokers, plant.cluster):
            run("publisher", "publish", drifting, "--site=east")
        plant.settle()
        assert list(count_workers(watcher, split).values()) == [1]
    assert "still running" in run("admin", "rebuild", status=2).stderr
    assert "workers' groups" in run("no-group", "rebuild", status=2).stderr

    expected = [detected(drifting, "--site", site, "--baseline=4s") for site in ("north", "east")]
    incidents = by_id(json_lines(run("auditor", "incidents", "--json")))
    assert incidents == by_id(expected[0] + expected[1]) != []
    assert "east/drifting" in run("auditor", "status").stdout
    run("auditor", "replay", "--site=east", "--unit=drifting", "--verify")
    run("publisher", "send", "--site=north", "--set=grid.voltage_band=0.2")
    said = run("archiver", "audit archive", "--once", "--dir", plant.folder / "evidence").stderr
    assert "Bundle 2" in said

    name = incidents[0]["id"]
    wait_for(lambda: len(fetch(f"{page}api/incidents")[1]) == len(incidents), "the incidents")
    label = {"action": "label", "ids": [name], "kind": "shading", "by": "Ada"}
    assert fetch(f"{page}api/actions", label)[0] == 200
    for path in (f"incidents/{name}/plot", "unit/models?site=east&unit=drifting"):
        assert fetch(f"{page}api/{path}")[0] == 200
    wait_for(lambda: fetch(f"{page}api/status")[1]["notices"] == [], "the banner to clear")
    run("dashboard", "acknowledge", name, "--by=Ada")
    plant.stop(worker, dashboard)
    assert "Carried over" in run("admin", "rebuild").stdout
    refused = plant.worker(*brokers.flags("worker"))
    plant.said(refused, r"checkpoints\.1\.intake.*Have an administrator run `pvsentry topics`")


def test_a_slow_load_evicts_no_worker_and_a_partition_with_no_leader_shows(brokers, tmp_path):
    with Installation(brokers.inside, tmp_path) as made:
        flags = ("--agents=pmu", "--partitions=1", "--stall-after=3s", "--session-timeout=6s")
        worker = made.worker(*flags, program=[sys.executable, "-c", SLOW])
        made.said(worker, "Working on")
        assert list(count_workers(made.cluster, read_split(made.cluster)).values()) == [1]
        made.cluster.admin.delete_topics([made.cluster.name("events.0.intake")])
        made.said(worker, r"No broker has served \S+events.0.intake/0")
