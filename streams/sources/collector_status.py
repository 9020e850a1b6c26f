"""What a collector says of itself, in the sources topic and at its `--metrics` address."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Literal

from pydantic import AwareDatetime, BaseModel, ValidationError

from pvsentry.schemas.durations import format_duration
from pvsentry.streams.kafka.transport import log, topics
from pvsentry.streams.kafka.transport.cluster import Cluster

REPORT_EVERY = 60.0
FORGOTTEN_AFTER = timedelta(days=7)


class SourceReport(BaseModel):
    source: str
    up: bool
    problem: str | None
    since: AwareDatetime
    last_reading: AwareDatetime | None
    counts: dict[str, int]
    ignored_fields: list[str]


class CollectorReport(BaseModel):
    version: Literal[1] = 1
    site: str
    collector: str
    """The identity of its spool."""
    host: str
    seen_at: AwareDatetime
    stopped: bool
    spooled: int
    sources: list[SourceReport]

    def notices(self, now: datetime) -> Iterator[str]:
        name = f"the collector of {self.site} on {self.host}"
        ago = format_duration(round(max(0, (now - self.seen_at).total_seconds())))
        if self.stopped:
            yield f"{name} was stopped {ago} ago."
        elif now - self.seen_at > timedelta(seconds=3 * REPORT_EVERY):
            yield f"{name} has not been heard from for {ago}."
        else:
            for source in self.sources:
                if source.problem:
                    lasted = format_duration(round(max(0, (now - source.since).total_seconds())))
                    yield f"{source.source} has failed for {lasted}: {source.problem}."
                if count := source.counts.get("lost"):
                    yield f"{source.source} lost {count} of its readings, as the spool was full."
                if count := source.counts.get("set_aside"):
                    yield f"{source.source} set aside {count} of its messages. Its log says why."


def read_collectors(cluster: Cluster) -> list[CollectorReport]:
    """The latest word of each collector that has been heard from lately."""
    latest = {record.key: record.value for record in log.read(cluster, topics.SOURCES)}
    reports = []
    for value in latest.values():
        try:
            reports.append(CollectorReport.model_validate_json(value or b""))
        except ValidationError:
            continue
    return [r for r in reports if datetime.now(UTC) - r.seen_at < FORGOTTEN_AFTER]


def collector_notices(cluster: Cluster) -> Iterator[str]:
    for report in read_collectors(cluster):
        yield from report.notices(datetime.now(UTC))
