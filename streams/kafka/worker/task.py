"""A piece of a worker's work: records in, records out, and no I/O."""

from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pvsentry.schemas.event import State
from pvsentry.streams.kafka.transport.records import DeadLetter, KafkaRecord, Outgoing

Place = tuple[str, int]
"""A topic, with no prefix, and a partition."""

ENOUGH = 32
"""No more is fetched for an inbox that holds this many, so memory is flat while a stage waits."""


class Batch(NamedTuple):
    """All that a partition holds from `start` up to `end`, where markers take offsets too."""

    place: Place
    start: int
    end: int
    records: Sequence[KafkaRecord]
    highwater: int | None
    lost: bool = False
    """Whether retention has deleted that span."""


@dataclass
class Inbox:
    fetched: int = 0
    highwater: int | None = None
    records: deque[KafkaRecord] = field(default_factory=deque)

    @property
    def position(self) -> int:
        """The first offset that has not been used."""
        return self.records[0].offset if self.records else self.fetched

    @property
    def lag(self) -> int:
        return max(0, (self.highwater or self.fetched) - self.position)


@dataclass
class Cursor(State):
    """Where a task stands. With its blobs, it is a checkpoint."""

    offsets: dict[str, int] = field(default_factory=dict)
    """By "topic/partition"."""
    lost: int = 0
    counters: dict[str, int] = field(default_factory=dict)
    """The next counter of each source."""
    begun: tuple[str, str] | None = None
    """The key and the stamp, in hex, of a frame that waits for another stage."""


class Task(ABC):
    def __init__(self, label: str, places: Iterable[Place], store: Place) -> None:
        self.label, self.store = label, store
        self.inboxes = {place: Inbox() for place in places}
        self.out: list[Outgoing] = []
        self.counts: Counter[str] = Counter()
        """For the metrics, which empty it."""
        self.published_at: list[int] = []
        """Likewise: when each finished frame was published, in milliseconds since 1970."""
        self.lost = 0
        self.urgent = False
        """Whether it has made a record that a crash had better not repeat."""
        self.problem: str | None = None
        """Why it cannot go on."""

    def wanted(self) -> dict[Place, int]:
        return {p: box.fetched for p, box in self.inboxes.items() if len(box.records) < ENOUGH}

    def receive(self, batch: Batch) -> None:
        """Takes only the batch that comes next, so one dropped or repeated does no harm."""
        inbox = self.inboxes[batch.place]
        if batch.start == inbox.fetched:
            inbox.records.extend(batch.records)
            inbox.fetched, inbox.highwater = batch.end, batch.highwater
            if batch.lost:
                self.note_loss(batch)

    @abstractmethod
    def note_loss(self, batch: Batch) -> None: ...

    @abstractmethod
    def run(self) -> None:
        """Goes as far as the inboxes allow."""

    def rest(self) -> None:  # noqa: B027 (optional)
        """Is called about twice a second."""

    def unfinished(self, place: Place) -> int:
        """How many records it has taken from there and not yet dealt with in full."""
        return 0

    @property
    def waiting(self) -> bool:
        """Whether there is work that it has not done."""
        return any(inbox.lag for inbox in self.inboxes.values())

    @property
    def progress(self) -> tuple[int, ...]:
        return tuple(inbox.position for inbox in self.inboxes.values())

    @abstractmethod
    def blobs(self, everything: bool) -> dict[str, bytes]:
        """The named pieces of its state that have changed since it was last asked, or all."""

    def cursor(self) -> Cursor:
        offsets = {f"{topic}/{p}": box.position for (topic, p), box in self.inboxes.items()}
        return Cursor(offsets, self.lost)

    def load(self, cursor: Cursor, blobs: dict[str, bytes]) -> None:
        self.lost = cursor.lost
        for (topic, partition), inbox in self.inboxes.items():
            inbox.fetched = cursor.offsets.get(f"{topic}/{partition}", 0)

    def reject(self, letter: DeadLetter) -> None:
        self.out.append(letter.outgoing())
        self.counts["dead_letters"] += 1
        self.urgent = True

    def report_loss(self, batch: Batch, topic: str) -> None:
        count, partition = batch.end - batch.start, batch.place[1]
        self.lost += count
        self.counts["lost_records"] += count
        reason = f"retention deleted {count} records from here on before a worker read them"
        self.reject(DeadLetter(reason=reason, topic=topic, partition=partition, offset=batch.start))
