"""Every alarm, from the records of three topics. Those may repeat, and come in any mix."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from math import inf

from pvsentry.alarms.alarm import OperatorAlarm, alarm_of
from pvsentry.alarms.cases import Case
from pvsentry.alarms.grouping import Pool, gather, pool_of
from pvsentry.alarms.records import ACTIONS, LAPSES, Action, Lapse, Place, parse, published_at
from pvsentry.alarms.store import AlarmFilter, CaseStore, LossSpan
from pvsentry.models.performance.losses import loss_of
from pvsentry.schemas.advice import Severity
from pvsentry.schemas.incidents import Incident
from pvsentry.streams.kafka.transport import log
from pvsentry.streams.kafka.transport.cluster import Cluster
from pvsentry.streams.kafka.transport.records import KafkaRecord
from pvsentry.streams.kafka.transport.topics import INCIDENTS

TOPICS = (INCIDENTS, LAPSES, ACTIONS)
MOST_UNSETTLED = 1000
"""The changed cases that wait in memory for their alarms to be worked out."""
KEPT_ALARMS = 1000


class Board:
    """Holds what is open in memory and the rest on disk. Only changes are worked out again."""

    def __init__(self) -> None:
        self._store = CaseStore()
        self.cases: Mapping[str, Case] = _Cases(self._store)
        self.open: dict[str, Case] = {}
        self.places: set[Place] = set()
        """Those that have had a case."""
        self.unit_actions: dict[Place, list[Action]] = defaultdict(list)
        self.unreadable = 0
        self._pools: dict[str, Pool] = {}
        self._shelved: dict[str, datetime] = {}
        self._changed: dict[str, Case] = {}
        self._onsets_before: dict[str, float] = {}
        self._kept: dict[str, OperatorAlarm] = {}
        self._now = published_at(0)

    def take(self, topic: str, record: KafkaRecord) -> None:
        if topic == INCIDENTS and (incident := parse(Incident, record.value)):
            self.take_incident(incident, published_at(record.timestamp), record.value)
        elif topic == LAPSES and (lapse := parse(Lapse, record.value)):
            self.take_lapse(lapse)
        elif topic == ACTIONS and (action := parse(Action, record.value)):
            self.take_action(action)
        else:
            self.unreadable += 1

    def take_incident(self, incident: Incident, at: datetime, text: bytes | None = None) -> None:
        known = self._case(incident.id)
        if not known or (
            isinstance(known.subject, Incident) and known.subject.revision < incident.revision
        ):
            self._put(known, incident, at, at, text)

    def take_lapse(self, lapse: Lapse) -> None:
        known = self._case(lapse.id)
        if not known or (lapse.ended_at and lapse.id in self.open):
            self._put(known, lapse, lapse.raised_at, lapse.ended_at)

    def take_action(self, action: Action) -> None:
        if not self._store.put_action(action):
            return
        if not action.id:
            place = action.site, action.unit
            self.unit_actions[place].append(action)
            for case in self.cases_of(place):
                if not case.closed_at or case.closed_at >= action.at:
                    self._note(self.open.get(case.id, case))
        elif found := self._case(action.id):
            found.actions = self._store.actions_on(action.id)
            self._note(found)

    def alarms(self, now: datetime) -> Mapping[str, OperatorAlarm]:
        """By id. Each is read when it is asked for, so use `find` to choose among many."""
        self._settle(now)
        return _Alarms(self, self._store)

    def alarm(self, member: str, now: datetime) -> OperatorAlarm | None:
        """The alarm that an incident or a lapse belongs to."""
        self._settle(now)
        name = self.alarm_id(member)
        return self.read(name) if name else None

    def alarm_id(self, member: str) -> str | None:
        """As of the last look."""
        return self._store.membership(member)[1]

    def read(self, name: str) -> OperatorAlarm | None:
        """The alarm of this id, as it was at the last look."""
        if name not in self._kept:
            if not (group := self._members(name)):
                return None
            self._keep(alarm_of(group, self._shelf(group, self._now)))
        return self._kept[name]

    def find(
        self, wanted: AlarmFilter, now: datetime, offset: int = 0, limit: int = -1
    ) -> Iterator[OperatorAlarm]:
        self._settle(now)
        return filter(None, map(self.read, self._store.alarm_ids(wanted, offset, limit)))

    def count(self, wanted: AlarmFilter, now: datetime) -> int:
        self._settle(now)
        return self._store.count_alarms(wanted)

    def waiting(self, now: datetime) -> Counter[tuple[str, Severity]]:
        """How many alarms need attention, by site and severity."""
        self._settle(now)
        return Counter({(site, level): count for site, level, count in self._store.waiting()})

    @property
    def changes(self) -> int:
        """Grows with each change to an alarm, as of the last look."""
        return self._store.changes

    def changed_since(self, changes: int) -> Iterator[tuple[str, bool, float]]:
        """Each one's id, whether it has closed, and when it last opened, closed or was acted on."""
        return self._store.changed_since(changes)

    def cases_of(
        self, place: Place, start: float = -inf, end: float = inf, most: int = -1
    ) -> list[Case]:
        """A unit's latest cases that touch a span of the samples' time, the oldest first."""
        return self._store.cases_of(place, start, end, most)

    def losses_since(self, time: float) -> Iterator[LossSpan]:
        """The incidents that cost energy at this time of the samples or later."""
        self._settle(self._now)
        return self._store.losses_since(time)

    def actions_at(self, place: Place, most: int) -> list[Action]:
        return self._store.actions_at(place, most)

    def _case(self, name: str) -> Case | None:
        return self.open.get(name) or self._changed.get(name) or self._store.case(name)

    def _members(self, alarm: str) -> list[Case]:
        cases = filter(None, map(self._case, self._store.members(alarm)))
        return sorted(cases, key=lambda case: (case.raised_at, case.id))

    def _put(
        self,
        known: Case | None,
        subject: Incident | Lapse,
        raised: datetime,
        closed: datetime | None,
        text: bytes | None = None,
    ) -> None:
        case = known or Case(subject, raised, actions=self._store.actions_on(subject.id))
        self._onsets_before.setdefault(case.id, case.subject.started_at.timestamp())
        case.subject = subject
        case.closed_at = (case.closed_at or closed) if subject.ended_at else None
        if subject.ended_at:
            self.open.pop(case.id, None)
        else:
            self.open[case.id] = case
        self.places.add(case.place)
        self._store.put_case(case, text)
        self._note(case)

    def _note(self, case: Case) -> None:
        self._changed[case.id] = case
        if len(self._changed) >= MOST_UNSETTLED:
            self._settle(self._now)  # A shelf that has run out since is seen at the next look.

    def _settle(self, now: datetime) -> None:
        self._now = now
        expired = {name for name, until in self._shelved.items() if until <= now}
        alone, shared = self._regroup(self._changed.values())
        for case in alone:
            self._write(case.id, [case])
        for name in (shared | expired).difference(case.id for case in alone):
            self._write(name, self._members(name))
        self._changed.clear()

    def _write(self, name: str, group: list[Case]) -> None:
        self._shelved.pop(name, None)
        self._kept.pop(name, None)
        if not group:
            return self._store.drop_alarm(name)
        alarm = alarm_of(group, self._shelf(group, self._now))
        if alarm.shelved and alarm.shelved.until and not alarm.closed_at:
            self._shelved[name] = alarm.shelved.until
        times = [alarm.closed_at or alarm.raised_at, *(a.at for c in group for a in c.actions)]
        self._store.put_alarm(alarm, max(times))
        self._keep(alarm)

    def _keep(self, alarm: OperatorAlarm) -> None:
        self._kept[alarm.id] = alarm
        if len(self._kept) > KEPT_ALARMS:
            del self._kept[next(iter(self._kept))]

    def _regroup(self, changed: Iterable[Case]) -> tuple[list[Case], set[str]]:
        """The changed cases that are never grouped, and the other alarms that have changed."""
        alone: list[Case] = []
        shared: set[str] = set()
        stirred: dict[tuple[str, Pool], list[float]] = defaultdict(list)
        for case in changed:
            (old, alarm), shown = self._store.membership(case.id), case.shown
            new = pool_of(shown)
            loss = loss_of(shown.kind, shown.cause) if isinstance(shown, Incident) else None
            # A new case leads an alarm of its own, until it is found to belong to another.
            self._store.classify(case.id, new, loss, alarm if alarm and new else case.id)
            site, onset = case.subject.site, case.subject.started_at.timestamp()
            before = self._onsets_before.pop(case.id, onset)
            if old != (new and new.name) or before != onset:
                if old:
                    stirred[site, self._pools[old]].append(before)
                if new:
                    stirred[site, self._pools.setdefault(new.name, new)].append(onset)
            shared.add(alarm or case.id)
            if not new:
                alone.append(case)
        for (site, pool), onsets in stirred.items():
            done = -inf
            for onset in sorted(onsets):
                if onset > done:
                    done = self._gather_around(site, pool, onset, shared)
        return alone, shared

    def _gather_around(self, site: str, pool: Pool, onset: float, changed: set[str]) -> float:
        """Groups a run of onsets anew, and returns its last. No group spans a wider gap."""
        first = last = onset
        while True:
            found = self._store.onsets(site, pool, first - pool.within, last + pool.within)
            times = [first, last, *(entry.at for entry, _, _ in found)]
            if (min(times), max(times)) == (first, last):
                break
            first, last = min(times), max(times)
        known = {entry.id: (raised, alarm) for entry, raised, alarm in found}
        for group in gather((entry for entry, _, _ in found), pool):
            lead = min(group, key=lambda name: (known[name][0], name))
            if moved := [name for name in group if known[name][1] != lead]:
                self._store.set_alarm(moved, lead)
                changed.update([lead], filter(None, (known[name][1] for name in moved)))
        return last

    def _shelf(self, group: list[Case], now: datetime) -> Action | None:
        """One unit's shelf cannot hide what the rest of the site sees."""
        cases = [case for case in group if not case.closed_at] or group
        shelves = [case.shelf(self.unit_actions.get(case.place, ()), now) for case in cases]
        if not all(shelves):
            return None
        return min(filter(None, shelves), key=lambda action: action.until or now)


class _Cases(Mapping[str, Case]):
    def __init__(self, store: CaseStore) -> None:
        self._store = store

    def __getitem__(self, name: str) -> Case:
        if case := self._store.case(name):
            return case
        raise KeyError(name)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and self._store.has_case(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._store.case_ids())

    def __len__(self) -> int:
        return self._store.count_cases()


class _Alarms(Mapping[str, OperatorAlarm]):
    def __init__(self, board: Board, store: CaseStore) -> None:
        self._board, self._store = board, store

    def __getitem__(self, name: str) -> OperatorAlarm:
        if alarm := self._board.read(name):
            return alarm
        raise KeyError(name)

    def __iter__(self) -> Iterator[str]:
        return reversed(self._store.alarm_ids(AlarmFilter()))

    def __len__(self) -> int:
        return self._store.count_alarms(AlarmFilter())


def read_board(cluster: Cluster, ends: dict[str, dict[int, int]] | None = None) -> Board:
    """Actions come first, so that each case is worked out once."""
    board = Board()
    for topic in reversed(TOPICS):
        for record in log.read(cluster, topic, end=ends[topic] if ends else None):
            board.take(topic, record)
    return board
