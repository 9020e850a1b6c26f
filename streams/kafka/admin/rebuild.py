"""Begins a new epoch, in which the agents may be split anew, and carries every stream into it."""

import time
from collections.abc import Callable

from pvsentry.schemas.errors import InputError
from pvsentry.streams.kafka.admin.client import read_enrolments
from pvsentry.streams.kafka.admin.levelling import Leveller
from pvsentry.streams.kafka.admin.provision import provide
from pvsentry.streams.kafka.admin.split import SEED, Role, Split, read_split, record_claim
from pvsentry.streams.kafka.audit import replay
from pvsentry.streams.kafka.status.progress import count_workers
from pvsentry.streams.kafka.transport import log, topics
from pvsentry.streams.kafka.transport.cluster import Cluster
from pvsentry.streams.kafka.transport.records import Enrolment
from pvsentry.streams.kafka.worker import checkpoints
from pvsentry.streams.kafka.worker.stream import pack
from pvsentry.streams.kafka.worker.task import Cursor


def rebuild(cluster: Cluster) -> int:
    """Returns the number of streams. Until the claim is written, the old epoch stands whole."""
    if not cluster.width(topics.STAGES):
        raise InputError(f"No topics begin with {cluster.prefix}. Check --broker and --prefix.")
    split = read_split(cluster)
    _require_stopped(cluster, split)
    streams = _seed(cluster, split)
    _require_stopped(cluster, read_split(cluster))
    record_claim(cluster, split.epoch + 1, ())
    with cluster.errors("delete the old splits' topics"):
        kinds, epochs = (topics.events, topics.checkpoints), range(split.epoch + 1)
        old = tuple(cluster.name(kind(epoch, "")) for kind in kinds for epoch in epochs)
        if names := [name for name in cluster.admin.list_topics() if name.startswith(old)]:
            cluster.admin.delete_topics(names)
    return streams


def upgrade(cluster: Cluster, notify: Callable[[str], None]) -> None:
    """Carries over a split that a release with other agents has made, once its workers are gone.

    Several workers may do so at once: all write the same, and none deletes what another reads.
    """
    told = False
    while (split := read_split(cluster)).outdated:
        if any(count_workers(cluster, split).values()):
            if not told:
                notify("Waiting for the workers of the earlier release to stop.")
            told = True
            time.sleep(1)
            continue
        streams = _seed(cluster, split)
        record_claim(cluster, split.epoch + 1, ())
        notify(f"Carried over the earlier release's split. Streams: {streams}.")


def _seed(cluster: Cluster, split: Split) -> int:
    seed = topics.checkpoints(split.epoch + 1, SEED)
    provide(cluster, [seed])
    streams = 0
    with log.Writer(cluster) as writer:
        for partition in range(cluster.partitions):
            cursor, blobs = _level(cluster, split, partition, writer)
            left_over = checkpoints.load(cluster, (seed, partition)).keys
            for lot in checkpoints.Saver((seed, partition), left_over).save(cursor, blobs):
                writer.flush()
                for record in lot:
                    writer.write(record)
            streams += len(blobs)
    return streams


def _require_stopped(cluster: Cluster, split: Split) -> None:
    if running := [role for role, count in count_workers(cluster, split).items() if count]:
        raise InputError(
            f"A worker is still running {', '.join(role.name for role in running)}. Stop all "
            "workers first. One that was killed counts until its --session-timeout is over."
        )


def _level(
    cluster: Cluster, split: Split, partition: int, writer: log.Writer
) -> tuple[Cursor, dict[str, bytes]]:
    """Every stream's whole state, at the point that the furthest stage has reached."""
    roles = list(split.roles)
    if split.unclaimed:
        roles.append(Role(tuple(split.unclaimed), split.epoch))
    saved = {role: checkpoints.resumed(cluster, role, partition) for role in roles}
    if not (cursors := [found.cursor for found in saved.values() if found.cursor]):
        return Cursor(), {}
    leveller = Leveller(cluster, saved, partition)
    leveller.level()
    for record in leveller.decisions:
        writer.write(record)
    end, blobs = leveller.offsets[topics.FRAMES], {}
    for key, stream in leveller.streams.items():
        if stream is None:
            offset, stream = _start(cluster, read_enrolments(cluster, partition)[key], end)
            for _, entry in replay.recorded_entries(cluster, stream, offset, end):
                for decision in stream.take(entry):
                    if (decision.frame or 0) >= leveller.written[key]:
                        writer.write(decision.outgoing(key, partition))
        blobs[key.decode()] = pack(stream.snapshot())
    offsets = {f"{topic}/{partition}": offset for topic, offset in leveller.offsets.items()}
    return Cursor(offsets, max(cursor.lost for cursor in cursors)), blobs


def _start(cluster: Cluster, enrolment: Enrolment, end: int) -> replay.Start:
    try:
        start = replay.find_start(cluster, enrolment, lambda start: start.offset <= end)
    except InputError as error:
        if type(error) is not InputError:
            raise
    else:
        if start.offset <= end:
            return start
    raise InputError(
        f"The state of {enrolment.site}/{enrolment.unit} must be recomputed, and retention has "
        "deleted the frames for that. Nothing was changed. Run the old workers until `pvsentry "
        "status` shows no lag, and stop them with SIGTERM; or start under another --prefix."
    )
