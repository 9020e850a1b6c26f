"""What is read from Kafka only when someone looks: an onset's samples, and a unit's models."""

import time
from collections.abc import Iterator
from typing import Any

from pvsentry.agents.prepare.filter import Filter
from pvsentry.agents.prepare.pmu import Pmu
from pvsentry.alarms.records import Place
from pvsentry.report.traces.trace import Trace, nanoseconds
from pvsentry.schemas import wire
from pvsentry.schemas.durations import NS
from pvsentry.schemas.frames import Layout
from pvsentry.schemas.incidents import Incident
from pvsentry.streams.kafka.admin.client import read_frames, stream_records
from pvsentry.streams.kafka.transport import log
from pvsentry.streams.kafka.transport.cluster import Cluster
from pvsentry.streams.kafka.transport.records import StreamChange
from pvsentry.streams.kafka.transport.topics import HISTORY
from pvsentry.streams.runtime.embedded import Pipeline

REACH = 400
"""Steps on each side of an onset: 4 s of a fast stream, and 33 h of five-minute telemetry."""
LONGEST = 20
"""The widest window, in reaches."""
LONGEST_READ = 30.0
MOST_MODELS = 500


def window(incident: Incident, step: float | None) -> tuple[int, int]:
    reach = round(REACH * min(max(step or 0, 0.01), 3600) * NS)
    start, detected = nanoseconds(incident.started_at), nanoseconds(incident.detected_at)
    return start - reach, min(detected, start + LONGEST * reach) + reach


def read_signals(
    cluster: Cluster, incident: Incident, start: int, end: int
) -> tuple[Trace, Layout | None, int, int]:
    """The signals that the detectors saw, made again from the frames, and the span they cover."""
    pipeline, trace, first = Pipeline((Pmu(), Filter())), Trace(), None
    trace.mark(incident.started_at, incident.detected_at)
    deadline = time.monotonic() + LONGEST_READ
    for frame in read_frames(cluster, incident.site, incident.unit, start - NS, end):
        trace.take(pipeline.feed(frame))
        if context := frame.context:
            compared = context.intervals
            trace.compare(context.times, compared["actual"], compared["expected"], context.watts)
        first = int(frame.times[0]) if first is None else first
        if time.monotonic() > deadline:
            break
    if first is None:
        return trace, None, start, end
    return trace, pipeline.intake.layout, max(start, first), min(end, pipeline.intake.latest)


class Models:
    """Each unit's model versions. After the first look, only what is new is read."""

    def __init__(self) -> None:
        self._read: dict[Place, tuple[dict[int, int], dict[int, dict[str, Any]]]] = {}

    def read(self, cluster: Cluster, place: Place) -> list[dict[str, Any]]:
        start, known = self._read.get(place, (None, {}))
        ends = log.ends(cluster, HISTORY)
        known = known | dict(_models(cluster, place, start))
        self._read[place] = ends, dict(sorted(known.items())[-MOST_MODELS:])
        return list(self._read[place][1].values())


def _models(
    cluster: Cluster, place: Place, start: log.Offsets | None
) -> Iterator[tuple[int, dict[str, Any]]]:
    for record in stream_records(cluster, HISTORY, *place, start):
        try:
            change = wire.decode(record.value or b"", StreamChange)
        except wire.WireError:
            continue
        if change.commission and (array := change.commission.array):
            told = {"version": array.version, "mode": "mppt", "reason": array.reason}
            yield change.frame, {"at": change.at / NS, **told}
        elif change.commission and (model := change.commission.model):
            told = {"version": model.version, "mode": model.mode, "reason": model.reason}
            yield change.frame, {"at": change.at / NS, **told}
