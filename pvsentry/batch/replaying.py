"""One pass over a stream's log: as recorded, checked against the record, or altered."""

from collections.abc import Callable
from dataclasses import dataclass

from pvsentry.schemas.incidents import Incident, format_time, moment
from pvsentry.streams.kafka.admin.client import IncidentBook, home_of, stream_entries
from pvsentry.streams.kafka.audit.replay import find_enrolment, find_start, read_decisions
from pvsentry.streams.kafka.audit.verification import Verification
from pvsentry.streams.kafka.audit.what_if import Alteration
from pvsentry.streams.kafka.status.progress import judged_until
from pvsentry.streams.kafka.transport import log, topics
from pvsentry.streams.kafka.transport.cluster import Cluster
from pvsentry.streams.kafka.worker.decisions import Decision
from pvsentry.streams.readers.frames import Notify


@dataclass(frozen=True)
class Replayed:
    frames: range
    incidents: list[Incident]
    otherwise: list[Incident] | None
    """Those under the alteration, if there was one."""
    verification: Verification | None


def replay(
    cluster: Cluster,
    site: str,
    unit: str,
    since: float | None,
    alteration: Alteration,
    verify: bool,
    notify: Notify,
    show: Callable[[float], None],
) -> Replayed:
    """`since` is a time of publishing, in seconds since 1970."""
    enrolment, home = find_enrolment(cluster, site, unit), home_of(cluster, site, unit)
    wanted = None if since is None else log.offsets_at(cluster, topics.FRAMES, since)[home]
    offset, stream = find_start(
        cluster, enrolment, None if wanted is None else lambda start: start.offset <= wanted
    )
    assert stream.intake
    first, began_after = stream.next_frame, moment(stream.intake.latest)
    # In this order, all that is due is on record, and all on record has its frame in the replay.
    due = judged_until(cluster, home) if verify else 0
    verification = (
        Verification(read_decisions(cluster, site, unit), first, stream.ledger) if verify else None
    )
    end = log.ends(cluster, topics.FRAMES)[home]
    branch = alteration.branch(stream) if alteration else None
    recorded, altered = IncidentBook(), IncidentBook()
    for record, entry in stream_entries(cluster, site, unit, offset, end):
        for decision in _file(stream.take(entry), recorded):
            if verification:
                verification.expect(decision, record.offset < due)
        if branch and (changed := alteration.entry(entry)):
            _file(branch.take(changed), altered)
        show((record.offset - offset) / (end - offset))
    if verification:
        verification.finish()
    if first:
        tick = stream.gauge.tick
        time = format_time(began_after, bool(tick and tick.counts_seconds))
        notify(f"started from the snapshot at {time}, before frame {first}.")
    for run, which in ((stream, "as recorded"), (branch, "as altered")):
        if run and (failure := run.gauge.failure):
            notify(f"{which}, {failure.agent} failed at frame {failure.frame}: {failure.reason}")
    frames = range(first, stream.next_frame)
    return Replayed(frames, recorded.sorted(), altered.sorted() if branch else None, verification)


def _file(decisions: list[Decision], book: IncidentBook) -> list[Decision]:
    for decision in decisions:
        if decision.topic == topics.INCIDENTS:
            book.take(decision.value)
    return decisions
