"""Empties the spool, into Kafka or onto standard output, from a thread of its own."""

import sys
import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from pvsentry.streams.kafka.transport import topics
from pvsentry.streams.kafka.transport.cluster import BrokerError, Cluster
from pvsentry.streams.kafka.transport.records import Outgoing
from pvsentry.streams.sources.collector_status import REPORT_EVERY, CollectorReport
from pvsentry.streams.sources.spool import NotStored, Spool

if TYPE_CHECKING:
    from pvsentry.streams.kafka.transport.log import Writer

BATCH = 2000
LONGEST_RETRY = 10.0
STALLED_AFTER = 20.0


class Forwarder:
    """A reading leaves the spool only after it has arrived, so a crash can repeat but not lose."""

    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        self.sent = 0
        self.failure: BaseException | None = None
        """What ended the thread."""
        self.report: Callable[[], CollectorReport] | None = None
        self._wake, self._finishing = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._guarded, daemon=True)
        self._problem: str | None = None
        self._sending_since: float | None = None

    @property
    def problem(self) -> str | None:
        since = self._sending_since
        if self._problem is None and since and time.monotonic() - since > STALLED_AFTER:
            return f"Nothing could be sent for {STALLED_AFTER:g} s."
        return self._problem

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        self._wake.set()

    def finish(self, patience: float) -> bool:
        """Sends what is left, if that can be done in time. Returns whether the thread ended."""
        self._finishing.set()
        self.wake()
        self._thread.join(patience)
        return not self._thread.is_alive()

    def _guarded(self) -> None:
        try:
            self._run()
        except BaseException as error:
            self.failure = error

    def _run(self) -> None:
        raise NotImplementedError

    def _drain(self, send: Callable[[list[bytes]], None], idle: Callable[[], None]) -> None:
        while True:
            finishing = self._finishing.is_set()
            self._wake.clear()
            if batch := self._spool.oldest(BATCH):
                self._sending_since = time.monotonic()
                send([reading for _, reading in batch])
                self._spool.remove(batch[-1][0])
                self.sent, self._sending_since = self.sent + len(batch), None
            idle()
            if not batch and finishing:
                return
            if not batch:
                self._wake.wait(1.0)


class Printer(Forwarder):
    def _run(self) -> None:
        self._drain(self._print, lambda: None)

    @staticmethod
    def _print(readings: list[bytes]) -> None:
        sys.stdout.buffer.write(b"".join(reading + b"\n" for reading in readings))
        sys.stdout.buffer.flush()


class KafkaForwarder(Forwarder):
    def __init__(
        self,
        spool: Spool,
        connect: Callable[[], Cluster],
        plan: topics.Plan,
        log: Callable[[str], None],
    ) -> None:
        super().__init__(spool)
        self._connect, self._plan, self._log = connect, plan, log
        self._reported: tuple[float, object] = (0.0, None)
        self._pause = 0.5

    def _run(self) -> None:
        while True:
            last_try = self._finishing.is_set()
            try:
                return self._forward()
            except (BrokerError, NotStored) as error:
                if str(error) != self._problem:
                    self._log(f"{error} Readings wait in {self._spool.folder}.")
                self._problem = str(error)
            if last_try:
                return None
            self._finishing.wait(self._pause)
            self._pause = min(LONGEST_RETRY, 2 * self._pause)

    def _forward(self) -> None:
        from pvsentry.streams.kafka.admin.provision import provide
        from pvsentry.streams.kafka.transport.log import Writer

        with self._connect() as cluster:
            provide(cluster, (topics.READINGS, topics.SOURCES), self._plan)
            with Writer(cluster) as writer:
                self._log(f"Sending to Kafka at {cluster.broker}.")

                def send(readings: list[bytes]) -> None:
                    for reading in readings:  # One partition keeps them in order.
                        writer.write(Outgoing(topics.READINGS, 0, None, reading))
                    writer.flush()

                self._reported = (0.0, None)
                self._drain(send, lambda: self._report(writer))

    def _report(self, writer: "Writer") -> None:
        """At each change, and otherwise as a sign of life."""
        self._problem, self._pause = None, 0.5
        age = time.monotonic() - self._reported[0]
        if self.report is None or (age < 1 and not self._finishing.is_set()):
            return
        report = self.report()
        gist = report.stopped, [(s.up, s.problem, sorted(s.counts)) for s in report.sources]
        if gist != self._reported[1] or age > REPORT_EVERY:
            key, value = report.collector.encode(), report.model_dump_json().encode()
            writer.write(Outgoing(topics.SOURCES, 0, key, value))
            writer.flush()
            self._reported = time.monotonic(), gist
