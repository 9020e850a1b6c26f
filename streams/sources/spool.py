"""Readings that Kafka does not yet have, in SQLite, so that they outlast a crash or a power cut.

A row that may come in parts waits in `parts`, where they are merged. It then becomes a reading
in `readings`, which leave in order, and are deleted only once the broker has them.
"""

import json
import sqlite3
import threading
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from pvsentry.schemas.errors import InputError
from pvsentry.schemas.sources import Role
from pvsentry.streams.sources.rows import Row, encode_reading

FORMAT_VERSION = 1
FILE_NAME = "spool.sqlite"
HOLD = 1.5
"""Seconds for which a pushed row waits for more parts."""
HOLD_INCOMPLETE = 15.0
"""The same while it lacks a channel that its unit has had. Telegraf flushes every 10 s."""
REMEMBERED_TIMES = 256
ROW_BYTES = 200

_SCHEMA = f"""
BEGIN;
CREATE TABLE readings (id INTEGER PRIMARY KEY AUTOINCREMENT, reading BLOB NOT NULL);
CREATE TABLE parts (
    site TEXT, unit TEXT, time INTEGER, due REAL, role TEXT, channel_values TEXT,
    PRIMARY KEY (site, unit, time)
);
CREATE TABLE units (site TEXT, unit TEXT, channels TEXT, PRIMARY KEY (site, unit));
CREATE TABLE identity (name TEXT);
INSERT INTO identity VALUES (lower(hex(randomblob(8))));
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


class NotStored(Exception):
    """The spool is full, or its disk failed. Nothing of the call was kept."""


class Spool:
    """Any thread may call it. With no folder it lives in memory."""

    def __init__(self, folder: Path | None, site: str, size: int) -> None:
        self.folder, self.site, self.size = folder, site, size
        self.counts = Counter[str]()
        """`repeats` of rows that had left, and `late_parts` of them."""
        self._lock = threading.Lock()
        self._sent: dict[str, deque[tuple[int, frozenset[str]]]] = defaultdict(
            lambda: deque(maxlen=REMEMBERED_TIMES)
        )
        try:
            self._open()
            self._load()
        except (OSError, sqlite3.Error) as error:
            if getattr(error, "sqlite_errorname", "") == "SQLITE_BUSY":
                raise InputError(
                    f"Another collector is using {folder}. Give each its own --spool."
                ) from None
            reason = getattr(error, "strerror", None) or error
            raise InputError(
                f"The spool in {folder} cannot be opened: {reason}. Choose another --spool."
            ) from None

    def close(self) -> None:
        with self._lock:
            self._database.close()

    def knows(self, unit: str) -> bool:
        return unit in self._channels

    def add(self, whole: Sequence[Row], parts: Sequence[Row] = (), now: float = 0.0) -> None:
        """Returns once all are on the disk. `now` is the wall clock's time."""
        with self._transaction():
            if self._used() + ROW_BYTES * (len(whole) + len(parts)) > self.size:
                raise NotStored(f"the spool is full at {self.size / 1e6:g} MB")
            for row in whole:
                self._append(self.site, row)
            for row in parts:
                self._merge(row, now)

    def release(self, now: float | None = None) -> None:
        """Makes readings of the rows that are due, and of each unit's earlier ones. None is all."""
        with self._transaction() as database:
            # A due time far ahead is one from before the clock was set back.
            due = database.execute(
                "SELECT site, unit, MAX(time) FROM parts "
                "WHERE ?1 IS NULL OR due <= ?1 OR due > ?1 + ?2 GROUP BY site, unit",
                (now, 2 * HOLD_INCOMPLETE),
            ).fetchall()
            rows: list[tuple[int, int, str, str, Role, str]] = []
            where = "FROM parts WHERE site = ? AND unit = ? AND time <= ?"
            for key in due:
                columns = "time, rowid, site, unit, role, channel_values"
                rows += database.execute(f"SELECT {columns} {where}", key)
                database.execute(f"DELETE {where}", key)
            for time, _, site, unit, role, values in sorted(rows):
                self._append(site, Row(unit, time, json.loads(values), role))
        for time, _, _, unit, _, values in sorted(rows):
            self._sent[unit].append((time, frozenset(json.loads(values))))

    def oldest(self, count: int) -> list[tuple[int, bytes]]:
        """The first readings, each with its number."""
        with self._transaction() as database:
            query = "SELECT id, reading FROM readings ORDER BY id LIMIT ?"
            return database.execute(query, (count,)).fetchall()

    def remove(self, up_to: int) -> None:
        with self._transaction() as database:
            self.waiting -= database.execute(
                "DELETE FROM readings WHERE id <= ?", (up_to,)
            ).rowcount

    def _open(self) -> None:
        if self.folder:
            self.folder.mkdir(parents=True, exist_ok=True)
        path = self.folder / FILE_NAME if self.folder else ":memory:"
        self._database = database = sqlite3.connect(path, timeout=1, check_same_thread=False)
        try:
            database.execute("PRAGMA locking_mode = EXCLUSIVE")
            version = database.execute("PRAGMA user_version").fetchone()[0]
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path} has version {version}, and this release reads version "
                    f"{FORMAT_VERSION}. Upgrade pvsentry."
                )
            database.execute("PRAGMA journal_mode = WAL")
            database.execute("PRAGMA synchronous = FULL")
            # The log counts towards the disk that the spool takes.
            self._page_size = database.execute("PRAGMA page_size").fetchone()[0]
            log_pages = min(1000, max(1, self.size // self._page_size // 10))
            database.execute(f"PRAGMA wal_autocheckpoint = {log_pages}")
            database.execute(f"PRAGMA journal_size_limit = {log_pages * self._page_size}")
            database.executescript("BEGIN EXCLUSIVE; COMMIT;" if version else _SCHEMA)
        except BaseException:
            database.close()
            raise

    def _load(self) -> None:
        query = "SELECT unit, channels FROM units WHERE site = ?"
        self._channels: dict[str, frozenset[str]] = {
            unit: frozenset(channels.split())
            for unit, channels in self._database.execute(query, (self.site,))
        }
        self.identity: str = self._database.execute("SELECT name FROM identity").fetchone()[0]
        self.waiting: int = self._database.execute("SELECT COUNT(*) FROM readings").fetchone()[0]

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._lock:
            before = self._channels, self.waiting
            try:
                with self._database:
                    yield self._database
            except sqlite3.Error as error:
                self._channels, self.waiting = before
                raise NotStored(f"the spool in {self.folder} failed: {error}") from None

    def _used(self) -> int:
        (pages,) = self._database.execute("PRAGMA page_count").fetchone()
        (free,) = self._database.execute("PRAGMA freelist_count").fetchone()
        return (pages - free) * self._page_size

    def _merge(self, row: Row, now: float) -> None:
        for time, channels in self._sent.get(row.unit, ()):
            if time == row.time:
                self.counts["repeats" if row.values.keys() <= channels else "late_parts"] += 1
                return
        key = (self.site, row.unit, row.time)
        query = "SELECT channel_values FROM parts WHERE site = ? AND unit = ? AND time = ?"
        earlier = self._database.execute(query, key).fetchone()
        values = json.loads(earlier[0]) if earlier else {}
        values |= {name: v for name, v in row.values.items() if v is not None or name not in values}
        complete = self._channels.get(row.unit, frozenset()) <= values.keys()
        due = now + (HOLD if complete else HOLD_INCOMPLETE)
        self._database.execute(
            "REPLACE INTO parts VALUES (?, ?, ?, ?, ?, ?)",
            (*key, due, row.role, json.dumps(values)),
        )

    def _append(self, site: str, row: Row) -> None:
        """A reading names every channel that its unit has had, or it might look like weather."""
        channels = self._learn(row.unit, row.values) if site == self.site else ()
        if values := dict.fromkeys(channels) | row.values:
            reading = encode_reading(site, Row(row.unit, row.time, values, row.role))
            self._database.execute("INSERT INTO readings (reading) VALUES (?)", (reading,))
            self.waiting += 1

    def _learn(self, unit: str, channels: Iterable[str]) -> frozenset[str]:
        known = self._channels.get(unit, frozenset())
        if not known.issuperset(channels):
            known = known.union(channels)
            self._channels = self._channels | {unit: known}  # A copy, which a rollback drops.
            self._database.execute(
                "REPLACE INTO units VALUES (?, ?, ?)", (self.site, unit, " ".join(sorted(known)))
            )
        return known
