"""Every alarm, from the records of three topics. Those may repeat, and come in any mix."""

from collections import defaultdict
from datetime import datetime

from pvsentry.alarms.alarm import OperatorAlarm, alarm_of
from pvsentry.alarms.cases import Case
from pvsentry.alarms.grouping import SHARED_KINDS, gather
from pvsentry.alarms.records import ACTIONS, LAPSES, Action, Lapse, Place, parse, published_at
from pvsentry.schemas.incidents import Incident
from pvsentry.streams.kafka.transport import log
from pvsentry.streams.kafka.transport.cluster import Cluster
from pvsentry.streams.kafka.transport.records import KafkaRecord
from pvsentry.streams.kafka.transport.topics import INCIDENTS

TOPICS = (INCIDENTS, LAPSES, ACTIONS)

Pool = tuple[str, str]
"""A site and a kind, within which cases may be grouped."""


class Board:
    """Only what has changed is worked out again, so that years of history cost little."""

    def __init__(self) -> None:
        self.cases: dict[str, Case] = {}
        self.open: dict[str, Case] = {}
        self.by_unit: dict[Place, list[Case]] = defaultdict(list)
        self.unit_actions: dict[Place, list[Action]] = defaultdict(list)
        self.unreadable = 0
        self._actions: dict[str, list[Action]] = defaultdict(list)
        self._pools: dict[Pool, dict[str, Case]] = defaultdict(dict)
        self._pool_of: dict[str, Pool | None] = {}
        self._groups: dict[str, list[Case]] = {}
        self._alarms: dict[str, OperatorAlarm] = {}
        self._shelved: dict[str, datetime] = {}
        self._changed: set[str] = set()

    def take(self, topic: str, record: KafkaRecord) -> None:
        if topic == INCIDENTS and (incident := parse(Incident, record.value)):
            self.take_incident(incident, published_at(record.timestamp))
        elif topic == LAPSES and (lapse := parse(Lapse, record.value)):
            self.take_lapse(lapse)
        elif topic == ACTIONS and (action := parse(Action, record.value)):
            self.take_action(action)
        else:
            self.unreadable += 1

    def take_incident(self, incident: Incident, at: datetime) -> None:
        known = self.cases.get(incident.id)
        if not known or (
            isinstance(known.subject, Incident) and known.subject.revision < incident.revision
        ):
            self._put(incident, at, at)

    def take_lapse(self, lapse: Lapse) -> None:
        if lapse.id not in self.cases or (lapse.ended_at and lapse.id in self.open):
            self._put(lapse, lapse.raised_at, lapse.ended_at)

    def take_action(self, action: Action) -> None:
        place = action.site, action.unit
        actions = self._actions[action.id] if action.id else self.unit_actions[place]
        if action not in actions:
            actions.append(action)
            self._changed.update([action.id] if action.id else (c.id for c in self.by_unit[place]))

    def alarms(self, now: datetime) -> dict[str, OperatorAlarm]:
        """By id. An alarm that has not changed stays the same object."""
        self._changed.update(name for name, until in self._shelved.items() if until <= now)
        changed, self._changed = self._changed & self.cases.keys(), set()
        changed |= self._regroup(changed)
        for name in changed:
            self._shelved.pop(name, None)
            if self._groups[name][0].id != name:
                self._alarms.pop(name, None)
        for lead in {self._groups[name][0].id for name in changed}:
            group = self._groups[lead]
            alarm = self._alarms[lead] = alarm_of(group, self._shelf(group, now))
            self._shelved.pop(lead, None)
            if alarm.shelved and alarm.shelved.until and not alarm.closed_at:
                self._shelved[lead] = alarm.shelved.until
        return self._alarms

    def alarm(self, member: str, now: datetime) -> OperatorAlarm | None:
        """The alarm that an incident or a lapse belongs to."""
        alarms = self.alarms(now)
        return alarms[self._groups[member][0].id] if member in self._groups else None

    def _put(self, subject: Incident | Lapse, raised: datetime, closed: datetime | None) -> None:
        if subject.id not in self.cases:
            self.cases[subject.id] = Case(subject, raised, actions=self._actions[subject.id])
            self.by_unit[subject.site, subject.unit].append(self.cases[subject.id])
        case = self.open[subject.id] = self.cases[subject.id]
        case.subject = subject
        case.closed_at = (case.closed_at or closed) if subject.ended_at else None
        if subject.ended_at:
            del self.open[subject.id]
        self._changed.add(subject.id)

    def _regroup(self, changed: set[str]) -> set[str]:
        """Returns the cases whose group is not what it was."""
        stirred: set[Pool] = set()
        for name in changed:
            case, old = self.cases[name], self._pool_of.get(name)
            kind = case.shown.kind
            new = self._pool_of[name] = (case.subject.site, kind) if kind in SHARED_KINDS else None
            if new is None:
                self._groups[name] = [case]
            if old and old != new:
                del self._pools[old][name]
                stirred.add(old)
            if new and old != new:
                self._pools[new][name] = case
                stirred.add(new)
        moved: set[str] = set()
        for group in (group for pool in stirred for group in gather(self._pools[pool].values())):
            names = [case.id for case in group]
            if names != [case.id for case in self._groups.get(names[0], ())]:
                self._groups.update(dict.fromkeys(names, group))
                moved.update(names)
        return moved

    def _shelf(self, group: list[Case], now: datetime) -> Action | None:
        """One unit's shelf cannot hide what the rest of the site sees."""
        cases = [case for case in group if not case.closed_at] or group
        shelves = [case.shelf(self.unit_actions.get(case.place, ()), now) for case in cases]
        if not all(shelves):
            return None
        return min(filter(None, shelves), key=lambda action: action.until or now)


def read_board(cluster: Cluster, ends: dict[str, dict[int, int]] | None = None) -> Board:
    board = Board()
    for topic in TOPICS:
        for record in log.read(cluster, topic, end=ends[topic] if ends else None):
            board.take(topic, record)
    return board
