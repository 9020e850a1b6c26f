"""Starts processes, shows their output as one log, and starts again any that ends."""

import ctypes
import os
import re
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence

from pvsentry.schemas.errors import InputError
from pvsentry.streams.kafka.admin.local_broker import LocalBroker

Log = Callable[[str, str], None]
"""Takes a part's name and a line."""

LONGEST_BACKOFF = 60.0
STEADY_AFTER = 120.0
"""Seconds of running after which a part's earlier deaths are forgotten."""
LONGEST_STOP = 25.0
REFUSED = 2
_PASSING_TROUBLE = re.compile(r"Kafka at \S+ (failed|stopped|did not)")
_OWN_TIME = re.compile(r"^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(,\d+)? ")
_PR_SET_PDEATHSIG = 1


class ServicePart:
    """Something that is kept running."""

    def __init__(self, name: str, log: Log) -> None:
        self.name, self.log = name, log
        self.process: subprocess.Popen[bytes] | None = None
        self.ready = False
        """Whether it has ever got as far as doing its work."""
        self._started_at, self._pause = 0.0, 0.0
        self._due: float | None = None

    @property
    def status(self) -> int | None:
        """None until it has ended."""
        return self.process.poll() if self.process else None

    def start(self) -> None:
        self._started_at, self._due = time.monotonic(), None
        self._launch()

    def tend(self) -> None:
        """Raises `InputError` if it refused its settings, which no restart would mend."""
        now = time.monotonic()
        if self._due is not None:
            if now >= self._due:
                self.start()
        elif (status := self.status) is not None:
            self._check(status)
            steady = now - self._started_at > STEADY_AFTER
            self._pause = 1.0 if steady else min(LONGEST_BACKOFF, 2 * self._pause or 1.0)
            self._due = now + self._pause
            how = f"was ended by signal {-status}" if status < 0 else f"ended with status {status}"
            self.log("run", f"The {self.name} {how}. It starts again in {self._pause:g} s.")

    def ask_to_stop(self) -> None:
        if self.process:
            self.process.terminate()

    def wait_for_stop(self) -> None:
        if self.process:
            try:
                self.process.wait(LONGEST_STOP)
            except subprocess.TimeoutExpired:
                self.process.kill()
                self.process.wait()

    def _launch(self) -> None:
        raise NotImplementedError

    def _check(self, status: int) -> None:
        pass


class CommandPart(ServicePart):
    """A command of ours. It is ready once it has printed a match of `ready_at`."""

    def __init__(
        self, name: str, log: Log, words: Sequence[str], ready_at: str, env: Mapping[str, str]
    ) -> None:
        super().__init__(name, log)
        self._words, self._ready_at, self._env = words, re.compile(ready_at), env
        self._last_lines: deque[str] = deque(maxlen=20)
        self._reader: threading.Thread | None = None

    def wait_for_stop(self) -> None:
        super().wait_for_stop()
        if self._reader:
            self._reader.join(5)

    def error(self) -> str:
        """What it said when it refused its input."""
        if self._reader:
            self._reader.join(5)
        return "\n".join(self._last_lines).rpartition("Error: ")[2]

    def _launch(self) -> None:
        self._last_lines.clear()
        self.process = subprocess.Popen(
            # -P, or a folder called `models` or `pvsentry` beside the plant's file is imported.
            [sys.executable, "-P", "-m", "pvsentry", *self._words],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env={**os.environ, **self._env, "PYTHONUNBUFFERED": "1", "PYTHONIOENCODING": "utf-8"},
            # A Ctrl-C reaches the supervisor alone, which stops the parts in order.
            start_new_session=True,
            preexec_fn=_dying_with_parent(),
        )
        self.log("run", f"Started the {self.name}, process {self.process.pid}.")
        self._reader = threading.Thread(target=self._read, args=[self.process], daemon=True)
        self._reader.start()

    def _read(self, process: "subprocess.Popen[bytes]") -> None:
        assert process.stdout
        with process.stdout:
            for data in process.stdout:
                line = _OWN_TIME.sub("", data.decode(errors="replace").rstrip())
                self._last_lines.append(line)
                self.log(self.name, line)
                self.ready |= bool(self._ready_at.search(line))

    def _check(self, status: int) -> None:
        if status == REFUSED and not self.ready and not _PASSING_TROUBLE.search(self.error()):
            raise InputError(f"The {self.name} cannot start: {self.error()}")


class BrokerPart(ServicePart):
    def __init__(self, broker: LocalBroker, log: Log) -> None:
        super().__init__("broker", log)
        self._broker = broker

    def _launch(self) -> None:
        self.log("run", f"Starting Kafka. Its own log is {self._broker.log}.")
        try:
            self._broker.start(lambda text: self.log(self.name, text))
        except InputError as error:
            text = str(error).replace("--port", "run.kafka_port")
            if not self.ready:
                raise InputError(text) from None
            self.log(self.name, text)
        else:
            assert self._broker.process
            self.ready, address = True, self._broker.address
            self.log("run", f"Started the broker, process {self._broker.process.pid}.")
            self.log(self.name, f"Kafka is ready. Other commands reach it with --broker {address}")
        finally:
            self.process = self._broker.process


def _dying_with_parent() -> Callable[[], object] | None:
    """Every part recovers from a kill, and one left behind would hold its port and its files."""
    if sys.platform != "linux":
        return None
    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
