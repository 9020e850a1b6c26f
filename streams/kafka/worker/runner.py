"""A worker: runs its partitions' tasks, sends what they make, and checkpoints them.

The order of a checkpoint, and what a crash at each point leaves:

1. The state and the offsets are copied. Nothing has changed.
2. Every output so far is awaited. A successor makes them again, and readers drop the repeats.
3. The changed state is written, and awaited. The last manifest does not name it.
4. The manifest is written, and awaited. A successor resumes here.
5. What it replaced is deleted. A successor deletes what is left.
"""

import logging
import math
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Protocol

from pvsentry.schemas import wire
from pvsentry.schemas.errors import InputError
from pvsentry.streams.kafka.admin.split import Role
from pvsentry.streams.kafka.transport import topics
from pvsentry.streams.kafka.transport.cluster import Cluster
from pvsentry.streams.kafka.transport.records import Outgoing
from pvsentry.streams.kafka.worker import checkpoints, readings
from pvsentry.streams.kafka.worker.head import Head
from pvsentry.streams.kafka.worker.health import Health
from pvsentry.streams.kafka.worker.partition import REBUILD, Assignment, Partition
from pvsentry.streams.kafka.worker.task import Batch, Place, Task

REST_EVERY = 0.5
CHECKPOINT_RATE, SHORTEST_PAUSE, LONGEST_PAUSE = 2e6, 10.0, 300.0
"""Bytes a second, and seconds. Large checkpoints come more seldom, to stay near this rate."""
logger = logging.getLogger("pvsentry.worker")


class Transport(Protocol):
    async def send(self, records: Iterable[Outgoing]) -> None: ...

    async def delivered(self) -> None:
        """Waits for all that was sent. Raises if any of it failed."""

    async def commit(self, offsets: dict[Place, tuple[int, str]]) -> bool:
        """Offers offsets, each with a note, to lag monitors. Says whether the broker answered."""


@dataclass
class Owned:
    task: Task
    saver: checkpoints.Saver
    saved: object
    """The cursor of its last checkpoint."""
    saved_at: float = field(default_factory=time.monotonic)
    paused_until: float = -math.inf


def inputs_of(role: Role) -> list[str]:
    own = [topics.FRAMES, topics.ENROLMENTS, topics.READINGS] if role.heads else []
    return own + [role.events(source) for source in role.needs]


def outputs_of(role: Role) -> list[str]:
    own = [role.checkpoints, *([readings.STORE] if role.heads else [])]
    return [*topics.SHARED, *own, *(role.events(source) for source in role.gives)]


