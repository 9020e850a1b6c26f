"""Crashes, frozen workers, rescaling and a broker's death change no result.

`make soak` runs it with PVSENTRY_DISTURBANCES=100 and PVSENTRY_BROKERS=3.
PVSENTRY_SEED gives another order.
"""

import math
import os
import random
import signal
import time
from concurrent.futures import ThreadPoolExecutor

from pvsentry.schemas.commands import Configure
from pvsentry.schemas.reading import ReadOptions
from pvsentry.schemas.settings import Settings
from pvsentry.streams.kafka.admin.client import entry_record
from pvsentry.streams.kafka.admin.split import EVERY_AGENT, read_split
from pvsentry.streams.kafka.transport import log
from pvsentry.streams.kafka.transport.records import stream_key
from pvsentry.streams.kafka.worker import checkpoints
from pvsentry.streams.kafka.worker.stream import unpack
from pvsentry.streams.readers.frames import file_frames
from pvsentry.streams.runtime.embedded import Pipeline
from pvsentry.streams.runtime.topology import deployment
from support.broker import Installation, by_id, detected, interleaved, wait_for
from support.cluster import documented_acls, guarded_brokers

DISTURBANCES = int(os.environ.get("PVSENTRY_DISTURBANCES", 5))
SEED = int(os.environ.get("PVSENTRY_SEED", 1))
SESSION = 3
FLAGS = (
    "--baseline=4s",
    "--partitions=4",
    "--checkpoint-every=1s",
    f"--session-timeout={SESSION}s",
)
# The cut crosses the registry's loop and the arbiter's join.
CUT = EVERY_AGENT.index("gllr")
STAGES = (",".join(EVERY_AGENT[:CUT]), ",".join(EVERY_AGENT[CUT:]))


class Chaos:
    def __init__(self, brokers, installation):
        self.brokers, self.installation, self.random = brokers, installation, random.Random(SEED)
        self.kills = 0
        self.workers = {}
        for stage in (*STAGES, STAGES[0]):
            self.add(stage)

    def disturbances(self):
        """Each kind comes once in every five."""
        kinds = [self.crash, self.freeze, self.add, self.remove, self.kill_broker]
        rounds = (self.random.sample(kinds, 5) for _ in range(math.ceil(DISTURBANCES / 5)))
        return [kind for round_ in rounds for kind in round_][:DISTURBANCES]

    def await_workers(self):
        for worker in self.workers:
            self.installation.said(worker, "Working on partitions")

    def add(self, stage=None):
        stage = stage or self.random.choice(STAGES)
        flags = (*FLAGS, *self.brokers.flags("worker"), "--agents", stage)
        self.workers[self.installation.worker(*flags)] = stage

    def remove(self):
        worker = self.random.choice(self._with_peers())
        self.installation.stop(worker)
        del self.workers[worker]

    def crash(self):
        worker = self.random.choice(list(self.workers))
        self.installation.kill(worker)
        self.add(self.workers.pop(worker))

    def freeze(self):
        """Until a peer has taken its partitions. It then wakes with a stale state."""
        worker = self.random.choice(self._with_peers())
        peers = [w for w in self.workers if w != worker and self.workers[w] == self.workers[worker]]

        def assignments():
            return sum(peer.log.read_text().count("Working on") for peer in peers)

        before = assignments()
        worker.send_signal(signal.SIGSTOP)
        time.sleep(SESSION)
        wait_for(lambda: assignments() > before, "the frozen worker's eviction")
        time.sleep(self.random.uniform(0, 2))
        worker.send_signal(signal.SIGCONT)

    def kill_broker(self):
        """In turn the groups' coordinator, and the leader of a partition of the frames."""
        brokers, cluster = self.brokers, self.installation.cluster
        brokers.await_replicas(cluster)
        self.kills += 1
        if self.kills % 2:
            node = brokers.coordinator(cluster)
        else:
            node = brokers.leader(cluster, cluster.name("frames"), self.random.randrange(4))
        brokers.nodes[node].kill()
        if len(brokers.nodes) > 1 and self.random.random() < 0.5:
            self.installation.settle()  # On the two that are left.
        brokers.nodes[node].start(print)

    def _with_peers(self):
        if len(self.workers) == len(STAGES):
            self.add()
            self.await_workers()
        stages = list(self.workers.values())
        return [worker for worker, stage in self.workers.items() if stages.count(stage) > 1]


def trickle(cluster, writer, frames):
    for frame in frames:
        writer.write(entry_record(cluster, frame))
        time.sleep(2 / len(frames))
    writer.flush()


def states(parts):
    return {name: data for name, data in parts.items() if name.startswith(("state/", "intake"))}


def embedded_state(frames):
    pipeline = Pipeline()
    pipeline.command(Configure(settings=Settings(baseline=4)))
    pipeline.command(deployment())
    for frame in frames:
        pipeline.feed(frame)
    return states(pipeline.snapshot())


def checkpointed_states(cluster):
    found = {}
    for role in read_split(cluster).roles:
        for partition in range(cluster.partitions):
            for key, blob in checkpoints.resumed(cluster, role, partition).blobs.items():
                found.setdefault(key.encode(), {}).update(states(unpack(blob)))
    return found


def test_disturbances_change_no_incident_and_no_bit_of_state(tmp_path, recordings, drifting):
    files, sites = [*recordings, drifting], [f"site {n}" for n in range(2 + DISTURBANCES // 20)]
    streams = {
        (site, path.stem): list(file_frames(path, site, None, ReadOptions(), print))
        for site in sites
        for path in files
    }
    frames = interleaved(streams.values())
    share = math.ceil(len(frames) / DISTURBANCES)
    settings = {"group.min.session.timeout.ms": 1000, "log.cleaner.backoff.ms": 1000}
    with (
        guarded_brokers(tmp_path / "kafka", settings) as brokers,
        Installation(brokers.inside, tmp_path) as installation,
    ):
        brokers.grant(installation.cluster, documented_acls())
        installation.run("topics", "--partitions=4", *(f"--agents={stage}" for stage in STAGES))
        chaos, cluster = Chaos(brokers, installation), installation.cluster
        expected = by_id(i for s in sites for i in detected(*files, "--site", s, "--baseline=4s"))
        chaos.await_workers()
        with log.Writer(cluster) as writer, ThreadPoolExecutor(1) as publisher:
            for number, disturb in enumerate(chaos.disturbances()):
                sending = publisher.submit(
                    trickle, cluster, writer, frames[number * share : (number + 1) * share]
                )
                time.sleep(chaos.random.uniform(0.3, 1.8))
                print(time.strftime("%X"), number + 1, disturb.__name__, flush=True)
                disturb()
                sending.result()
                chaos.await_workers()
                if chaos.random.random() < 0.5:
                    installation.settle()
        installation.settle()
        installation.stop(*chaos.workers)

        assert len(expected) >= 6 * len(sites)
        assert installation.incidents() == expected
        assert installation.records("dead-letters") == []
        installation.run("replay", "--site", sites[0], "--unit", drifting.stem, "--verify")
        found = checkpointed_states(cluster)
    for (site, unit), frames in streams.items():
        kept, due = found[stream_key(site, unit)], embedded_state(frames)
        assert [name for name in kept | due if kept.get(name) != due.get(name)] == [], (site, unit)
