"""Runs a worker as a Faust app. All use of Faust's internals, and of its consumer's, is here.

Faust gives the group, the consumer's thread, the producer and the agent. Its offsets and tables
lose and repeat events in a rebalance, so the worker says where each fetch must start.
"""

import asyncio
import contextlib
import itertools
import signal
import time
from collections.abc import AsyncIterator, Coroutine, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import aiokafka
import faust
from aiokafka.coordinator.assignors.abstract import AbstractPartitionAssignor
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment as MemberAssignment
from aiokafka.coordinator.protocol import ConsumerProtocolMemberMetadata as MemberMetadata
from aiokafka.errors import KafkaError, NoOffsetForPartitionError, OffsetOutOfRangeError
from faust.exceptions import FaustError
from faust.transport.drivers import aiokafka as driver
from faust.types import ConsumerMessage

from pvsentry.schemas.errors import InputError
from pvsentry.streams.kafka.transport import topics
from pvsentry.streams.kafka.transport.cluster import REQUEST_TIMEOUT, BrokerError, Refused
from pvsentry.streams.kafka.transport.records import Outgoing
from pvsentry.streams.kafka.worker.runner import Worker, logger
from pvsentry.streams.kafka.worker.task import Batch, Place

POLL = 0.25
HURRIED_POLL = 0.02
"""During a long turn only the empty partitions are polled, and a backlog's fetch waits for that."""
COMMIT_TIMEOUT = 2.0
LONGEST_GOODBYE = 20.0
WATCH_EVERY = 0.5
LONGEST_SILENCE = 180.0
"""Seconds. An idle worker that has heard nothing for this long starts again, whatever the cause."""


def run(worker: Worker, session_timeout: float) -> None:
    """Until SIGTERM or SIGINT. Raises `BrokerError` where starting again may help."""
    loop = asyncio.new_event_loop()
    asyncio.set_event_loop(loop)
    runtime = Runtime(worker, session_timeout)
    try:
        loop.run_until_complete(runtime.serve())
    except (KafkaError, OSError, FaustError) as error:
        raise worker.cluster.explain(f"work in the group {runtime.app.conf.id}", error) from None


