"""Columns that say which unit each row belongs to."""

import re
from collections.abc import Collection, Iterator, Sequence
from unicodedata import normalize

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers import vocabulary
from pvsentry.streams.readers.cells import as_text, distinct
from pvsentry.streams.readers.clock import Clock
from pvsentry.streams.readers.dates import NO_TIME
from pvsentry.streams.readers.names import squash
from pvsentry.streams.readers.table import Piece, Table


def owner_columns(
    table: Table, options: ReadOptions, clock: Clock, taken: Collection[int]
) -> list[int]:
    """The user's column, or else those whose names suggest a unit and which hold several."""
    if options.unit_column is not None:
        return [table.find(options.unit_column)] if options.unit_column else []
    levels = [
        [
            column
            for column, label in enumerate(table.labels)
            if re.fullmatch(pattern, squash(label.name)) and column not in taken
        ]
        for pattern in vocabulary.UNIT_COLUMNS
    ]
    seen: dict[int, set[str]] = {column: set() for level in levels for column in level}
    if not seen:
        return []
    rows = 0
    for batch in table.batches([*seen, *clock.columns]):
        timed = clock.read(batch).times != NO_TIME
        rows += int(timed.sum())
        for column, names in seen.items():
            words, which = _names(batch.cells[column])
            names.update(filter(None, (words[index] for index in np.unique(which[timed]))))
        # One that differs in nearly every row is a serial number of rows, or a measurement.
        seen = {c: names for c, names in seen.items() if rows < 100 or len(names) < 0.9 * rows}
        if all(len(names) > 1 for names in seen.values()):
            break
    several = ([column for column in level if len(seen.get(column, ())) > 1] for level in levels)
    return [max(level, key=lambda column: len(seen[column])) for level in several if level]


def owners(piece: Piece, columns: Sequence[int]) -> tuple[list[str], NDArray[np.int64]]:
    """The names of a piece's units, and which of them each row has."""
    paths: list[tuple[str, ...]] = [()]
    which = np.zeros(len(piece.rows), np.int64)
    for column in columns:
        words, word = _names(piece.cells[column])
        pairs, which = np.unique(which * len(words) + word % len(words), return_inverse=True)
        paths = [(*paths[pair // len(words)], words[pair % len(words)]) for pair in pairs]
    names = ["/".join(path) if all(path) else "" for path in paths]
    numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
    return list(numbers), np.array([numbers[name] for name in names], np.int64)[which]


def _names(cells: pa.Array) -> tuple[list[str], NDArray[np.int64]]:
    """Spellings that look alike name one unit."""
    words, which = distinct(as_text(cells))
    visible = (re.sub(r"\x1b\[[\d;]*m|[\0-\x08\x0e-\x1b\u200b\ufeff]", "", word) for word in words)
    return [" ".join(normalize("NFC", word).split()) for word in visible], which


def rows_by_owner(
    names: list[str], which: NDArray[np.int64], rows: NDArray[np.int64]
) -> Iterator[tuple[str, NDArray[np.int64]]]:
    """`rows` unit by unit, in the order in which the units first appear."""
    rows = rows[np.argsort(which[rows], kind="stable")] if len(names) > 1 else rows
    groups = np.split(rows, np.flatnonzero(np.diff(which[rows])) + 1) if len(rows) else []
    for group in sorted(groups, key=lambda group: group[0]):
        yield names[which[group[0]]], group
