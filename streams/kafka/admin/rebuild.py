"""Begins a new epoch, in which the agents may be split anew, and carries every stream into it."""

from collections.abc import Iterator

from pvsentry.agents.base import LAG
from pvsentry.agents.catalog import AGENTS
from pvsentry.schemas import wire
from pvsentry.schemas.errors import InputError
from pvsentry.streams.kafka.admin.client import read_enrolments, stream_entries
from pvsentry.streams.kafka.admin.provision import provide
from pvsentry.streams.kafka.admin.split import SEED, Role, Split, read_split, record_claim
from pvsentry.streams.kafka.audit import replay
from pvsentry.streams.kafka.status.progress import count_workers
from pvsentry.streams.kafka.transport import log, topics
from pvsentry.streams.kafka.transport.cluster import Cluster
from pvsentry.streams.kafka.transport.records import Enrolment
from pvsentry.streams.kafka.worker import checkpoints
from pvsentry.streams.kafka.worker.checkpoints import Checkpoint
from pvsentry.streams.kafka.worker.stream import Parts, Stream, pack, unpack
from pvsentry.streams.kafka.worker.task import Cursor

_FED_BACK = {source for agent in AGENTS for source in agent.feedback}


def rebuild(cluster: Cluster) -> int:
    """Returns the number of streams. Until the claim is written, the old epoch stands whole."""
    if not cluster.width(topics.STAGES):
        raise InputError(f"No topics begin with {cluster.prefix}. Check --broker and --prefix.")
    split = read_split(cluster)
    _require_stopped(cluster, split)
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
    _require_stopped(cluster, read_split(cluster))
    record_claim(cluster, split.epoch + 1, ())
    with cluster.errors("delete the old split's topics"):
        old = tuple(cluster.name(n(split.epoch, "")) for n in (topics.events, topics.checkpoints))
        if names := [name for name in cluster.admin.list_topics() if name.startswith(old)]:
            cluster.admin.delete_topics(names)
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
    """Every stream's whole state, at the point that the intake's checkpoint has reached."""
    roles = list(split.roles)
    if split.unclaimed:
        roles.append(Role(tuple(split.unclaimed), split.epoch))
    saved = {role: checkpoints.resumed(cluster, role, partition) for role in roles}
    head = next(checkpoint for role, checkpoint in saved.items() if role.heads)
    if head.cursor is None:
        return Cursor(), {}
    places = (f"{topics.FRAMES}/{partition}", f"{topics.ENROLMENTS}/{partition}")
    offsets = {place: head.cursor.offsets.get(place, 0) for place in places}
    enrolments, blobs = read_enrolments(cluster, partition), {}
    for key in head.blobs:
        stream, written = _joined(saved, key)
        if stream is None:
            offset, stream = _start(cluster, enrolments[key.encode()], offsets[places[0]])
            for _, entry in stream_entries(
                cluster, stream.site, stream.unit, offset, offsets[places[0]]
            ):
                for decision in stream.take(entry):
                    if (decision.frame or 0) >= written:
                        writer.write(decision.outgoing(stream.key, partition))
        blobs[key] = pack(stream.snapshot())
    return Cursor(offsets, head.cursor.lost), blobs


def _joined(saved: dict[Role, Checkpoint], key: str) -> tuple[Stream | None, int]:
    """The stream, if all stages stopped after the same frame; and the frames that all finished."""
    parts: Parts = {}
    try:
        for role, checkpoint in saved.items():
            parts |= Stream.restore(unpack(checkpoint.blobs[key]), role.agents).snapshot()
        stream = Stream.restore(parts)
    except (KeyError, wire.WireError):
        return None, 0
    assert stream.intake
    frames = stream.intake.frames
    level = set(stream.stage.next_frame.values()) == {frames}
    whole = level and all(name in parts for name in _feedback(frames))
    return stream if whole else None, min(frames, stream.next_frame)


def _feedback(frames: int) -> Iterator[str]:
    """The parts that hold the answers which have yet to take effect."""
    for number in range(max(0, frames - LAG), frames):
        yield from (f"event/{source}/{number}" for source in _FED_BACK)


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
