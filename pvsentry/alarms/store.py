"""The board's cases and alarms in a temporary database, so that history costs no memory.

Kafka has the record. This is an index of it, made at each start and deleted at the exit.
"""

import sqlite3
import weakref
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

from pvsentry.alarms.alarm import OperatorAlarm
from pvsentry.alarms.cases import SEVERITIES, Case
from pvsentry.alarms.grouping import Pool, UnitOnset
from pvsentry.alarms.records import Action, Lapse, Place
from pvsentry.models.performance.losses import Loss
from pvsentry.schemas.advice import Severity
from pvsentry.schemas.incidents import Incident

_TABLES = """
CREATE TABLE cases (
    id TEXT PRIMARY KEY, site, unit, is_incident, started, ended, raised, closed, pool,
    alarm, loss
) WITHOUT ROWID;
CREATE INDEX cases_of_unit ON cases (site, unit, started);
CREATE INDEX cases_of_pool ON cases (site, pool, started) WHERE pool IS NOT NULL;
CREATE INDEX cases_of_alarm ON cases (alarm) WHERE alarm IS NOT NULL;
CREATE TABLE subjects (id TEXT PRIMARY KEY, json);
CREATE TABLE actions (id, site, unit, at, json UNIQUE);
CREATE INDEX actions_of_case ON actions (id);
CREATE INDEX actions_of_unit ON actions (site, unit, at);
CREATE TABLE alarms (
    id TEXT PRIMARY KEY, site, level, waiting, closed, is_fault, raised, words, touched, change
);
CREATE INDEX alarms_by_rank ON alarms (NOT waiting, closed, level, NOT is_fault, raised DESC)
    WHERE waiting OR NOT closed;
CREATE INDEX alarms_by_age ON alarms (raised);
CREATE INDEX alarms_by_change ON alarms (change);
CREATE TABLE waiting (site, level, count, PRIMARY KEY (site, level));
CREATE TRIGGER counted AFTER INSERT ON alarms WHEN new.waiting BEGIN
    INSERT INTO waiting VALUES (new.site, new.level, 1) ON CONFLICT DO UPDATE SET count = count + 1;
END;
CREATE TRIGGER uncounted AFTER DELETE ON alarms WHEN old.waiting BEGIN
    UPDATE waiting SET count = count - 1 WHERE site = old.site AND level = old.level;
END;
"""
_CASES = "SELECT is_incident, json, raised, closed FROM cases JOIN subjects USING (id) WHERE "
_PAGE = 500
_CURRENT = "(waiting OR NOT closed)"
_STATUSES = {"open": "NOT closed", "ended": "closed", "waiting": "waiting"}

LossSpan = tuple[str, str, Loss, float, float | None]
"""An incident's site and unit, where its loss is booked, and its start and end."""


def temporary_database(tables: str) -> sqlite3.Connection:
    """SQLite keeps 16 MB of it in memory and the rest in a file with no name."""
    database = sqlite3.connect("", check_same_thread=False, isolation_level=None)
    database.executescript(f"PRAGMA journal_mode = OFF; PRAGMA cache_size = -16000; {tables}")
    database.execute("BEGIN")  # Never committed, as nothing outlasts the process.
    return database


@dataclass(frozen=True)
class AlarmFilter:
    current: bool = False
    """Only those that are open or need attention, the most pressing first. Or else the newest."""
    site: str | None = None
    severity: Severity | None = None
    status: Literal["open", "ended", "waiting"] | None = None
    search: str = ""
    """Words that must all be in the site, a unit or the title."""

    def condition(self) -> tuple[str, list[Any]]:
        tests: list[tuple[str, Any]] = [
            ("instr(words, ?)", w) for w in self.search.casefold().split()
        ]
        if self.site is not None:
            tests.append(("site = ?", self.site))
        if self.severity:
            tests.append(("level = ?", SEVERITIES.index(self.severity)))
        fixed = [_CURRENT if self.current else "1", _STATUSES.get(self.status or "", "1")]
        return " AND ".join([*fixed, *(test for test, _ in tests)]), [value for _, value in tests]


