"""Columns that say which site and which unit each row belongs to."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from unicodedata import normalize

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers.cells import as_text, distinct
from pvsentry.streams.readers.clock import Clock
from pvsentry.streams.readers.dates import DAY, NO_TIME
from pvsentry.streams.readers.table import Notify, Piece, Table, quote
from pvsentry.streams.readers.vocabulary import vocabulary_of

Owner = tuple[str, ...]
"""A row's cells in the owner columns, from the site to the input."""

Spans = dict[str, tuple[int, int]]
"""The first and the last time of each name."""

_LEVELS = (("site_column",), ("unit_column", "serial_column"), ("input_column",))
_LONGEST_SWAP = 30 * DAY


@dataclass(frozen=True)
class OwnerColumns:
    columns: tuple[int, ...] = ()
    has_sites: bool = False
    """Whether the first of the columns names sites."""
    has_inputs: bool = False
    """Whether the last names inputs."""
    only_site: str | None = None
    """The site, where every row names the same."""
    replaced: Mapping[str, str] = field(default_factory=dict)
    """A new inverter's name, to that of the first in its place."""

    def of(self, piece: Piece) -> tuple[list[Owner], NDArray[np.int64]]:
        """A piece's owners, and which of them each row has."""
        paths: list[Owner] = [()]
        which = np.zeros(len(piece.rows), np.int64)
        for column in self.columns:
            words, word = names_in(piece.cells[column])
            words = [self.replaced.get(name, name) for name in words]
            if len(paths) == 1:
                paths, which = [(*paths[0], name) for name in words], word % len(words)
                continue
            pairs, which = np.unique(which * len(words) + word % len(words), return_inverse=True)
            paths = [(*paths[pair // len(words)], words[pair % len(words)]) for pair in pairs]
        numbers = {path: number for number, path in enumerate(dict.fromkeys(paths))}
        return list(numbers), np.array([numbers[path] for path in paths], np.int64)[which]

    def rows_by_owner(
        self, piece: Piece, rows: NDArray[np.int64]
    ) -> Iterator[tuple[Owner, NDArray[np.int64]]]:
        """`rows` owner by owner, in the order in which the owners first appear."""
        if not len(rows):
            return
        if not self.columns:
            yield (), rows
            return
        owners, which = self.of(piece)
        keys = which[rows].astype(np.min_scalar_type(len(owners)))
        rows = rows[np.argsort(keys, kind="stable")]
        groups = np.split(rows, np.flatnonzero(np.diff(which[rows])) + 1)
        for group in sorted(groups, key=lambda group: group[0]):
            yield owners[which[group[0]]], group


def find_owners(
    table: Table,
    head: Piece,
    options: ReadOptions,
    clock: Clock,
    taken: Collection[int],
    notify: Notify,
) -> OwnerColumns:
    """The user's column, or else those whose names suggest a unit and which hold several."""
    if options.unit_column is not None:
        return OwnerColumns((table.find(options.unit_column),) if options.unit_column else ())
    vocabulary, names = vocabulary_of(options), [label.name for label in table.labels]
    levels = [
        [c for role in roles for c in vocabulary.columns_as(role, names) if c not in taken]
        for roles in _LEVELS
    ]
    serials = set(vocabulary.columns_as("serial_column", names))
    # A name that several columns have starts a block of columns, and says nothing of rows.
    levels = [[c for c in level if names.count(names[c]) == 1] for level in levels]
    seen = _survey(table, clock, [column for level in levels for column in level], serials)
    replaced = {column: _successions(seen[column]) for column in levels[1] if column in seen}
    counts = {column: len(spans) - len(replaced.get(column, ())) for column, spans in seen.items()}
    site, unit, own = (
        max((c for c in level if counts.get(c, 0) > 1), key=counts.__getitem__, default=None)
        for level in levels
    )
    for column, successions in replaced.items():
        for new, old in successions.items() if unit in (None, column) else ():
            notify(f"{table.source}: {quote(new)} takes over from {quote(old)}, as the same unit.")
    lone = (name for c in levels[0] if counts.get(c) == 1 for name in seen[c])
    found = OwnerColumns(
        tuple(column for column in (site, unit, own) if column is not None),
        site is not None,
        own is not None,
        next(lone, None),
        replaced[unit] if unit is not None else {},
    )
    return _with_unnamed_column(table, head, clock, found, taken, notify)


def _survey(
    table: Table, clock: Clock, columns: Sequence[int], serials: Collection[int]
) -> dict[int, Spans]:
    """Reads until each column has shown two units at work together. Any serial number may
    be replaced later, so those are read to the end."""
    seen: dict[int, Spans] = {column: {} for column in columns}
    rows = 0
    for batch in table.batches([*seen, *clock.columns]) if seen else ():
        times = clock.read(batch).times
        timed = np.flatnonzero(times != NO_TIME)
        rows += len(timed)
        for column, spans in seen.items():
            for (name,), own in OwnerColumns((column,)).rows_by_owner(batch, timed):
                first, last = int(times[own].min()), int(times[own].max())
                before = spans.get(name, (first, last))
                if name:
                    spans[name] = min(first, before[0]), max(last, before[1])
        # One that differs in nearly every row is a serial number of rows, or a measurement.
        once = len(np.unique(times[timed])) > 0.5 * len(timed)
        seen = {c: s for c, s in seen.items() if rows < 100 or len(s) < 0.9 * rows or not once}
        several = [c for c, spans in seen.items() if _overlap(spans) and c not in serials]
        if len(several) == len(seen):
            break
    return seen


def _overlap(spans: Spans) -> bool:
    ordered = sorted(spans.values())
    return any(one[1] >= other[0] for one, other in pairwise(ordered))


def _successions(spans: Spans) -> dict[str, str]:
    """A name that begins soon after just one other has ended is that inverter's replacement."""
    replaced: dict[str, str] = {}
    ended = {name: last for name, (first, last) in spans.items() if last - first >= DAY}
    for name, (first, _) in sorted(spans.items(), key=lambda item: item[1]):
        before = [old for old, last in ended.items() if 0 < first - last <= _LONGEST_SWAP]
        if len(before) == 1:
            replaced[name] = replaced.get(before[0], before[0])
            del ended[before[0]]
    return replaced


def repeated_share(owners: OwnerColumns, piece: Piece, times: NDArray[np.int64]) -> float:
    """The share of a piece's rows whose owner has had their time before."""
    timed = np.flatnonzero(times != NO_TIME)
    different = sum(len(np.unique(times[rows])) for _, rows in owners.rows_by_owner(piece, timed))
    return 1 - different / len(timed) if len(timed) >= 20 else 0.0


def _with_unnamed_column(
    table: Table,
    head: Piece,
    clock: Clock,
    found: OwnerColumns,
    taken: Collection[int],
    notify: Notify,
) -> OwnerColumns:
    """Where times repeat, a column of any name that tells the rows apart names their units."""
    times = clock.read(head).times
    if not clock.columns or repeated_share(found, head, times) < 0.4:
        return found
    most = 2 * np.unique(times, return_counts=True)[1].max()
    for column in sorted(head.cells.keys() - {*taken, *found.columns}):
        trial = OwnerColumns((*found.columns, column), found.has_sites, False, found.only_site)
        few = len(names_in(head.cells[column])[0]) <= min(most + 1, len(times) / 2)
        if few and repeated_share(trial, head, times) < 0.05:
            notify(
                f"{table.source}: {quote(table.title(column))} tells rows of one time apart, so "
                "it is read as the unit's name. --unit-column chooses another column."
            )
            return trial
    return found


def names_in(cells: pa.Array) -> tuple[list[str], NDArray[np.int64]]:
    """The different names, and which each cell has. Spellings that look alike are made equal."""
    words, which = distinct(cells if pa.types.is_string(cells.type) else as_text(cells))
    visible = (re.sub(r"\x1b\[[\d;]*m|[\0-\x08\x0e-\x1b\u200b\ufeff]", "", word) for word in words)
    return [" ".join(normalize("NFC", word).split()) for word in visible], which
