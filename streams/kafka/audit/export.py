"""Gathers an incident's audit bundle from the log."""

import itertools
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path

from pvsentry.schemas.errors import InputError
from pvsentry.schemas.frames import Frame
from pvsentry.schemas.incidents import Incident, moment
from pvsentry.streams.kafka.admin.client import read_incidents, stream_entries
from pvsentry.streams.kafka.audit import bundle, replay
from pvsentry.streams.kafka.transport.cluster import Cluster
from pvsentry.streams.kafka.worker.decisions import Decision

LEAD = timedelta(seconds=2)
"""The frames begin this long before the incident, to show the unit as it was."""


def export(cluster: Cluster, incident_id: str, path: Path, most_frames: int) -> int:
    """Returns how many of the incident's revisions came after the bundle's last frame."""
    if (incident := read_incidents(cluster).latest.get(incident_id)) is None:
        raise InputError(
            f"There is no incident {incident_id!r}. `pvsentry incidents` lists the ids."
        )
    site, unit = incident.site, incident.unit
    decisions = replay.read_decisions(cluster, site, unit)
    own = {d.name: d.frame for d in decisions if d.content.get("id") == incident_id}
    revised_at = [incident.frame if frame is None else frame for frame in own.values()]
    last = min(max(revised_at), incident.frame + most_frames)
    offset, stream = _start(cluster, incident)
    entries = stream_entries(cluster, site, unit, offset)
    for record, entry in entries:
        if stream.next_frame >= incident.frame or (
            isinstance(entry, Frame)
            and moment(int(entry.times.max())) >= incident.started_at - LEAD
        ):
            entries = itertools.chain([(record, entry)], entries)
            break
        stream.take(entry)
    first = stream.next_frame

    def values() -> Iterator[bytes]:
        for record, entry in entries:
            yield record.value or b""
            stream.take(entry)
            if stream.next_frame > last:
                return

    def belongs(decision: Decision) -> bool:
        """A record of the incident that gives no frame, or too early a one, is audited too."""
        frame = -1 if decision.frame is None else decision.frame
        return frame <= last and (frame >= first or decision.name in own)

    with bundle.writing(path) as writer:
        writer.state(stream)
        writer.frames(values())
        writer.decisions(incident_id, filter(belongs, decisions))
    return sum(frame > last for frame in revised_at)


def _start(cluster: Cluster, incident: Incident) -> replay.Start:
    def early_enough(start: replay.Start) -> bool:
        assert start.stream.intake
        latest = moment(start.stream.intake.latest)
        return start.stream.next_frame <= incident.frame and latest < incident.started_at - LEAD

    enrolment = replay.find_enrolment(cluster, incident.site, incident.unit)
    start = replay.find_start(cluster, enrolment, early_enough)
    if start.stream.next_frame > incident.frame:
        raise InputError(
            f"Retention has deleted the frames in which {incident.id} was detected. Export an "
            "incident within three quarters of the workers' --retention."
        )
    return start
