"""One stage's work on one partition.

Every stage takes the frames in the order of the frames topic, and finishes each before it begins
the next. The stage with the earliest frame can always go on, so waiting cannot deadlock.
"""

import struct
from dataclasses import dataclass
from typing import NamedTuple, Self

from pvsentry.schemas import wire
from pvsentry.schemas.config import Config
from pvsentry.schemas.findings import PluginFindings
from pvsentry.schemas.frames import Tick
from pvsentry.schemas.model import FittedModel
from pvsentry.streams.kafka.admin.split import Role
from pvsentry.streams.kafka.transport import topics
from pvsentry.streams.kafka.transport.records import DeadLetter, KafkaRecord, Outgoing
from pvsentry.streams.kafka.worker import snapshots
from pvsentry.streams.kafka.worker.stream import Stream, pack, unpack
from pvsentry.streams.kafka.worker.task import Batch, Cursor, Place, Task
from pvsentry.streams.runtime.stage import Emission, Failure, decode_answer
from pvsentry.streams.runtime.topology import INTAKE, TICK

STATUS_EVERY = 20
"""Rests between the records of an unchanging stream in the status topic."""
REBUILD = "Stop all workers and run `pvsentry rebuild`."

_STAMP = struct.Struct("<qqqq?")


class Stamp(NamedTuple):
    """The header of an event between stages."""

    counter: int
    """Counts the partition's frames, with no holes."""
    frame: int
    offset: int
    """Of the frame in the frames topic."""
    published_at: int
    marked: bool
    """Whether each stage is to leave a snapshot after this frame."""

    @classmethod
    def read(cls, data: bytes) -> Self:
        return cls(*_STAMP.unpack(data))

    def packed(self) -> bytes:
        return _STAMP.pack(*self)


@dataclass(frozen=True)
class Assignment:
    """What a worker's tasks share."""

    role: Role
    prefix: str
    partitions: int
    config: Config
    model: FittedModel | None = None
    """With `config`, what a new stream starts with."""
    snapshot_frames: int = 6000
    snapshot_seconds: float = topics.DEFAULT_RETENTION / 4


