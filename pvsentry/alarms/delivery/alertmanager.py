"""Keeps Prometheus Alertmanager's alerts in step with the alarms, and its silences with shelves."""

import contextlib
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from email.utils import parsedate_to_datetime
from typing import Any

import aiohttp
from yarl import URL

from pvsentry.alarms.delivery.outbox import Letter
from pvsentry.alarms.delivery.receiver import Receiver, Undelivered, link
from pvsentry.alarms.records import Receipt, wall_clock

LEASE = timedelta(days=1)
"""An alert that is not sent again resolves after this. A stopped dashboard must not clear one."""
ENDINGS_REPEATED_FOR = timedelta(minutes=15)
"""As Prometheus does. An Alertmanager that restarts before it has notified forgets the ending."""
HELD_RESENDS = 6
"""By default 6 min, which outlasts Alertmanager's default `group_interval` of 5 min."""
_NAMES = {
    "grid_anomaly": "PvsentryGridEvent",
    "silent": "PvsentrySilentStream",
    "failed": "PvsentryFailedStream",
    "unmonitored": "PvsentryUnmonitored",
}


class Alertmanager(Receiver):
    title = "Alertmanager"
    batch = 64

    def __init__(
        self, url: URL, installation: str, resend: timedelta, hold: timedelta | None = None
    ) -> None:
        super().__init__(url)
        self.resend, self._installation = resend, installation
        self.hold = hold or HELD_RESENDS * resend
        self._endings: dict[str, tuple[datetime, dict[str, Any]]] = {}
        """By their labels: the alerts that were lately resolved, and when."""
        self._api = url.with_path(f"{url.path.rstrip('/').removesuffix('/api/v2/alerts')}/api/v2")
        self._skew = timedelta(seconds=-5)

    async def send(
        self, session: aiohttp.ClientSession, letters: Sequence[Letter], page: str
    ) -> None:
        told = [(letter, *alert) for letter in letters for alert in self._alerts(letter, page)]
        for letter, alert, ended in told:
            if ended:
                self._endings[repr(alert["labels"])] = letter.after.at, alert
            else:
                self._endings.pop(repr(alert["labels"]), None)
        if alerts := [alert for _, alert, _ in told]:
            response = await self.request(session, "POST", self._api / "alerts", json=alerts)
            with contextlib.suppress(KeyError, TypeError, ValueError):
                self._skew = parsedate_to_datetime(response.headers["Date"]) - wall_clock()
        for letter in letters:
            if any(r and r.state["shelved_until"] for r in (letter.before, letter.after)):
                await self._silence(session, letter)

    async def repeat_endings(self, session: aiohttp.ClientSession, now: datetime) -> None:
        alerts = [alert for at, alert in self._endings.values() if at < now]
        for start in range(0, len(alerts), self.batch):
            batch = alerts[start : start + self.batch]
            await self.request(session, "POST", self._api / "alerts", json=batch)
        since = now - ENDINGS_REPEATED_FOR
        self._endings = {key: ending for key, ending in self._endings.items() if ending[0] > since}

    def _alerts(self, letter: Letter, page: str) -> Iterator[tuple[dict[str, Any], bool]]:
        """Each with whether it has ended. Labels name an alert, so new ones resolve the old."""
        alarm, before, after = letter.alarm, letter.before, letter.after
        # An end that lies in Alertmanager's future would not shorten the lease.
        now = wall_clock() + min(self._skew, timedelta())
        said = {
            "summary": f"{alarm.where}: {alarm.title}",
            "description": alarm.summary,
            "advice": alarm.advice,
            "kind": alarm.kind,
            "units": ", ".join(alarm.units),
            "acknowledged_by": after.state["acknowledged_by"],
        }

        def alert(receipt: Receipt, end: datetime) -> dict[str, Any]:
            return {
                "labels": self._labels(receipt),
                "annotations": {name: text for name, text in said.items() if text},
                "startsAt": min(alarm.raised_at, end).isoformat(),
                "endsAt": end.isoformat(),
                "generatorURL": link(page, alarm),
            }

        lasts = before and after.opened_at and self._labels(before) == self._labels(after)
        if before and before.opened_at and not lasts:
            yield alert(before, min(alarm.closed_at or now, now)), True
        if after.opened_at:
            yield alert(after, now + LEASE), False

    def _labels(self, receipt: Receipt) -> dict[str, str]:
        labels = {
            "alertname": _NAMES.get(receipt.state["kind"], "PvsentryFault"),
            "installation": self._installation,
            "alarm": receipt.alarm,
            **{name: receipt.state[name] for name in ("site", "unit", "severity")},
        }
        return {name: text for name, text in labels.items() if text}

    async def _silence(self, session: aiohttp.ClientSession, letter: Letter) -> None:
        """Resolving a shelved alarm would tell everyone that the fault is gone."""
        shelf = letter.alarm.shelved if letter.after.opened_at else None
        until = shelf.until.replace(microsecond=0) if shelf and shelf.until else None
        author = f"pvsentry {self._installation} {letter.after.alarm}"
        response = await self.request(session, "GET", self._api / "silences")
        try:
            ours = {
                str(silence["id"]): datetime.fromisoformat(silence["endsAt"])
                for silence in await response.json(content_type=None)
                if silence["createdBy"] == author and silence["status"]["state"] != "expired"
            }
        except (KeyError, TypeError, ValueError):
            raise Undelivered("its list of silences cannot be read", down=False) from None
        if shelf and until and until not in ours.values() and until > wall_clock() + self._skew:
            matched = {"installation": self._installation, "alarm": letter.after.alarm}
            silence = {
                "matchers": [{"name": k, "value": v, "isRegex": False} for k, v in matched.items()],
                "startsAt": shelf.at.replace(microsecond=0).isoformat(),
                "endsAt": until.isoformat(),
                "createdBy": author,
                "comment": f"Shelved by {shelf.by}. {shelf.note}".strip(),
            }
            await self.request(session, "POST", self._api / "silences", json=silence)
        for name, end in ours.items():
            if end != until:
                await self.request(session, "DELETE", self._api / "silence" / name)
