"""A real Kafka for tests, and an installation on it under a prefix of its own.

The broker is PVSENTRY_TEST_BROKER, else a container where Docker runs, else the local Kafka. With
none of them a test is skipped, or fails if PVSENTRY_REQUIRE_KAFKA is set. To use the fixtures,
import `broker` and `installation` into a conftest.py.
"""

import contextlib
import http.client
import json
import os
import re
import secrets
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import yaml
from click.testing import CliRunner
from kafka import TopicPartition
from prometheus_client.parser import text_string_to_metric_families

from pvsentry.cli.main import main
from pvsentry.schemas.errors import InputError
from pvsentry.streams.kafka.admin.local_broker import LocalBroker, fetch_jars, find_java, free_port
from pvsentry.streams.kafka.status.progress import read_progress
from pvsentry.streams.kafka.transport import log
from pvsentry.streams.kafka.transport.cluster import Cluster
from pvsentry.streams.kafka.transport.records import KafkaRecord, Outgoing

from .data import ROOT

PATIENCE = 240
"""Seconds. Only a failing test waits this long."""
PVSENTRY = [sys.executable, "-m", "pvsentry"]


def wait_for(condition, what, patience=PATIENCE):
    deadline = time.monotonic() + patience
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.2)
    return result


def invoke(*arguments, status=0, env=None):
    """Runs a command in this process."""
    handler = signal.getsignal(signal.SIGTERM)
    result = CliRunner().invoke(main, list(map(str, arguments)), env=env, catch_exceptions=False)
    if signal.getsignal(signal.SIGTERM) != handler:
        signal.signal(signal.SIGTERM, handler)
    assert result.exit_code == status, result.output
    return result