class Runtime:
    def __init__(self, worker: Worker, session_timeout: float) -> None:
        self.worker, self.cluster, self.session_timeout = worker, worker.cluster, session_timeout
        self.taken = asyncio.Event()
        """Set while the agent has no fetch left to work on."""
        self._lock, self._ended = asyncio.Lock(), asyncio.Event()
        self._error: BaseException | None = None
        self._loop = asyncio.get_event_loop()
        self._deliveries: list[tuple[str, asyncio.Future[Any]]] = []
        self._generation = -2
        self._committed: dict[Place, tuple[int, str]] = {}
        self._rests = 0
        self._loader = ThreadPoolExecutor(1)
        self._loading: asyncio.Task[None] | None = None
        app = self.app = App(
            self.cluster.name(worker.role.group),
            broker=[f"kafka://{server}" for server in self.cluster.options["bootstrap_servers"]],
            store="memory://",
            web_enabled=False,
            key_serializer="raw",
            value_serializer="raw",
            topic_allow_declare=False,
            topic_disable_leader=True,
            stream_wait_empty=False,
            stream_recovery_delay=0,
            broker_request_timeout=REQUEST_TIMEOUT,
            producer_request_timeout=REQUEST_TIMEOUT,
            producer_max_batch_size=2**18,
            producer_max_request_size=topics.LARGEST_RECORD,
        )
        app.runtime = self
        inputs = app.topic(*map(self.cluster.name, worker.inputs), acks=False, schema=Batches())
        app.agent(inputs, name=worker.role.name, concurrency=1)(self._agent)
        app.on_partitions_revoked.connect(self._revoked)
        app.on_partitions_assigned.connect(self._assigned)

    async def serve(self) -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, self._ended.set)
        starting = asyncio.create_task(self._guarded(self.app.start()))
        watching = asyncio.create_task(self._guarded(self._watch()))
        await self._ended.wait()
        starting.cancel()
        watching.cancel()
        self._stop_loading()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(LONGEST_GOODBYE):
                if not self._error:
                    await self._lock.acquire()
                    await self.worker.checkpoint_all(self)
                    await self.delivered()
                    logger.info("Checkpointed. Leaving the group.")
        with contextlib.suppress(Exception):
            await asyncio.wait_for(self.app.consumer.leave(), COMMIT_TIMEOUT * 2)
        if self._error:
            raise self._error

    def fail(self, error: BaseException) -> None:
        """From any thread."""
        self._error = self._error or error
        self._loop.call_soon_threadsafe(self._ended.set)

    def place(self, partition: Any) -> Place:
        return partition.topic.removeprefix(f"{self.cluster.prefix}."), partition.partition

    def partition(self, place: Place) -> Any:
        return aiokafka.TopicPartition(self.cluster.name(place[0]), place[1])

    async def send(self, records: Iterable[Outgoing]) -> None:
        send, cluster = self.app.producer._ensure_producer().send, self.cluster
        for topic, partition, key, value, headers in records:
            partition %= cluster.width(topic)
            name = cluster.name(topic)
            try:
                delivery = await send(name, value, key, partition, None, list(headers))
            except KafkaError as error:
                raise cluster.explain(f"store a record in {name}", error) from None
            self._deliveries.append((name, delivery))

    async def delivered(self) -> None:
        """The producer's own `flush` says nothing of a failure."""
        deliveries, self._deliveries = self._deliveries, []
        for name, delivery in deliveries:
            try:
                await delivery
            except KafkaError as error:
                raise self.cluster.explain(f"store a record in {name}", error) from None

    async def commit(self, offsets: dict[Place, tuple[int, str]]) -> bool:
        self._rests += 1
        if offsets == self._committed and self._rests % 2:
            return False
        try:
            commit = self.app.consumer.offer({self.partition(p): o for p, o in offsets.items()})
            await asyncio.wait_for(commit, COMMIT_TIMEOUT)
        except (KafkaError, TimeoutError) as error:
            if isinstance(refusal := self.cluster.explain("commit offsets", error), Refused):
                raise refusal from None
            return False
        self._committed = offsets
        return True

    async def _watch(self) -> None:
        """Runs beside the agent, which gets no turn while the consumer is dead or has no group."""
        health, said = self.worker.health, list[str]()
        idle_since = time.monotonic()
        while True:
            await asyncio.sleep(WATCH_EVERY)
            await self.app.consumer.raise_errors()
            problems = health.problems()
            for problem in problems:
                if problem not in said:
                    logger.warning("%s", problem)
            if said and not problems:
                logger.info("The worker is healthy again.")
            said, now = problems, time.monotonic()
            idle_since = now if self._lock.locked() else max(idle_since, health.heard_at)
            if now - idle_since > max(LONGEST_SILENCE, 2 * health.stall_after):
                raise BrokerError(f"Kafka at {self.cluster.broker} has long been silent.")

    async def _agent(self, stream: Any) -> AsyncIterator[None]:
        async for batches in stream:
            await self._exclusively(self.worker.turn(batches, self))
            self.taken.set()
            yield

    async def _revoked(self, app: Any, revoked: Any, **_: Any) -> None:
        self._stop_loading()
        await self._exclusively(self.worker.checkpoint_all(self, commit=False))

    async def _assigned(self, app: Any, assigned: Any, **_: Any) -> None:
        self._stop_loading()
        undisturbed = app.consumer_generation_id == self._generation + 1
        self._generation, self._committed = app.consumer_generation_id, {}
        await self._exclusively(self.worker.assign(set(map(self.place, assigned)), undisturbed))
        self._loading = asyncio.create_task(self._guarded(self._load()))
        self.taken.set()

    async def _load(self) -> None:
        """After the rebalance, which sends no heartbeat. A long load in it would evict us."""
        for home in self.worker.unloaded:
            owned = await self._loop.run_in_executor(self._loader, self.worker.load, home)
            await self._exclusively(self.worker.adopt(home, owned))

    def _stop_loading(self) -> None:
        if self._loading:
            self._loading.cancel()

    async def _exclusively(self, work: Coroutine[Any, Any, None]) -> None:
        """Faust cancels an agent in a rebalance, which must not cut a turn short."""

        async def locked() -> None:
            async with self._lock:
                if self._error:
                    work.close()
                else:
                    await self._guarded(work)

        await asyncio.shield(locked())

    async def _guarded(self, work: Coroutine[Any, Any, None]) -> None:
        """Faust would restart the agent and go on, with a state that is half changed."""
        try:
            await work
        except Exception as error:
            self.fail(error)


