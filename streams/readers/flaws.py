"""Counts the rows that could not be read whole, for one notice about each kind of flaw."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from pvsentry.streams.readers.cells import as_text
from pvsentry.streams.readers.table import Piece, Table, quote


class Flaws:
    def __init__(self, table: Table) -> None:
        self._table = table
        self._counts: Counter[str] = Counter()
        self._first: dict[str, tuple[int, str]] = {}

    def add(self, flaw: str, rows: NDArray[np.int64], example: str = "") -> None:
        """`flaw` completes "line 7 is ...", and `rows` are numbers as the user sees them."""
        if len(rows):
            self._counts[flaw] += len(rows)
            first = (int(rows.min()), example)
            self._first[flaw] = min(self._first.get(flaw, first), first)

    def add_cells(self, flaw: str, piece: Piece, column: int, indices: NDArray[np.int64]) -> None:
        if len(indices):
            cell = as_text(piece.cells[column][indices[0] : indices[0] + 1])[0].as_py()
            self.add(flaw, piece.rows[indices], f" ({quote(cell or '')})")

    def first(self, flaw: str) -> str | None:
        """The place of the first row that has this flaw."""
        if flaw not in self._first:
            return None
        row, example = self._first[flaw]
        return self._table.place(row) + example

    def notices(self) -> Iterator[str]:
        for flaw in sorted(self._first, key=lambda flaw: (self._first[flaw], flaw)):
            others = self._counts[flaw] - 1
            more = f", and {others:,} more like it" if others else ""
            yield f"{self.first(flaw)} is {flaw}{more}."
