"""Finds the column names among the titles, notes and unit rows at the top of a sheet or file."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest

from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers.dates import looks_like_time
from pvsentry.streams.readers.names import meaning_of, owned_meaning, time_rank
from pvsentry.streams.readers.numbers import is_number
from pvsentry.streams.readers.table import ColumnHeading, loosely
from pvsentry.streams.readers.vocabulary import VAGUE_RANK, Vocabulary, vocabulary_of

Row = Sequence[str]

_ROWS_BESIDE = 6
"""Rows above and below the names that may say more about the columns."""


@dataclass(frozen=True)
class Header:
    labels: list[ColumnHeading]
    data_row: int
    """The index of the first row of data."""
    score: int
    """How much of it was recognised. 0 is nothing."""


def find_header(rows: Sequence[Row], options: ReadOptions) -> Header:
    """The row, or pair of rows, with the most names that we know."""
    rows = list(_top(rows))
    mapped = {loosely(name) for name in options.columns.values() if name}
    vocabulary = vocabulary_of(options)
    is_data = [_is_data(row) for row in rows]
    best: tuple[int, int, Row] = (0, -1, [])
    for index, row in enumerate(rows):
        if is_data[index]:
            continue
        ways: list[Row] = [row]
        if index and not is_data[index - 1]:
            ways += [_stack(upper, row) for upper in (rows[index - 1], _spread(rows[index - 1]))]
        for names in ways:
            if (score := _score(names, mapped, vocabulary)) > best[0]:
                best = (score, index, names)
        if best[0] > 2 and index >= 2 and is_data[index - 1] and is_data[index - 2]:
            break
    score, index, names = best
    if score <= 1:
        index = _above_data(rows, is_data)
        names = rows[index] if index >= 0 else []

    following = range(index + 1, min(index + 2 + _ROWS_BESIDE, len(rows)))
    data_row = next((row for row in following if _has_value(rows[row])), index + 1)
    below = rows[index + 1 : data_row]
    above = [_spread(row) for row in reversed(rows[max(index - _ROWS_BESIDE, 0) : max(index, 0)])]
    labels = [
        ColumnHeading(" ".join(name.split()), _column(below, column), _column(above, column))
        for column, name in enumerate(names)
    ]
    return Header(labels, data_row, score)


def _top(rows: Sequence[Row]) -> Iterator[Row]:
    """The rows, up to where wide data has plainly begun."""
    wide = 0
    for row in rows:
        yield (cells := tuple(cell.strip().strip("\ufeff") for cell in row))
        wide += len(cells) > 30 and _is_data(cells)
        if wide > 20:
            return


def _is_value(cell: str) -> bool:
    return bool(re.search(r"\d", cell)) and (is_number(cell) or looks_like_time(cell))


def _has_value(row: Row) -> bool:
    return any(map(_is_value, row))


def _is_data(row: Row) -> bool:
    cells = [cell for cell in row[:16] if cell]
    values = sum(map(_is_value, cells))
    # With one row for each value, most cells are names.
    return 2 * values > len(cells) or (values > 1 and any(map(looks_like_time, cells)))


def _score(names: Row, mapped: set[str], vocabulary: Vocabulary) -> int:
    score = int(any(time_rank(name, vocabulary) is not None for name in set(names)))
    if score and all(vocabulary.columns_as(r, names) for r in ("tag_column", "value_column")):
        score += 6
    timed = bool(score)
    for name in set(names):
        meaning = meaning_of(name, vocabulary)
        if loosely(name) in mapped:
            score += 10
        # A lone letter is more often a unit of measure than a name.
        elif meaning and len(name.strip("[]() ")) > 1:
            score += 2 if meaning.rank == VAGUE_RANK else 3
        elif timed and (meaning := owned_meaning(name, vocabulary)):
            score += meaning.rank != VAGUE_RANK
    return score


def _above_data(rows: Sequence[Row], is_data: list[bool]) -> int:
    """The fullest row before the data, for names that we do not know. -1 if there is none."""
    end = is_data.index(True) if True in is_data else len(rows)
    return max(range(end), key=lambda index: sum(map(bool, rows[index])), default=-1)


def _stack(upper: Row, lower: Row) -> Row:
    return [f"{top} {bottom}".strip() for top, bottom in zip_longest(upper, lower, fillvalue="")]


def _spread(row: Row) -> Row:
    """A row with each merged cell repeated over the columns that it spans."""
    cells = list(row)
    for column in range(1, len(cells)):
        cells[column] = cells[column] or cells[column - 1]
    return cells


def _column(rows: Sequence[Row], column: int) -> tuple[str, ...]:
    return tuple(row[column] if column < len(row) else "" for row in rows)