class ConsumerThread(driver.AIOKafkaConsumerThread):  # type: ignore[misc]
    class Worker(driver.AIOKafkaConsumerThread.Worker):  # type: ignore[misc]
        """Faust's own shutdown can hang, so we leave the group and let the process end."""

        def start(self) -> None:
            self.daemon = True
            super().start()

    def _create_consumer(self, loop: Any) -> Any:
        runtime: Runtime = self.app.runtime
        self._answers: dict[str, int | None] = {}
        return aiokafka.AIOKafkaConsumer(
            **runtime.cluster.options,
            group_id=self.app.conf.id,
            partition_assignment_strategy=[_assignor(runtime)],
            enable_auto_commit=False,
            auto_offset_reset="none",
            isolation_level="read_committed",
            fetch_max_wait_ms=int(POLL * 1000),
            request_timeout_ms=int(max(REQUEST_TIMEOUT, runtime.session_timeout + 10) * 1000),
            session_timeout_ms=int(runtime.session_timeout * 1000),
            rebalance_timeout_ms=int((runtime.session_timeout + 5) * 1000),
            heartbeat_interval_ms=int(min(1, runtime.session_timeout / 6) * 1000),
            max_poll_interval_ms=600_000,
        )

    async def fetch(self, wanted: dict[Place, int]) -> list[Batch]:
        runtime, consumer = self.app.runtime, self._consumer
        assignment = self._assignment()
        starts = {runtime.partition(place): offset for place, offset in wanted.items()}
        starts = {p: at for p, at in starts.items() if assignment and p in assignment.tps}
        states = {partition: assignment.state_value(partition) for partition in starts}
        self._note_answers(states)
        if not starts:
            await asyncio.sleep(POLL)
            return []
        for partition, state in states.items():
            if not state.has_valid_position or state.position != starts[partition]:
                consumer.seek(partition, starts[partition])
        try:
            fetched = await consumer.getmany(*starts, timeout_ms=int(POLL * 1000))
        except OffsetOutOfRangeError as error:
            return await self._losses({p: starts[p] for p in error.args[0] if p in starts})
        except NoOffsetForPartitionError:  # The next seek gives it one.
            return []
        if self._assignment() is not assignment:
            return []
        batches = [
            Batch(runtime.place(p), starts[p], state.position, fetched.get(p, ()), _readable(state))
            for p, state in states.items()
            if state.has_valid_position
        ]
        behind = any(batch.end < (batch.highwater or 0) for batch in batches)
        consumer._fetcher._fetch_max_wait_ms = int((HURRIED_POLL if behind else POLL) * 1000)
        return batches

    def _note_answers(self, states: dict[Any, Any]) -> None:
        """The client retries a partition with no leader for ever, and it would look idle."""
        health, now = self.app.runtime.worker.health, time.monotonic()
        answers = {f"{p.topic}/{p.partition}": state.timestamp for p, state in states.items()}
        health.unanswered = {
            name: health.unanswered.get(name, now) if self._answers.get(name) == at else now
            for name, at in answers.items()
        }
        self._answers = answers

    async def raise_errors(self) -> None:
        """The client keeps these for the next poll, and its fetcher can end without a word."""
        self._consumer._coordinator.check_errors()
        if (fetching := self._consumer._fetcher._fetch_task).done():
            fetching.result()

    async def _losses(self, starts: dict[Any, int]) -> list[Batch]:
        firsts = await self._consumer.beginning_offsets(list(starts))
        ends = await self._consumer.end_offsets(list(starts))
        for partition, start in starts.items():
            if start > ends[partition]:
                raise InputError(
                    f"{partition.topic} is shorter than its checkpoint says, so it was deleted or "
                    "cut. Delete all topics with this prefix, or start under another --prefix."
                )
        return [
            Batch(self.app.runtime.place(p), start, firsts[p], (), ends[p], lost=True)
            for p, start in starts.items()
            if start < firsts[p]
        ]

    async def offer(self, offsets: dict[Any, tuple[int, str]]) -> None:
        if offsets:
            await self._consumer.commit(offsets)
        else:  # A spare worker still shows that the broker answers.
            await self._consumer.topics()

    async def leave(self) -> None:
        await self._consumer._coordinator._stop_heartbeat_task()
        await self._consumer._coordinator._maybe_leave_group()

    def _assignment(self) -> Any:
        subscription = self._consumer._subscription.subscription
        assignment = subscription and subscription.assignment
        return assignment if assignment and assignment.active else None


