"""What a receiver has yet to be told: the difference between the alarms and its receipts.

Both are on Kafka, so there is no queue to overflow or to lose in a restart.
"""

import weakref
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

from pvsentry.alarms.alarm import OperatorAlarm
from pvsentry.alarms.board import Board
from pvsentry.alarms.records import Receipt
from pvsentry.alarms.store import temporary_database

News = Literal["opened", "changed", "ended", "merged", "repeated"]

SETTLING = timedelta(seconds=1.5)
"""Time for a new alarm to get its diagnosis, and for the site's other units to join it."""
_NAMING = ("site", "unit", "kind", "severity")


@dataclass(frozen=True)
class Letter:
    event: News
    alarm: OperatorAlarm
    """For `merged`, the alarm that took this one in."""
    before: Receipt | None
    after: Receipt


class Ledger:
    """One receiver's receipts. Alarms that closed before `since` are not its concern."""

    def __init__(self, receiver: str, since: datetime, receipts: Iterable[Receipt] = ()) -> None:
        self._receiver, self._since = receiver, since
        self._receipts = temporary_database("CREATE TABLE receipts (alarm PRIMARY KEY, json);")
        weakref.finalize(self, self._receipts.close)
        self._open: set[str] = set()
        self._unsettled: set[str] = set()
        """Alarms of which the receiver may have yet to be told."""
        self._changes: int | None = None
        for receipt in receipts:
            self.take(receipt)

    def take(self, receipt: Receipt) -> None:
        if receipt.alarm:
            row = receipt.alarm, receipt.model_dump_json()
            self._receipts.execute("REPLACE INTO receipts VALUES (?, ?)", row)
            (self._open.add if receipt.opened_at else self._open.discard)(receipt.alarm)

    def due(
        self, board: Board, now: datetime, hold: timedelta, repeat: bool = False
    ) -> list[Letter]:
        """The oldest first. An alarm is not ended until the receiver has had it for `hold`."""
        letters, alarms = [], board.alarms(now)
        self._unsettled.update(self._changed(board))
        for name in sorted(self._unsettled | (self._open if repeat else set())):
            if not (alarm := alarms.get(name)):
                self._unsettled.discard(name)
                continue
            told = self._receipt(name)
            event = self._news(alarm, told)
            if event is None:
                self._unsettled.discard(name)
            elif event == "opened" and now - SETTLING < alarm.raised_at <= now:
                continue
            elif event == "ended" and told and told.opened_at and now < told.opened_at + hold:
                event = None
            if event or (repeat and name in self._open):
                letters.append(self._letter(event or "repeated", name, alarm, now))
        return sorted([*letters, *self._merged(board, now)], key=lambda x: x.alarm.raised_at)

    def _receipt(self, name: str) -> Receipt | None:
        row = self._receipts.execute(
            "SELECT json FROM receipts WHERE alarm = ?", (name,)
        ).fetchone()
        return Receipt.model_validate_json(row[0]) if row else None

    def _changed(self, board: Board) -> Iterator[str]:
        """The first look passes over the history that had been told in full."""
        seen, self._changes = self._changes, board.changes
        for name, closed, touched in board.changed_since(seen or 0):
            if seen is None and closed and name not in self._open:
                told = self._receipt(name)
                if touched < (told.at if told else self._since).timestamp():
                    continue
            yield name

    def _news(self, alarm: OperatorAlarm, told: Receipt | None) -> News | None:
        if told and told.opened_at and alarm.closed_at:
            return "ended"
        if told and (told.opened_at or alarm.closed_at):
            return "changed" if told.state != _state(alarm) else None
        if alarm.shelved or (alarm.closed_at and alarm.closed_at < self._since):
            return None
        return "opened"

    def _merged(self, board: Board, now: datetime) -> Iterator[Letter]:
        for name in self._open:
            if board.alarm_id(name) not in (name, None) and (alarm := board.alarm(name, now)):
                yield self._letter("merged", name, alarm, now)

    def _letter(self, event: News, name: str, alarm: OperatorAlarm, now: datetime) -> Letter:
        before = self._receipt(name)
        opened_at = before.opened_at if before and event in ("changed", "repeated") else None
        state = _state(alarm)
        if opened_at and before and any(before.state[key] != state[key] for key in _NAMING):
            opened_at = now  # To Alertmanager it is a new alert, which must be held as long.
        after = Receipt(
            receiver=self._receiver,
            alarm=name,
            sequence=(before.sequence if before else 0) + 1,
            at=now,
            opened_at=now if event == "opened" else opened_at,
            state=state,
        )
        return Letter(event, alarm, before, before if before and event == "repeated" else after)


def _state(alarm: OperatorAlarm) -> dict[str, str]:
    """All of an alarm in which a change is news. Losses, which change all the time, are not."""
    shelved = alarm.shelved and alarm.shelved.until
    return {
        "site": alarm.site,
        "unit": alarm.units[0] if len(alarm.units) == 1 else "",
        "units": str(len(alarm.units)),
        "kind": alarm.kind,
        "severity": alarm.severity,
        "acknowledged_by": alarm.acknowledged.by if alarm.acknowledged else "",
        "shelved_until": shelved.isoformat() if shelved else "",
    }
