"""What commands and the dashboard ask of a running installation."""

from collections.abc import Container, Iterable, Iterator

from pydantic import ValidationError

from pvsentry.schemas import wire
from pvsentry.schemas.commands import Configure, NewBaseline
from pvsentry.schemas.frames import LATEST_TIME, LONG_AGO, Frame
from pvsentry.schemas.incidents import Incident
from pvsentry.streams.kafka.admin.provision import provide
from pvsentry.streams.kafka.status.feed import Fleet
from pvsentry.streams.kafka.transport import log, topics
from pvsentry.streams.kafka.transport.cluster import Cluster
from pvsentry.streams.kafka.transport.records import (
    Enrolment,
    KafkaRecord,
    Order,
    Outgoing,
    SiteFrame,
    SiteOrder,
    StreamChange,
    partition_of,
    read_entry,
    stream_key,
)

WORTH_SEEKING = 200
"""Records. A shorter stretch is read through rather than halved."""


class IncidentBook:
    """The latest revision of each incident, from records that may repeat or be no incident."""

    def __init__(self) -> None:
        self.latest: dict[str, Incident] = {}
        self.unreadable = 0

    def take(self, value: bytes | None) -> Incident | None:
        """The incident, if the record is news."""
        try:
            incident = Incident.model_validate_json(value or b"")
        except ValidationError:
            self.unreadable += 1
            return None
        if (known := self.latest.get(incident.id)) and known.revision >= incident.revision:
            return None
        self.latest[incident.id] = incident
        return incident

    def sorted(self) -> list[Incident]:
        return sorted(self.latest.values(), key=lambda i: (i.site, i.unit, i.frame, i.id))


def read_incidents(cluster: Cluster) -> IncidentBook:
    book = IncidentBook()
    for record in log.read(cluster, topics.INCIDENTS):
        book.take(record.value)
    return book


def read_fleet(cluster: Cluster) -> Fleet:
    """Every stream's latest pulse, at most ten seconds old. The feed topic continues it."""
    fleet = Fleet()
    for record in log.read(cluster, topics.STATUS):
        fleet.take(record.value)
    return fleet


def read_history(cluster: Cluster, site: str, unit: str) -> list[StreamChange]:
    """Every model of a stream, and every command that has taken effect on it, in order."""
    changes: dict[tuple[int, bool], StreamChange] = {}
    for change in _decoded(stream_records(cluster, topics.HISTORY, site, unit), StreamChange):
        changes.setdefault((change.frame, change.commission is not None), change)
    return [changes[place] for place in sorted(changes)]


def read_enrolments(cluster: Cluster, partition: int | None = None) -> dict[bytes, Enrolment]:
    """How each stream that a worker has taken up was started, by its key."""
    found: dict[bytes, Enrolment] = {}
    for enrolment in _decoded(log.read(cluster, topics.ENROLMENTS, partition), Enrolment):
        key = stream_key(enrolment.site, enrolment.unit)
        if key not in found or found[key].offset < enrolment.offset:
            found[key] = enrolment
    return found


def send_commands(cluster: Cluster, orders: Iterable[Order], queued: Container[bytes] = ()) -> None:
    """Each takes effect at its stream's next frame. Returns once the broker has them all.

    `queued` has the keys of the streams whose frames are waiting in the readings topic.
    """
    provide(cluster, [topics.READINGS])
    log.write(cluster, (r for order in orders for r in order_records(cluster, order, queued)))


def order_records(
    cluster: Cluster, order: Order, queued: Container[bytes] = ()
) -> Iterator[Outgoing]:
    key = stream_key(order.site, order.unit)
    if key not in queued:
        yield entry_record(cluster, order)
    if key in queued or isinstance(order.command, Configure | NewBaseline):
        told = SiteOrder(order=order, relayed=key in queued)
        yield Outgoing(topics.READINGS, 0, key, wire.encode(told))


def entry_record(cluster: Cluster, entry: Frame | Order | SiteFrame) -> Outgoing:
    if isinstance(entry, SiteFrame):
        key = stream_key(entry.frame.site, entry.frame.unit)
        return Outgoing(topics.READINGS, 0, key, wire.encode(entry))
    key = stream_key(entry.site, entry.unit)
    return Outgoing(topics.FRAMES, partition_of(key, cluster.partitions), key, wire.encode(entry))


def home_of(cluster: Cluster, site: str, unit: str) -> int:
    return partition_of(stream_key(site, unit), cluster.partitions or 1)


def stream_records(
    cluster: Cluster, topic: str, site: str, unit: str, start: log.Offsets | None = None
) -> Iterator[KafkaRecord]:
    key = stream_key(site, unit)
    records = log.read(cluster, topic, home_of(cluster, site, unit), start)
    return (record for record in records if record.key == key)


def stream_entries(
    cluster: Cluster, site: str, unit: str, start: int, end: int | None = None
) -> Iterator[tuple[KafkaRecord, Frame | Order]]:
    """A stream's frames and orders from an offset on. As for a worker, the content counts."""
    home = home_of(cluster, site, unit)
    stop = None if end is None else {home: end}
    for record in log.read(cluster, topics.FRAMES, home, {home: start}, stop):
        try:
            entry = read_entry(record.value)
        except wire.WireError:
            continue
        if (entry.site, entry.unit) == (site, unit):
            yield record, entry


def read_frames(
    cluster: Cluster, site: str, unit: str, start: int = LONG_AGO, end: int = LATEST_TIME
) -> Iterator[Frame]:
    """A stream's frames that touch a span of the samples' time, in nanoseconds since 1970.

    They come in order and with no repeats, as published: not yet cleaned by the intake.
    """
    if not cluster.partitions:
        return
    latest = LONG_AGO
    for _, entry in stream_entries(cluster, site, unit, _seek(cluster, site, unit, start)):
        if isinstance(entry, Frame) and (last := int(entry.times.max())) > latest:
            latest = last
            if entry.times[0] <= end and last >= start:
                yield entry
            if last >= end:
                return


def _seek(cluster: Cluster, site: str, unit: str, time: int) -> int:
    """An offset before a stream reaches a time, found by halving."""
    home = home_of(cluster, site, unit)
    low, high = log.starts(cluster, topics.FRAMES)[home], log.ends(cluster, topics.FRAMES)[home]
    while high - low > WORTH_SEEKING:
        middle = (low + high) // 2
        entries = stream_entries(cluster, site, unit, middle, min(high, middle + WORTH_SEEKING))
        frame = next((entry for _, entry in entries if isinstance(entry, Frame)), None)
        if frame is not None and frame.times.max() < time:
            low = middle
        else:
            high = middle
    return low


def _decoded(records: Iterable[KafkaRecord], kind: type[wire.T]) -> Iterator[wire.T]:
    for record in records:
        try:
            yield wire.decode(record.value or b"", kind)
        except wire.WireError:
            continue
