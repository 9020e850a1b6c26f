"""Finds the columns that tell a table's time, and how to read them."""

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
from pvsentry.streams.readers import dates, vocabulary
from pvsentry.streams.readers.cells import as_text, convert, distinct, to_numpy
from pvsentry.streams.readers.counts import decide_count
from pvsentry.streams.readers.dates import NO_TIME, Stamps
from pvsentry.streams.readers.day_order import decide_day_first
from pvsentry.streams.readers.names import squash, time_rank
from pvsentry.streams.readers.numbers import is_number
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


def time_columns(table: Table, head: Piece, options: ReadOptions) -> dict[int, str]:
    """The time's columns, the date's first, with what each holds. Empty if there are none."""
    given = [table.find(name) for key in ("date", "time") if (name := options.columns.get(key))]
    if options.columns.get("time") == "":
        return {}
    ranks = {column: time_rank(label.name) for column, label in enumerate(table.labels)}
    named = sorted((c for c in ranks if ranks[c] is not None), key=lambda c: ranks[c] or 0)
    order = list(dict.fromkeys([*given, *named, *ranks]))
    kinds = {column: _kind(head.cells[column]) for column in order[:50]}
    # Digits are a time or a date only under a name that says so.
    for column, kind in kinds.items():
        if kind in ("number", "digits") and column not in given + named:
            kinds[column] = "other"
    if len(given) == 2 or (given and kinds[given[0]] not in ("date", "digits", "clock", "number")):
        return {column: kinds[column] for column in given}

    keys = [squash(label.name) for label in table.labels]
    if (
        not given
        and all(word in keys for word in vocabulary.CALENDAR[:4])
        and "datetime" not in kinds.values()
    ):
        return {keys.index(word): "calendar" for word in vocabulary.CALENDAR if word in keys}

    def first(*wanted: str) -> int | None:
        return next((column for column, kind in kinds.items() if kind in wanted), None)

    day, clock, whole = first("date", "digits"), first("clock"), first("datetime")
    number = first("number")
    if clock is None and day is not None and number is not None and _is_hhmm(head.cells[number]):
        clock = number
    choices = [[whole], [day, clock], [number], [day], [clock]]
    usable = [[c for c in choice if c is not None] for choice in choices if None not in choice]
    # An unnamed date, such as that of an inverter's last start, yields to a named time.
    usable.sort(key=lambda choice: (not set(given) <= set(choice), not set(choice) & set(named)))
    if usable:
        return {column: kinds[column] for column in usable[0]}
    return dict.fromkeys(named[:1], "other")


def _kind(cells: pa.Array) -> str:
    if pa.types.is_duration(cells.type):
        return "duration"
    if pa.types.is_timestamp(cells.type):
        ticks = cells[:500].cast(pa.timestamp("s", cells.type.tz), safe=False)
        whole_days = not (to_numpy(ticks, np.int64, 0) % 86_400).any()
        return "date" if whole_days and len(ticks.unique()) < len(ticks) else "datetime"
    texts = [text for text in as_text(cells[:500]).to_pylist() if text]
    kinds = [_kind_of_text(text) for text in texts[:: len(texts) // 20 + 1]]
    if "datetime" in kinds:
        # A sheet holds a date as its midnight, and shows a midnight as a bare date.
        midnights = all(text.endswith(" 00:00:00") for text in texts)
        if midnights and len(set(texts)) < len(texts):
            return "date"
        kinds = ["datetime" if kind == "date" else kind for kind in kinds]
    return max(kinds, key=kinds.count, default="other")


def _kind_of_text(text: str) -> str:
    if not dates.looks_like_time(text):
        return "number" if is_number(text) else "other"
    if re.match(r"\d{1,2}:\d", text):
        return "clock"
    if dates.date_fields(text):
        return "digits" if text.isdigit() else "date"
    return "datetime"


def _is_hhmm(cells: pa.Array) -> bool:
    texts = [text for text in as_text(cells).to_pylist() if text]
    return 2 * sum(bool(re.fullmatch(r"\d{1,6}", text)) for text in texts) > len(texts)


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
