"""The settings under which streams will judge their next frames."""

import contextlib
from collections.abc import Iterable

from pvsentry.agents.prepare.intake import Intake
from pvsentry.schemas import wire
from pvsentry.schemas.settings import Settings
from pvsentry.streams.kafka.admin.client import home_of
from pvsentry.streams.kafka.admin.split import read_split
from pvsentry.streams.kafka.audit.what_if import settings_after
from pvsentry.streams.kafka.status.progress import queued_records
from pvsentry.streams.kafka.transport import log, topics
from pvsentry.streams.kafka.transport.cluster import Cluster
from pvsentry.streams.kafka.transport.records import Enrolment, Order, SiteOrder, stream_key
from pvsentry.streams.kafka.worker import checkpoints
from pvsentry.streams.kafka.worker.stream import unpack
from pvsentry.streams.runtime.topology import INTAKE


def standing_settings(cluster: Cluster, enrolments: Iterable[Enrolment]) -> dict[bytes, Settings]:
    """By the streams' keys. What was sent and has yet to take effect counts too."""
    homes: dict[int, list[Enrolment]] = {}
    for enrolment in enrolments:
        homes.setdefault(home_of(cluster, enrolment.site, enrolment.unit), []).append(enrolment)
    head, first = read_split(cluster).head, log.starts(cluster, topics.FRAMES)
    found: dict[bytes, Settings] = {}
    for home, streams in homes.items():
        saved = checkpoints.resumed(cluster, head, home)
        for enrolment in streams:
            key = stream_key(enrolment.site, enrolment.unit)
            if blob := saved.blobs.get(key.decode()):
                intake = wire.decode(unpack(blob)[INTAKE], Intake)
                found[key] = settings_after(intake.settings, intake.commands)
            else:
                found[key] = settings_after(Settings(), enrolment.commands)
        offset = saved.cursor.offsets.get(f"{topics.FRAMES}/{home}", 0) if saved.cursor else 0
        for record in log.read(cluster, topics.FRAMES, home, {home: max(offset, first[home])}):
            if record.key in found:
                try:
                    command = wire.decode(record.value or b"", Order).command
                except wire.WireError:
                    continue
                found[record.key] = settings_after(found[record.key], [command])
    for record in queued_records(cluster):
        if record.key in found:
            with contextlib.suppress(wire.WireError):
                if (told := wire.decode(record.value or b"", SiteOrder)).relayed:
                    found[record.key] = settings_after(found[record.key], [told.order.command])
    return found
