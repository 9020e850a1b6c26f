"""The dashboard with up to 5,000 units and 100,000 incidents, on a real broker and in Chromium.

python -m benchmarks.dashboard

Every unit sends a copy of one simulated stream's pulse, so no worker runs: a fast stream's each
second, or a slow one's, with its 30 days of energy, each minute. Each unit has 20 past incidents
within those days, and one in ten has an open one.
"""

import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path

import psutil

from benchmarks.chain import frames_of
from pvsentry.agents.catalog import AGENTS
from pvsentry.alarms.records import wall_clock
from pvsentry.batch.monitoring import Monitor
from pvsentry.batch.run_files import feed_files, no_progress
from pvsentry.demo.solar_park import ParkTrouble, solar_park
from pvsentry.models.simulator import PRESETS, Fault, Scenario
from pvsentry.schemas.config import load_config
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.kafka.admin.client import home_of
from pvsentry.streams.kafka.admin.local_broker import LocalBroker, free_port
from pvsentry.streams.kafka.admin.provision import provide
from pvsentry.streams.kafka.status.status_builder import StatusBuilder
from pvsentry.streams.kafka.transport import log, topics
from pvsentry.streams.kafka.transport.cluster import Cluster
from pvsentry.streams.kafka.transport.records import Outgoing, stream_key
from pvsentry.streams.runtime.topology import INTAKE
from tests.support.browser import chromium, visit

PAST, WATCHED = 20, 20
FLEETS = ((500, "fast"), (500, "slow"), (5000, "slow"))
REQUESTS = (
    ("api/fleet?limit=120", 15),
    ("api/energy", 15),
    ("api/alarms?limit=13", 15),
    ("api/alarms?all=true&limit=51&search=site+17+inverter+13", 15),
    ("metrics", 3),
)
FIRST_VIEW = """new MutationObserver(() => {
    if ([".tile", ".alarm", "%s"].every((part) => document.querySelector(part))) {
        window.shownAt ??= performance.now();
    }
}).observe(document, { childList: true, subtree: true });"""
TIMED_REQUEST = """async (path) => {
    const start = performance.now();
    await (await fetch(path)).text();
    return performance.now() - start;
}"""


def last_pulse_and_incident(feed):
    """As a worker gives them, for the unit that has the first incident."""
    builders, pulses = defaultdict(lambda: StatusBuilder([INTAKE, *(a.name for a in AGENTS)])), {}

    def observe(emissions):
        tick = emissions[0].tick
        builders[tick.unit].begin(tick, 0)
        builders[tick.unit].take(emissions)
        pulses[tick.unit] = builders[tick.unit].pulse("0.intake")

    monitor = Monitor(load_config({"plant": {"price": 0.1}}), None, lambda notice: None, observe)
    feed(monitor)
    incident = monitor.incidents[0]
    return pulses[incident.unit].model_copy(update={"open_incidents": ()}), incident


def fast_pattern():
    scenario = Scenario(PRESETS["regression"], faults=[Fault("open_string", 9)], duration=12)
    return last_pulse_and_incident(lambda monitor: monitor.feed("fast", frames_of(scenario)))


def slow_pattern():
    park = solar_park(6, 31, (ParkTrouble("", "partial_faults", (1,), 25.5, 31, (0.7, 0.7)),))
    pulse, incident = last_pulse_and_incident(
        lambda monitor: feed_files(monitor, park.table, ReadOptions(), bar=no_progress)
    )
    live = {name: getattr(pulse.reference, name)[-1:] for name in ("times", "actual", "expected")}
    return pulse.model_copy(update={"reference": pulse.reference.model_copy(update=live)}), incident


