"""All that the dashboard knows, kept up to date from the topics. Only the event loop touches it."""

import asyncio
import contextlib
import time
from collections.abc import Coroutine, Iterator, Sequence
from datetime import datetime
from typing import Any

from pvsentry.alarms import board
from pvsentry.alarms.delivery.receiver import Receiver
from pvsentry.alarms.delivery.sender import Sender
from pvsentry.alarms.monitoring_gaps import GapWatch
from pvsentry.alarms.records import (
    ACTIONS,
    LAPSES,
    RECEIPTS,
    Lapse,
    Place,
    Receipt,
    outgoing,
    parse,
    wall_clock,
)
from pvsentry.batch.notices import plural
from pvsentry.cli.output.terminal import notify
from pvsentry.dashboard.energy import FleetEnergy
from pvsentry.dashboard.recent import Recent
from pvsentry.dashboard.threads import Connect, Line
from pvsentry.streams.kafka.admin.provision import provide
from pvsentry.streams.kafka.admin.split import EVERY_AGENT, read_split
from pvsentry.streams.kafka.status.progress import count_workers
from pvsentry.streams.kafka.transport import log, topics
from pvsentry.streams.kafka.transport.cluster import BrokerError, Cluster
from pvsentry.streams.kafka.transport.records import KafkaRecord

BACKLOG = 3000
"""The pulses of each partition that fill the live plots at a start."""
LONG_HISTORY = 20_000
PROBE_EVERY, PROBE_PATIENCE, RETRY_AFTER = 3.0, 15.0, 2.0
AT_A_TIME = 100
"""Records taken before a waiting request gets its turn."""
ENERGY_LOAD, OLDEST_ENERGY = 0.02, 60.0
"""The share of a core that the energy account may take, and the most seconds that it is kept."""


