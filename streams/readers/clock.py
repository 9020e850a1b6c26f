"""Decides how to read the columns that tell a table's time."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pvsentry.schemas.durations import NS
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.reading import ReadOptions, parse_zone
from pvsentry.streams.readers import dates
from pvsentry.streams.readers.cells import as_text, convert, distinct, to_numpy
from pvsentry.streams.readers.counts import decide_count
from pvsentry.streams.readers.dates import NO_TIME, Stamps
from pvsentry.streams.readers.day_order import check_short_years, decide_day_first
from pvsentry.streams.readers.table import Notify, Piece, Table, quote

Numbers = Callable[[Piece, int], NDArray[np.float64]]
"""Reads a column of a piece as numbers."""


@dataclass(frozen=True)
class Clock:
    columns: tuple[int, ...]
    """Empty where the rows are counted at a given sample rate."""
    read: Callable[[Piece], Stamps]
    counts_seconds: bool = False
    numeric: bool = False


def user_zone(options: ReadOptions) -> tzinfo | None:
    return parse_zone(options.timezone) if options.timezone else None


def start_time(options: ReadOptions) -> int:
    """When second 0 of a recording that counts seconds was."""
    if options.start is None:
        return 0
    start = options.start.replace(tzinfo=options.start.tzinfo or user_zone(options) or UTC)
    return 1000 * ((start - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(microseconds=1))


def open_clock(
    table: Table,
    head: Piece,
    kinds: dict[int, str],
    options: ReadOptions,
    numbers: Numbers,
    notify: Notify,
) -> Clock:
    columns = tuple(kinds)
    if not columns:
        if options.sample_rate is None:
            raise InputError(
                f"{table.source} has no time column. Name it with --column time=NAME, or give "
                f"the rows a second with --sample-rate. The columns are {table.listing()}."
            )
        return Clock((), lambda piece: Stamps.all(np.zeros_like(piece.rows), False), True)
    if options.sample_rate is not None:
        notify(
            f"{table.source} has its time in {quote(table.title(columns[0]))}, so the sample rate "
            "is not used. To use it, add --column time="
        )

    column, kind = columns[0], kinds[columns[0]]
    label = table.labels[columns[-1]]
    heading = " ".join([table.labels[column].name, label.name, *label.below])
    pattern = options.time_format if options.time_format and "%" in options.time_format else None
    if kind == "duration":
        return Clock(columns, lambda piece: _ticks(piece.cells[column], False), True)
    if len(columns) == 1 and not pattern and (kind == "number" or options.time_format):
        count = decide_count(table, column, numbers(head, column), options.time_format, notify)
        return Clock(columns, lambda p: count.read(numbers(p, column)), count.origin is None, True)

    texts = _joiner(head, kinds)
    if len(columns) == 1 and pa.types.is_timestamp(stored := head.cells[column].type):
        return _zoned(Clock(columns, lambda p: _ticks(p.cells[column], not stored.tz)), heading)
    if pattern:
        return _zoned(Clock(columns, lambda p: dates.parse_formatted(texts(p), pattern)), heading)
    if kind == "clock":
        notify(f"{table.source} has times of day and no date. --start gives the day.")
        return Clock(columns, lambda p: _on_no_day(dates.parse_written(texts(p), None)), True)

    def written_dates() -> Iterator[str]:
        for batch in table.batches(columns):
            yield from distinct(dates.split(texts(batch))["date"])[0]

    check_short_years(distinct(dates.split(texts(head))["date"])[0], table.source, notify)
    day_first = options.day_first
    if day_first is None:
        day_first = decide_day_first(written_dates(), heading, table.source, notify)

    def read(piece: Piece) -> Stamps:
        written = texts(piece)
        stamps = dates.parse_written(written, day_first)
        if (lost := stamps.times == NO_TIME).any():
            contrary = lost & (dates.parse_written(written, not day_first).times != NO_TIME)
            for row in np.flatnonzero(contrary)[:1]:
                raise InputError(
                    f"{table.place(piece.rows[row])}: {quote(written[row])} cannot have its "
                    f"{'day' if day_first else 'month'} first. Write all dates one way, and "
                    "check --day-first or --month-first."
                )
        return stamps

    return _zoned(Clock(columns, read), heading)


def _on_no_day(stamps: Stamps) -> Stamps:
    return Stamps.all(stamps.times, local=False)


def _ticks(cells: pa.Array, local: bool) -> Stamps:
    scale = {"s": NS, "ms": 1_000_000, "us": 1_000, "ns": 1}[cells.type.unit]
    ticks = to_numpy(cells, np.int64, NO_TIME)
    inside = (ticks >= dates.EARLIEST // scale) & (ticks < dates.LATEST // scale)
    return Stamps.all(np.where(inside, ticks * inside * scale, NO_TIME), local)


def _zoned(clock: Clock, heading: str) -> Clock:
    """The clock, in the zone that a heading like `Time (UTC+01:00)` names."""
    match = re.search(r"(?<![a-z])(utc|gmt) ?([-+][01]?\d(:?[0-5]\d)?)?", heading.lower())
    if match is None:
        return clock
    offset = parse_zone(match[2] or "UTC").utcoffset(None) or timedelta()

    def read(piece: Piece) -> Stamps:
        stamps = clock.read(piece)
        shifted = stamps.local & (stamps.times != NO_TIME)
        return Stamps.all(stamps.times - shifted * round(offset.total_seconds()) * NS, False)

    return Clock(clock.columns, read)


def _joiner(head: Piece, kinds: dict[int, str]) -> Callable[[Piece], pa.Array]:
    """What writes the time's columns as one text."""
    columns = list(kinds)
    if len(columns) == 1:
        return lambda piece: as_text(piece.cells[columns[0]])
    if kinds[columns[0]] == "calendar":

        def calendar(piece: Piece) -> pa.Array:
            parts = [as_text(piece.cells[column]) for column in columns]
            if len(parts) == 4:
                parts.append("00")
            day = pc.binary_join_element_wise(*parts[:3], "-")
            return pc.binary_join_element_wise(
                day, pc.binary_join_element_wise(*parts[3:], ":"), " "
            )

        return calendar

    day, clock = columns
    digits = [text for text in as_text(head.cells[clock]).to_pylist() if text and text.isdigit()]
    longest = max(map(len, digits), default=0)
    width = 6 if longest > 4 else 4 if longest > 2 or any(int(d) > 24 for d in digits) else 2

    def spell(text: str) -> str:
        if not text.isdigit():
            return text or "?:"
        # Leading zeros are lost wherever 052100 was taken for a number.
        text = text.zfill(width).ljust(4, "0")
        return f"{text[:2]}:{text[2:4]}:{text[4:] or '00'}" if len(text) <= max(width, 4) else "?:"

    def join(piece: Piece) -> pa.Array:
        days = as_text(piece.cells[day])
        days = pc.replace_substring_regex(days, r"[ T]00:00(:00(\.0+)?)?$", "")
        clocks = pa.array(convert(as_text(piece.cells[clock]), spell, object), pa.string())
        return pc.binary_join_element_wise(days, clocks, " ")

    return join
