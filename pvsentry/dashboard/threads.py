"""Kafka's client blocks, so each errand runs in a thread with a connection of its own."""

import asyncio
import concurrent.futures
import queue
import threading
from collections.abc import Callable
from typing import Any, TypeVar

from pvsentry.streams.kafka.transport.cluster import Cluster

Connect = Callable[[], Cluster]
T = TypeVar("T")


class Line:
    """Runs errands in turn. Its thread is a daemon, so a dead broker cannot hold up the exit."""

    def __init__(self, connect: Connect) -> None:
        self._connect = connect
        self._cluster: Cluster | None = None
        self._errands: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=self._serve, daemon=True).start()

    async def ask(self, errand: Callable[[Cluster], T]) -> T:
        outcome: concurrent.futures.Future[T] = concurrent.futures.Future()
        self._errands.put((errand, outcome))
        return await asyncio.wrap_future(outcome)

    def _serve(self) -> None:
        while True:
            errand, outcome = self._errands.get()
            if outcome.set_running_or_notify_cancel():
                try:
                    self._cluster = self._cluster or self._connect()
                    outcome.set_result(errand(self._cluster))
                except Exception as error:
                    outcome.set_exception(error)
