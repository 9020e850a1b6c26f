"""How far the workers have come, from their groups' offsets."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from kafka import TopicPartition, errors

from pvsentry.schemas import wire
from pvsentry.streams.kafka.admin.split import SEED, Role, Split, read_split
from pvsentry.streams.kafka.transport import log, topics
from pvsentry.streams.kafka.transport.cluster import Cluster, error_code, raise_for
from pvsentry.streams.kafka.transport.records import KafkaRecord
from pvsentry.streams.kafka.worker import checkpoints
from pvsentry.streams.kafka.worker.partition import Stamp


@dataclass(frozen=True)
class Progress:
    lag: dict[int, int]
    """For each partition, the records that the slowest stage has yet to deal with."""
    readings: int
    """Readings that have yet to become frames."""
    lost: int
    """Records that retention deleted before a worker read them."""
    unclaimed: list[str]
    """The agents that no worker has ever run."""

    @property
    def done(self) -> bool:
        """Whether all that was published has been judged, with the decisions in their topics."""
        return not (self.unclaimed or self.readings or any(self.lag.values()))


def read_progress(cluster: Cluster, split: Split | None = None) -> Progress:
    """Reads in the order in which data flows, so that nothing slips between two looks."""
    split = split or read_split(cluster)
    head = split.head
    readings, lost_readings = _behind(cluster, head, topics.READINGS)
    frames, lost = _behind(cluster, head, topics.FRAMES)
    later = [_behind(cluster, role, role.clock)[0] for role in split.roles if not role.heads]
    lag = {
        p: frames.get(p, 0) + max((stage.get(p, 0) for stage in later), default=0)
        for p in range(cluster.partitions)
    }
    lost_in_all = sum(lost.values()) + max(lost_readings.values(), default=0)
    return Progress(lag, sum(readings.values()), lost_in_all, split.unclaimed)


def queued_records(cluster: Cluster) -> Iterator[KafkaRecord]:
    """What `publish` and `send` have put in the readings topic, and no worker has passed on."""
    if first := log.starts(cluster, topics.READINGS):
        done = _committed(cluster, read_split(cluster).head, topics.READINGS, [0]).get(0)
        start = max(first[0], done.offset if done else 0)
        records = log.read(cluster, topics.READINGS, 0, {0: start})
        yield from (r for r in records if (r.value or b"").startswith(wire.MAGIC))


def count_workers(cluster: Cluster, split: Split) -> dict[Role, int]:
    """Raises `BrokerError` where it cannot tell, which is not the same as none."""
    names = {role: cluster.name(role.group) for role in split.roles}

    def ask() -> dict[Role, int]:
        groups = cluster.admin.describe_groups(list(names.values())) if names else {}
        for name, group in groups.items():
            if (code := error_code(group["error"])) != errors.GroupIdNotFoundError.errno:
                raise_for(code, name)
        return {role: len(groups[name]["members"]) for role, name in names.items()}

    return cluster.patiently("describe the workers' groups", ask)


def judged_until(cluster: Cluster, partition: int) -> int:
    """The offset in the frames topic before which every decision is in its topic."""
    split = read_split(cluster)
    if split.unclaimed:
        seeded = checkpoints.resumed(cluster, Role((SEED,), split.epoch), partition).cursor
        return seeded.offsets.get(f"{topics.FRAMES}/{partition}", 0) if seeded else 0
    until = _position(cluster, split.head, partition)
    for role in split.roles:
        if not role.heads:
            first = log.starts(cluster, role.clock).get(partition, 0)
            start = {partition: max(first, _position(cluster, role, partition))}
            if tick := next(log.read(cluster, role.clock, partition, start), None):
                until = min(until, Stamp.read(dict(tick.headers)["stamp"]).offset)
    return until


def _position(cluster: Cluster, role: Role, partition: int) -> int:
    """Kafka forgets the offsets of a group that has long been empty, but not its checkpoint."""
    if committed := _committed(cluster, role, role.clock, [partition]).get(partition):
        return committed.offset
    cursor = checkpoints.resumed(cluster, role, partition).cursor
    return cursor.offsets.get(f"{role.clock}/{partition}", 0) - bool(cursor.begun) if cursor else 0


def _committed(cluster: Cluster, role: Role, topic: str, partitions: list[int]) -> dict[int, Any]:
    group = cluster.name(role.group)
    places = [TopicPartition(cluster.name(topic), partition) for partition in partitions]
    offsets = cluster.patiently(
        "list the workers' offsets",
        lambda: cluster.admin.list_group_offsets({group: places}),
    )[group]
    return {place.partition: found for place, found in offsets.items() if found.offset >= 0}


def _behind(cluster: Cluster, role: Role, topic: str) -> tuple[dict[int, int], dict[int, int]]:
    """The lag and the losses of each partition."""
    ends, starts = log.ends(cluster, topic), log.starts(cluster, topic)
    if not ends:
        return {}, {}
    done = _committed(cluster, role, topic, list(ends))
    lag = {p: max(0, end - (done[p].offset if p in done else starts[p])) for p, end in ends.items()}
    return lag, {p: int(at.metadata) for p, at in done.items() if (at.metadata or "").isdecimal()}
