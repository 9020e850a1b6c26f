"""Whatever the workers and the split, Kafka gives exactly the incidents of `detect`."""

import pytest

from pvsentry.streams.kafka.split import EVERY_AGENT
from support.broker import by_id, detected
from support.data import recording


@pytest.fixture(scope="module")
def sites():
    files = sorted(recording("gpvs/100hz").glob("*.csv"))
    assert len(files) == 9
    return {"north": files[:4], "south": files[4:], "west": files[2:7]}


@pytest.fixture(scope="module")
def expected(sites):
    found = [
        i for s, files in sites.items() for i in detected(*files, "--site", s, "--baseline=4s")
    ]
    assert len(found) >= 8
    return by_id(found)


def publish(installation, sites, *flags):
    for site, files in sites.items():
        installation.run("publish", *files, "--site", site, *flags)


def test_one_worker_that_starts_after_all_was_published(installation, sites, expected):
    publish(installation, sites)
    installation.worker("--baseline=4s")
    installation.settle()
    assert installation.incidents() == expected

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


def test_one_agent_a_process(installation, sites, expected):
    publish(installation, sites, "--partitions=3")
    for name in EVERY_AGENT:
        installation.worker("--baseline=4s", "--agents", name)
    installation.settle()
    assert installation.incidents() == expected
