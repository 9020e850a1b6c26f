"""The dashboard with 50 and with 500 units, on a real broker and in Chromium.

python -m benchmarks.dashboard

Every unit sends the pulse of one simulated stream each second, so no worker runs. Each has 20 past
incidents, and one in ten has an open one.
"""

import statistics
import subprocess
import sys
import tempfile
import threading
import time
import tracemalloc
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path

import psutil

from benchmarks.chain import frames_of
from pvsentry.alarms.records import wall_clock
from pvsentry.dashboard.recent import KEPT, Recent
from pvsentry.models.simulator import PRESETS, Fault, Scenario
from pvsentry.schemas.incidents import Revisions
from pvsentry.streams.kafka.admin.client import home_of
from pvsentry.streams.kafka.admin.local_broker import LocalBroker, free_port
from pvsentry.streams.kafka.admin.provision import provide
from pvsentry.streams.kafka.transport import log, topics
from pvsentry.streams.kafka.transport.cluster import Cluster
from pvsentry.streams.kafka.transport.records import Outgoing, stream_key
from pvsentry.streams.kafka.worker.stream import Stream
from tests.support.browser import chromium, visit

PAST, WATCHED = 20, 20
TIMED_REQUEST = """async (path) => {
    const start = performance.now();
    await (await fetch(path)).json();
    return performance.now() - start;
}"""


def patterns():
    """A healthy pulse and an incident, as a worker gives them."""
    scenario = Scenario(PRESETS["regression"], faults=[Fault("open_string", 9)], duration=12)
    stream, pulse, incident = Stream("site", "unit"), None, None
    for number, frame in enumerate(frames_of(scenario)):
        emissions = [stream.admit(frame), *stream.stage.advance()]
        stream.account(emissions)
        pulse = stream.gauge.pulse("0.intake") if number == 85 else pulse
        incident = next((e.incidents[0] for *_, e in emissions if type(e) is Revisions), incident)
    return pulse, incident


class SimulatedFleet:
    def __init__(self, cluster, size, pulse, incident):
        self.cluster, self.pulse, self.incident = cluster, pulse, incident
        self.places = [(f"site {n // 20 + 1}", f"inverter {n % 20 + 1}") for n in range(size)]

    def record(self, topic, place, pattern, **fields):
        named = pattern.model_copy(update={"site": place[0], "unit": place[1], **fields})
        home = home_of(self.cluster, *place)
        return Outgoing(topic, home, stream_key(*place), named.model_dump_json().encode())

    def fault(self, place, name, **fields):
        return self.record(topics.INCIDENTS, place, self.incident, id=name, **fields)

    def history(self):
        for number, place in enumerate(self.places):
            for past in range(PAST):
                yield self.fault(place, f"{number}-{past}", ended_at=self.incident.detected_at)
            if number % 10 == 0:
                yield self.fault(place, f"{number}-open")

    @contextmanager
    def pulsing(self):
        def run():
            with log.Writer(self.cluster) as writer:
                for second in range(10**6):
                    at = self.pulse.time + timedelta(seconds=second)
                    now = {"frame": 10 * second, "time": at, "seen_at": wall_clock()}
                    for place in self.places:
                        writer.write(self.record(topics.FEED, place, self.pulse, **now))
                    if stop.wait(max(0, start + second + 1 - time.monotonic())):
                        return

        start, stop, thread = time.monotonic(), threading.Event(), threading.Thread(target=run)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()


@contextmanager
def dashboard(cluster):
    flags = [f"--broker={cluster.broker}", f"--prefix={cluster.prefix}", "--port=0"]
    command = [sys.executable, "-m", "pvsentry", "dashboard", *flags]
    with psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            yield process, process.stdout.readline().decode().split()[-1]
        finally:
            process.terminate()


def measure(fleet, browser):
    log.write(fleet.cluster, fleet.history())
    with dashboard(fleet.cluster) as (server, address), fleet.pulsing():
        found = {"CPU time to start, s": sum(server.cpu_times()[:2])}
        with visit(browser, address) as page:
            page.wait_for_selector(f".tile >> nth={len(fleet.places) - 1}", timeout=120_000)
            tools = page.context.new_cdp_session(page)
            tools.send("Performance.enable", {"timeDomain": "threadTicks"})

            def spent():
                metrics = tools.send("Performance.getMetrics")["metrics"]
                tasks = next(m["value"] for m in metrics if m["name"] == "TaskDuration")
                return time.monotonic(), sum(server.cpu_times()[:2]), tasks

            before = spent()
            page.wait_for_timeout(1000 * WATCHED)
            wall, served, drawn = (b - a for a, b in zip(before, spent(), strict=True))
            found["Server with the page open, % of a core"] = 100 * served / wall
            found["Page's main thread, % of a core"] = 100 * drawn / wall
            found["Memory, MB"] = server.memory_info().rss / 1e6
            for path, count in (("units", 30), ("alarms?limit=61", 30), ("incidents", 3)):
                times = [page.evaluate(TIMED_REQUEST, f"api/{path}") for _ in range(count)]
                found[f"`/api/{path}`, median ms"] = statistics.median(times)
            delays = [delay(fleet, page, number) for number in range(1, 8)]
            found["From an incident's record to the page, median s"] = statistics.median(delays)
    return found | {"Live plots when full, further MB": full_plots(fleet) / 1e6}


def full_plots(fleet):
    tracemalloc.start()
    recent = Recent()
    for second in range(KEPT):
        at = fleet.pulse.time + timedelta(seconds=second)
        recent.take(fleet.pulse.model_copy(update={"time": at}))
    size = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return size * len(fleet.places)


def delay(fleet, page, number):
    log.write(fleet.cluster, [fleet.fault(fleet.places[number], f"new-{number}")])
    start = time.monotonic()
    shown = f"document.querySelector('[data-id=new-{number}]')"
    while not page.evaluate(f"Boolean({shown})"):
        time.sleep(0.02)
    waited = time.monotonic() - start
    time.sleep(number * 0.37 % 1)  # So as not to keep step with the page's refresh.
    return waited


def main():
    shapes, columns = patterns(), {}
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        broker = LocalBroker(free_port(), Path(folder))
        try:
            broker.start(print)
            for size in (50, 500):
                with Cluster(broker.address, f"fleet-{size}", wait=30) as cluster:
                    provide(cluster, topics.SHARED)
                    columns[size] = measure(SimulatedFleet(cluster, size, *shapes), browser)
        finally:
            broker.kill()
    print("| | 50 units | 500 units | Ratio |\n|---|---|---|---|")
    for name, small in columns[50].items():
        large = columns[500][name]
        cells = (f"{float(f'{value:.2g}'):g}" for value in (small, large, large / small))
        print(f"| {' | '.join((name, *cells))} |")


if __name__ == "__main__":
    main()
