"""Starts the broker, the workers and the dashboard, feeds them, and leaves nothing behind."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from pvsentry.alarms.records import wall_clock
from pvsentry.cli.output.terminal import notify
from pvsentry.dashboard.server import listen
from pvsentry.demo import fleet, live_park
from pvsentry.schemas.errors import InputError
from pvsentry.streams.kafka.admin.client import entry_record
from pvsentry.streams.kafka.admin.local_broker import HOST, LocalBroker, free_port
from pvsentry.streams.kafka.admin.provision import provide
from pvsentry.streams.kafka.admin.split import read_split
from pvsentry.streams.kafka.status.progress import count_workers
from pvsentry.streams.kafka.transport import topics
from pvsentry.streams.kafka.transport.cluster import BrokerError, Cluster
from pvsentry.streams.kafka.transport.log import Writer

WORKERS = 2
PLAN = topics.Plan(partitions=4, retention=1800)
_SMALL_SEGMENTS = {"log.segment.bytes": 2**25, "log.retention.check.interval.ms": 60_000}


class Child(NamedTuple):
    name: str
    process: "subprocess.Popen[bytes]"
    log: Path

    def check(self) -> None:
        if self.process.poll() is not None:
            said = self.log.read_text(errors="replace").strip()[-1000:]
            raise InputError(f"The {self.name} has stopped, so the rest was stopped too.\n{said}")


def run_live(port: int) -> None:
    """Until the simulation ends, or `KeyboardInterrupt`."""
    # A real installation's settings are kept out, or made-up alarms could reach its people.
    for name in [name for name in os.environ if name.startswith("PVSENTRY_")]:
        del os.environ[name]
    with listen(HOST, port) as trial:
        port = trial.getsockname()[1]
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="pvsentry-live-")))
        print("Starting Kafka, two workers and the dashboard. Ctrl-C stops them all.", flush=True)
        broker = LocalBroker(free_port(), folder / "kafka", _SMALL_SEGMENTS)
        stack.callback(broker.kill)
        broker.start(notify)
        assert broker.process
        cluster = stack.enter_context(Cluster(broker.address, wait=30))
        provide(cluster, topics.SHARED, PLAN)
        children = [Child("broker", broker.process, broker.log)]
        (folder / "plant.toml").write_text(live_park.CONFIGURATION)
        worker = ["worker", f"--config={folder / 'plant.toml'}"]
        for number, words in enumerate([["dashboard", f"--port={port}"], *[worker] * WORKERS]):
            started = _started([*words, f"--broker={broker.address}"], folder / f"{number}.log")
            children.append(stack.enter_context(started))
        while _workers(cluster) < WORKERS or "is at" not in children[1].log.read_text():
            _check(children)
            time.sleep(0.5)
        print(f"\nThe dashboard is at http://{HOST}:{port}/", flush=True)
        print(f"The commands reach this fleet with --broker {broker.address}\n")
        count = len(fleet.UNITS) + live_park.INVERTERS
        print(f"All {count} units are simulated. Their faults:\n{live_park.STORY}\n{fleet.STORY}")
        sys.stdout.flush()
        writer = Writer(cluster)
        stack.callback(writer.close)
        park = live_park.LivePark(wall_clock())
        for past in park.past():
            writer.write(entry_record(cluster, past))
        for frame in fleet.frames():
            _check(children)
            writer.write(entry_record(cluster, frame))
            for due in park.due(int(frame.times[-1])):
                writer.write(entry_record(cluster, due))
    print("The simulated day is over.")


def _workers(cluster: Cluster) -> int:
    try:
        return sum(count_workers(cluster, read_split(cluster)).values())
    except BrokerError:  # A new broker takes a moment to elect its coordinator of groups.
        return 0


def _check(children: list[Child]) -> None:
    for child in children:
        child.check()


@contextmanager
def _started(words: list[str], log: Path) -> Iterator[Child]:
    with log.open("wb") as output:
        command = [sys.executable, "-m", "pvsentry", *words, "--wait=30s"]
        scratch = os.environ | {"TMPDIR": str(log.parent)}
        process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, env=scratch
        )
    try:
        yield Child(words[0], process, log)
    finally:
        process.kill()  # All that it holds is about to be deleted.
        process.wait()