class SimulatedFleet:
    def __init__(self, cluster, size, every, pulse, incident):
        self.cluster, self.every, self.pulse, self.incident = cluster, every, pulse, incident
        self.places = [(f"site {n // 20 + 1}", f"inverter {n % 20 + 1}") for n in range(size)]

    def record(self, topic, place, pattern, **fields):
        named = pattern.model_copy(update={"site": place[0], "unit": place[1], **fields})
        home = home_of(self.cluster, *place)
        return Outgoing(topic, home, stream_key(*place), named.model_dump_json().encode())

    def fault(self, place, name, **fields):
        return self.record(topics.INCIDENTS, place, self.incident, id=name, **fields)

    def history(self):
        for number, place in enumerate(self.places):
            yield self.record(topics.STATUS, place, self.pulse)
            for past in range(PAST):
                # Two hours apart within a site, so that each is an alarm of its own.
                start = self.pulse.time - timedelta(hours=41 * past + 2 * (number % 20 + 1))
                end = start + timedelta(hours=1)
                times = {"started_at": start, "detected_at": end, "ended_at": end}
                yield self.fault(place, f"{number}-{past}", **times)
            if number % 10 == 0:
                yield self.fault(place, f"{number}-open")

    @contextmanager
    def pulsing(self):
        def run():
            with log.Writer(self.cluster) as writer:
                for second in range(10**6):
                    at = self.pulse.time + timedelta(seconds=second)
                    now = {"frame": self.pulse.frame + second, "time": at, "seen_at": wall_clock()}
                    for place in self.places[second % self.every :: self.every]:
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
    flags.append("--silent-after=1h")  # No worker runs, and the pulses begin late.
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
        with visit(browser, "about:blank") as page:
            page.add_init_script(FIRST_VIEW % (".hm-row canvas" if fleet.pulse.days else ".tile"))
            views = [first_view(page, address) for _ in range(5)]
            found["First view, s"] = views[0]
            found["The same, median of five, s"] = statistics.median(views)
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
            for path, count in REQUESTS:
                times = [page.evaluate(TIMED_REQUEST, path) for _ in range(count)]
                found[f"`/{path}`, median ms"] = statistics.median(times)
            delays = [delay(fleet, page, number) for number in range(1, 8)]
            found["From an incident's record to the page, median s"] = statistics.median(delays)
    return found


def first_view(page, address):
    """Seconds from asking for the page until it has its alarms, its units and its heat map."""
    page.goto("about:blank")
    page.goto(address)
    for _ in range(1200):
        if shown := page.evaluate("window.shownAt"):
            return shown / 1000
        time.sleep(0.1)
    raise TimeoutError("the page never filled")


def delay(fleet, page, number):
    fields = {"severity": "critical", "kind": "short_circuit", "cause": None}
    log.write(fleet.cluster, [fleet.fault(fleet.places[number], f"new-{number}", **fields)])
    start = time.monotonic()
    shown = f"document.querySelector('[data-id=new-{number}]')"
    while not page.evaluate(f"Boolean({shown})"):
        time.sleep(0.02)
    waited = time.monotonic() - start
    time.sleep(number * 0.37 % 1)  # So as not to keep step with the page's refresh.
    return waited


def main():
    patterns, columns = {"fast": (1, *fast_pattern()), "slow": (60, *slow_pattern())}, {}
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        broker = LocalBroker(free_port(), Path(folder))
        try:
            broker.start(print)
            for size, kind in FLEETS:
                with Cluster(broker.address, f"{kind}-{size}", wait=30) as cluster:
                    provide(cluster, topics.SHARED)
                    fleet = SimulatedFleet(cluster, size, *patterns[kind])
                    columns[f"{size:,} {kind} units"] = measure(fleet, browser)
                    print(f"Measured {size:,} {kind} units.", file=sys.stderr)
        finally:
            broker.kill()
    print(f"| | {' | '.join(columns)} | Ratio of the last two |\n|---|---|---|---|---|")
    for name in next(iter(columns.values())):
        values = [column[name] for column in columns.values()]
        cells = (f"{float(f'{value:.2g}'):g}" for value in (*values, values[-1] / values[-2]))
        print(f"| {' | '.join((name, *cells))} |")


if __name__ == "__main__":
    main()