class Consumer(driver.Consumer):  # type: ignore[misc]
    """Gives the agent one event for each fetch, which is ten times as fast as one a record."""

    _fetches = itertools.count(1)

    def _new_consumer_thread(self) -> ConsumerThread:
        return ConsumerThread(self, loop=self.loop, beacon=self.beacon)

    async def getmany(self, timeout: float) -> AsyncIterator[tuple[Any, Any]]:
        runtime: Runtime = self.app.runtime
        if not self.flow_active:
            await self.wait(self.can_resume_flow)
        # If Faust has dropped the last event, the next fetch starts at the same offsets again.
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(runtime.taken.wait(), 2)
        try:
            batches = await self._in_thread(self._thread.fetch(runtime.worker.wanted()))
        except Exception as error:  # Faust's supervisor would fetch again, for ever.
            runtime.fail(error)
            await asyncio.sleep(POLL)
            return
        carrier = next(iter(self._active_partitions), None)
        if carrier is None:
            await runtime._exclusively(runtime.worker.turn((), runtime))
        elif self.flow_active and not runtime._lock.locked():
            runtime.taken.clear()
            topic, partition = carrier
            blank = {"timestamp": 0.0, "timestamp_type": 0, "headers": None, "checksum": None}
            yield (
                carrier,
                ConsumerMessage(
                    topic,
                    partition,
                    next(self._fetches),
                    key=None,
                    value=batches,
                    serialized_key_size=0,
                    serialized_value_size=1,
                    tp=carrier,
                    generation_id=self.app.consumer_generation_id,
                    **blank,
                ),
            )

    async def perform_seek(self) -> None:
        """Not to the group's offsets: each fetch seeks to the worker's own."""

    async def verify_all_partitions_active(self) -> None:
        """The health check does this."""

    def offer(self, offsets: dict[Any, tuple[int, str]]) -> "asyncio.Future[None]":
        return self._in_thread(self._thread.offer(offsets))

    async def raise_errors(self) -> None:
        if getattr(self._thread._consumer, "_coordinator", None):  # Once it has started.
            await self._in_thread(self._thread.raise_errors())

    def leave(self) -> "asyncio.Future[None]":
        return self._in_thread(self._thread.leave())

    def _in_thread(self, work: Coroutine[Any, Any, Any]) -> "asyncio.Future[Any]":
        return asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, self._thread.thread_loop))


class Producer(driver.Producer):  # type: ignore[misc]
    def _settings_auth(self) -> dict[str, Any]:
        return {}

    def _settings_default(self) -> dict[str, Any]:
        ours = {"enable_idempotence": True, "acks": "all", "linger_ms": 0}
        return {**super()._settings_default(), **self.app.runtime.cluster.options, **ours}


class FaustTransport(driver.Transport):  # type: ignore[misc]
    Consumer = Consumer
    Producer = Producer


class Batches(faust.Schema):  # type: ignore[misc]
    def loads_value(self, app: Any, message: Any, **_: Any) -> Any:
        return message.value


class App(faust.App):  # type: ignore[misc]
    runtime: Runtime

    def _new_transport(self) -> FaustTransport:
        return FaustTransport(self.conf.broker_consumer, self, loop=self.loop)

    _new_producer_transport = _new_transport

    def _create_directories(self) -> None:
        """A worker keeps nothing on disk."""

    async def crash(self, reason: BaseException) -> None:
        self._crash(reason)

    def _crash(self, reason: BaseException) -> None:
        """A service that crashes calls this on its ancestors, and never their `crash`."""
        self.runtime.fail(reason)


def _readable(state: Any) -> int | None:
    """The end of a partition, short of any open transaction."""
    return state.highwater if state.lso is None else state.lso


def _assignor(runtime: Runtime) -> Any:
    cluster, partitions = runtime.cluster, runtime.worker.assignment.partitions

    class SameNumbers(AbstractPartitionAssignor):  # type: ignore[misc]
        """Gives one member the same partition of every topic, and one all of the readings."""

        name = "pvsentry"

        @classmethod
        def assign(cls, metadata: Any, members: dict[str, Any]) -> dict[str, Any]:
            shares = {}
            for rank, member in enumerate(sorted(members)):
                numbers = list(range(rank, partitions, len(members)))
                share = dict.fromkeys(runtime.worker.inputs, numbers)
                if topics.READINGS in share:
                    last = rank == len(members) - 1
                    share[topics.READINGS] = list(range(cluster.width(topics.READINGS) * last))
                named = [(cluster.name(topic), numbers) for topic, numbers in share.items()]
                shares[member] = MemberAssignment(0, named, b"")
            return shares

        @classmethod
        def metadata(cls, subscribed: Iterable[str]) -> Any:
            return MemberMetadata(0, list(subscribed), b"")

        @classmethod
        def on_assignment(cls, assignment: Any) -> None:
            pass

    return SameNumbers
