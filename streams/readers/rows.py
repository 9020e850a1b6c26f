"""Reads one table's rows as they are written, by what its head shows."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pvsentry.schemas.durations import NS
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers import limits
from pvsentry.streams.readers.cells import as_text
from pvsentry.streams.readers.clock import open_clock, start_time, user_zone
from pvsentry.streams.readers.columns import Column, find_columns
from pvsentry.streams.readers.dates import NO_TIME, Stamps
from pvsentry.streams.readers.flaws import Flaws
from pvsentry.streams.readers.layout import lay_out, no_channels
from pvsentry.streams.readers.numbers import decide_decimals
from pvsentry.streams.readers.owners import Owner, find_owners, repeated_share
from pvsentry.streams.readers.recording import Progress, assumed_utc
from pvsentry.streams.readers.table import Notify, Piece, Table, quote, quote_all
from pvsentry.streams.readers.time_columns import time_columns
from pvsentry.streams.readers.values import ValueReader
from pvsentry.streams.readers.vocabulary import with_layout
from pvsentry.streams.readers.zones import WallClock

_NO_TIME = "skipped for having no readable time"
_SLOW = 0.05
"""Seconds between rows from which a table is telemetry."""


@dataclass(frozen=True)
class Run:
    """Consecutive rows of one owner."""

    owner: Owner
    rows: NDArray[np.int64]
    stamps: Stamps
    values: dict[Column, NDArray[np.float64]]

    def __getitem__(self, part: NDArray[np.int64] | slice) -> "Run":
        values = {column: values[part] for column, values in self.values.items()}
        return Run(self.owner, self.rows[part], self.stamps[part], values)


def first_rows(table: Table) -> Piece:
    limits.require_columns(table.source, len(table.labels))
    head = next(table.batches(range(len(table.labels))), None) if table.labels else None
    if head is None:
        raise InputError(f"{table.source} has no rows of data. Export it again.")
    return head


class TableRows:
    def __init__(self, table: Table, head: Piece, options: ReadOptions, notify: Notify) -> None:
        self.names = tuple(label.name for label in table.labels)
        options, maker = with_layout(options, self.names)
        self.table, self._options, self._notify = table, options, notify
        self.format = f"{table.format}, {maker} layout" if maker else table.format

        kinds = time_columns(table, head, options)
        columns = find_columns(table, head, options, kinds)
        if not columns:
            raise no_channels(table)
        counted = [column for column, kind in kinds.items() if kind == "number"]
        indices = sorted({column.index for column in columns})
        if options.decimal:
            decimals: dict[int, str] = dict.fromkeys(range(len(table.labels)), options.decimal)
        else:
            decimals = decide_decimals(table, sorted({*counted, *indices}))
        self._reader = ValueReader(table, decimals)
        self._clock = open_clock(table, head, kinds, options, self._reader.plain, notify)
        self.owners = find_owners(table, head, options, self._clock, [*kinds, *indices], notify)
        self.counts_seconds = self._clock.counts_seconds and options.start is None

        times = self._clock.read(head).times
        groups = self.owners.rows_by_owner(head, np.flatnonzero(times != NO_TIME))
        steps = np.concatenate([times[:0], *(np.diff(times[rows]) for _, rows in groups)])
        steps = steps[steps != 0]
        self._newest_first = _fall(steps)
        step = np.median(np.abs(steps)) / NS if len(steps) else 1 / (options.sample_rate or 1)
        self.slow = bool(step >= _SLOW)
        self.head_span = _span(times)
        """The earliest and latest of the first rows' times, as they are written."""
        self.layout = lay_out(table, columns, self.slow, notify)
        self._columns = {c: None for unit in self.layout.values() for c in unit.values()}
        self._numeric = {c.index for c in self._columns}
        self._numeric |= {c.exponent for c in self._columns if c.exponent is not None}
        self._refuse_misreading(head, times)

    @property
    def _used(self) -> list[int]:
        return sorted({*self._numeric, *self.owners.columns, *self._clock.columns})

    @property
    def unused(self) -> list[str]:
        used = set(self._used)
        return [name for column, name in enumerate(self.names) if name and column not in used]

    @cached_property
    def span(self) -> tuple[int, int]:
        """The earliest and latest of all times, as they are written."""
        pieces = self.table.pieces(self._clock.columns, ()) if self._clock.columns else ()
        spans = [_span(self._clock.read(piece).times) for piece in pieces]
        return _span(np.array(spans, np.int64).ravel())

    def runs(self, progress: Progress | None = None) -> Iterator[Run]:
        """All rows, oldest first and with their times in UTC. Flaws are reported at the end."""
        flaws = Flaws(self.table)
        runs = self._written(flaws, progress)
        if self._newest_first:
            runs = self._oldest_first(runs)
        zone = user_zone(self._options) or UTC
        clocks: dict[Owner, WallClock] = defaultdict(lambda: WallClock(zone))
        counts: Counter[Owner] = Counter()
        kept = False
        for run in runs:
            times = self._times(run, clocks[run.owner], counts[run.owner])
            counts[run.owner] += len(times)
            if len(counts) * len(self.layout) > limits.UNITS:
                raise InputError(
                    f"{self.table.source} has more than {limits.UNITS:,} units, which is the "
                    "limit. Split the file, or check --unit-column."
                )
            real = times != NO_TIME
            flaws.add(f"skipped for a time that clocks in {zone} leave out", run.rows[~real])
            run = Run(run.owner, run.rows, Stamps.all(times, local=False), run.values)
            if real.any():
                kept = True
                yield run if real.all() else run[np.flatnonzero(real)]
        self._report(counts, flaws, kept)

    def preview(self, rows: int | None = None) -> Iterator[Run]:
        """The first rows of the file, with no notices and with their times as written."""
        last = None
        for run in self._written(Flaws(self.table), None, rows):
            last = last or (run.rows[0] + rows if rows else None)
            if last is None or run.rows[-1] < last:
                yield run
            elif run.rows[0] < last:
                yield run[np.flatnonzero(run.rows < last)]

    def _refuse_misreading(self, head: Piece, times: NDArray[np.int64]) -> None:
        source = self.table.source
        if self._clock.columns and repeated_share(self.owners, head, times) > 0.8:
            raise InputError(
                f"{source}: nearly all times in {quote(self.table.title(self._clock.columns[0]))} "
                "repeat. If the rows are of several units, name their column with --unit-column. "
                f"Otherwise check --column time=NAME. The columns are {self.table.listing()}."
            )
        for column in self._columns:
            values, unreadable = self._reader.channel(head, column)
            if len(unreadable) <= max(np.isfinite(values).sum(), 10):
                return
        text = as_text(head.cells[column.index])[unreadable[0]].as_py()
        if any(np.isfinite(v).any() for run in self.preview() for v in run.values.values()):
            return
        raise InputError(
            f"{self.table.place(head.rows[unreadable[0]])}: {quote(self.table.title(column.index))}"
            f" holds text such as {quote(text)}, and no channel holds numbers. Check --separator, "
            "or name the columns with --column."
        )

    def _times(self, run: Run, clock: WallClock, before: int) -> NDArray[np.int64]:
        if self._clock.counts_seconds:
            times = run.stamps.times
            if not self._clock.columns and self._options.sample_rate:
                seconds = (before + np.arange(len(times))) / self._options.sample_rate
                times = np.rint(seconds * NS).astype(np.int64)
            return times + start_time(self._options)
        if self._options.start:
            self._notify(f"{self.table.source} has dates of its own, so the start is not used.")
        if self._options.timezone is None and run.stamps.local.any():
            self._notify(assumed_utc(self.table.source))
        return clock.to_utc(run.stamps)

    def _written(
        self, flaws: Flaws, progress: Progress | None, enough: int | None = None
    ) -> Iterator[Run]:
        numeric = self._numeric | set(self._clock.columns if self._clock.numeric else ())
        numeric = {column for column in numeric if self._reader.decimal(column) == "."}
        count = 0
        for piece in self.table.pieces(self._used, numeric):
            for flaw, row in piece.flaws:
                flaws.add(flaw, np.array([row]))
            stamps = self._clock.read(piece)
            timed = stamps.times != NO_TIME
            values = {}
            for column in self._columns:
                values[column], unreadable = self._reader.channel(piece, column)
                if len(unreadable):
                    title = quote(self.table.title(column.index))
                    flaw = f"read with a gap where {title} is not a number"
                    flaws.add_cells(flaw, piece, column.index, unreadable[timed[unreadable]])
            if not timed.all():
                cells = as_text(piece.cells[self._clock.columns[0]]).to_pylist()
                filled = [~np.isnan(numbers) for numbers in values.values()]
                lost = ~timed & np.any([*filled, np.array(list(map(bool, cells)))], axis=0)
                flaws.add_cells(_NO_TIME, piece, self._clock.columns[0], np.flatnonzero(lost))
            whole = Run((), piece.rows, stamps, values)
            for owner, rows in self.owners.rows_by_owner(piece, np.flatnonzero(timed)):
                if not all(owner):
                    flaws.add("skipped for naming no unit", piece.rows[rows])
                    continue
                part = whole if len(rows) == len(timed) else whole[rows]
                yield Run(owner, part.rows, part.stamps, part.values)
                count += len(rows)
            if progress:
                progress(piece.done)
            if enough and count >= enough:
                return

    def _oldest_first(self, runs: Iterator[Run]) -> Iterator[Run]:
        held, size = [], 0
        written = defaultdict(list)
        for run in runs:
            held.append(run)
            written[run.owner].append(run.stamps.times)
            size += 8 * len(run.rows) * (len(run.values) + 2)
            limits.require_size(f"{self.table.source}, newest first,", size, limits.WHOLE_BYTES)
        steps = np.concatenate([np.diff(np.concatenate(times)) for times in written.values()])
        if not _fall(steps[steps != 0]):
            return iter(held)
        self._notify(f"{self.table.source} has its newest row first, so it is read from the end.")
        return (run[::-1] for run in reversed(held))

    def _report(self, counts: Counter[Owner], flaws: Flaws, kept: bool) -> None:
        source = self.table.source
        if not counts and (place := flaws.first(_NO_TIME)):
            raise InputError(
                f"{place} has no readable time, nor has any other. Give its pattern with "
                "--time-format, or its column with --column time=NAME."
            )
        for notice in flaws.notices():
            self._notify(notice)
        if not kept:
            raise InputError(f"{source} has no rows of data that can be read. Export it again.")
        lone = ["/".join(owner) for owner, count in counts.items() if count == 1]
        if max(counts.values()) > 1 and lone:
            self._notify(f"{source} has just one row for {quote_all(lone)}. Check the spelling.")


def _span(times: NDArray[np.int64]) -> tuple[int, int]:
    times = times[times != NO_TIME]
    return (int(times.min()), int(times.max())) if len(times) else (NO_TIME, NO_TIME)


def _fall(steps: NDArray[np.int64]) -> bool:
    """Whether times run backwards, but for a change of the clocks or a stray row."""
    return bool(len(steps) and (steps < 0).mean() >= 0.95)
