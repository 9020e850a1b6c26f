"""Posts each piece of news about an alarm as one JSON object."""

import hashlib
from collections.abc import Sequence
from typing import Any

import aiohttp

from pvsentry.alarms.delivery.outbox import Letter
from pvsentry.alarms.delivery.receiver import Receiver, link


class Webhook(Receiver):
    title = "The webhook"

    async def send(
        self, session: aiohttp.ClientSession, letters: Sequence[Letter], page: str
    ) -> None:
        for letter in letters:
            body = message(letter, page)
            headers = {"Idempotency-Key": body["delivery"]}
            await self.request(session, "POST", self.url, json=body, headers=headers)


def message(letter: Letter, page: str) -> dict[str, Any]:
    """A retry has the same `delivery`, unless the alarm has changed meanwhile."""
    alarm, after = letter.alarm, letter.after
    identity = repr((after.alarm, after.sequence, letter.event, after.state))
    return {
        "version": 1,
        "delivery": hashlib.sha256(identity.encode()).hexdigest()[:32],
        "event": letter.event,
        "id": after.alarm,
        "link": link(page, alarm),
        "alarm": alarm.model_dump(mode="json"),
    }
