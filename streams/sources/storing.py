"""The way from every source into the spool."""

import asyncio
import dataclasses
import json
import logging.handlers
import time
from collections.abc import Callable, Iterator, Sequence

from pvsentry.schemas.channels import WEATHER
from pvsentry.schemas.sources import SourceConfig
from pvsentry.streams.sources.rows import Row
from pvsentry.streams.sources.source_status import SourceStatus
from pvsentry.streams.sources.spool import NotStored, Spool

SET_ASIDE = "set-aside.jsonl"
SET_ASIDE_BYTES = 5_000_000
EXCERPT_BYTES = 4096
RELEASE_EVERY = 0.25
MOST_AT_ONCE = 2000
"""Rows in one transaction, unless one caller brings more."""


class Storer:
    """Stores all that waits in one transaction, as each transaction waits for the disk."""

    def __init__(self, spool: Spool, stored: Callable[[], None]) -> None:
        self.spool, self._stored = spool, stored
        self.problem: str | None = None
        """Why the last rows were not stored."""
        self._queue: list[tuple[Sequence[Row], bool, asyncio.Future[None]]] = []
        self._queued = asyncio.Event()
        self._set_aside = spool.folder and logging.handlers.RotatingFileHandler(
            spool.folder / SET_ASIDE, maxBytes=SET_ASIDE_BYTES, backupCount=1, delay=True
        )

    async def store(self, rows: Sequence[Row], in_parts: bool) -> None:
        """Returns once they are on the disk, or raises `NotStored`."""
        done = asyncio.get_running_loop().create_future()
        self._queue.append((rows, in_parts, done))
        self._queued.set()
        await done

    def set_aside(self, entry: dict[str, str]) -> None:
        if self._set_aside:
            self._set_aside.handle(logging.makeLogRecord({"msg": json.dumps(entry)}))

    async def run(self) -> None:
        while True:
            await self._queued.wait()
            count = rows = 0
            while count < len(self._queue) and rows < MOST_AT_ONCE:
                rows, count = rows + len(self._queue[count][0]), count + 1
            batch, self._queue = self._queue[:count], self._queue[count:]
            if not self._queue:
                self._queued.clear()
            whole = [row for rows, in_parts, _ in batch if not in_parts for row in rows]
            parts = [row for rows, in_parts, _ in batch if in_parts for row in rows]
            try:
                await asyncio.to_thread(self.spool.add, whole, parts, time.time())
                self.problem = None
            except NotStored as error:
                self.problem = str(error)
            for _, _, done in batch:
                if done.done():
                    continue
                if self.problem:
                    done.set_exception(NotStored(self.problem))
                else:
                    done.set_result(None)
            self._stored()

    async def release_parts(self) -> None:
        while True:
            await asyncio.sleep(RELEASE_EVERY)
            try:
                await asyncio.to_thread(self.spool.release, time.time())
            except NotStored as error:
                self.problem = str(error)
            if self.spool.waiting:
                self._stored()

    def close(self) -> None:
        if self._set_aside:
            self._set_aside.close()


class Inlet:
    """One source's way in. It applies the source's options, and keeps its status."""

    def __init__(self, config: SourceConfig, storer: Storer, log: Callable[[str], None]) -> None:
        self.config, self._storer = config, storer
        self.status = SourceStatus(config.name, log)
        self._live: set[str] = set()

    async def store(self, rows: Sequence[Row], in_parts: bool = False) -> None:
        """Raises `NotStored`. `in_parts` is for rows of which more may follow, or come again."""
        if kept := list(self._kept(rows)):
            await self._storer.store(kept, in_parts)
            self.status.counts["rows"] += len(kept)
            self.status.last_reading = time.time()

    def set_aside(self, reason: str, data: bytes, topic: str | None = None) -> None:
        """Keeps a sample of what cannot be used. Each reason is logged once."""
        excerpt = data[:EXCERPT_BYTES].decode(errors="replace")
        self.status.counts["set_aside"] += 1
        where = f" on {topic}" if topic else ""
        self.status.note(f"set aside {excerpt[:100]!r}{where}: {reason}.", kind=reason)
        entry = {"time": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime()), "reason": reason}
        entry |= {"source": self.status.name} | ({"topic": topic} if topic else {})
        self._storer.set_aside(entry | {"data": excerpt})

    def _kept(self, rows: Sequence[Row]) -> Iterator[Row]:
        config, note = self.config, self.status.note
        for row in rows:
            if not row.maybe_unused:
                self._live.add(row.unit)
            elif row.unit not in self._live and not self._storer.spool.knows(row.unit):
                if "v_pv" in row.values or "i_pv" in row.values:
                    note(
                        f"{row.unit} shows no current or voltage, so it counts as unused until it "
                        "does. If it has modules and the sun is up, check it."
                    )
                continue
            if config.ignore:
                values = {name: v for name, v in row.values.items() if name not in config.ignore}
                row = dataclasses.replace(row, values=values)
            if config.role == "meter" or (config.role == "battery" and "/" not in row.unit):
                is_weather = row.values.keys() <= set(WEATHER)
                row = row if is_weather else dataclasses.replace(row, role=config.role)
            if row.role != "array":
                kind = "is a meter" if row.role == "meter" else "is or has a battery"
                note(f"{row.unit} {kind}, so its power is recorded and not judged.")
            elif row.values.get("i_pv") == 0 and (row.values.get("p_ac") or 0) > 1000:
                note(
                    f"{row.unit} delivers power with a DC current of 0. If it does not measure "
                    "that current, add ?ignore=i_pv."
                )
            yield row
