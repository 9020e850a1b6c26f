"""Reads a table's columns as numbers, with errors that name the place."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pvsentry.schemas.channels import UNITS
from pvsentry.schemas.errors import InputError
from pvsentry.streams.readers.cells import as_text
from pvsentry.streams.readers.columns import Column
from pvsentry.streams.readers.measures import Measure
from pvsentry.streams.readers.names import meaning_of
from pvsentry.streams.readers.numbers import OtherMark, Parsed, parse_numbers
from pvsentry.streams.readers.table import Piece, Table, quote
from pvsentry.streams.readers.vocabulary import squash


@dataclass(frozen=True)
class ValueReader:
    table: Table
    decimals: dict[int, str]

    def decimal(self, index: int) -> str:
        return self.decimals.get(index, ".")

    def plain(self, piece: Piece, index: int) -> NDArray[np.float64]:
        return self.parse(piece, index, Measure("", ""))[0]

    def channel(self, piece: Piece, column: Column) -> Parsed:
        base = UNITS[column.channel]
        values, unreadable = self.parse(piece, column.index, column.measure or Measure(base, base))
        if len(unreadable):
            self._refuse_new_name(piece, column.index, unreadable)
        if column.exponent is not None:
            power = self.plain(piece, column.exponent)
            with np.errstate(all="ignore"):
                values = np.where(power < 0, values / 10.0**-power, values * 10.0**power)
        return values, unreadable

    def parse(self, piece: Piece, index: int, measure: Measure) -> Parsed:
        try:
            return parse_numbers(piece.cells[index], self.decimal(index), measure)
        except OtherMark as error:
            row = error.args[0]
            raise InputError(
                f"{self.table.place(piece.rows[row])}: {quote(as_text(piece.cells[index])[row])} "
                f"does not have the decimal mark {self.decimal(index)!r}. Write all numbers one "
                "way, and check --decimal."
            ) from None

    def _refuse_new_name(self, piece: Piece, index: int, unreadable: NDArray[np.int64]) -> None:
        """Files joined end to end repeat their names, which must then be the same."""
        label, texts = self.table.labels[index], as_text(piece.cells[index])
        heading = squash(" ".join((label.name, *label.above, *label.below)))
        for row in unreadable:
            text = texts[row].as_py()
            if len(text) > 1 and meaning_of(text) and squash(text) not in heading:
                raise InputError(
                    f"{self.table.place(piece.rows[row])}: the column {quote(label.name)} turns "
                    f"into {quote(text)}. Split the file there."
                )
