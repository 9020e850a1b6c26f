"""Recomputes a stream from the log. It only reads, and joins no group."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from pvsentry.schemas.errors import InputError
from pvsentry.schemas.frames import Frame
from pvsentry.streams.kafka.admin.client import (
    home_of,
    read_enrolments,
    stream_entries,
    stream_records,
)
from pvsentry.streams.kafka.admin.split import Role, read_split
from pvsentry.streams.kafka.audit.verification import AgentLedger
from pvsentry.streams.kafka.transport import log, topics
from pvsentry.streams.kafka.transport.cluster import Cluster
from pvsentry.streams.kafka.transport.records import (
    Amendment,
    Enrolment,
    KafkaRecord,
    Order,
    read_enrolment,
    stream_key,
)
from pvsentry.streams.kafka.worker import checkpoints
from pvsentry.streams.kafka.worker.decisions import Decision, recorded_decisions
from pvsentry.streams.kafka.worker.snapshots import whole_snapshots
from pvsentry.streams.kafka.worker.stream import Stream, unpack

NAMES_SHOWN = 10


class Start(NamedTuple):
    """A stream's state, and the offset in the frames topic at which it goes on."""

    offset: int
    stream: Stream


def find_enrolment(cluster: Cluster, site: str, unit: str) -> Enrolment:
    enrolments = read_enrolments(cluster)
    if found := enrolments.get(stream_key(site, unit)):
        return found
    names = sorted(f"{known.site}/{known.unit}" for known in enrolments.values())
    names.sort(key=lambda name: not name.startswith(f"{site}/"))
    shown = ", ".join(names[:NAMES_SHOWN]) + (", ..." if names[NAMES_SHOWN:] else "")
    raise InputError(
        f"No worker has taken up the unit {unit!r} of the site {site!r}. "
        + (f"The streams are {shown}." if names else "Publish it, and start `pvsentry worker`.")
    )


def find_start(
    cluster: Cluster, enrolment: Enrolment, early_enough: Callable[[Start], bool] | None = None
) -> Start:
    """The latest start that is early enough, or else the earliest that retention has left."""
    chosen = None
    for start in _starts(cluster, enrolment):
        if early_enough is None or not early_enough(start):
            return chosen or start
        chosen = start
    if chosen is None:
        raise InputError(
            f"Retention has deleted the first frames of {enrolment.site}/{enrolment.unit}, and "
            "there is no later snapshot that this release can read. Workers leave one every "
            "--snapshot-every frames; a longer --retention keeps more."
        )
    return chosen


def recorded_entries(
    cluster: Cluster, stream: Stream, start: int, end: int | None = None
) -> Iterator[tuple[KafkaRecord, Frame | Order]]:
    """A stream's frames and orders, and as orders too what the workers gave it between them."""
    site, unit, amendments = stream.site, stream.unit, dict[int, Enrolment]()
    for record in stream_records(cluster, topics.ENROLMENTS, site, unit):
        if type(found := read_enrolment(record.value)) is Amendment:
            amendments.setdefault(found.offset, found)
    for record, entry in stream_entries(cluster, site, unit, start, end):
        for command in amendments[record.offset].commands if record.offset in amendments else ():
            yield record, Order(site=site, unit=unit, command=command)
        yield record, entry


def snapshot_at(cluster: Cluster, stream: Stream, offset: int) -> Stream | None:
    """The state that the workers left just after the record at this offset."""
    records = log.read(cluster, topics.SNAPSHOTS, home_of(cluster, stream.site, stream.unit))
    found = whole_snapshots(records, stream.key, offset + 1)
    return next((taken for start, taken in found if start == offset + 1), None)


def read_ledgers(cluster: Cluster, site: str, unit: str) -> dict[str, AgentLedger]:
    """What the workers' checkpoints vouch for, by the agent that decides."""
    home, key, ledgers = home_of(cluster, site, unit), stream_key(site, unit).decode(), {}
    split = read_split(cluster)
    for role in (*split.roles, Role(tuple(split.unclaimed), split.epoch)):
        if role.claimed and (blob := checkpoints.resumed(cluster, role, home).blobs.get(key)):
            stream = Stream.restore(unpack(blob), set(role.claimed) & set(role.agents))
            admitted = stream.intake.frames if stream.intake else 0
            for name in stream.gauge.agents:
                tally = stream.gauge.tallies[name]
                ledgers[name] = AgentLedger(
                    stream.stage.next_frame.get(name, admitted), tally.ledger
                )
    return ledgers


def read_decisions(cluster: Cluster, site: str, unit: str) -> list[Decision]:
    """All that is on record for a stream. Readers of incidents heed no key or partition."""
    history = stream_records(cluster, topics.HISTORY, site, unit)
    return [
        *recorded_decisions(topics.HISTORY, history, site, unit),
        *read_incident_records(cluster, site, unit),
    ]


def read_incident_records(cluster: Cluster, site: str, unit: str) -> list[Decision]:
    """A record that takes the id of one of the stream's incidents counts too, so it reads twice."""
    end = log.ends(cluster, topics.INCIDENTS)

    def read(ids: set[str]) -> list[Decision]:
        records = log.read(cluster, topics.INCIDENTS, end=end)
        return list(recorded_decisions(topics.INCIDENTS, records, site, unit, ids))

    named = read(set())
    ids = {id_ for decision in named if isinstance(id_ := decision.content.get("id"), str)}
    return read(ids) if ids else named


def _starts(cluster: Cluster, enrolment: Enrolment) -> Iterator[Start]:
    site, unit = enrolment.site, enrolment.unit
    home = home_of(cluster, site, unit)
    first = log.starts(cluster, topics.FRAMES)[home]
    if enrolment.offset >= first:
        stream = Stream(site, unit)
        stream.obey(enrolment)
        yield Start(enrolment.offset, stream)
    records = log.read(cluster, topics.SNAPSHOTS, home)
    for found in whole_snapshots(records, stream_key(site, unit), max(first, enrolment.offset)):
        yield Start(*found)
