"""The work on one partition of the stage that has the intake, and so reads the frames topic."""

from collections import deque
from itertools import islice

from pvsentry.schemas import wire
from pvsentry.schemas.commands import Command, Configure, UseModel
from pvsentry.schemas.frames import Frame
from pvsentry.streams.kafka.transport.records import (
    HELD_FOR,
    Amendment,
    DeadLetter,
    Enrolment,
    KafkaRecord,
    Order,
    Outgoing,
    partition_of,
    read_enrolment,
    read_entry,
    stream_key,
)
from pvsentry.streams.kafka.transport.topics import ENROLMENTS, FRAMES
from pvsentry.streams.kafka.worker.partition import Assignment, Partition, Stamp
from pvsentry.streams.kafka.worker.stream import Stream, UnusableRecord
from pvsentry.streams.kafka.worker.task import Batch
from pvsentry.streams.runtime.topology import INTAKE, deployment

DECODED_AT_ONCE = 32
"""Between the agents' steps, with cold caches, decoding takes three times as long as in a run."""


class Head(Partition):
    def __init__(self, assignment: Assignment, number: int) -> None:
        super().__init__(assignment, number, (FRAMES, number), (ENROLMENTS, number))
        self._frames = self.inboxes[FRAMES, number].records
        self._enrolments = self.inboxes[ENROLMENTS, number]
        self._entries: deque[Frame | Order | str] = deque()
        """What the first of the frames' records hold, or why they cannot be read."""
        self._proposed: int | None = None
        self._deploy = deployment(assignment.config.plugins)
        self._next_enrolment: tuple[int, Enrolment | None] = -1, None
        """The offset and the content of the first in that inbox."""

    def begin_next(self) -> bool:
        while self._frames:
            if not self._entries:
                self._entries.extend(map(_entry, islice(self._frames, DECODED_AT_ONCE)))
            record, entry = self._frames[0], self._entries[0]
            try:
                if isinstance(entry, str):
                    raise UnusableRecord(entry)
                stream = self.streams.get(stream_key(entry.site, entry.unit))
                stream = self._amend(record, stream) if stream else self._enrol(record, entry)
            except UnusableRecord as error:
                self.reject(DeadLetter.about(self._pop(), str(error)))
                continue
            if stream is None:
                return False
            self._pop()
            self.touch(stream)
            if isinstance(entry, Order):
                stream.command(entry.command)
            elif self._admit(stream, record, entry):
                return True
        self._first_enrolment(self.inboxes[FRAMES, self.number].position)
        return False

    def note_loss(self, batch: Batch) -> None:
        if batch.place[0] == FRAMES:
            self.report_loss(batch, f"{self.assignment.prefix}.{FRAMES}")
        else:
            super().note_loss(batch)

    def _pop(self) -> KafkaRecord:
        self._entries.popleft()
        return self._frames.popleft()

    def _admit(self, stream: Stream, record: KafkaRecord, frame: Frame) -> bool:
        try:
            emission = stream.admit(frame, record.timestamp)
        except UnusableRecord as error:
            self.reject(DeadLetter.about(record, str(error), site=frame.site, unit=frame.unit))
            return False
        if emission is None:
            self.counts["late_frames"] += 1
            return False
        tick = emission.tick
        if record.headers and (held := dict(record.headers).get(HELD_FOR) or b"").isdigit():
            stream.gauge.tallies[INTAKE].held_for = float(held[:9])
        self.counts["gaps"] += tick.skipped.get("gaps", 0)
        marked = self._mark(stream, tick.number, record.timestamp)
        stamp = Stamp(self.counter, tick.number, record.offset, record.timestamp, marked)
        self.begin(stream, stamp)
        self.emit(stream, stamp, [emission])
        return True

    def _mark(self, stream: Stream, frame: int, published_at: int) -> bool:
        tally, every = stream.gauge.tallies[INTAKE], self.assignment
        if tally.marked_at is None:
            tally.marked_at = published_at
        if (
            not tally.amended
            and frame - tally.marked_frame < every.snapshot_frames
            and published_at - tally.marked_at < every.snapshot_seconds * 1000
        ):
            return False
        tally.marked_frame, tally.marked_at, tally.amended = frame, published_at, False
        return True

    def _enrol(self, record: KafkaRecord, entry: Frame | Order) -> Stream | None:
        """Proposes this worker's settings, and then obeys whichever proposal the log has first.

        A worker that takes over with other flags thus decides as the first one did.
        """
        key = stream_key(entry.site, entry.unit)
        if (home := partition_of(key, self.assignment.partitions)) != self.number:
            raise UnusableRecord(
                f"{entry.site}/{entry.unit} belongs in partition {home}; give it the key "
                f"{key.decode()}"
            )
        while self._enrolments.records:
            found = read_enrolment(self._enrolments.records.popleft().value)
            if found and (found.site, found.unit, found.offset) == (
                entry.site,
                entry.unit,
                record.offset,
            ):
                stream = self.open(entry.site, entry.unit)
                stream.obey(found)
                return stream
        commands = self._first_commands(entry.unit)
        self._propose(
            Enrolment(site=entry.site, unit=entry.unit, offset=record.offset, commands=commands)
        )
        return None

    def _amend(self, record: KafkaRecord, stream: Stream) -> Stream | None:
        """Puts this worker's release and plug-ins on record in the same way, if they are news.

        While the log holds proposals for later records, an earlier owner has been here already.
        """
        assert stream.intake
        if found := self._first_enrolment(record.offset):
            place = found.site, found.unit, found.offset
            if type(found) is Amendment and place == (stream.site, stream.unit, record.offset):
                stream.obey(found)
            return stream
        if self._enrolments.highwater is None or self._enrolments.lag:
            return None
        if stream.intake.deployed is self._deploy or stream.intake.deployed == self._deploy:
            stream.intake.deployed = self._deploy  # Which spares the next frame the comparison.
            return stream
        site, unit, commands = stream.site, stream.unit, (self._deploy,)
        self._propose(Amendment(site=site, unit=unit, offset=record.offset, commands=commands))
        return None

    def _propose(self, proposal: Enrolment) -> None:
        caught_up = self._enrolments.highwater is not None and not self._enrolments.lag
        if caught_up and self._proposed != proposal.offset:
            self._proposed, key = proposal.offset, stream_key(proposal.site, proposal.unit)
            self.out.append(Outgoing(ENROLMENTS, self.number, key, wire.encode(proposal)))

    def _first_commands(self, unit: str) -> tuple[Command, ...]:
        configure, model = self.assignment.config.settings_for(unit), self.assignment.model
        fitted = [UseModel(model=model)] if model else []
        return (Configure(settings=configure), *fitted, self._deploy)

    def _first_enrolment(self, position: int) -> Enrolment | None:
        """Drops those for records before this position in the frames topic."""
        records = self._enrolments.records
        while records:
            if self._next_enrolment[0] != records[0].offset:
                self._next_enrolment = records[0].offset, read_enrolment(records[0].value)
            if (found := self._next_enrolment[1]) and found.offset >= position:
                return found
            records.popleft()
        return None


def _entry(record: KafkaRecord) -> Frame | Order | str:
    try:
        return read_entry(record.value)
    except wire.WireError as error:
        return str(error)
