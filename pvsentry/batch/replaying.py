"""One pass over a stream's log: as recorded, checked against the record, or altered."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from pvsentry.schemas.commands import Deploy, PluginId
from pvsentry.schemas.incidents import Incident, format_time, moment
from pvsentry.streams.kafka.admin.client import IncidentBook, home_of, read_history
from pvsentry.streams.kafka.audit.replay import (
    find_enrolment,
    find_start,
    read_decisions,
    read_ledgers,
    recorded_entries,
    snapshot_at,
)
from pvsentry.streams.kafka.audit.verification import Verification, missing_plugins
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
    verification = None
    if verify:
        ledgers, decisions = read_ledgers(cluster, site, unit), read_decisions(cluster, site, unit)
        verification = Verification(decisions, first, stream.ledger, ledgers)
    end = log.ends(cluster, topics.FRAMES)[home]
    # A plug-in that the record names is only supplied. Any other is tried out.
    deployed = (c for change in read_history(cluster, site, unit) for c in change.commands)
    on_record = {p for c in deployed if isinstance(c, Deploy) for p in c.plugins}
    alteration = replace(
        alteration, plugins=tuple(p for p in alteration.plugins if p not in on_record)
    )
    branch = (
        alteration.branch(stream) if (alteration or alteration.plugins) and not verify else None
    )
    recorded, altered = IncidentBook(), IncidentBook()
    missing, release = set[PluginId](), stream.release
    for record, entry in recorded_entries(cluster, stream, offset, end):
        missing.update(missing_plugins(stream, entry))
        frame = stream.next_frame
        if verification:
            _file(verification.take(stream, entry, record.offset < due), recorded)
        else:
            _file(stream.take(entry), recorded)
        if verification and stream.release != release and stream.next_frame > frame:
            # The workers went on from the other release's state, which this one cannot recompute.
            stream, release = snapshot_at(cluster, stream, record.offset) or stream, stream.release
        if branch and (changed := alteration.entry(entry)):
            _file(branch.take(changed), altered)
        show((record.offset - offset) / (end - offset))
    if verification:
        verification.finish()
    if first:
        tick = stream.gauge.tick
        time = format_time(began_after, bool(tick and tick.counts_seconds))
        notify(f"started from the snapshot at {time}, before frame {first}.")
    for plugin in sorted(missing, key=lambda plugin: plugin.name):
        notify(f"the plug-in {plugin.name} ({plugin.sha256[:12]}) is on record, and was not given.")
    for run, which in ((stream, "as recorded"), (branch, "as altered")):
        if run and (failure := run.gauge.failure):
            notify(f"{which}, {failure.agent} failed at frame {failure.frame}: {failure.reason}")
        for name, reason in run.gauge.failed_plugins.items() if run else ():
            if all(plugin.name != name for plugin in missing):
                notify(f"{which}, the plug-in {name} failed: {reason}")
    frames = range(first, stream.next_frame)
    return Replayed(frames, recorded.sorted(), altered.sorted() if branch else None, verification)


def _file(decisions: list[Decision], book: IncidentBook) -> None:
    for decision in decisions:
        if decision.topic == topics.INCIDENTS:
            book.take(decision.value)
