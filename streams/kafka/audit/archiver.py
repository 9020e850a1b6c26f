"""Follows the incidents topic, and sees that every revision gets into a bundle of a chain."""

import hashlib
import logging
import time
from dataclasses import dataclass, field
from typing import NoReturn

from pydantic import ValidationError

from pvsentry.schemas.incidents import Incident
from pvsentry.streams.kafka.admin.client import home_of
from pvsentry.streams.kafka.audit import export
from pvsentry.streams.kafka.audit.bundle import BundleWriter, Damaged
from pvsentry.streams.kafka.audit.chain import Chain
from pvsentry.streams.kafka.audit.export import EvidenceGone
from pvsentry.streams.kafka.transport import log, topics
from pvsentry.streams.kafka.transport.backoff import pause_after
from pvsentry.streams.kafka.transport.cluster import BrokerError, Cluster, Refused
from pvsentry.streams.kafka.transport.records import KafkaRecord
from pvsentry.streams.kafka.worker.decisions import Decision, recorded_decisions

LOOK_EVERY = 1.0
GATHERING = 5.0
"""Seconds for which a revision waits for the next, such as the diagnosis, to share its bundle."""
PATIENCE = 120.0
"""Seconds for which a bundle that does not verify is put off, as a stage may be behind."""
RETRY = 15.0
CLOCK_SLACK = 86400.0
"""Decisions are published after their frames, but by another machine's clock."""

logger = logging.getLogger("pvsentry.archiver")


@dataclass
class Unarchived:
    """One incident's records that no bundle holds yet."""

    incident: Incident
    since: float
    due_at: float
    records: dict[str, KafkaRecord] = field(default_factory=dict)
    """By their hashes, so repeats count once."""


class _NotYet(Exception):
    pass


class Archiver:
    def __init__(self, cluster: Cluster, chain: Chain, most_frames: int) -> None:
        self._cluster, self._chain, self._most_frames = cluster, chain, most_frames
        self._waiting: dict[tuple[str, str, str], Unarchived] = {}
        self._topic_id, self._read = chain.head.topic_id, dict(chain.head.offsets)

    def run(self) -> NoReturn:
        """Outlasts Kafka's absence. A refusal or a full disk ends it."""
        failures = 0
        while True:
            try:
                self.step()
                failures = 0
            except Refused:
                raise
            except BrokerError as error:
                failures += 1
                logger.warning("%s Trying again.", error)
            time.sleep(pause_after(failures) if failures else LOOK_EVERY)

    def step(self, hurry: bool = False) -> None:
        """Archives what is due, or with `hurry` all. After a `BrokerError`, call it again."""
        self._take_news()
        for name, waiting in list(self._waiting.items()):
            if hurry or waiting.due_at <= time.time():
                try:
                    while waiting.records:
                        self._archive(waiting, hurry or waiting.since + PATIENCE < time.time())
                    del self._waiting[name]
                except _NotYet:
                    waiting.due_at = time.time() + RETRY
        done = dict(self._read)
        for waiting in self._waiting.values():
            for record in waiting.records.values():
                done[record.partition] = min(done[record.partition], record.offset)
        self._chain.note_progress(self._topic_id, done)

    def _take_news(self) -> None:
        cluster = self._cluster
        if (topic_id := cluster.topic_id(topics.INCIDENTS)) is None:
            return
        if topic_id != self._topic_id:
            self._topic_id, self._read, self._waiting = topic_id, {}, {}
        ends = log.ends(cluster, topics.INCIDENTS)
        if ends == self._read:
            return
        starts = log.starts(cluster, topics.INCIDENTS)
        start = {p: max(first, self._read.get(p, 0)) for p, first in starts.items()}
        for record in log.read(cluster, topics.INCIDENTS, None, start, ends):
            self._take(record)
        self._read = ends

    def _take(self, record: KafkaRecord) -> None:
        hashed = hashlib.sha256(record.value or b"").hexdigest()[:32]
        if hashed in self._chain.archived:
            return
        try:
            incident = Incident.model_validate_json(record.value or b"")
        except ValidationError:
            place = f"{record.topic}, partition {record.partition}, offset {record.offset}"
            logger.warning("The record at %s is no incident, and is not archived.", place)
            return
        since = min(time.time(), record.timestamp / 1000)
        first = Unarchived(incident, since, since + GATHERING)
        waiting = self._waiting.setdefault((incident.id, incident.site, incident.unit), first)
        waiting.records.setdefault(hashed, record)

    def _archive(self, waiting: Unarchived, last_try: bool) -> None:
        """Writes one bundle, of the earliest revisions that are left."""
        incident = waiting.incident
        site, unit = incident.site, incident.unit
        found = recorded_decisions(topics.INCIDENTS, waiting.records.values(), site, unit)
        revisions = dict(zip(waiting.records, found, strict=True))
        span = export.Span.of(incident, revisions.values(), self._most_frames)
        own = {h: d for h, d in revisions.items() if export.frame_of(d, incident) <= span.last}
        published_at = min(waiting.records[hashed].timestamp for hashed in own) / 1000

        def decisions(frames_published_at: float) -> list[Decision]:
            others = self._decisions(site, unit, min(published_at, frames_published_at))
            known = {decision.value for decision in others}
            return [*others, *(d for d in own.values() if d.value not in known)]

        try:
            with self._chain.appending(incident.id, list(own)) as writer:
                export.gather(self._cluster, span, decisions, writer, published_at)
                doubt = _doubt(writer)
                if doubt and not last_try:
                    raise _NotYet
        except EvidenceGone as error:
            with self._chain.appending(incident.id, list(own)) as writer:
                writer.loss(site, unit, str(error))
                writer.decisions(incident.id, own.values())
            doubt = f"It holds the record alone. {error}"
        for hashed in own:
            del waiting.records[hashed]
        head = self._chain.head
        said = (
            f"Bundle {head.number}, {head.sha256}: incident {incident.id!r} of {site!r}/{unit!r}."
        )
        logger.log(logging.WARNING if doubt else logging.INFO, "%s", f"{said} {doubt}".strip())

    def _decisions(self, site: str, unit: str, since: float) -> list[Decision]:
        """Reads only the stream's partition, and not all the years that these topics hold."""
        cluster, found = self._cluster, list[Decision]()
        for topic in (topics.HISTORY, topics.INCIDENTS):
            start = log.offsets_at(cluster, topic, since - CLOCK_SLACK)
            partition = home_of(cluster, site, unit) % cluster.width(topic)
            found += recorded_decisions(
                topic, log.read(cluster, topic, partition, start), site, unit
            )
        return found


def _doubt(writer: BundleWriter) -> str:
    try:
        found = writer.written().verify()[0].discrepancies
    except Damaged as error:
        return f"It does not verify: {error}."
    return f"It does not verify: {found[0]}." if found else ""
