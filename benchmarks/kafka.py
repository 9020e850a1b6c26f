"""Workers on a local Kafka: backlog rate, memory, live latency, and each kind of stream's cost.

python -m benchmarks.kafka [backlog] [live] [kinds]

The broker, the publisher and the workers share the machine, so run it on a quiet one.
"""

import json
import re
import sys
import tempfile
import time
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from benchmarks.chain import cpu_seconds, frames_of
from pvsentry.models.simulator import Scenario
from pvsentry.streams.kafka.admin.client import entry_record, home_of
from pvsentry.streams.kafka.admin.provision import provide
from pvsentry.streams.kafka.admin.split import EVERY_AGENT, Role, read_split, record_claim
from pvsentry.streams.kafka.transport import log, topics
from pvsentry.streams.kafka.worker import checkpoints
from tests.support.broker import Installation, local_broker

STREAMS = 8
LONG = 2000
"""Frames of each stream in the long backlog."""
BUDGET = 0.25
"""Seconds within which 99 % of live frames are to be judged."""
FRAMES = "pvsentry_frames_total"


class Drain(NamedTuple):
    rate: float
    """Frames a second."""
    cpu_rate: float
    """Frames for each second of the workers' processor time."""
    memory: float
    """The largest worker's peak, in MB."""


@contextmanager
def fresh(broker):
    with tempfile.TemporaryDirectory() as folder, Installation(broker, Path(folder)) as site:
        provide(site.cluster, topics.SHARED)
        yield site
        site.verbose = False


def units(site, number):
    """Names that go round the partitions, so that workers get equal shares."""
    names = (f"unit {n}" for n in count())
    for n in range(number):
        home = n % site.cluster.partitions
        yield next(name for name in names if home_of(site.cluster, "site", name) == home)


def record_of(site, frame, unit):
    return entry_record(site.cluster, frame.model_copy(update={"unit": unit}))


def publish(site, frames):
    names = list(units(site, STREAMS))
    log.write(site.cluster, (record_of(site, frame, name) for frame in frames for name in names))
    return len(frames) * STREAMS


def forget_work(site):
    """The next workers start from the first frame again, in an epoch with no checkpoints."""
    for worker in list(site.processes):
        site.kill(worker)
    record_claim(site.cluster, read_split(site.cluster).epoch + 1, ())


def drain(site, total, workers=1):
    """Timed from a fifth of the backlog on, when the workers have started and learned."""
    started = [site.worker("--metrics=0") for _ in range(workers)]
    processes, looks, memory = [psutil.Process(worker.pid) for worker in started], [], 0
    while not looks or looks[-1][0] < total:
        time.sleep(0.2)
        done = sum(site.metrics(worker)[FRAMES] for worker in started)
        memory = max(memory, *(process.memory_info().rss for process in processes))
        if done >= total / 5:
            looks.append((done, time.monotonic(), sum(sum(p.cpu_times()[:2]) for p in processes)))
    frames, wall, cpu = np.subtract(looks[-1], looks[0]) if looks[1:] else [np.nan] * 3
    return Drain(frames / wall, frames / cpu, memory / 1e6)


def memory_while_waiting(site):
    """Of a worker that can judge nothing, as the registry's stage is down."""
    others = ",".join(name for name in EVERY_AGENT if name != "registry")
    worker = site.worker("--agents", others, "--metrics=0", "--stall-after=4s")
    site.said(worker, "no progress")
    return psutil.Process(worker.pid).memory_info().rss / 1e6


