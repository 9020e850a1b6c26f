"""Spare processes that take tasks off this one's hands. Without them it does all itself."""

import multiprocessing
import os
import queue
import signal
import tempfile
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from typing import Any, Self, TypeVar

T = TypeVar("T")
R = TypeVar("R")
Prepare = Callable[[], Callable[[Any], Any]]
"""Is pickled, and called in a spare process. It gives what does a task there."""


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class SpareProcesses:
    """They are spawned, as on Windows, and take tasks only once they are ready.

    So short work never waits for them. A task that fails in one is done again here, where its
    exception can be shown.
    """

    def __init__(self, count: int) -> None:
        self.count, self._started = count, 0
        self._tasks: queue.SimpleQueue[tuple[Any, Future[Any]] | None] = queue.SimpleQueue()
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for _number in range(self._started):
            self._tasks.put(None)
        self._stack.close()

    def start(self, prepare: Prepare, wanted: int) -> None:
        """Brings their number up to `wanted`, if that is allowed."""
        context = multiprocessing.get_context("spawn")
        with suppress(OSError):
            while self._started < min(wanted, self.count):
                scratch = tempfile.TemporaryDirectory(
                    prefix="pvsentry-", ignore_cleanup_errors=True
                )
                folder, (ours, theirs) = self._stack.enter_context(scratch), context.Pipe()
                process = context.Process(target=_serve, args=(theirs, folder), daemon=True)
                process.start()
                theirs.close()
                self._stack.callback(process.join)
                self._stack.callback(process.kill)
                threading.Thread(target=self._feed, args=(ours, prepare), daemon=True).start()
                self._started += 1

    def map(self, here: Callable[[T], R], tasks: Sequence[T]) -> list[R]:
        """The results in the tasks' order, wherever each was made."""
        futures: list[Future[R]] = [Future() for _ in tasks]
        for waiting in zip(tasks, futures, strict=True):
            self._tasks.put(waiting)
        while taken := self._take_here():
            taken[1].set_result(here(taken[0]))
        done = zip(tasks, futures, strict=True)
        return [here(task) if future.exception() else future.result() for task, future in done]

    def _take_here(self) -> tuple[Any, Future[Any]] | None:
        try:
            return self._tasks.get_nowait()
        except queue.Empty:
            return None

    def _feed(self, connection: Any, prepare: Prepare) -> None:
        taken = None
        try:
            connection.send(prepare)
            connection.recv()
            while taken := self._tasks.get():
                connection.send(taken[0])
                taken[1].set_result(connection.recv())
        except Exception as error:
            if taken:
                taken[1].set_exception(error)
        finally:
            connection.close()


def _serve(connection: Any, folder: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The first process ends the others.
    with suppress(Exception):
        prepare = connection.recv()
        tempfile.tempdir = folder  # This process is killed, so the first one tidies up.
        work = prepare()
        connection.send(None)
        while True:
            connection.send(work(connection.recv()))
