"""Whatever the workers and the split, Kafka gives exactly the incidents of `detect`."""

import pytest

import pvsentry
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.kafka.admin.client import entry_record, read_history
from pvsentry.streams.kafka.admin.provision import provide
from pvsentry.streams.kafka.admin.split import EVERY_AGENT
from pvsentry.streams.kafka.transport import log
from pvsentry.streams.kafka.transport.topics import Plan
from pvsentry.streams.readers.frames import file_frames
from support.broker import by_id, detected, interleaved


@pytest.fixture(scope="module")
def sites(recordings, drifting):
    return {"north": recordings[:4], "south": recordings[4:], "west": [recordings[2], drifting]}


@pytest.fixture(scope="module")
def expected(sites):
    found = [
        i for s, files in sites.items() for i in detected(*files, "--site", s, "--baseline=4s")
    ]
    assert len(found) >= 8
    return by_id(found)


def publish(installation, sites):
    for site, files in sites.items():
        installation.run("publish", *files, "--site", site)


def assert_every_model_is_on_record(installation, drifting):
    updates = pvsentry.detect(drifting, baseline="4s").model_updates
    assert updates >= 3
    history = read_history(installation.cluster, "west", "drifting")
    versions = [change.commission.model.version for change in history if change.commission]
    assert versions == list(range(1, updates + 2))
    assert installation.status()["drifting"]["model_version"] == versions[-1]
    installation.run("replay", "--site=west", "--unit=drifting", "--verify")


def test_one_worker_that_starts_after_all_was_published(installation, sites, expected, drifting):
    publish(installation, sites)
    installation.worker("--baseline=4s")
    installation.settle()
    assert installation.incidents() == expected
    assert_every_model_is_on_record(installation, drifting)

    written = len(installation.records("incidents"))
    publish(installation, sites)
    installation.settle()
    assert len(installation.records("incidents")) == written
    assert installation.incidents() == expected


def test_three_workers(installation, sites, expected):
    workers = [installation.worker("--baseline=4s") for _ in range(3)]
    for worker in workers:
        installation.said(worker, r"partitions: \d(, \d){1,2}(, readings)?\.")
    publish(installation, sites)
    installation.settle()
    assert installation.incidents() == expected


def test_one_agent_a_process(installation, sites, expected, drifting):
    # A stream has only a few frames on their way round the loop, so all go together.
    cluster = installation.cluster
    provide(cluster, (), Plan(partitions=2))
    streams = [
        list(file_frames(path, site, None, ReadOptions(), print))
        for site, files in sites.items()
        for path in files
    ]
    log.write(cluster, (entry_record(cluster, frame) for frame in interleaved(streams)))
    for name in EVERY_AGENT:
        installation.worker("--baseline=4s", "--agents", name)
    installation.settle()
    assert installation.incidents() == expected
    assert_every_model_is_on_record(installation, drifting)
