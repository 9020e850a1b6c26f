"""Tables with one row for each value, as historians, InfluxDB and Home Assistant export them."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pvsentry.schemas.errors import InputError
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers import limits
from pvsentry.streams.readers.cells import as_text, convert
from pvsentry.streams.readers.clock import Clock, open_clock, user_zone
from pvsentry.streams.readers.columns import find_columns
from pvsentry.streams.readers.dates import NO_TIME, Stamps
from pvsentry.streams.readers.flaws import Flaws
from pvsentry.streams.readers.layout import NoChannels
from pvsentry.streams.readers.measures import Measure, parse_measure
from pvsentry.streams.readers.names import meaning_of, owned_meaning, split_measure
from pvsentry.streams.readers.numbers import decide_decimals, is_number
from pvsentry.streams.readers.owners import Owner, OwnerColumns, names_in
from pvsentry.streams.readers.recording import assumed_utc
from pvsentry.streams.readers.resampling import Series, side_by_side
from pvsentry.streams.readers.table import (
    PIECE_ROWS,
    ColumnHeading,
    Notify,
    Piece,
    Table,
    loosely,
    quote,
    quote_all,
)
from pvsentry.streams.readers.time_columns import time_columns
from pvsentry.streams.readers.values import ValueReader
from pvsentry.streams.readers.vocabulary import VAGUE_RANK, Vocabulary, squash, vocabulary_of
from pvsentry.streams.readers.zones import WallClock

_NO_OWNER = "site"
"""The unit of the rows that name none, such as the weather's."""


@dataclass(frozen=True)
class TagColumns:
    tag: int
    value: int
    measure: int | None
    quality: int | None
    labels: tuple[int, ...]
    """The other columns of text, which may say whose a value is."""


def find_tags(table: Table, head: Piece, options: ReadOptions) -> TagColumns | None:
    """None for a table that has a column for each quantity."""
    vocabulary = vocabulary_of(options)
    names = [re.sub(r"[(\[].*", "", label.name) for label in table.labels]
    mapped = {loosely(name) for key, name in options.columns.items() if key not in ("time", "date")}
    own = [c for role in ("tag_column", "value_column") for c in vocabulary.columns_as(role, names)]
    for column, label in enumerate(table.labels):
        if loosely(label.name) in mapped - {""}:
            return None
        if column not in own and meaning_of(label.name, vocabulary):
            return None
    timed = time_columns(table, head, options)
    words = {c: [w for w in names_in(head.cells[c])[0] if w] for c in range(min(len(names), 40))}
    texts = [c for c in words if c not in timed and not any(map(is_number, words[c][:50]))]
    numeric = [c for c in words if c not in (*timed, *texts) and names[c]]
    values = vocabulary.columns_as("value_column", names) or numeric * (len(numeric) == 1)
    named = vocabulary.columns_as("tag_column", names)
    if not values or not timed:
        return None
    known = {c: _known(words[c], vocabulary) for c in {*texts, *named} - {values[0]}}
    tag = max(known, key=lambda c: (known[c], c in named, len(words[c]), -c), default=None)
    if tag is None or not (known[tag] or tag in named):
        return None
    measures = vocabulary.columns_as("measure_column", names)
    measure = next((c for c in measures if c != tag and any(map(parse_measure, words[c]))), None)
    quality = next(iter(vocabulary.columns_as("quality_column", names)), None)
    roles = ("site_column", "unit_column", "serial_column", "input_column")
    owners = [column for role in roles for column in vocabulary.columns_as(role, names)]
    labels = [
        column
        for column in dict.fromkeys([*owners, *texts])
        if column not in (tag, values[0], measure, quality)
        and names[column]
        and not vocabulary.columns_as("remark_column", [names[column]])
    ]
    if options.unit_column is not None:
        labels = [table.find(options.unit_column)] if options.unit_column else []
    return TagColumns(tag, values[0], measure, quality, tuple(labels))


def _known(tags: Sequence[str], vocabulary: Vocabulary) -> int:
    meanings = (meaning_of(t, vocabulary) or owned_meaning(t, vocabulary) for t in tags[:200])
    return sum(2 if m.rank != VAGUE_RANK else not m.device for m in meanings if m)


