"""Turns a table into blocks, by what its head shows."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC

import numpy as np
from numpy.typing import NDArray

from pvsentry.schemas.durations import NS
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers import limits
from pvsentry.streams.readers.blocks import Block
from pvsentry.streams.readers.cells import as_text
from pvsentry.streams.readers.clock import open_clock, start_time, user_zone
from pvsentry.streams.readers.columns import Column, find_columns
from pvsentry.streams.readers.dates import NO_TIME, Stamps
from pvsentry.streams.readers.doubts import settle_measures
from pvsentry.streams.readers.flaws import Flaws
from pvsentry.streams.readers.layout import lay_out, no_channels
from pvsentry.streams.readers.numbers import decide_decimals
from pvsentry.streams.readers.owners import owner_columns, owners, rows_by_owner
from pvsentry.streams.readers.recording import Origin, Progress, assumed_utc
from pvsentry.streams.readers.table import Notify, Piece, Table, quote, quote_all
from pvsentry.streams.readers.time_columns import time_columns
from pvsentry.streams.readers.values import ValueReader
from pvsentry.streams.readers.zones import WallClock

_NO_TIME = "skipped for having no readable time"
_SLOW = 0.05
"""Seconds between rows from which a table is telemetry."""
_IDLE = {"i_pv": 0.1, "v_pv": 50.0}
"""Amperes and volts that an input with nothing connected stays under."""


@dataclass(frozen=True)
class _Run:
    """The rows that one owner has in one piece, with their times still as written."""

    owner: str
    rows: NDArray[np.int64]
    stamps: Stamps
    values: dict[Column, NDArray[np.float64]]

    def reversed(self) -> "_Run":
        values = {column: values[::-1] for column, values in self.values.items()}
        return _Run(self.owner, self.rows[::-1], self.stamps[::-1], values)


class TabularRecording:
    def __init__(self, table: Table, options: ReadOptions, notify: Notify) -> None:
        self.format = table.format
        self._table, self._options, self._notify = table, options, notify
        self._units: dict[str | None, dict[str, Column]] = {}

        limits.require_columns(table.source, len(table.labels))
        head = next(table.batches(range(len(table.labels))), None) if table.labels else None
        if head is None:
            raise InputError(f"{table.source} has no rows of data. Export it again.")
        kinds = time_columns(table, head, options)
        columns = find_columns(table, options, kinds)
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
        self._owners = owner_columns(table, options, self._clock, [*kinds, *indices])

        steps = self._steps(head)
        self._newest_first = _fall(steps)
        step = np.median(np.abs(steps)) / NS if len(steps) else 1 / (options.sample_rate or 1)
        self._layout = {
            name: settle_measures(table, unit, lambda c: self._reader.channel(head, c)[0], notify)
            for name, unit in lay_out(table, columns, bool(step >= _SLOW), notify).items()
        }
        self._columns = {c: None for unit in self._layout.values() for c in unit.values()}
        self._numeric = {c.index for c in self._columns}
        self._numeric |= {c.exponent for c in self._columns if c.exponent is not None}
        used = {*self._numeric, *self._owners, *self._clock.columns}
        self._used = sorted(used)
        self.unused = [
            label.name for c, label in enumerate(table.labels) if label.name and c not in used
        ]

    def origins(self, unit: str | None) -> dict[str, Origin]:
        return {
            channel: Origin(self._table.title(c.index), c.measure.symbol if c.measure else None)
            for channel, c in self._units[unit].items()
        }

    def blocks(self, progress: Progress | None = None) -> Iterator[Block]:
        idle = self._idle_inputs()
        flaws = Flaws(self._table)
        runs = self._runs(flaws, progress)
        if self._newest_first:
            runs = self._oldest_first(runs)
        zone = user_zone(self._options) or UTC
        clocks: dict[str, WallClock] = defaultdict(lambda: WallClock(zone))
        counts: Counter[str] = Counter()
        counts_seconds = self._clock.counts_seconds and self._options.start is None
        for run in runs:
            times = self._times(run, clocks[run.owner], counts[run.owner])
            counts[run.owner] += len(times)
            if len(counts) * len(self._layout) > limits.UNITS:
                raise InputError(
                    f"{self._table.source} has more than {limits.UNITS:,} units, which is the "
                    "limit. Split the file, or check --unit-column."
                )
            real = times != NO_TIME
            flaws.add(f"skipped for a time that clocks in {zone} leave out", run.rows[~real])
            keep = slice(None) if real.all() else real
            for name, unit in self._layout.items():
                if (run.owner, name) not in idle and real.any():
                    values = np.stack([run.values[column][keep] for column in unit.values()])
                    self._units[whose := _unit_name(run.owner, name)] = unit
                    yield Block(whose, times[keep], tuple(unit), values, counts_seconds)
        self._report(counts, flaws)

    def _times(self, run: _Run, clock: WallClock, before: int) -> NDArray[np.int64]:
        if self._clock.counts_seconds:
            times = run.stamps.times
            if not self._clock.columns and self._options.sample_rate:
                seconds = (before + np.arange(len(times))) / self._options.sample_rate
                times = np.rint(seconds * NS).astype(np.int64)
            return times + start_time(self._options)
        if self._options.start:
            self._notify(f"{self._table.source} has dates of its own, so the start is not used.")
        if self._options.timezone is None and run.stamps.local.any():
            self._notify(assumed_utc(self._table.source))
        return clock.to_utc(run.stamps)

    def _runs(self, flaws: Flaws, progress: Progress | None) -> Iterator[_Run]:
        numeric = self._numeric | set(self._clock.columns if self._clock.numeric else ())
        numeric = {column for column in numeric if self._reader.decimal(column) == "."}
        for piece in self._table.pieces(self._used, numeric):
            for flaw, row in piece.flaws:
                flaws.add(flaw, np.array([row]))
            stamps = self._clock.read(piece)
            timed = stamps.times != NO_TIME
            values, filled = {}, np.zeros(len(timed), bool)
            for column in self._columns:
                values[column], unreadable = self._reader.channel(piece, column)
                filled |= ~np.isnan(values[column])
                if len(unreadable):
                    title = quote(self._table.title(column.index))
                    flaw = f"read with a gap where {title} is not a number"
                    flaws.add_cells(flaw, piece, column.index, unreadable[timed[unreadable]])
            if not timed.all():
                cells = as_text(piece.cells[self._clock.columns[0]]).to_pylist()
                lost = np.flatnonzero(~timed & (filled | np.array([bool(cell) for cell in cells])))
                flaws.add_cells(_NO_TIME, piece, self._clock.columns[0], lost)
            names, which = owners(piece, self._owners)
            for owner, rows in rows_by_owner(names, which, np.flatnonzero(timed)):
                if self._owners and not owner:
                    flaws.add("skipped for naming no unit", piece.rows[rows])
                    continue
                part = slice(None) if len(rows) == len(timed) else rows
                own = {column: numbers[part] for column, numbers in values.items()}
                yield _Run(owner, piece.rows[part], stamps[part], own)
            if progress:
                progress(piece.done)

    def _steps(self, piece: Piece) -> NDArray[np.int64]:
        times = self._clock.read(piece).times
        groups = rows_by_owner(*owners(piece, self._owners), np.flatnonzero(times != NO_TIME))
        steps = np.concatenate([times[:0], *(np.diff(times[rows]) for _, rows in groups)])
        return steps[steps != 0]

    def _oldest_first(self, runs: Iterator[_Run]) -> Iterator[_Run]:
        held, size = [], 0
        written = defaultdict(list)
        for run in runs:
            held.append(run)
            written[run.owner].append(run.stamps.times)
            size += 8 * len(run.rows) * (len(run.values) + 2)
            limits.require_size(f"{self._table.source}, newest first,", size, limits.WHOLE_BYTES)
        steps = np.concatenate([np.diff(np.concatenate(times)) for times in written.values()])
        if not _fall(steps[steps != 0]):
            return iter(held)
        self._notify(f"{self._table.source} has its newest row first, so it is read from the end.")
        return (run.reversed() for run in reversed(held))

    def _idle_inputs(self) -> set[tuple[str, str]]:
        """The spare inputs that an inverter reports beside those in use."""
        if len(self._layout) == 1 or not all(
            _IDLE.keys() <= u.keys() for u in self._layout.values()
        ):
            return set()
        live: dict[tuple[str, str], bool] = defaultdict(bool)
        for run in self._runs(Flaws(self._table), None):
            for name, unit in self._layout.items():
                own = (c for c in _IDLE if c == "i_pv" or unit[c].input == unit["i_pv"].input)
                above = (run.values[unit[channel]] > _IDLE[channel] for channel in own)
                live[run.owner, name] |= any(rows.any() for rows in above)
            if not self._owners and all(live.values()):
                break
        idle = [key for key, alive in live.items() if not alive] if any(live.values()) else []
        if idle:
            names = quote_all((str(_unit_name(*key)) for key in idle), most=4)
            self._notify(
                f"{self._table.source}: inputs that are idle from start to end are "
                f"left out as not connected: {names}."
            )
        return set(idle)

    def _report(self, counts: Counter[str], flaws: Flaws) -> None:
        source = self._table.source
        if not counts and (place := flaws.first(_NO_TIME)):
            raise InputError(
                f"{place} has no readable time, nor has any other. Give its pattern with "
                "--time-format, or its column with --column time=NAME."
            )
        for notice in flaws.notices():
            self._notify(notice)
        if not self._units:
            raise InputError(f"{source} has no rows of data that can be read. Export it again.")
        if max(counts.values()) > 1 and (lone := [name for name in counts if counts[name] == 1]):
            self._notify(f"{source} has just one row for {quote_all(lone)}. Check the spelling.")


def _unit_name(owner: str, name: str) -> str | None:
    return "/".join(filter(None, (owner, name))) or None


def _fall(steps: NDArray[np.int64]) -> bool:
    """Whether times run backwards, but for a change of the clocks or a stray row."""
    return bool(len(steps) and (steps < 0).mean() >= 0.95)