class DashboardState:
    def __init__(self, connect: Connect, silent_after: float) -> None:
        self.connect = connect
        self.board, self.watch, self.recent = board.Board(), GapWatch(silent_after), Recent()
        self.couriers: list[Sender] = []
        self._offsets: dict[str, dict[int, int]] = {}
        self._unwritten: list[Lapse | Receipt] = []
        self._writing = Line(connect)
        self._answered_at = time.monotonic()
        self._absent = ""
        self._energy: FleetEnergy | None = None
        self._energy_due = 0.0
        self._errors: dict[str, str] = {}

    def load(self, cluster: Cluster, receivers: Sequence[Receiver]) -> None:
        """Blocks until all that has happened so far is known."""
        provide(cluster, (*topics.SHARED, ACTIONS, LAPSES, RECEIPTS))
        ends = self._offsets = {t: log.ends(cluster, t) for t in (*board.TOPICS, topics.FEED)}
        if (records := sum(ends[topics.INCIDENTS].values())) > LONG_HISTORY:
            notify(f"reading {records:,} records of incidents before the page is served.")
        self.board = board.read_board(cluster, ends)
        feed, starts = ends[topics.FEED], log.starts(cluster, topics.FEED)
        start = {p: max(starts[p], end - BACKLOG) for p, end in feed.items()}
        for record in log.read(cluster, topics.FEED, start=start, end=feed):
            self.take_pulse(record, live=False)
        for record in log.read(cluster, topics.STATUS):
            self.take_pulse(record, live=False)
        for receiver in receivers:
            receipts = (parse(Receipt, record.value) for record in log.read(cluster, RECEIPTS))
            self.couriers.append(Sender(receiver, filter(None, receipts), self._unwritten.append))
        self.energy(wall_clock())
        self._answered_at = time.monotonic()

    @property
    def places(self) -> set[Place]:
        return (self.watch.pulses.keys() | self.board.places) - {("", "")}

    def energy(self, now: datetime) -> FleetEnergy:
        """Worked out again when it is old. A large fleet's is kept longer, as it takes longer."""
        start = time.monotonic()
        if self._energy is None or start >= self._energy_due:
            spent = time.thread_time()
            self._energy = FleetEnergy(self.watch.pulses, self.board, now)
            self._energy_due = start + min(
                (time.thread_time() - spent) / ENERGY_LOAD, OLDEST_ENERGY
            )
        return self._energy

    def take_pulse(self, record: KafkaRecord, live: bool = True) -> None:
        if pulse := self.watch.take(record, wall_clock() if live else None):
            self.recent.take(pulse)

    def chores(self, page: str) -> list[Coroutine[Any, Any, None]]:
        """Each runs until it is cancelled."""
        following = (self._follow(topic) for topic in self._offsets)
        delivering = (courier.run(self.board, page) for courier in self.couriers)
        own = self._probe(), self._look(), self._write(), self._account()
        return [*following, *own, *delivering]

    @property
    def connected(self) -> bool:
        return time.monotonic() - self._answered_at < PROBE_PATIENCE

    def notices(self) -> Iterator[tuple[str, str]]:
        """What keeps the page from being the whole truth, each with its severity."""
        if self.watch.trouble:
            yield "critical", self.watch.trouble
        if self.connected:
            yield from (("critical", error) for error in set(self._errors.values()))
        yield from (("major", courier.notice) for courier in self.couriers if courier.notice)
        if self.board.unreadable:
            yield "minor", f"Skipped {plural(self.board.unreadable, 'unreadable record')} on Kafka."

    async def flush(self) -> None:
        """Writes the lapses and receipts that are waiting. Raises `BrokerError`."""
        if records := [outgoing(record) for record in self._unwritten]:
            await self._writing.ask(lambda cluster: log.write(cluster, records))
            del self._unwritten[: len(records)]

    async def _follow(self, topic: str) -> None:
        line, offsets = Line(self.connect), self._offsets[topic]

        async def until_it_fails() -> None:
            batches = await line.ask(lambda cluster: log.follow(cluster, topic, dict(offsets)))
            while True:
                await self._take(topic, await line.ask(lambda _: next(batches)))
                self._errors.pop(topic, None)

        while True:
            with self._noting_errors(topic):
                await until_it_fails()
            await asyncio.sleep(RETRY_AFTER)

    async def _take(self, topic: str, records: list[KafkaRecord]) -> None:
        for count, record in enumerate(records, 1):
            if topic == topics.FEED:
                self.take_pulse(record)
            else:
                self.board.take(topic, record)
            self._offsets[topic][record.partition] = record.offset + 1
            if count % AT_A_TIME == 0:
                await asyncio.sleep(0)
        if len(records) < AT_A_TIME:  # A fetch costs far more than a record.
            await asyncio.sleep(0.1)

    async def _probe(self) -> None:
        line = Line(self.connect)
        while True:
            with contextlib.suppress(BrokerError):
                await line.ask(lambda cluster: log.ends(cluster, topics.STAGES))
                self._answered_at = time.monotonic()
                with self._noting_errors("workers"):
                    self._absent = await line.ask(_absent_workers)
                    self._errors.pop("workers", None)
            await asyncio.sleep(PROBE_EVERY)

    async def _look(self) -> None:
        while True:
            trouble = self._absent
            if not self.connected:
                trouble = "Kafka does not answer, so what you see here is out of date."
            if trouble != self.watch.trouble:
                notify(trouble or "Kafka and the workers are running.")
            self.watch.trouble = trouble
            for lapse in self.watch.look(self.board, wall_clock()):
                self.board.take_lapse(lapse)
                self._unwritten.append(lapse)
            await asyncio.sleep(1)

    async def _account(self) -> None:
        """Keeps the account fresh, so that a page seldom waits for it."""
        while True:
            self.energy(wall_clock())
            await asyncio.sleep(max(self._energy_due - time.monotonic(), 1))

    async def _write(self) -> None:
        while True:
            with self._noting_errors("writing"):
                await self.flush()
                self._errors.pop("writing", None)
            await asyncio.sleep(0.5)

    @contextlib.contextmanager
    def _noting_errors(self, chore: str) -> Iterator[None]:
        try:
            yield
        except BrokerError as error:
            if chore not in self._errors:
                notify(f"{error} Trying again.")
            self._errors[chore] = str(error)


def _absent_workers(cluster: Cluster) -> str:
    workers = count_workers(cluster, read_split(cluster))
    running = {name for role, count in workers.items() if count for name in role.agents}
    if not running:
        return "No worker is running, so no new data is judged."
    absent = ", ".join(name for name in EVERY_AGENT if name not in running)
    return absent and f"No worker is running {absent}, so no new data is judged."
