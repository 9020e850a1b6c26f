"""One event that many units of a site saw is one alarm, on files and on Kafka alike."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from pvsentry.alarms.records import Lapse
from pvsentry.schemas.incidents import Incident

HOUR, DAY = 3600.0, 86400.0


class Pool(NamedTuple):
    """What some of a site's incidents have in common, and when that makes them one event."""

    name: str
    within: float
    """Onsets this many seconds apart are of one event."""
    least: int = 2
    """Fewer units than this may be a coincidence."""


class UnitOnset(NamedTuple):
    at: float
    id: str
    unit: str


_AT_ONCE = 5.0
"""It allows for units whose clocks differ a little."""
_LAST_HEARD = 60.0
"""A large site's last frames take a while to be judged."""
_STOP = Pool("stop", HOUR)
_BY_CAUSE = {
    "snow": Pool("snow", 2 * DAY),
    "soiling": Pool("soiling", 45 * DAY),
    "no_data": Pool("no_data", HOUR),
    "held_back": Pool("held_back", HOUR),
    "no_output": _STOP,
    "partial_loss": Pool("partial_loss", HOUR, least=3),
}
_SLOW_DETECTORS = {"peers", "production", "quality"}
_WEATHER = ("irradiance", "t_module", "t_ambient", "ghi")


def pool_of(subject: Incident | Lapse) -> Pool | None:
    """None for a fault that is a unit's own, such as a short circuit."""
    if isinstance(subject, Lapse):
        return Pool("silent", _LAST_HEARD) if subject.kind == "silent" else None
    if subject.kind == "grid_anomaly":
        return Pool(subject.kind, _AT_ONCE)
    if subject.cause:
        return _BY_CAUSE.get(subject.cause)
    slow = not _SLOW_DETECTORS.isdisjoint(subject.detectors)
    if subject.kind == "outage":
        return _STOP if slow else Pool("trip", _AT_ONCE)
    if subject.kind == "sensor_fault" and slow and subject.evidence:
        channel = subject.evidence[0].signal.partition(" ")[0]
        if channel in _WEATHER:  # A site's units often share one weather station.
            return Pool(channel, DAY)
    return None


def gather(onsets: Iterable[UnitOnset], pool: Pool) -> list[list[str]]:
    """The ids of each event, among the onsets of one site's pool.

    Only onsets count, so that a unit's old incident cannot hide the site's next event.
    """
    events: list[dict[str, str]] = []
    began = 0.0
    for onset in sorted(onsets):
        if not events or onset.at - began > pool.within or onset.unit in events[-1]:
            events.append({})
            began = onset.at
        events[-1][onset.unit] = onset.id
    groups: list[list[str]] = []
    for event in events:
        names = list(event.values())
        groups += [names] if len(names) >= pool.least else [[name] for name in names]
    return groups


def site_events(incidents: Sequence[Incident]) -> list[list[Incident]]:
    """Every incident, alone or with those of the same event, in the order that they were given."""
    pools: dict[tuple[str, Pool], list[UnitOnset]] = defaultdict(list)
    for incident in incidents:
        if pool := pool_of(incident):
            onset = UnitOnset(incident.started_at.timestamp(), incident.id, incident.unit)
            pools[incident.site, pool].append(onset)
    first = {
        name: group[0]
        for (_, pool), onsets in pools.items()
        for group in gather(onsets, pool)
        for name in group
    }
    events: dict[str, list[Incident]] = defaultdict(list)
    for incident in incidents:
        events[first.get(incident.id, incident.id)].append(incident)
    return list(events.values())