class Partition(Task):
    """For a stage that is given its ticks by another."""

    def __init__(self, assignment: Assignment, number: int, *more: Place) -> None:
        role = self.role = assignment.role
        self.assignment, self.number = assignment, number
        places = {source: (role.events(source), number) for source in role.needs}
        super().__init__(str(number), [*places.values(), *more], (role.checkpoints, number))
        self.streams: dict[bytes, Stream] = {}
        self._sources = {source: self.inboxes[place] for source, place in places.items()}
        self._answers = [source for source in places if source != TICK]
        self._gives = {source: role.events(source) for source in role.gives}
        self._counters = dict.fromkeys((TICK, *places), 0)
        self._ahead: set[str] = set()
        self._begun: tuple[Stream, Stamp] | None = None
        self._dirty: set[bytes] = set()
        self._busy: set[bytes] = set()
        self._unreported: set[bytes] = set()
        self._pulses: dict[bytes, bytes] = {}
        self._rests = 0

    def run(self) -> None:
        while not self.problem and (self._begun or self.begin_next()) and self._finish():
            pass
        self._take_answers()

    def begin_next(self) -> bool:
        if (found := self._next(TICK)) is None:
            return False
        record, stamp = found
        tick = wire.decode(record.value or b"", Tick)
        stream = self.streams.get(record.key or b"") or self.open(tick.site, tick.unit)
        if tick.number != stream.next_frame:
            self.problem = f"{tick.site}/{tick.unit} is out of step with the intake. {REBUILD}"
            return False
        self._sources[TICK].records.popleft()
        stream.stage.offer(TICK, tick.number, tick)
        stream.gauge.begin(tick, stamp.published_at)
        self.begin(stream, stamp)
        return True

    def open(self, site: str, unit: str) -> Stream:
        stream = Stream(site, unit, self.role.agents)
        self.streams[stream.key] = stream
        return stream

    def touch(self, stream: Stream) -> None:
        self._dirty.add(stream.key)
        self._busy.add(stream.key)
        self._unreported.add(stream.key)

    def begin(self, stream: Stream, stamp: Stamp) -> None:
        self._begun = stream, stamp
        self._counters[TICK] += 1
        self.touch(stream)

    @property
    def counter(self) -> int:
        return self._counters[TICK]

    def emit(self, stream: Stream, stamp: Stamp, emissions: list[Emission]) -> None:
        for decision in stream.account(emissions):
            self.out.append(decision.outgoing(stream.key, self.number))
            self.counts[f"{decision.topic}_records"] += 1
            self.urgent |= decision.topic == topics.INCIDENTS
        headers = [("stamp", stamp.packed())]
        for agent, tick, event in emissions:
            if agent == INTAKE and TICK in self._gives:
                topic = self._gives[TICK]
                self.out.append(
                    Outgoing(topic, self.number, stream.key, wire.encode(tick), headers)
                )
            if agent in self._gives:
                value = wire.encode(event) if event else b""
                self.out.append(
                    Outgoing(self._gives[agent], self.number, stream.key, value, headers)
                )
            if type(event) is Failure and (event.agent, event.frame) == (agent, tick.number):
                reason = (
                    f"{agent} failed at frame {tick.number}, so the stream is isolated until it "
                    f"is sent a new baseline or a model: {event.reason}"
                )
                self._report_failure(stream, stamp, agent, reason)
            elif type(event) is PluginFindings:
                for name, why in event.failed.items():
                    reason = f"the plug-in {name} failed at frame {tick.number} and is off: {why}"
                    self._report_failure(stream, stamp, name, reason)

    def rest(self) -> None:
        """Sends the last pulse of each stream that has gone quiet, and now and then of all."""
        self._rests += 1
        everyone = self._rests % STATUS_EVERY == 0
        for key in self._unreported - (set() if everyone else self._busy):
            stream = self.streams[key]
            if self._begun and self._begun[0] is stream:
                continue
            if stream.gauge.unsent and stream.gauge.tick and key not in self._busy:
                self._pulse(stream)
            self._report(stream)
            if not (stream.gauge.unsent and stream.gauge.tick):
                self._unreported.remove(key)
        self._busy.clear()

    def note_loss(self, batch: Batch) -> None:
        """Only repeats may have gone. If more has, the counters show it."""
        self.counts["lost_records"] += batch.end - batch.start

    def unfinished(self, place: Place) -> int:
        return int(self._begun is not None and place[0] == self.role.clock)

    @property
    def waiting(self) -> bool:
        return bool(self._begun or self._ahead) or super().waiting

    @property
    def progress(self) -> tuple[int, ...]:
        """A source with a hole in it is read on, but that is no progress."""
        return tuple(self._counters.values()) if self._ahead else super().progress

    def blobs(self, everything: bool) -> dict[str, bytes]:
        keys, self._dirty = self.streams if everything else self._dirty, set()
        return {key.decode(): pack(self.streams[key].snapshot()) for key in keys}

    def cursor(self) -> Cursor:
        cursor = super().cursor()
        cursor.counters = dict(self._counters)
        if self._begun:
            cursor.begun = self._begun[0].key.decode(), self._begun[1].packed().hex()
        return cursor

    def load(self, cursor: Cursor, blobs: dict[str, bytes]) -> None:
        super().load(cursor, blobs)
        self._counters = {source: cursor.counters.get(source, 0) for source in self._counters}
        for key, blob in blobs.items():
            self.streams[key.encode()] = Stream.restore(unpack(blob), self.role.agents)
        if cursor.begun:
            key, stamp = cursor.begun
            self._begun = self.streams[key.encode()], Stamp.read(bytes.fromhex(stamp))

    def _finish(self) -> bool:
        assert self._begun
        stream, stamp = self._begun
        self._take_answers()
        if emissions := stream.stage.advance():
            self._dirty.add(stream.key)
            self.emit(stream, stamp, emissions)
        if stream.next_frame <= stamp.frame:
            return False
        if stamp.marked:
            if any(self._counters[source] <= stamp.counter for source in self._answers):
                return False  # The snapshot must hold the feedback that is on its way.
            taken = snapshots.SnapshotHeader(
                stage=self.role.name, frame=stamp.frame, offset=stamp.offset
            )
            self.out += snapshots.records(taken, stream, self.number)
        self._begun = None
        self.counts["frames"] += 1
        self.published_at.append(stamp.published_at)
        if stream.gauge.due and stream.gauge.tick:
            self._pulse(stream)
        return True

    def _take_answers(self) -> None:
        """Of all frames begun so far. Feedback is taken in as it comes."""
        for source in self._answers:
            while self._counters[source] < self.counter and (found := self._next(source)):
                record, stamp = found
                stream = self.streams[record.key or b""]
                stream.stage.offer(source, stamp.frame, decode_answer(source, record.value))
                self._dirty.add(stream.key)
                self._sources[source].records.popleft()
                self._counters[source] += 1
            self._next(source)  # Drops repeats.

    def _next(self, source: str) -> tuple[KafkaRecord, Stamp] | None:
        """Drops all but the next event. One that is ahead will be sent again, in its turn."""
        records, wanted = self._sources[source].records, self._counters[source]
        while records:
            header = dict(records[0].headers).get("stamp") or b""
            if len(header) == _STAMP.size:
                stamp = Stamp.read(header)
                if stamp.counter == wanted:
                    self._ahead.discard(source)
                    return records[0], stamp
                if stamp.counter > wanted:
                    self._ahead.add(source)
            records.popleft()
        return None

    def _pulse(self, stream: Stream) -> None:
        changed = stream.gauge.changed
        value = stream.gauge.pulse(self._stage_name).model_dump_json().encode()
        self.out.append(Outgoing(topics.FEED, self.number, stream.key, value))
        self._pulses[stream.key] = value
        if changed:
            self._report(stream)

    def _report(self, stream: Stream) -> None:
        if value := self._pulses.pop(stream.key, None):
            key = stream.key + self._stage_name.encode()
            self.out.append(Outgoing(topics.STATUS, self.number, key, value))

    @property
    def _stage_name(self) -> str:
        return f"{self.role.epoch}.{self.role.name}"

    def _report_failure(self, stream: Stream, stamp: Stamp, agent: str, reason: str) -> None:
        self.counts["agent_failures"] += 1
        letter = DeadLetter(
            reason=reason,
            topic=f"{self.assignment.prefix}.{topics.FRAMES}",
            partition=self.number,
            offset=stamp.offset,
            site=stream.site,
            unit=stream.unit,
            agent=agent,
        )
        self.reject(letter)