def untag(
    table: Table, head: Piece, tags: TagColumns, options: ReadOptions, notify: Notify
) -> tuple[Table, ReadOptions]:
    """The table with a column for each tag, and the options that still apply to it."""
    kinds = time_columns(table, head, options)
    columns = [tags.value, *(column for column, kind in kinds.items() if kind == "number")]
    decimals: dict[int, str] = (
        dict.fromkeys(columns, options.decimal)
        if options.decimal
        else decide_decimals(table, columns)
    )
    reader = ValueReader(table, decimals)
    clock = open_clock(table, head, kinds, options, reader.plain, notify)
    rest = {key: name for key, name in options.columns.items() if key not in ("time", "date")}
    changes = {"columns": rest, "time_format": None, "unit_column": None, "sample_rate": None}
    wide_options = options.model_copy(update=changes)

    keys = _Keys(table, tags)
    headings = keys.headings()
    named = Table(table.source, table.format, list(headings.values()), lambda *_: iter(()))
    no_rows = Piece(head.rows[:0], dict.fromkeys(range(len(headings)), pa.nulls(0, pa.string())))
    limits.require_columns(table.source, len(headings))
    used = {list(headings)[c.index] for c in find_columns(named, no_rows, wide_options, ())}
    if not used:
        raise NoChannels(
            f"{table.source} has one row for each value, and none of its tags is known as a "
            f"channel. Name them with --column p_ac=TAG and so on. The tags are {named.listing()}."
        )
    series = _read_series(keys, used, clock, reader, options, notify)
    changes_only = squash(table.labels[clock.columns[0]].name) in ("lastchanged", "lastupdated")
    owners, times, values, held = side_by_side(table.source, series, changes_only)
    if held:
        notify(f"{table.source} logs values only when they change, so each holds until the next.")

    kind = pa.duration("ns") if clock.counts_seconds else pa.timestamp("ns", "UTC")
    leading = {"time": pa.array(times).cast(kind)}
    for place, name in enumerate(keys.owner_names):
        cells = [owner[place] for owner, _ in owners]
        leading[name] = pa.array(cells).take(np.repeat(range(len(owners)), [n for _, n in owners]))
    arrays = [*leading.values()]
    arrays += [pa.array(values[t]) if t in values else pa.nulls(len(times), "f8") for t in headings]

    def pieces(wanted: Sequence[int], numeric: Collection[int], /) -> Iterator[Piece]:
        for start in range(0, len(times), PIECE_ROWS):
            stop = min(start + PIECE_ROWS, len(times))
            cells = {column: arrays[column][start:stop] for column in wanted}
            yield Piece(np.arange(start, stop) + 1, cells, stop / len(times))

    labels = [*map(ColumnHeading, leading), *headings.values()]
    format = f"{table.format}, one row for each value"
    return Table(table.source, format, labels, pieces), wide_options


