"""What a worker spends on live five-minute readings, and what it holds for each unit.

python -m benchmarks.slow_fleet [--units 20000] [--site 40] [--dc] [--kafka]

One simulated site is monitored for 35 days, and its state is copied to all others. The readings
that follow are of a morning. With --kafka a real worker takes them from a local broker. Without,
its tasks run in this process, which shows each part's share.
"""

import argparse
import json
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from benchmarks.kafka import FRAMES, fresh
from benchmarks.rivals.tables import print_table
from pvsentry.schemas import wire
from pvsentry.schemas.config import Config
from pvsentry.schemas.durations import NS
from pvsentry.streams.kafka.admin.split import Role
from pvsentry.streams.kafka.transport import log, topics
from pvsentry.streams.kafka.transport.records import (
    KafkaRecord,
    Outgoing,
    SiteFrame,
    partition_of,
    stream_key,
)
from pvsentry.streams.kafka.worker.checkpoints import Saver
from pvsentry.streams.kafka.worker.head import Head
from pvsentry.streams.kafka.worker.partition import Assignment
from pvsentry.streams.kafka.worker.readings import STORE, Relay
from pvsentry.streams.kafka.worker.site_joins import JoinedSite
from pvsentry.streams.kafka.worker.stream import pack, unpack
from pvsentry.streams.kafka.worker.task import Batch, Cursor
from pvsentry.streams.readers.blocks import Block
from pvsentry.streams.readers.frames import cut_frames
from pvsentry.streams.runtime.merging import merge_by_time
from tests.support.broker import local_broker

STEP, START = 300, 1_717_200_000
HISTORY = 35 * 288 + 108
"""Rows, up to nine in the morning."""


def simulate(units, rows, dc):
    """Each channel's values, by unit and row."""
    random, days = np.random.default_rng(0), np.arange(rows) / 288
    haze = np.interp(days, np.arange(0, 40, 1 / 12), random.uniform(0.6, 1, 480))
    light = 1000 * haze * np.maximum(-np.cos(2 * np.pi * days), 0) * np.ones((units, 1))
    power = light * random.uniform(4, 6, (units, 1)) * random.normal(1, 0.01, light.shape)
    if not dc:
        return {"p_ac": power}
    heat = 15 + light / 30 + random.normal(0, 1, light.shape)
    volts = 440 - 1.5 * heat + random.normal(0, 1, light.shape)
    direct = {"i_pv": power / 0.96 / volts, "v_pv": volts * (light > 0)}
    return direct | {"p_ac": power, "irradiance": light, "t_module": heat}


class Tasks:
    """A worker's two tasks on one partition, with the topics between them in memory."""

    def __init__(self):
        assignment = Assignment(Role(), topics.DEFAULT_PREFIX, 1, Config())
        self.relay, self.head = Relay(assignment, 1), Head(assignment, 0)
        self.seconds, self.bytes = Counter(), Counter()
        self._give(self.head, topics.ENROLMENTS, [])

    def take(self, values):
        self._give(self.relay, topics.READINGS, [Outgoing("", 0, None, v) for v in values])
        self._timed("join", self.relay.run)
        self._route(self.relay)
        while self.head.waiting:
            self._timed("agents", self.head.run)
            self._route(self.head)
        self._timed("agents", self.head.rest)
        self._route(self.head)

    def checkpoint(self):
        """The blobs of the join and of the streams."""
        saved = [self._timed("saving", lambda t=t: t.blobs(True)) for t in (self.relay, self.head)]
        self.bytes["checkpoints"] += sum(len(blob) for blobs in saved for blob in blobs.values())
        return saved

    def _timed(self, part, work):
        start = time.process_time()
        result = work()
        self.seconds[part] += time.process_time() - start
        return result

    def _route(self, task):
        records, task.out, task.published_at = task.out, [], []
        for record in records:
            self.bytes[record.topic] += len(record.value)
        for topic in (topics.FRAMES, topics.ENROLMENTS):
            self._give(self.head, topic, [record for record in records if record.topic == topic])

    def _give(self, task, topic, records):
        start, now = task.inboxes[topic, 0].fetched, round(time.time() * 1000)
        read = [KafkaRecord(topic, 0, start + n, now, *r[2:]) for n, r in enumerate(records)]
        task.receive(Batch((topic, 0), start, start + len(read), read, start + len(read)))


def learned_site(channels):
    """The checkpoints of one site with its history behind it."""
    times = (START + STEP * np.arange(HISTORY)) * NS
    values = np.stack(list(channels.values()), axis=1)[..., :HISTORY]
    blocks = (Block(f"unit {n}", times, tuple(channels), own) for n, own in enumerate(values))
    tasks = Tasks()
    for frame, hold_from in merge_by_time([cut_frames(blocks, print)]):
        tasks.take([wire.encode(SiteFrame(frame=frame, hold_from=hold_from))])
    return tasks.checkpoint()


