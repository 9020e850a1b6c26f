"""What a receiver has yet to be told: the difference between the alarms and its receipts.

Both are on Kafka, so there is no queue to overflow or to lose in a restart.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

from pvsentry.alarms.alarm import OperatorAlarm
from pvsentry.alarms.records import Receipt

News = Literal["opened", "changed", "ended", "merged", "repeated"]

SETTLING = timedelta(seconds=1.5)
"""Time for a new alarm to get its diagnosis, and for the site's other units to join it."""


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
        self._receipts: dict[str, Receipt] = {}
        self._open: set[str] = set()
        self._settled: dict[str, OperatorAlarm] = {}
        for receipt in receipts:
            self.take(receipt)

    def take(self, receipt: Receipt) -> None:
        if receipt.alarm:
            self._receipts[receipt.alarm] = receipt
            (self._open.add if receipt.opened_at else self._open.discard)(receipt.alarm)

    def due(
        self,
        alarms: Mapping[str, OperatorAlarm],
        now: datetime,
        hold: timedelta,
        repeat: bool = False,
    ) -> list[Letter]:
        """The oldest first. An alarm is not ended until the receiver has had it for `hold`."""
        letters = []
        for name, alarm in alarms.items():
            if self._settled.get(name) is alarm and not (repeat and name in self._open):
                continue
            told = self._receipts.get(name)
            event = self._news(alarm, told)
            if event is None:
                self._settled[name] = alarm
            elif event == "opened" and now - SETTLING < alarm.raised_at <= now:
                continue
            elif event == "ended" and told and told.opened_at and now < told.opened_at + hold:
                event = None
            if event or (repeat and name in self._open):
                letters.append(self._letter(event or "repeated", name, alarm, now))
        return sorted([*letters, *self._merged(alarms, now)], key=lambda x: x.alarm.raised_at)

    def _news(self, alarm: OperatorAlarm, told: Receipt | None) -> News | None:
        if told and told.opened_at and alarm.closed_at:
            return "ended"
        if told and (told.opened_at or alarm.closed_at):
            return "changed" if told.state != _state(alarm) else None
        if alarm.shelved or (alarm.closed_at and alarm.closed_at < self._since):
            return None
        return "opened"

    def _merged(self, alarms: Mapping[str, OperatorAlarm], now: datetime) -> Iterator[Letter]:
        if gone := {name for name in self._open if name not in alarms}:
            for alarm in alarms.values():
                for name in gone.intersection(alarm.members):
                    yield self._letter("merged", name, alarm, now)

    def _letter(self, event: News, name: str, alarm: OperatorAlarm, now: datetime) -> Letter:
        before = self._receipts.get(name)
        opened_at = before.opened_at if before and event in ("changed", "repeated") else None
        after = Receipt(
            receiver=self._receiver,
            alarm=name,
            sequence=(before.sequence if before else 0) + 1,
            at=now,
            opened_at=now if event == "opened" else opened_at,
            state=_state(alarm),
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
