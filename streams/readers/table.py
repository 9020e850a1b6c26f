"""The shape that every tabular format is brought to: labelled columns, read in pieces."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pvsentry.schemas.errors import InputError

Notify = Callable[[str], None]

PIECE_ROWS = 65_536
HEAD_ROWS = 5_000
"""Rows from which formats are decided, however the source cuts its pieces."""


@dataclass(frozen=True)
class ColumnHeading:
    """What the rows above the data say about a column."""

    name: str
    below: tuple[str, ...] = ()
    """Its cells between the names and the data, such as a unit of measure."""
    above: tuple[str, ...] = ()
    """Its cells above the names, nearest first, such as an inverter's serial number."""


@dataclass(frozen=True)
class Piece:
    """Consecutive rows of some of a table's columns."""

    rows: NDArray[np.int64]
    """The number by which a user would find each row."""
    cells: dict[int, pa.Array]
    done: float = 1.0
    """The fraction of the source that is behind."""
    flaws: list[tuple[str, int]] = field(default_factory=list)
    """Malformed rows: what became of each, and its number."""


class Pieces(Protocol):
    def __call__(self, columns: Sequence[int], numeric: Collection[int], /) -> Iterator[Piece]:
        """Reads `columns` from the top. Those in `numeric` may come as floats instead of text."""


@dataclass(frozen=True)
class Table:
    source: str
    """How messages name it."""
    format: str
    labels: Sequence[ColumnHeading]
    pieces: Pieces
    row_word: str = "row"
    commas_separate: bool = False

    def title(self, column: int) -> str:
        """How messages name a column, in a form that `find` takes."""
        name = self.labels[column].name
        return name if name and self._uses[name] == 1 else f"{name}#{column + 1}"

    @cached_property
    def _uses(self) -> Counter[str]:
        return Counter(label.name for label in self.labels)

    def place(self, row: int) -> str:
        return f"{self.source}, {self.row_word} {row}"

    def listing(self) -> str:
        names = [quote(label.name) for label in self.labels if label.name]
        more = f" and {len(names) - 30} more" if len(names) > 30 else ""
        return ", ".join(names[:30]) + more if names else "unnamed"

    def find(self, wanted: str) -> int:
        """The column that a user means by a name, or by `#3`."""
        names = [label.name for label in self.labels]
        for spell in (str.strip, loosely):
            found = [column for column, name in enumerate(names) if spell(name) == spell(wanted)]
            if len(found) == 1:
                return found[0]
            if found:
                raise InputError(
                    f"{self.source} has {len(found)} columns called {quote(wanted)}. "
                    f"Give the position of one, such as '#{found[0] + 1}'."
                )
        _, mark, position = wanted.rpartition("#")
        if mark and position.isdecimal() and len(position) < 9 and 0 < int(position) <= len(names):
            return int(position) - 1
        raise InputError(
            f"{self.source} has no column {quote(wanted)}. Its columns are {self.listing()}."
        )

    def batches(self, columns: Sequence[int]) -> Iterator[Piece]:
        """The table in runs of the same rows, wherever the source cuts its pieces."""
        size = max(100, min(HEAD_ROWS, 100 * HEAD_ROWS // max(len(columns), 1)))
        held: list[Piece] = []
        for piece in self.pieces(columns, ()):
            held.append(piece)
            if sum(len(part.rows) for part in held) >= size:
                rest = _join(held)
                while len(rest.rows) >= size:
                    yield _cut(rest, slice(size))
                    rest = _cut(rest, slice(size, None))
                held = [rest]
        if any(len(part.rows) for part in held):
            yield _join(held)


def _cut(piece: Piece, part: slice) -> Piece:
    return Piece(piece.rows[part], {column: cells[part] for column, cells in piece.cells.items()})


def _join(pieces: list[Piece]) -> Piece:
    return Piece(
        np.concatenate([piece.rows for piece in pieces]),
        {
            column: pa.concat_arrays([piece.cells[column] for piece in pieces])
            for column in pieces[0].cells
        },
    )


def loosely(name: str) -> str:
    """A name without its letter case and spacing."""
    return " ".join(name.casefold().split())


def quote(text: object) -> str:
    """A user's text for a message: short, and with no control characters."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def quote_all(texts: Iterable[str], most: int = 6) -> str:
    quoted = [quote(text) for text in texts]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more