class Worker:
    """Its coroutines must not overlap."""

    def __init__(
        self, cluster: Cluster, assignment: Assignment, health: Health, checkpoint_every: float
    ) -> None:
        self.cluster, self.assignment, self.health = cluster, assignment, health
        self.role, self._checkpoint_every = assignment.role, checkpoint_every
        self._owned: dict[Place, Owned] = {}
        self._homes: set[Place] = set()
        self._readers: dict[Place, Task] = {}
        self._rested_at = 0.0

    @property
    def inputs(self) -> list[str]:
        return inputs_of(self.role)

    @property
    def outputs(self) -> list[str]:
        return outputs_of(self.role)

    async def assign(self, places: set[Place], undisturbed: bool) -> None:
        """`undisturbed` says that no other worker can have had the partitions that we keep."""
        clock = self.role.clock
        homes = {place for place in places if place[0] == clock or place == (topics.READINGS, 0)}
        self._owned = {h: owned for h, owned in self._owned.items() if undisturbed and h in homes}
        self._homes = homes
        self._note_owned()

    @property
    def unloaded(self) -> list[Place]:
        """What it was assigned and has yet to `load` and `adopt`."""
        return sorted(self._homes - self._owned.keys())

    async def adopt(self, home: Place, owned: Owned) -> None:
        self._owned[home] = owned
        self._note_owned()

    def _note_owned(self) -> None:
        self._readers = {place: task for task in self._tasks for place in task.inboxes}
        if not self.unloaded:
            labels = sorted(task.label for task in self._tasks)
            logger.info("Working on partitions: %s.", ", ".join(labels) or "none")

    def wanted(self) -> dict[Place, int]:
        return {place: at for task in self._tasks for place, at in task.wanted().items()}

    async def turn(self, batches: Iterable[Batch], transport: Transport) -> None:
        for batch in batches:
            if task := self._readers.get(batch.place):
                task.receive(batch)
        for task in self._tasks:
            task.run()
            await self._send(task, transport)
        if time.monotonic() - self._rested_at >= REST_EVERY:
            await self._rest(transport)
            self._rested_at = time.monotonic()

    async def checkpoint_all(self, transport: Transport, commit: bool = True) -> None:
        for task in self._tasks:
            task.rest()
            task.rest()  # Now every stream has been quiet since the last.
            await self._send(task, transport)
        await self._checkpoint(list(self._owned.values()), transport)
        await (self._commit(transport) if commit else transport.delivered())

    @property
    def _tasks(self) -> list[Task]:
        return [owned.task for owned in self._owned.values()]

    def load(self, home: Place) -> Owned:
        """Blocks, and changes nothing, so it may run in a thread beside the coroutines."""
        task: Task
        if home[0] == topics.READINGS:
            task = readings.Relay(self.assignment, self.cluster.width(topics.READINGS))
        else:
            task = (Head if self.role.heads else Partition)(self.assignment, home[1])
        try:
            if isinstance(task, Partition):
                found = checkpoints.resumed(self.cluster, self.role, home[1])
            else:
                found = checkpoints.load(self.cluster, task.store)
            if found.cursor:
                task.load(found.cursor, found.blobs)
        except wire.WireError as error:
            raise InputError(f"The checkpoint cannot be used, as {error}. {REBUILD}") from None
        return Owned(task, checkpoints.Saver(task.store, found.keys), task.cursor())

    async def _send(self, task: Task, transport: Transport) -> None:
        records, task.out = task.out, []
        await transport.send(records)
        self.health.count(task)

    async def _rest(self, transport: Transport) -> None:
        for task in self._tasks:
            task.rest()
            await self._send(task, transport)
        await self._checkpoint(self._due(), transport)
        await self._commit(transport)
        self.health.watch(self._tasks)

    def _due(self) -> list[Owned]:
        """A few at each rest, as all at once would hold up the live frames."""
        now, every = time.monotonic(), self._checkpoint_every
        share = math.ceil(len(self._owned) * min(1, (now - self._rested_at) / every))
        allowed = (owned for owned in self._owned.values() if owned.paused_until <= now)
        oldest = sorted(allowed, key=lambda owned: owned.saved_at)
        return [
            owned
            for rank, owned in enumerate(oldest)
            if owned.task.urgent or (rank < share and owned.saved_at < now - every)
        ]

    async def _checkpoint(self, due: list[Owned], transport: Transport) -> None:
        saves = []
        for owned in due:
            task, cursor = owned.task, owned.task.cursor()
            if cursor != owned.saved:
                blobs = task.blobs(owned.saver.needs_everything)
                saves.append(owned.saver.save(cursor, blobs))
                pause = sum(map(len, blobs.values())) * len(self._owned) / CHECKPOINT_RATE
                if pause > SHORTEST_PAUSE:
                    owned.paused_until = time.monotonic() + min(pause, LONGEST_PAUSE)
                self.health.counters["checkpoints"].inc()
            owned.saved, owned.saved_at, task.urgent = cursor, time.monotonic(), False
        for lot in zip(*saves, strict=True):
            await transport.delivered()
            await transport.send(record for records in lot for record in records)

    async def _commit(self, transport: Transport) -> None:
        """No worker resumes from these. A lag of 0 means that all outputs are in their topics."""
        offsets = {
            place: (inbox.position - task.unfinished(place), str(task.lost))
            for task in self._tasks
            for place, inbox in task.inboxes.items()
        }
        await transport.delivered()
        if await transport.commit(offsets):
            self.health.hear(probation=2 * self._checkpoint_every + 2)
