"""Brings stages that stopped at different frames to the same one, from the events between them."""

import json
from collections import defaultdict
from collections.abc import Iterator

from pvsentry.agents.base import LAG
from pvsentry.agents.prepare.intake import Intake
from pvsentry.schemas import wire
from pvsentry.streams.kafka.admin.split import EVERY_AGENT, PLACEABLE, Role
from pvsentry.streams.kafka.transport import log, topics
from pvsentry.streams.kafka.transport.cluster import Cluster
from pvsentry.streams.kafka.transport.records import (
    Enrolment,
    Outgoing,
    read_enrolment,
    read_entry,
    stream_key,
)
from pvsentry.streams.kafka.worker.checkpoints import Checkpoint
from pvsentry.streams.kafka.worker.decisions import Decision
from pvsentry.streams.kafka.worker.partition import Stamp
from pvsentry.streams.kafka.worker.stream import Parts, Stream, unpack
from pvsentry.streams.runtime.stage import decode_answer
from pvsentry.streams.runtime.topology import INTAKE, TICK

MOST_BEHIND = 20_000
"""The latest events of a source that are read. A stage further behind is replayed instead."""


class Leveller:
    """Joins the stages' checkpoints of one partition. No agent answers a frame a second time."""

    def __init__(self, cluster: Cluster, saved: dict[Role, Checkpoint], partition: int) -> None:
        self._cluster, self._saved, self._partition = cluster, saved, partition
        head = next(checkpoint for role, checkpoint in saved.items() if role.heads)
        offsets = head.cursor.offsets if head.cursor else {}
        self.offsets = {
            topic: offsets.get(f"{topic}/{partition}", 0)
            for topic in (topics.FRAMES, topics.ENROLMENTS)
        }
        self.streams: dict[bytes, Stream | None] = {}
        """None where retention has deleted what was needed, or a checkpoint cannot be read."""
        self.written: dict[bytes, int] = defaultdict(int)
        """The frames that all stages had finished."""
        self.decisions: list[Outgoing] = []

    def level(self) -> None:
        for key in dict.fromkeys(key for saved in self._saved.values() for key in saved.blobs):
            self.streams[key.encode()] = stream = self._joined(key)
            if stream:
                self.written[stream.key] = min(_admitted(stream), stream.next_frame)
        if all(map(_is_level, self._usable)):
            return
        self._offer_events()
        for stream in self._usable:
            self._note(stream, stream.account(stream.stage.advance()))
        if self._intake_lags():
            self._catch_up_intake()
        for stream in self._usable:
            if not _is_level(stream):
                self.streams[stream.key] = None

    @property
    def _usable(self) -> list[Stream]:
        return [stream for stream in self.streams.values() if stream]

    def _joined(self, key: str) -> Stream | None:
        """Each agent as it is where it has come furthest, as a stage may still hold the seed."""
        held = [unpack(saved.blobs[key]) for saved in self._saved.values() if key in saved.blobs]
        site, unit = json.loads(key)
        unseen = Stream(site, unit, PLACEABLE).snapshot()  # For a stage that has yet to meet it.
        parts = {name: data for one in held for name, data in one.items() if _owner(name) is None}
        parts.pop("agents", None)
        try:
            for agent in EVERY_AGENT:
                furthest = max([*held, unseen], key=lambda one: _position(one, agent))
                parts |= {name: data for name, data in furthest.items() if _owner(name) == agent}
            return Stream.restore(parts)
        except wire.WireError:
            return None

    def _offer_events(self) -> None:
        """Gives the agents that lag what those ahead of them have answered."""
        epoch = next(iter(self._saved)).epoch
        for source in (TICK, *EVERY_AGENT):
            topic = topics.events(epoch, source)
            exchanged = bool(self._cluster.width(topic))
            for key, frame, value in self._events(topic) if exchanged else ():
                if (stream := self.streams.get(key)) and frame in _answered(stream, source):
                    stream.stage.offer(source, frame, decode_answer(source, value))
            if not exchanged and source != TICK:  # Its readers in other stages are new to it.
                for stream in self._usable:
                    stream.stage.offer_nothing(source, _answered(stream, source))

    def _events(self, topic: str) -> Iterator[tuple[bytes, int, bytes | None]]:
        cluster, partition = self._cluster, self._partition
        end = log.ends(cluster, topic)[partition]
        start = max(log.starts(cluster, topic)[partition], end - MOST_BEHIND)
        for record in log.read(cluster, topic, partition, {partition: start}, {partition: end}):
            if stamp := dict(record.headers).get("stamp"):
                yield record.key or b"", Stamp.read(stamp).frame, record.value

    def _catch_up_intake(self) -> None:
        """A stage can be ahead of the intake's checkpoint, if the intake's worker was killed."""
        cluster, partition = self._cluster, self._partition
        proposals: dict[tuple[bytes, int], Enrolment] = {}
        for record in log.read(cluster, topics.ENROLMENTS, partition):
            if found := read_enrolment(record.value):
                proposals.setdefault((stream_key(found.site, found.unit), found.offset), found)
        start = max(self.offsets[topics.FRAMES], log.starts(cluster, topics.FRAMES)[partition])
        for record in log.read(cluster, topics.FRAMES, partition, {partition: start}):
            try:
                entry = read_entry(record.value)
            except wire.WireError:
                continue
            key = stream_key(entry.site, entry.unit)
            proposal = proposals.get((key, record.offset))
            if proposal and key not in self.streams:
                self.streams[key] = Stream(entry.site, entry.unit)
            if stream := self.streams.get(key):
                if proposal:
                    stream.obey(proposal)
                self._note(stream, stream.take(entry))
            self.offsets[topics.FRAMES] = record.offset + 1
            if not self._intake_lags():
                return

    def _intake_lags(self) -> bool:
        return any(_admitted(s) < max(s.stage.next_frame.values()) for s in self._usable)

    def _note(self, stream: Stream, decisions: list[Decision]) -> None:
        self.decisions += [d.outgoing(stream.key, self._partition) for d in decisions]


def _admitted(stream: Stream) -> int:
    assert stream.intake
    return stream.intake.frames


def _is_level(stream: Stream) -> bool:
    stage = stream.stage
    return set(stage.next_frame.values()) == {_admitted(stream)} and stage.holds_feedback()


def _answered(stream: Stream, source: str) -> range:
    """The frames that the source has answered, and that some agent may still need."""
    until = stream.stage.next_frame.get(source, _admitted(stream))
    return range(max(0, stream.next_frame - LAG), until)


def _owner(part: str) -> str | None:
    """The agent whose own state the part is."""
    kind, *names = part.split("/")
    if kind in ("state", "tally"):
        return names[0]
    return names[1] if kind in ("latest", "halted") else INTAKE if kind == INTAKE else None


def _position(parts: Parts, agent: str) -> int:
    """The first frame that the agent has yet to answer; -1 if the parts lack it."""
    if agent == INTAKE:
        return wire.decode(parts[INTAKE], Intake).frames if INTAKE in parts else -1
    states = (name.split("/") for name in parts if name.startswith(f"state/{agent}/"))
    return next((int(frame) for _, _, frame in states), -1)