def json_lines(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


def by_id(incidents):
    return sorted(incidents, key=lambda incident: incident["id"])


def detected(*arguments):
    return by_id(json_lines(invoke("detect", "--json", *arguments)))


def interleaved(streams):
    """The frames of several streams, which all begin and end together."""
    placed = [(n / len(frames), frame) for frames in streams for n, frame in enumerate(frames)]
    return [frame for _, frame in sorted(placed, key=lambda pair: pair[0])]


def require_local_kafka():
    try:
        find_java()
        fetch_jars(print)
    except InputError as error:
        reason = f"no Kafka to test on: {error} Or set PVSENTRY_TEST_BROKER."
        (pytest.fail if os.environ.get("PVSENTRY_REQUIRE_KAFKA") else pytest.skip)(reason)


@contextlib.contextmanager
def local_broker(folder, port=None, properties=None):
    """For a test that must stop or configure its broker."""
    require_local_kafka()
    local = LocalBroker(port or free_port(), folder, properties or {})
    try:
        local.start(print)
        yield local
    finally:
        local.kill()


def kafka_container(port):
    """The Compose file's Kafka, which is the local one's version, on this port of loopback."""
    service = yaml.safe_load((ROOT / "infra/compose.yaml").read_text())["services"]["kafka"]
    settings = {name: str(value) for name, value in service["environment"].items()}
    settings["KAFKA_ADVERTISED_LISTENERS"] = f"HOST://127.0.0.1:{port},INTERNAL://localhost:19092"
    settings["KAFKA_NUM_PARTITIONS"] = "8"
    return service["image"], settings


@contextlib.contextmanager
def container_broker():
    """testcontainers' own class for Kafka runs only Confluent's images."""
    from testcontainers.core.container import DockerContainer
    from testcontainers.core.wait_strategies import LogMessageWaitStrategy

    image, settings = kafka_container(port := free_port())
    started = LogMessageWaitStrategy("Kafka Server started").with_startup_timeout(PATIENCE)
    container = DockerContainer(image).with_envs(**settings).waiting_for(started)
    container.ports["9092"] = ("127.0.0.1", port)  # `with_bind_ports` opens it to the network.
    with container:
        yield f"127.0.0.1:{port}"


def docker_runs():
    if not os.environ.get("DOCKER_HOST") and not Path("/var/run/docker.sock").exists():
        return False
    import docker

    try:
        return docker.from_env(timeout=5).ping()
    except (docker.errors.DockerException, OSError):
        return False


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """HOST:PORT."""
    if address := os.environ.get("PVSENTRY_TEST_BROKER"):
        yield address
    elif docker_runs():
        with container_broker() as address:
            yield address
    else:
        with local_broker(tmp_path_factory.mktemp("kafka")) as local:
            yield local.address


@pytest.fixture
def installation(broker, tmp_path):
    with Installation(broker, tmp_path) as made:
        yield made


class Installation:
    """Topics of its own, and the processes that work on them, which end with it."""

    verbose = True
    """Whether to print the processes' logs at the end, which pytest shows for a failed test."""

    def __init__(self, broker, folder, prefix=None):
        self.broker, self.folder = broker, folder
        self.prefix = prefix or f"test-{secrets.token_hex(4)}"
        self.flags = ["--broker", broker, "--prefix", self.prefix]
        self.cluster = Cluster(broker, self.prefix, wait=PATIENCE)
        self.processes = []
        self._started = 0

    def __enter__(self):
        return self

    def __exit__(self, kind, *_):
        for process in list(self.processes):
            self.kill(process)
        for path in sorted(self.folder.glob("process-*.log")) if self.verbose else ():
            print(path.name, path.read_text()[-2000:], sep="\n", file=sys.stderr)
        with contextlib.suppress(Exception), self.cluster:
            self.delete_topics()

    def delete_topics(self):
        admin = self.cluster.admin
        if ours := [name for name in admin.list_topics() if name.startswith(f"{self.prefix}.")]:
            admin.delete_topics(ours)

    def run(self, command, *arguments, status=0):
        return invoke(command, *self.flags, *arguments, status=status)

    def start(self, command, *arguments, program=PVSENTRY):
        """A process of its own. Its output goes to the file `process.log`."""
        self._started += 1
        path = self.folder / f"process-{self._started:03}.log"
        with path.open("wb") as output:
            words = [*program, *command.split(), *self.flags, *map(str, arguments)]
            process = subprocess.Popen(words, stdout=output, stderr=output, cwd=self.folder)
        process.log = path
        self.processes.append(process)
        return process

    def worker(self, *arguments, **options):
        return self.start("worker", *arguments, **options)

    def said(self, process, pattern):
        """Waits until the process has printed a match."""

        def found():
            ended = process.poll() is not None
            match = re.search(pattern, process.log.read_text())
            assert match or not ended, process.log.read_text()
            return match

        return wait_for(found, pattern)

    def stop(self, *processes):
        for process in processes:
            process.send_signal(signal.SIGTERM)
        for process in processes:
            assert self.ended(process) == 0, process.log.read_text()

    def ended(self, process):
        """Waits for the exit status."""
        status = process.wait(PATIENCE)
        self.processes.remove(process)
        return status

    def kill(self, process):
        process.kill()
        self.ended(process)

    def settle(self):
        """Waits until all that was published has been judged, for as long as there is progress."""
        progress = None

        def moved():
            for process in self.processes:
                assert not process.poll(), process.log.read_text()
            time.sleep(0.05 * len(self.processes))  # A look at many stages is costly.
            now = read_progress(self.cluster)
            return now != progress and now

        while not (progress := wait_for(moved, "the workers to catch up")).done:
            time.sleep(0.2)

    def incidents(self, *flags):
        return by_id(json_lines(self.run("incidents", "--json", *flags)))

    def status(self, site=None):
        """By unit."""
        lines = json_lines(self.run("status", "--json"))
        return {line["unit"]: line for line in lines if site in (None, line["site"])}

    def dead_letters(self):
        return [json.loads(record.value) for record in self.records("dead-letters")]

    def get(self, worker, path):
        """The status and the text of a page of a worker with --metrics."""
        latest = self.said(worker, r"(?s).*/health at (\S+)\.")[1]
        connection = http.client.HTTPConnection(latest)
        with contextlib.closing(connection):
            connection.request("GET", path)
            response = connection.getresponse()
            return response.status, response.read().decode()

    def metrics(self, worker):
        families = text_string_to_metric_families(self.get(worker, "/metrics")[1])
        return {sample.name: sample.value for family in families for sample in family.samples}

    def records(self, topic):
        found = log.read(self.cluster, topic)
        return [
            KafkaRecord(*(getattr(record, name) for name in KafkaRecord._fields))
            for record in found
        ]

    def copy(self, topic, records):
        log.write(
            self.cluster, [Outgoing(topic, r.partition, r.key, r.value, r.headers) for r in records]
        )

    def expire(self, topic, before=None):
        """Deletes a topic's first records, or all, as retention would."""
        offsets = before or log.ends(self.cluster, topic)
        name = self.cluster.name(topic)
        self.cluster.admin.delete_records({TopicPartition(name, p): o for p, o in offsets.items()})

    def append(self, topic, *values, key=None, partition=0):
        """As another program would."""
        log.write(self.cluster, [Outgoing(topic, partition, key, value) for value in values])
