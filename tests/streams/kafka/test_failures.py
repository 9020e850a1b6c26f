"""A worker never stops in silence, and no answer of the broker is thrown away."""

import json
import re
import sys

import pytest
from kafka import KafkaProducer, errors
from kafka.admin import ConfigResource, ConfigResourceType

from pvsentry.schemas.errors import InputError
from pvsentry.streams.kafka.admin.provision import provide, retention
from pvsentry.streams.kafka.admin.split import Role, Split
from pvsentry.streams.kafka.admin.topic_settings import read_configs
from pvsentry.streams.kafka.status.progress import count_workers
from pvsentry.streams.kafka.transport import backoff, log, topics
from pvsentry.streams.kafka.transport.cluster import BrokerError
from pvsentry.streams.kafka.transport.records import Outgoing
from pvsentry.streams.kafka.transport.topics import Plan
from support.broker import wait_for

BROKEN = """
import aiokafka.consumer.fetcher as client
from pvsentry.cli.main import run
from pvsentry.streams.kafka.worker import faust_app as ours

async def fail(*_):
    raise ZeroDivisionError("made to fail")

{} = fail
run()
"""


def configure(cluster, topic, **settings):
    named = {key.replace("_", "."): str(value) for key, value in settings.items()}
    cluster.admin.alter_configs(
        [ConfigResource(ConfigResourceType.TOPIC, cluster.name(topic), named)]
    )
    wait_for(lambda: named.items() <= effective(cluster, topic).items(), "the settings")


def effective(cluster, topic):
    return read_configs(cluster, [topic])[topic].effective


def make(cluster, topic, **settings):
    """As an administrator would."""
    configs = {key.replace("_", "."): str(value) for key, value in settings.items()}
    wanted = {"num_partitions": 1, "replication_factor": 1, "configs": configs}
    cluster.admin.create_topics({cluster.name(topic): wanted}, wait_for_metadata=True)


def test_every_codec_is_read_by_both_clients(live):
    codecs = ("gzip", "snappy", "lz4", "zstd")
    counter = "pvsentry_readings_total"
    before = live.metrics(live.monitor)[counter]
    for codec in codecs:
        producer = KafkaProducer(bootstrap_servers=live.broker, compression_type=codec)
        reading = {"site": "codecs", "unit": codec, "time": 0, "values": {"p_ac": 1}}
        value = json.dumps(reading).encode() + b" " * 999  # Or it would go uncompressed.
        producer.send(live.cluster.name("readings"), value).get()
        producer.close()
    wait_for(lambda: live.metrics(live.monitor)[counter] == before + 4, "all four readings")
    assert sum(b'"codecs"' in record.value for record in live.records("readings")) == 4


@pytest.mark.parametrize(
    ("place", "said"),
    [
        ("ours.ConsumerThread.fetch", "made to fail"),
        ("ours.Consumer._drain_messages", "made to fail"),
        ("client.Fetcher._proc_fetch_request", "Unexpected error.*Starting again"),
    ],
)
def test_an_exception_in_the_consumer_is_told(installation, place, said):
    program = [sys.executable, "-c", BROKEN.format(place)]
    worker = installation.worker("--agents=intake", "--partitions=1", program=program)
    installation.said(worker, said)
    if "again" not in said:
        assert installation.ended(worker) == 1


def test_a_record_that_is_too_large_fails_the_health_check_until_it_is_mended(installation):
    cluster = installation.cluster
    provide(cluster, topics.SHARED, Plan(partitions=1))
    configure(cluster, "dead-letters", max_message_bytes=100)
    installation.append("readings", b"no reading")
    worker = installation.worker("--agents=intake", "--metrics=0", "--checkpoint-every=0.2s")

    def health():
        try:
            return installation.get(worker, "/health")
        except OSError:  # Between two processes.
            return None, ""

    installation.said(worker, r"(?s)dead-letters.*max.message.bytes.* in 1 s.* in 2 s")
    status, text = wait_for(lambda: (answer := health())[0] and answer, "an answer")
    assert (status, "max.message.bytes" in text) == (503, True)
    configure(cluster, "dead-letters", max_message_bytes=2**20)
    wait_for(lambda: health()[0] == 200, "health")
    assert len(installation.dead_letters()) == 1


