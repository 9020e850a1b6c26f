"""Checkpoints of any size in a compacted topic, which a late writer cannot spoil.

Each owner of a task writes under keys of its own: the pieces of each blob that has changed, then
a manifest that lists all pieces. Only when that is delivered does it delete what the manifest has
replaced, along with what it found on loading. So the last owner to delete anything always has a
whole checkpoint in the topic, and any whole checkpoint is a valid place to resume.
"""

import secrets
from collections.abc import Iterable
from dataclasses import dataclass, field

from pvsentry.schemas import wire
from pvsentry.schemas.event import State
from pvsentry.streams.kafka.admin.split import SEED, Role
from pvsentry.streams.kafka.transport import log, topics
from pvsentry.streams.kafka.transport.cluster import BrokerError, Cluster
from pvsentry.streams.kafka.transport.records import KafkaRecord, Outgoing
from pvsentry.streams.kafka.worker.snapshots import cut
from pvsentry.streams.kafka.worker.task import Cursor, Place

MANIFEST = b"/manifest"
WHOLE_EVERY = 100
"""An owner that was evicted while loading may delete our pieces, so all are renewed in time."""


@dataclass
class CheckpointManifest(State, wire="Manifest"):
    cursor: Cursor
    blobs: dict[str, list[str]]
    """The keys of each blob's pieces."""


@dataclass
class Checkpoint:
    cursor: Cursor | None = None
    """None if there has been no checkpoint."""
    blobs: dict[str, bytes] = field(default_factory=dict)
    keys: list[bytes] = field(default_factory=list)
    """Of all live records that were found, whether they belong to this checkpoint or not."""


def gather(records: Iterable[KafkaRecord]) -> Checkpoint | None:
    """The furthest whole checkpoint. None if there are manifests, and none is whole."""
    live: dict[bytes, bytes] = {}
    for record in records:
        if record.value is None:
            live.pop(record.key or b"", None)
        else:
            live[record.key or b""] = record.value
    manifests = [
        wire.decode(data, CheckpointManifest)
        for key, data in live.items()
        if key.endswith(MANIFEST)
    ]
    for manifest in sorted(manifests, key=lambda m: -sum(m.cursor.offsets.values())):
        if all(key.encode() in live for keys in manifest.blobs.values() for key in keys):
            blobs = {
                name: b"".join(live[key.encode()] for key in keys)
                for name, keys in manifest.blobs.items()
            }
            return Checkpoint(manifest.cursor, blobs, list(live))
    return None if manifests else Checkpoint(keys=list(live))


def load(cluster: Cluster, place: Place) -> Checkpoint:
    for _ in range(5):  # An earlier owner may still be writing, with compaction at its heels.
        if found := gather(log.read(cluster, *place)):
            return found
    raise BrokerError(
        f"{cluster.name(place[0])} holds no whole checkpoint in partition {place[1]}."
    )


def resumed(cluster: Cluster, role: Role, partition: int) -> Checkpoint:
    """Where a stage goes on: at its own checkpoint, or else where `pvsentry rebuild` left off."""
    own = load(cluster, (role.checkpoints, partition))
    if own.cursor or not role.epoch:
        return own
    seed = load(cluster, (topics.checkpoints(role.epoch, SEED), partition))
    return Checkpoint(seed.cursor, seed.blobs, own.keys)


class Saver:
    """Writes one owner's checkpoints of one task."""

    def __init__(self, place: Place, found: Iterable[bytes] = ()) -> None:
        self._place, self._owner = place, secrets.token_hex(6)
        self._replaced = list(found)
        self._blobs: dict[str, list[str]] = {}
        self._saves = self._pieces = 0

    @property
    def needs_everything(self) -> bool:
        return self._saves % WHOLE_EVERY == 0

    def save(self, cursor: Cursor, blobs: dict[str, bytes]) -> list[list[Outgoing]]:
        """Three lots of records. Each may be sent only once all before it were delivered."""
        pieces = []
        for name, blob in blobs.items():
            self._replaced += [key.encode() for key in self._blobs.get(name, ())]
            self._blobs[name] = []
            for piece in cut(blob):
                self._pieces += 1
                self._blobs[name].append(key := f"{self._owner}/{self._pieces}")
                pieces.append(Outgoing(*self._place, key.encode(), piece))
        manifest = wire.encode(CheckpointManifest(cursor, self._blobs))
        # Manifests go first, so that none outlives its pieces.
        self._replaced.sort(key=lambda key: not key.endswith(MANIFEST))
        deletions = [Outgoing(*self._place, key, None) for key in self._replaced]
        self._replaced, self._saves = [], self._saves + 1
        return [
            pieces,
            [Outgoing(*self._place, self._owner.encode() + MANIFEST, manifest)],
            deletions,
        ]