class CaseStore:
    def __init__(self) -> None:
        self._database = temporary_database(_TABLES)
        weakref.finalize(self, self._database.close)
        self.changes = 0
        """Counts the writes of alarms."""

    def _run(self, query: str, values: Sequence[Any] = ()) -> sqlite3.Cursor:
        try:
            return self._database.execute(query, values)
        except UnicodeEncodeError:  # An id or a name from a user, which can match nothing.
            return self._run(query, [ascii(v) if isinstance(v, str) else v for v in values])

    def put_case(self, case: Case, text: bytes | str | None = None) -> None:
        """`text` is the subject's JSON, if that is at hand."""
        subject = case.subject
        row = (
            *(subject.id, subject.site, subject.unit, isinstance(subject, Incident)),
            subject.started_at.timestamp(),
            subject.ended_at and subject.ended_at.timestamp(),
            case.raised_at.isoformat(),
            case.closed_at and case.closed_at.isoformat(),
        )
        self._run(
            "INSERT INTO cases VALUES (?, ?, ?, ?, ?, ?, ?, ?, NULL, NULL, NULL) "
            "ON CONFLICT DO UPDATE SET started = excluded.started, "
            "ended = excluded.ended, closed = excluded.closed",
            row,
        )
        text = text or subject.model_dump_json()
        self._run("REPLACE INTO subjects VALUES (?, ?)", (subject.id, text))

    def case(self, name: str) -> Case | None:
        return next(self._cases("id = ?", name), None)

    def has_case(self, name: str) -> bool:
        return bool(self._run("SELECT 1 FROM cases WHERE id = ?", (name,)).fetchone())

    def case_ids(self) -> list[str]:
        return self._column("SELECT id FROM cases")

    def count_cases(self) -> int:
        return self._column("SELECT count(*) FROM cases")[0]

    def cases_of(self, place: Place, start: float, end: float, most: int) -> list[Case]:
        """A unit's latest cases that touch a span of the samples' time, the oldest first."""
        where = "site = ? AND unit = ? AND started <= ? AND coalesce(ended >= ?, 1)"
        found = self._cases(f"{where} ORDER BY started DESC LIMIT ?", *place, end, start, most)
        return list(found)[::-1]

    def members(self, alarm: str) -> list[str]:
        return self._column("SELECT id FROM cases WHERE alarm = ?", alarm)

    def put_action(self, action: Action) -> bool:
        """False if it was there already."""
        row = action.id, action.site, action.unit, action.at.timestamp(), action.model_dump_json()
        return self._run("INSERT OR IGNORE INTO actions VALUES (?, ?, ?, ?, ?)", row).rowcount > 0

    def actions_on(self, name: str) -> list[Action]:
        found = self._column("SELECT json FROM actions WHERE id = ? ORDER BY rowid", name)
        return [Action.model_validate_json(text) for text in found]

    def actions_at(self, place: Place, most: int) -> list[Action]:
        """The latest on a unit and on its cases, the newest first."""
        query = "SELECT json FROM actions WHERE site = ? AND unit = ? ORDER BY at DESC LIMIT ?"
        return [Action.model_validate_json(text) for text in self._column(query, *place, most)]

    def membership(self, name: str) -> tuple[str | None, str | None]:
        """A case's pool, and its alarm."""
        found = self._run("SELECT pool, alarm FROM cases WHERE id = ?", (name,)).fetchone()
        return found or (None, None)

    def classify(self, name: str, pool: Pool | None, loss: Loss | None, alarm: str) -> None:
        query = "UPDATE cases SET pool = ?, loss = ?, alarm = ? WHERE id = ?"
        self._run(query, (pool and pool.name, loss, alarm, name))

    def losses_since(self, time: float) -> Iterator[LossSpan]:
        columns = "site, unit, loss, started, ended"
        query = f"SELECT {columns} FROM cases WHERE loss NOT NULL AND coalesce(ended >= ?, 1)"
        return iter(self._run(query, (time,)))

    def set_alarm(self, names: Iterable[str], alarm: str) -> None:
        rows = ((alarm, name) for name in names)
        self._database.executemany("UPDATE cases SET alarm = ? WHERE id = ?", rows)

    def onsets(
        self, site: str, pool: Pool, start: float, end: float
    ) -> list[tuple[UnitOnset, datetime, str | None]]:
        """Each with the time when it was raised, and its alarm so far."""
        rows = self._run(
            "SELECT started, id, unit, raised, alarm FROM cases "
            "WHERE site = ? AND pool = ? AND started BETWEEN ? AND ?",
            (site, pool.name, start, end),
        )
        return [(UnitOnset(*row[:3]), datetime.fromisoformat(row[3]), row[4]) for row in rows]

    def put_alarm(self, alarm: OperatorAlarm, touched: datetime) -> None:
        self.drop_alarm(alarm.id)
        words = " ".join((alarm.id, alarm.site, *alarm.units, alarm.title, alarm.kind))
        row = (
            *(alarm.id, alarm.site, SEVERITIES.index(alarm.severity), alarm.needs_attention),
            *(bool(alarm.closed_at), alarm.is_fault, alarm.raised_at.timestamp(), words.casefold()),
            *(touched.timestamp(), self.changes),
        )
        self._run("INSERT INTO alarms VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", row)

    def drop_alarm(self, name: str) -> None:
        self.changes += 1
        self._run("DELETE FROM alarms WHERE id = ?", (name,))

    def alarm_ids(self, wanted: AlarmFilter, offset: int = 0, limit: int = -1) -> list[str]:
        condition, values = wanted.condition()
        order = "NOT waiting, closed, level, NOT is_fault, " * wanted.current + "raised DESC"
        query = f"SELECT id FROM alarms WHERE {condition} ORDER BY {order} LIMIT ? OFFSET ?"
        return self._column(query, *values, limit, offset)

    def count_alarms(self, wanted: AlarmFilter) -> int:
        condition, values = wanted.condition()
        return self._column(f"SELECT count(*) FROM alarms WHERE {condition}", *values)[0]

    def waiting(self) -> list[tuple[str, Severity, int]]:
        rows = self._run("SELECT site, level, count FROM waiting WHERE count")
        return [(site, SEVERITIES[level], count) for site, level, count in rows]

    def changed_since(self, changes: int) -> Iterator[tuple[str, bool, float]]:
        query = "SELECT id, closed, touched, change FROM alarms WHERE change > ? ORDER BY change"
        while rows := self._run(f"{query} LIMIT {_PAGE}", (changes,)).fetchall():
            yield from (row[:3] for row in rows)
            changes = rows[-1][3]

    def _cases(self, condition: str, *values: Any) -> Iterator[Case]:
        for is_incident, text, raised, closed in self._run(_CASES + condition, values).fetchall():
            subject = (Incident if is_incident else Lapse).model_validate_json(text)
            times = datetime.fromisoformat(raised), closed and datetime.fromisoformat(closed)
            yield Case(subject, *times, self.actions_on(subject.id))

    def _column(self, query: str, *values: Any) -> list[Any]:
        return [row[0] for row in self._run(query, values)]