def test_pauses_double_up_to_a_minute():
    for failures, longest in {1: 1, 2: 2, 3: 4, 7: 60, 10**6: 60}.items():
        assert 0.8 * longest <= backoff.pause_after(failures) <= longest


def test_an_error_about_a_group_is_not_read_as_no_workers(installation, monkeypatch):
    cluster, role = installation.cluster, Role()
    assert count_workers(cluster, Split(0, (role,))) == {role: 0}
    answer = {cluster.name(role.group): {"members": [], "error": str(errors.UnknownError(""))}}
    monkeypatch.setattr(cluster.admin, "describe_groups", lambda names: answer)
    with pytest.raises(BrokerError, match="describe the workers' groups"):
        count_workers(cluster, Split(0, (role,)))


@pytest.mark.parametrize(
    ("topic", "settings", "said"),
    [
        ("incidents", {"retention_ms": 3600000}, "retention.ms=3600000 and needs -1"),
        ("actions", {"retention_bytes": 10**9}, "retention.bytes=1000000000 and needs -1"),
        ("history", {"cleanup_policy": "compact"}, "cleanup.policy=compact and needs delete"),
        ("frames", {"cleanup_policy": "compact,delete"}, "and needs delete"),
        ("checkpoints.0.a", {"cleanup_policy": "delete"}, "and needs compact"),
        ("checkpoints.0.a", {"cleanup_policy": "compact,delete"}, "and needs compact"),
    ],
)
def test_a_topic_that_would_lose_records_is_refused(installation, topic, settings, said):
    make(installation.cluster, topic, **settings)
    with pytest.raises(InputError, match=f"{re.escape(topic)} has .*{said}"):
        provide(installation.cluster, [topic], Plan(partitions=1))


def test_an_administrators_topics_keep_what_was_set_and_get_what_they_lack(
    installation, monkeypatch
):
    cluster = installation.cluster
    make(cluster, "frames", retention_ms=86400000)
    make(cluster, "incidents", retention_ms=365 * 86400000)
    make(cluster, "history")
    make(cluster, "status")
    monkeypatch.setenv("PVSENTRY_MAY_EXPIRE", "incidents")
    installation.run("topics")
    wait_for(lambda: effective(cluster, "status")["cleanup.policy"] == "compact", "the change")
    listed = installation.run("topics").stdout
    for topic, kept in {"snapshots": "1 d", "incidents": "365 d", "history": "for ever"}.items():
        assert re.search(rf"\.{topic} +1 +{kept}", listed)


def test_tuning_that_the_cluster_rejects_is_left_out(installation, monkeypatch, caplog):
    """The real broker takes our segments, so we ask it for smaller ones than it allows."""
    cluster, usual = installation.cluster, topics.settings
    monkeypatch.setattr(topics, "settings", lambda *given: usual(*given) | {"segment.bytes": "1"})
    provide(cluster, ["status", "incidents"], Plan(partitions=1, retention=7200))
    assert "rejected some tuning" in caplog.text
    wanted = {"cleanup.policy": "compact", "segment.ms": "600000", "max.message.bytes": "8388608"}
    wait_for(lambda: wanted.items() <= effective(cluster, "status").items(), "the other tuning")
    assert (retention(cluster), effective(cluster, "incidents")["retention.ms"]) == (7200, "-1")


def test_a_record_for_a_missing_topic_is_refused_with_the_cure(installation):
    with pytest.raises(BrokerError, match=r"no topic \S+readings. `pvsentry topics` makes it"):
        log.write(installation.cluster, [Outgoing(topics.READINGS, 0, b"key", b"value")])