def backlog(broker, frames):
    cpu_seconds(frames[:200])
    learning = cpu_seconds(frames[: LONG // 5], STREAMS)
    embedded = STREAMS * LONG * 0.8 / (cpu_seconds(frames, STREAMS) - learning)
    with fresh(broker) as site:
        short = drain(site, publish(site, frames[: LONG // 10]))
        forget_work(site)
        short_waiting = memory_while_waiting(site)
    with fresh(broker) as site:
        total = publish(site, frames)
        one = drain(site, total)
        forget_work(site)
        two = drain(site, total, workers=2)
        forget_work(site)
        long_waiting = memory_while_waiting(site)
    print(f"| A backlog of {total:,} frames | Frames a second | Of embedded | By processor time |")
    print("|---|---|---|---|")
    print(f"| Embedded, from memory | {embedded:.0f} | | |")
    for name, run in (("One worker", one), ("Two workers", two)):
        shares = f"{run.rate / embedded:.0%} | {run.cpu_rate / embedded:.0%}"
        print(f"| {name} | {run.rate:.0f} | {shares} |")
    print(f"\nA second worker gives ×{two.rate / one.rate:.2f}.\n")
    print(f"| A worker's memory, MB | {total // 10:,} frames | {total:,} frames |\n|---|---|---|")
    print(f"| Draining | {short.memory:.0f} | {one.memory:.0f} |")
    print(f"| With the registry's stage down | {short_waiting:.0f} | {long_waiting:.0f} |\n")


class Live:
    """Streams that each publish ten frames a second, evenly out of step."""

    def __init__(self, site, writer, frames, workers):
        self.site, self.writer, self.frames, self.workers = site, writer, frames, workers
        self.sent = {}

    def play(self, streams, seconds):
        """The share of frames judged within each delay. One that is still waiting is late."""
        names, before = list(units(self.site, streams)), self._judged()
        start, turns = time.monotonic(), round(seconds * 10) * streams
        for turn in range(turns):
            time.sleep(max(0, start + turn / streams / 10 - time.monotonic()))
            name = names[turn % streams]
            self.sent[name] = self.sent.get(name, -1) + 1
            self.writer.write(record_of(self.site, self.frames[self.sent[name]], name))
        kept_pace = time.monotonic() - start < seconds + BUDGET
        time.sleep(BUDGET)
        shares = {delay: (n - before[delay]) / turns for delay, n in self._judged().items()}
        self.site.settle()
        return shares if kept_pace else None

    def _judged(self):
        judged = {}
        for worker in self.workers:
            page = self.site.get(worker, "/metrics")[1]
            for delay, number in re.findall(r'delay_seconds_bucket\{le="(.*)"\} (.*)', page):
                judged[float(delay)] = judged.get(float(delay), 0) + float(number)
        return judged


def holds(label, shares):
    if shares is None:
        print(f"| {label} | the publisher fell behind | | |")
        return False
    bounds = [next((d for d, s in shares.items() if s >= q), np.inf) for q in (0.5, 0.99)]
    delays = " | ".join(f"{d * 1000:.0f} ms" if d < np.inf else "fell behind" for d in bounds)
    print(f"| {label} | {shares[BUDGET]:.1%} | {delays} |", flush=True)
    return shares[BUDGET] >= 0.99


def live(broker, frames):
    print("| Live streams, one worker | Within 250 ms | Half within | 99 % within |")
    print("|---|---|---|---|")
    with fresh(broker) as site, log.Writer(site.cluster) as writer:
        worker = site.worker("--metrics=0")
        site.said(worker, "Working on")
        plant, most = Live(site, writer, frames, [worker]), 0
        holds("20, while all learn their baselines at once", plant.play(20, 7))
        for streams in (20, 30, 40, 50, 60, 80, 100, 120, 160):
            if streams > 20:
                plant.play(streams, 6)
            if not holds(streams, plant.play(streams, 20 if streams == 20 else 10)):
                break
            most = streams
    print(f"\nThe most that held: {most} streams.\n")


def readings(days=40):
    """Five-minute rows under a clear sky with some haze."""
    random = np.random.default_rng(0)
    for seconds in range(1_717_200_000, 1_717_200_000 + days * 86400, 300):
        light = max(0, -np.cos(seconds / 86400 * 2 * np.pi)) * random.uniform(800, 1000)
        heat = 15 + light / 30 + random.normal()
        voltage = (440 - 1.5 * heat + random.normal()) * (light > 0)
        values = {"i_pv": light / 120, "v_pv": voltage, "t_module": heat, "irradiance": light}
        rounded = {name: round(value, 2) for name, value in values.items()}
        yield json.dumps({"site": "site", "unit": "a", "time": seconds, "values": rounded}).encode()


def kinds(broker, frames):
    print("| Kind of stream | Bytes a frame | Frames a processor second | State, kB |")
    print("|---|---|---|---|")
    phasors = list(frames_of(Scenario(duration=60, rate=100)))
    for name, source in (("10 kHz", frames[:600]), ("100 Hz", phasors), ("JSON readings", None)):
        with fresh(broker) as site:
            if source:
                total = publish(site, source)
            else:
                site.append(topics.READINGS, *(rows := list(readings())))
                total = len(rows)
            run = drain(site, total)
            site.stop(*site.processes)
            frame = next(log.read(site.cluster, topics.FRAMES))
            saved = checkpoints.resumed(site.cluster, Role(), frame.partition)
        state = max(map(len, saved.blobs.values())) / 1e3
        print(f"| {name} | {len(frame.value):,} | {run.cpu_rate:.0f} | {state:.0f} |", flush=True)


def main():
    parts = {part.__name__: part for part in (backlog, live, kinds)}
    frames = list(frames_of(Scenario(duration=LONG / 10)))
    with tempfile.TemporaryDirectory() as folder, local_broker(Path(folder)) as local:
        for name in sys.argv[1:] or parts:
            parts[name](local.address, frames)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
