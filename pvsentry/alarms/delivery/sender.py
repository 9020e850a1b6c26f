"""Carries one receiver's letters, and tries again for as long as it takes."""

import asyncio
import itertools
from collections.abc import Callable, Iterable
from datetime import datetime

import aiohttp

from pvsentry.alarms.board import Board
from pvsentry.alarms.delivery.outbox import Ledger
from pvsentry.alarms.delivery.receiver import Receiver, Undelivered
from pvsentry.alarms.records import Receipt, wall_clock
from pvsentry.batch.notices import plural
from pvsentry.cli.output.terminal import notify

SHORTEST_PAUSE, LONGEST_PAUSE = 0.5, 15.0


class Sender:
    """`keep` puts a receipt on record. One that is lost costs a repeat, never an alarm."""

    def __init__(
        self, receiver: Receiver, receipts: Iterable[Receipt], keep: Callable[[Receipt], None]
    ) -> None:
        own = (receipt for receipt in receipts if receipt.receiver == receiver.key)
        if not (first := next(own, None)):
            keep(first := Receipt(receiver=receiver.key, at=wall_clock()))
        self.receiver, self._keep = receiver, keep
        self.failure = ""
        self.waiting = 0
        self._ledger = Ledger(receiver.key, first.at, itertools.chain([first], own))
        self._repeated_at: datetime | None = None

    @property
    def notice(self) -> str:
        return self.failure and (
            f"{self.receiver.name} cannot be given alarms: {self.failure}. "
            f"Trying again, with {plural(self.waiting, 'message')} waiting."
        )

    async def run(self, board: Board, page: str) -> None:
        pause = SHORTEST_PAUSE
        async with aiohttp.ClientSession(cookie_jar=aiohttp.DummyCookieJar()) as session:
            while True:
                failed = self.failure
                await self.deliver(session, board, page, wall_clock())
                if self.failure != failed:
                    notify(self.notice or f"{self.receiver.name} has all its alarms again.")
                pause = min(2 * pause, LONGEST_PAUSE) if self.failure else SHORTEST_PAUSE
                await asyncio.sleep(pause)

    async def deliver(
        self, session: aiohttp.ClientSession, board: Board, page: str, now: datetime
    ) -> None:
        """One round. A letter that is refused holds up no other alarm's."""
        resend, size, last = self.receiver.resend, self.receiver.batch, self._repeated_at
        repeat = resend is not None and (last is None or abs(now - last) >= resend)
        letters = self._ledger.due(board, now, self.receiver.hold, repeat)
        failure, waiting = "", len(letters)
        for batch in (letters[at : at + size] for at in range(0, len(letters), size)):
            try:
                await self.receiver.send(session, batch, page)
            except Undelivered as error:
                failure = str(error)
                if error.down:
                    break
                continue
            waiting -= len(batch)
            for letter in batch:
                if letter.event != "repeated":
                    self._ledger.take(letter.after)
                    self._keep(letter.after)
        if repeat and not failure:
            try:
                await self.receiver.repeat_endings(session, now)
            except Undelivered as error:
                failure = str(error)
        self.failure, self.waiting = failure, waiting
        if failure:  # It may come back with no memory of any alarm.
            self._repeated_at = None
        elif repeat:
            self._repeated_at = now