def copies(learned, sites):
    """For each site, the blobs of its join and of its streams."""
    joins, streams = learned
    (joined,) = (wire.decode(blob, JoinedSite) for name, blob in joins.items() if "/" in name)
    parts = {json.loads(key)[1]: unpack(blob) for key, blob in streams.items()}
    for site in (f"site {number}" for number in range(sites)):
        keys = {unit: stream_key(site, unit) for unit in parts}
        own = {key.decode(): pack(parts[unit] | {"stream": key}) for unit, key in keys.items()}
        yield {"clocks": joins["clocks"], f"site/{site}": wire.encode(joined)}, own


def readings(channels, row, sites):
    """One for each unit, with the sites' messages mixed as they would be."""
    for unit in range(len(channels["p_ac"])):
        values = {name: round(float(own[unit, row]), 2) for name, own in channels.items()}
        for site in range(sites):
            reading = {"site": f"site {site}", "unit": f"unit {unit}", "time": START + STEP * row}
            yield json.dumps(reading | {"values": values}).encode()


def in_process(channels, learned, sites, rounds):
    units, tasks, process = sites * len(channels["p_ac"]), Tasks(), psutil.Process()
    before = process.memory_info().rss
    for joins, streams in copies(learned, sites):
        tasks.relay.load(Cursor(), joins)
        tasks.head.load(Cursor(), streams)
    for row in range(HISTORY, HISTORY + 1 + rounds):
        if row == HISTORY + 1:
            tasks.seconds.clear()
            tasks.bytes.clear()
        values = list(readings(channels, row, sites))
        for first in range(0, units, 500):
            tasks.take(values[first : first + 500])
    held = (process.memory_info().rss - before) / units
    tasks.checkpoint()
    each = {part: 1e6 * seconds / units for part, seconds in tasks.seconds.items()}
    status = tasks.bytes[topics.FEED] + tasks.bytes[topics.STATUS]
    return {
        "Join, µs a reading": f"{each['join'] / rounds:.0f}",
        "Agents and status, µs": f"{each['agents'] / rounds:.0f}",
        "Checkpoint, µs a unit": f"{each['saving']:.0f}",
        "Checkpoint, kB": f"{tasks.bytes['checkpoints'] / units / 1e3:.1f}",
        "Memory, kB": f"{held / 1e3:.0f}",
        "Frame, bytes": f"{tasks.bytes[topics.FRAMES] / units / rounds:.0f}",
        "Feed and status, bytes": f"{status / units / rounds:.0f}",
    }


def write_checkpoints(cluster, learned, sites):
    stores = {(STORE, 0): {}} | {(Role().checkpoints, n): {} for n in range(cluster.partitions)}
    for joins, streams in copies(learned, sites):
        stores[STORE, 0] |= joins
        for key, blob in streams.items():
            stores[Role().checkpoints, partition_of(key.encode(), cluster.partitions)][key] = blob
    for place, blobs in stores.items():
        for records in Saver(place).save(Cursor(), blobs):
            log.write(cluster, records)


def on_kafka(channels, learned, sites, rounds):
    """Each round is sent once the last is judged. The time includes a checkpoint of every unit."""
    units = sites * len(channels["p_ac"])
    with (
        tempfile.TemporaryDirectory() as folder,
        local_broker(Path(folder)) as broker,
        fresh(broker.address) as site,
    ):
        first = site.worker()  # It makes the topics of the checkpoints.
        site.said(first, "Working on")
        site.stop(first)
        write_checkpoints(site.cluster, learned, sites)
        worker = site.worker("--metrics=0")
        process, peak, spent = psutil.Process(worker.pid), 0, []
        for done, row in enumerate(range(HISTORY, HISTORY + 1 + rounds), 1):
            site.append(topics.READINGS, *readings(channels, row, sites))
            while site.metrics(worker).get(FRAMES, 0) < done * units:
                peak = max(peak, process.memory_info().rss)
                time.sleep(0.5)
            spent.append(sum(process.cpu_times()[:2]))
    each = (spent[-1] - spent[0]) / rounds
    return {
        "Processor time, µs a reading": f"{1e6 * each / units:.0f}",
        "Times real time": f"{STEP / each:.1f}",
        "Peak memory, MB": f"{peak / 1e6:.0f}",
    }


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--units", type=int, default=20_000)
    parser.add_argument("--site", type=int, default=40, help="The units of each site.")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--dc", action="store_true", help="Add the DC side and the weather.")
    parser.add_argument("--kafka", action="store_true")
    options = parser.parse_args()
    channels = simulate(options.site, HISTORY + 1 + options.rounds, options.dc)
    run, sites = on_kafka if options.kafka else in_process, options.units // options.site
    figures = run(channels, learned_site(channels), sites, options.rounds)
    print_table([{"Units": sites * options.site} | figures])


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
