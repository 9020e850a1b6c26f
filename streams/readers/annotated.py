"""InfluxDB's annotated CSV, in which each table has a heading and columns of its own."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import pyarrow as pa

from pvsentry.streams.readers.delimited import DelimitedPieces, split_record
from pvsentry.streams.readers.table import ColumnHeading, Piece, Table
from pvsentry.streams.readers.text import text_pieces

_HEADING = re.compile(
    r'^"?(?:#(?:group|datatype|default)"?,.*|"?,"?result"?,"?table"?,.*)\n?', re.M
)


def is_annotated(first_line: str) -> bool:
    return bool(_HEADING.match(first_line))


def open_annotated(path: Path, encoding: str) -> Table:
    def sections() -> Iterator[tuple[list[str], int, str, float]]:
        """Runs of rows, with their columns' names, their first line and the fraction done."""
        names: list[str] = []
        for line, text, done in text_pieces(path, encoding):
            start = 0
            for match in (*_HEADING.finditer(text), None):
                rows = text[start : match.start() if match else None]
                if names and rows.strip():
                    yield names, line, rows, done
                line += rows.count("\n") + 1
                if match:
                    start = match.end()
                    if not match[0].lstrip('"').startswith("#"):
                        names = split_record(match[0].strip(), ",")

    union = list(dict.fromkeys(name for names, *_ in sections() for name in names))

    def pieces(columns: Sequence[int], numeric: Collection[int], /) -> Iterator[Piece]:
        for names, line, text, done in sections():
            places = {c: names.index(union[c]) for c in columns if union[c] in names}
            parser = DelimitedPieces(path, encoding, ",", len(names), 0)
            piece = parser.whole(text, line, list(places.values()) or [0], done)
            empty = pa.nulls(len(piece.rows), pa.string())
            cells = {c: piece.cells[places[c]] if c in places else empty for c in columns}
            yield replace(piece, cells=cells)

    labels = [ColumnHeading(name) for name in union]
    return Table(str(path), f"annotated CSV, {encoding}", labels, pieces, "line", True)
