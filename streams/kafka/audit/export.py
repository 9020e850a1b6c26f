"""Gathers an incident's audit bundle from the log."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Self

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from pvsentry.schemas import wire
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.frames import Frame
from pvsentry.schemas.incidents import Incident, moment
from pvsentry.streams.kafka.admin.client import home_of, read_incidents
from pvsentry.streams.kafka.audit import bundle, replay
from pvsentry.streams.kafka.audit.bundle import BundleWriter
from pvsentry.streams.kafka.audit.verification import require_plugins
from pvsentry.streams.kafka.transport import log, topics
from pvsentry.streams.kafka.transport.cluster import BrokerError, Cluster
from pvsentry.streams.kafka.transport.records import Enrolment, Order, stream_key
from pvsentry.streams.kafka.worker.decisions import Decision
from pvsentry.streams.kafka.worker.snapshots import whole_snapshots

LEAD = timedelta(seconds=2)
"""The frames begin this long before the incident, to show the unit as it was."""
LEAD_FRAMES = 20
"""Likewise before a later revision that gets a bundle of its own."""
RECENT_SNAPSHOTS = 3600.0
"""Seconds. A week of a fast stream's snapshots is too much to read for each incident."""


class EvidenceGone(InputError):
    """The log no longer holds what a bundle needs."""


def frame_of(revision: Decision, incident: Incident) -> int:
    return incident.frame if revision.frame is None else revision.frame


@dataclass(frozen=True)
class Span:
    """The frames that a bundle must hold, and the revisions that it is for."""

    incident: Incident
    first: int
    last: int
    names: frozenset[str]

    @classmethod
    def of(
        cls,
        incident: Incident,
        revisions: Iterable[Decision],
        most_frames: int,
        whole: bool = False,
    ) -> Self:
        """From the earliest of these revisions, or with `whole` from the detection."""
        frames = {revision.name: frame_of(revision, incident) for revision in revisions}
        first = incident.frame if whole else max(incident.frame, min(frames.values()))
        last = max([first, *(frame for frame in frames.values() if frame <= first + most_frames)])
        if whole:
            last = min(max(first, *frames.values()), first + most_frames)
        return cls(incident, first, last, frozenset(frames))

    def is_reached(self, next_frame: int, time: int) -> bool:
        """Whether the bundle's frames have begun, at a frame that ends at this time."""
        if self.first > self.incident.frame:
            return next_frame >= self.first - LEAD_FRAMES
        return next_frame >= self.first or moment(time) >= self.incident.started_at - LEAD


def export(
    cluster: Cluster,
    incident_id: str,
    path: Path,
    most_frames: int,
    key: Ed25519PrivateKey | None = None,
) -> int:
    """Returns how many of the incident's revisions came after the bundle's last frame."""
    if (incident := read_incidents(cluster).latest.get(incident_id)) is None:
        raise InputError(
            f"There is no incident {incident_id!r}. `pvsentry incidents` lists the ids."
        )
    decisions = replay.read_decisions(cluster, incident.site, incident.unit)
    own = {d.name: d for d in decisions if d.content.get("id") == incident_id}.values()
    span = Span.of(incident, own, most_frames, whole=True)
    with bundle.writing(path, key) as writer:
        gather(cluster, span, lambda _: decisions, writer)
    return sum(frame_of(revision, incident) > span.last for revision in own)


def gather(
    cluster: Cluster,
    span: Span,
    decisions: Callable[[float], Iterable[Decision]],
    writer: BundleWriter,
    decided_at: float | None = None,
) -> None:
    """`decisions` gives the stream's, at least from the time at which the frames were published."""
    incident = span.incident
    offset, stream = _start(cluster, span, decided_at)
    entries, published_at = replay.recorded_entries(cluster, stream, offset), 0.0
    for record, entry in entries:
        if isinstance(entry, Frame) and span.is_reached(stream.next_frame, int(entry.times.max())):
            entries = itertools.chain([(record, entry)], entries)
            published_at = record.timestamp / 1000
            break
        require_plugins(stream, entry)
        stream.take(entry)
    first = stream.next_frame

    def values() -> Iterator[bytes]:
        for record, entry in entries:
            yield wire.encode(entry) if isinstance(entry, Order) else record.value or b""
            require_plugins(stream, entry)
            stream.take(entry)
            if stream.next_frame > span.last:
                return

    def belongs(decision: Decision) -> bool:
        """A record of the incident that gives no frame, or too early a one, is audited too."""
        frame = -1 if decision.frame is None else decision.frame
        return frame <= span.last and (frame >= first or decision.name in span.names)

    writer.state(stream)
    writer.frames(values())
    writer.decisions(incident.id, filter(belongs, decisions(published_at)))


def _start(cluster: Cluster, span: Span, decided_at: float | None) -> replay.Start:
    releases: set[str] = set()

    def early_enough(start: replay.Start) -> bool:
        """The first state of a release will do too, as it cannot make what came before it."""
        assert start.stream.intake
        upgraded = bool(releases) and start.stream.release not in releases
        releases.add(start.stream.release)
        if upgraded and start.stream.next_frame <= span.first:
            return True
        return not span.is_reached(start.stream.next_frame - 1, start.stream.intake.latest)

    incident = span.incident
    try:
        enrolment = replay.find_enrolment(cluster, incident.site, incident.unit)
        recent = _recent_starts(cluster, enrolment, decided_at) if decided_at else ()
        start = None
        for start in itertools.takewhile(early_enough, recent):  # noqa: B007 (the last one)
            pass
        start = start or replay.find_start(cluster, enrolment, early_enough)
    except BrokerError:
        raise
    except InputError as error:
        raise EvidenceGone(str(error)) from None
    if start.stream.next_frame > span.first:
        raise EvidenceGone(
            f"Retention has deleted the frames in which {incident.id} was decided. Export an "
            "incident within three quarters of the workers' --retention, or keep `pvsentry audit "
            "archive` running."
        )
    return start


def _recent_starts(cluster: Cluster, enrolment: Enrolment, time: float) -> Iterator[replay.Start]:
    home = home_of(cluster, enrolment.site, enrolment.unit)
    since = max(log.starts(cluster, topics.FRAMES)[home], enrolment.offset)
    start = log.offsets_at(cluster, topics.SNAPSHOTS, time - RECENT_SNAPSHOTS)
    records = log.read(cluster, topics.SNAPSHOTS, home, start)
    for found in whole_snapshots(records, stream_key(enrolment.site, enrolment.unit), since):
        yield replay.Start(*found)