class _Keys:
    """What the rows' columns of text say: each value's tag, its unit of measure and its owner."""

    def __init__(self, table: Table, tags: TagColumns) -> None:
        self.table, self.tags = table, tags
        measure = () if tags.measure is None else (tags.measure,)
        self.columns = OwnerColumns((tags.tag, *measure, *tags.labels))
        self._first = 1 + len(measure)
        paths: dict[Owner, None] = {}
        for piece in table.pieces(self.columns.columns, ()):
            if len(piece.rows):
                paths |= dict.fromkeys(path for path in self.columns.of(piece)[0] if path[0])
            limits.require_columns(table.source, len(paths) // 100)
        # Joined exports repeat their heading.
        self._paths = [path for path in paths if path[0] != table.labels[tags.tag].name]
        vocabulary = vocabulary_of()
        names = [table.labels[column].name for column in tags.labels]
        sites = [self._first + place for place in vocabulary.columns_as("site_column", names)][:1]
        places = [p for p in range(self._first, self._first + len(names)) if p not in sites]
        # A label is part of the unit's name only if two rows of one tag differ in it alone.
        for place in reversed(places):
            rest = [0, *sites, *(p for p in places if p != place)]
            if self._count(rest) == self._count([*rest, place]):
                places.remove(place)
        self._sites, self._places = sites, places
        self.owner_names = ["site"] * len(sites) + ["unit"] * bool(places)

    def _count(self, places: list[int]) -> int:
        return len({tuple(path[place] for place in places) for path in self._paths})

    def owner(self, path: Owner) -> Owner:
        unit = "/".join(filter(None, (path[place] for place in self._places))) or _NO_OWNER
        return (*(path[place] or _NO_OWNER for place in self._sites), *[unit] * bool(self._places))

    def measure(self, path: Owner) -> Measure | None:
        own = parse_measure(path[1]) if self._first > 1 else None
        return own or split_measure(self.table.labels[self.tags.value].name)[1]

    def headings(self) -> dict[str, ColumnHeading]:
        """Values with a unit of measure beside them are converted, so theirs is the base unit."""
        headings: dict[str, ColumnHeading] = {}
        for path in self._paths:
            measure = self.measure(path)
            if measure or path[0] not in headings:
                base = measure and (measure.base if measure.base != "other" else "var")
                name, written = split_measure(path[0])
                converted = measure and written and written.base == measure.base
                name = name.strip() if converted else path[0]
                headings[path[0]] = ColumnHeading(name, (base,) if base else ())
        return headings


def _read_series(
    keys: _Keys,
    used: Collection[str],
    clock: Clock,
    reader: ValueReader,
    options: ReadOptions,
    notify: Notify,
) -> dict[tuple[Owner, str], Series]:
    table, tags, flaws = keys.table, keys.tags, Flaws(keys.table)
    parts = defaultdict(list)
    wanted = {*keys.columns.columns, *clock.columns, tags.value}
    wanted |= set() if tags.quality is None else {tags.quality}
    size, bad = 0, vocabulary_of(options).bad_quality
    for piece in table.pieces(sorted(wanted), ()):
        for flaw, row in piece.flaws:
            flaws.add(flaw, np.array([row]))
        stamps, cells = clock.read(piece), piece.cells[tags.value]
        refused = np.zeros(len(piece.rows), bool)
        if tags.quality is not None:
            refused = convert(
                as_text(piece.cells[tags.quality]), lambda t: bool(bad.match(t)), bool
            )
        for path, rows in keys.columns.rows_by_owner(piece, np.arange(len(piece.rows))):
            if path[0] not in used:
                continue
            timed = stamps.times[rows] != NO_TIME
            flaws.add_cells(
                "skipped for having no readable time", piece, clock.columns[0], rows[~timed]
            )
            rows = rows[timed]
            own = Piece(piece.rows[rows], {tags.value: cells.take(rows)})
            values, unreadable = reader.parse(
                own, tags.value, keys.measure(path) or Measure("", "")
            )
            flaws.add_cells("read as a gap, as it is not a number", own, tags.value, unreadable)
            values[refused[rows]] = np.nan
            parts[keys.owner(path), path[0]].append((stamps[rows], values))
            size += 18 * len(rows)
        limits.require_size(f"{table.source}, a row for each value,", size, limits.WHOLE_BYTES)
    series = {key: _in_order(own, options) for key, own in parts.items()}
    series = {key: own for key, own in series.items() if len(own.times)}
    if not series:
        raise InputError(
            f"{table.source} has no readable time for {quote_all(used)}. Give the pattern of "
            f"{quote(table.title(clock.columns[0]))} with --time-format."
        )
    if options.timezone is None and any(s.local.any() for own in parts.values() for s, _ in own):
        notify(assumed_utc(table.source))
    for notice in flaws.notices():
        notify(notice)
    return series


def _in_order(parts: list[tuple[Stamps, NDArray[np.float64]]], options: ReadOptions) -> Series:
    fields = ([s.times, s.local, s.summer] for s, _ in parts)
    stamps = Stamps(*map(np.concatenate, zip(*fields, strict=True)))
    values = np.concatenate([values for _, values in parts])
    if not len(values):
        return Series(stamps.times, values)
    if 2 * (np.diff(stamps.times) < 0).sum() > len(values):
        stamps, values = stamps[::-1], values[::-1]
    times = WallClock(user_zone(options) or UTC).to_utc(stamps)
    order = np.argsort(times, kind="stable")
    order = order[times[order] != NO_TIME]
    return Series(times[order], values[order])
