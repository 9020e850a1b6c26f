"""Reads and writes topics from outside the workers. Reading joins no group and commits nothing."""

import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Self

from kafka import KafkaConsumer, KafkaProducer, TopicPartition, errors
from kafka.admin import OffsetSpec

from pvsentry.streams.kafka.transport.cluster import REQUEST_TIMEOUT, BrokerError, Cluster
from pvsentry.streams.kafka.transport.records import KafkaRecord, Outgoing
from pvsentry.streams.kafka.transport.topics import LARGEST_RECORD

Offsets = Mapping[int, int]
"""An offset for each partition."""

UNDELIVERED_BYTES = 2**24
DELIVERY_TIMEOUT = 60.0


def starts(cluster: Cluster, topic: str) -> dict[int, int]:
    """The first offsets that retention has left."""
    return _offsets(cluster, topic, OffsetSpec.EARLIEST)


def ends(cluster: Cluster, topic: str) -> dict[int, int]:
    return _offsets(cluster, topic, OffsetSpec.LATEST)


def offsets_at(cluster: Cluster, topic: str, seconds: float) -> dict[int, int]:
    """Where the records begin that were published at or after this time since 1970."""
    end, found = ends(cluster, topic), _offsets(cluster, topic, max(0, int(seconds * 1000)))
    return {partition: end[partition] if at < 0 else at for partition, at in found.items()}


def read(
    cluster: Cluster,
    topic: str,
    partition: int | None = None,
    start: Offsets | None = None,
    end: Offsets | None = None,
) -> Iterator[KafkaRecord]:
    """One partition's records, or all partitions', up to `end` or the end as it is now.

    With a `start`, it is an error that retention has deleted any record after it.
    """
    end = ends(cluster, topic) if end is None else end
    first = starts(cluster, topic) | dict(start or {})
    left = {p: at for p, at in end.items() if partition in (None, p) and first[p] < at}
    if not left:
        return
    with _consumer(cluster, topic, {p: first[p] for p in left}, start is not None) as consumer:
        heard = time.monotonic()
        while left:
            for records in consumer.poll(200).values():
                heard = time.monotonic()
                yield from (r for r in records if r.offset < left.get(r.partition, 0))
                heard = time.monotonic()
            for p in list(left):
                place = TopicPartition(cluster.name(topic), p)
                if (consumer.position(place, timeout_ms=1000) or 0) >= left[p]:
                    del left[p]
                    consumer.pause(place)
            if time.monotonic() - heard > REQUEST_TIMEOUT:
                raise BrokerError(f"Kafka at {cluster.broker} stopped answering. Try again.")


def follow(
    cluster: Cluster, topic: str, start: Offsets | None = None, stop: threading.Event | None = None
) -> Iterator[list[KafkaRecord]]:
    """Batches of records from `start`, or the beginning, until `stop` is set.

    It waits for the topic to be made and outlasts a broker's restart. While nothing comes, it
    gives an empty batch twice a second.
    """
    stop = stop or threading.Event()
    while not cluster.width(topic):
        yield []
        if stop.wait(0.5):
            return
    with _consumer(cluster, topic, starts(cluster, topic) | dict(start or {}), False) as consumer:
        while not stop.is_set():
            yield [record for records in consumer.poll(500).values() for record in records]


class Writer:
    """Writes records in order. Leaving its block waits until the broker has every one."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._undelivered: deque[tuple[Any, int]] = deque()
        self._size = 0
        with cluster.errors("take a connection"):
            self._producer = cluster.client(
                KafkaProducer,
                acks="all",
                enable_idempotence=True,
                batch_size=2**19,
                max_request_size=LARGEST_RECORD,
                delivery_timeout_ms=int(DELIVERY_TIMEOUT * 1000),
                request_timeout_ms=int(DELIVERY_TIMEOUT * 500) - 1000,
                max_block_ms=int(REQUEST_TIMEOUT * 1000),
                allow_auto_create_topics=False,
                metrics_enabled=False,
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            if kind is None:
                self.flush()
        finally:
            self.close()

    def write(self, record: Outgoing) -> None:
        """Raises `BrokerError` if an earlier record could not be delivered."""
        cluster, size = self._cluster, len(record.value or b"") + 500
        if not (width := cluster.width(record.topic)):
            raise BrokerError(
                f"Kafka at {cluster.broker} has no topic {cluster.name(record.topic)}. "
                "`pvsentry topics` makes it."
            )
        with cluster.errors(f"store a record in {cluster.name(record.topic)}"):
            delivery = self._producer.send(
                cluster.name(record.topic),
                record.value,
                record.key,
                list(record.headers),
                record.partition % width,
            )
        self._undelivered.append((delivery, size))
        self._size += size
        self._settle(UNDELIVERED_BYTES)

    def flush(self) -> None:
        self._settle(0)

    def close(self) -> None:
        self._producer.close(timeout=1)

    def _settle(self, leave: int) -> None:
        with self._cluster.errors("store what was sent, so send it again"):
            while self._undelivered and (self._size > leave or self._undelivered[0][0].is_done):
                delivery, size = self._undelivered[0]
                delivery.get(DELIVERY_TIMEOUT + 5)
                self._undelivered.popleft()
                self._size -= size


def write(cluster: Cluster, records: Iterable[Outgoing]) -> None:
    with Writer(cluster) as writer:
        for record in records:
            writer.write(record)


def _offsets(cluster: Cluster, topic: str, which: Any) -> dict[int, int]:
    places = {TopicPartition(cluster.name(topic), p): which for p in range(cluster.width(topic))}
    if not places:
        return {}
    action = f"list the offsets of {cluster.name(topic)}"
    found = cluster.patiently(action, lambda: cluster.admin.list_partition_offsets(places))
    return {place.partition: at.offset for place, at in found.items()}


@contextmanager
def _consumer(cluster: Cluster, topic: str, start: Offsets, exact: bool) -> Iterator[Any]:
    name = cluster.name(topic)
    with cluster.errors(f"read {name}"):
        consumer = cluster.client(
            KafkaConsumer,
            enable_auto_commit=False,
            auto_offset_reset="none" if exact else "earliest",
            isolation_level="read_committed",
            allow_auto_create_topics=False,
            fetch_max_wait_ms=200,
            metrics_enabled=False,
        )
        try:
            consumer.assign([TopicPartition(name, partition) for partition in start])
            for partition, offset in start.items():
                consumer.seek(TopicPartition(name, partition), offset)
            yield consumer
        except errors.OffsetOutOfRangeError:
            raise BrokerError(
                f"Retention has deleted records of {name} that were needed."
            ) from None
        finally:
            consumer.close(timeout_ms=100)
