"""A worker's Prometheus metrics and its health check."""

import socket
import threading
import time
from collections.abc import Iterable
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, NamedTuple

import prometheus_client as prometheus

from pvsentry.schemas.errors import InputError
from pvsentry.streams.kafka.worker.task import Task

COUNTERS = {
    "frames": "Frames that all of the stage's agents have answered.",
    "readings": "JSON readings turned into frames.",
    "late_frames": "Frames dropped as repeated or late.",
    "gaps": "Gaps in the streams' samples.",
    "dead_letters": "Records sent to the dead-letter topic.",
    "lost_records": "Records that retention deleted before they were read.",
    "agent_failures": "Exceptions in an agent, each of which isolated a stream.",
    "incidents_records": "Revisions of incidents.",
    "history_records": "Models issued and commands taken.",
    "checkpoints": "Checkpoints written.",
}
DELAYS = (0.01, 0.025, 0.05, 0.075, 0.1, 0.15, 0.25, 0.5, 1, 2.5, 10, 60, 600)


class Setback(NamedTuple):
    """Why the worker started again."""

    failures: int
    """In a row."""
    reason: str
    lasting: bool
    """Whether it is likely to happen again."""


class Health:
    """The worker's loop writes it, and a thread of its own serves it, so a stuck loop shows."""

    def __init__(self, stall_after: float, setback: Setback | None = None) -> None:
        self.stall_after = stall_after
        self.heard_at = time.monotonic()
        """When the worker's loop last had an answer from the broker."""
        self.setback, self.restarting = setback, False
        self.unanswered: dict[str, float] = {}
        """Since when each partition that we want to read has had no answer from its leader."""
        self._first_heard_at: float | None = None
        self._seen: dict[str, tuple[tuple[int, ...], float, str | None]] = {}
        self.registry = prometheus.CollectorRegistry()
        prometheus.ProcessCollector(registry=self.registry)
        shared: dict[str, Any] = {"namespace": "pvsentry", "registry": self.registry}
        self.counters = {n: prometheus.Counter(n, text, **shared) for n, text in COUNTERS.items()}
        self._delay = prometheus.Histogram(
            "frame_delay_seconds", "From publishing to the last answer.", buckets=DELAYS, **shared
        )
        self._lag = prometheus.Gauge(
            "lag_records", "Records not yet used.", ["partition"], **shared
        )
        healthy = prometheus.Gauge("healthy", "1 while the health check passes.", **shared)
        healthy.set_function(lambda: not self.problems())

    def hear(self, probation: float) -> None:
        """A setback is over after `probation` seconds of work, which must span a checkpoint."""
        self.heard_at = time.monotonic()
        self._first_heard_at = self._first_heard_at or self.heard_at
        if self.heard_at - self._first_heard_at > probation:
            self.setback = None

    def count(self, task: Task) -> None:
        for name, count in task.counts.items():
            self.counters[name].inc(count)
        now = time.time()
        for published_at in task.published_at:
            self._delay.observe(max(0, now - published_at / 1000))
        task.counts.clear()
        task.published_at.clear()

    def watch(self, tasks: Iterable[Task]) -> None:
        now, seen = time.monotonic(), {}
        for task in tasks:
            progress, since, _ = self._seen.get(task.label, ((), now, None))
            if progress != task.progress or not task.waiting:
                since = now
            seen[task.label] = task.progress, since, task.problem
            self._lag.labels(task.label).set(max(box.lag for box in task.inboxes.values()))
        for label in self._seen.keys() - seen.keys():
            self._lag.remove(label)
        self._seen = seen

    def problems(self) -> list[str]:
        long_ago = time.monotonic() - self.stall_after
        if (setback := self.setback) and (setback.lasting or self.restarting):
            return [f"The worker has had to start again. {setback.reason}"]
        silences = []
        if self.heard_at < long_ago:
            silences.append(f"The worker has not heard from Kafka for {self.stall_after:g} s.")
        if mute := sorted(name for name, since in self.unanswered.items() if since < long_ago):
            silences.append(
                f"No broker has served {', '.join(mute[:5])} for {self.stall_after:g} s. Check "
                "that it exists and has a leader."
            )
        if silences:
            return silences
        return [
            f"Partition {label}: {problem}"
            if problem
            else f"Partition {label} has made no progress for {self.stall_after:g} s. Check that "
            "every agent has a worker, with `pvsentry status`. If so, retention has deleted events "
            "between stages: stop all workers and run `pvsentry rebuild`."
            for label, (_, since, problem) in self._seen.items()
            if problem or since < long_ago
        ]

    def serve(self, address: str) -> str:
        """Serves /metrics and /health at [HOST:]PORT. Returns the address, with the port chosen."""
        host, _, port = address.rpartition(":")
        if not port.isdecimal() or int(port) >= 2**16:
            raise InputError(f"--metrics {address}: write PORT or HOST:PORT, as in 9464.")
        host, health = host.strip("[]") or "127.0.0.1", self

        class Server(ThreadingHTTPServer):
            address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

        class Handler(BaseHTTPRequestHandler):
            timeout = 10

            def do_GET(self) -> None:
                status, body = health._answer(self.path.partition("?")[0])
                self.send_response(status)
                self.send_header("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_: Any) -> None:
                pass

        try:
            server = Server((host, int(port)), Handler)
        except OSError as error:
            raise InputError(f"--metrics {address}: {error.strerror}. Choose another.") from None
        threading.Thread(target=server.serve_forever, daemon=True).start()
        return f"{host}:{server.server_address[1]}"

    def _answer(self, path: str) -> tuple[int, bytes]:
        if path == "/metrics":
            return 200, prometheus.generate_latest(self.registry)
        if path == "/health":
            problems = self.problems()
            return 503 if problems else 200, ("\n".join(problems or ["ok"]) + "\n").encode()
        return 404, b"Try /metrics or /health.\n"
