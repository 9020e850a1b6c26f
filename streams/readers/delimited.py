"""CSV and its relatives. Arrow parses regular pieces, and the csv module the ragged ones."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from pvsentry.schemas.errors import InputError
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers import limits
from pvsentry.streams.readers.header import Header, find_header
from pvsentry.streams.readers.numbers import FILLERS
from pvsentry.streams.readers.table import ColumnHeading, Notify, Piece, Table
from pvsentry.streams.readers.text import text_pieces

Record = tuple[int, list[str]]
"""The index of its first line, and its cells."""

_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_RECORD_LINES = 20
"""Lines that a quoted cell may span. Past that, its quotation mark is taken for a stray one."""

CUT_SHORT = "skipped, as the file ends in the middle of it"
TOO_LONG = "skipped for having more cells than the other lines"
TOO_SHORT = "read with empty cells at the end, for having fewer cells than the other lines"


def open_delimited(path: Path, encoding: str, options: ReadOptions, notify: Notify) -> Table:
    top = (line for _, text, _ in text_pieces(path, encoding) for line in _lines(text))
    lines = list(islice(top, limits.TITLE_ROWS + 50))
    start = next((line.strip() for line in lines if line.strip()), "")
    if not start:
        raise InputError(f"{path} is empty. Export it again.")
    if re.match(r'<[?!a-zA-Z]|\{\s*("|$)|\[\s*(\{|$)', start):
        raise InputError(f"{path} holds JSON, XML or HTML and not a table. Export it as CSV.")

    separator, header, records = _choose_separator(path, lines, options)
    data = [cells for _, cells in records[header.data_row :] if any(cells)]
    named = len(header.labels)
    width = Counter(map(len, data)).most_common(1)[0][0] if data else named
    while named and not header.labels[named - 1].name:
        named -= 1
    filled = sum(any(map(str.strip, cells[len(header.labels) :])) for cells in data)
    if named and 2 * filled > len(data):
        # With these separators, a decimal comma or a space in a date would shift the columns.
        if separator in ", ":
            raise InputError(
                f"{path}, line {records[header.data_row][0] + 1} has {width} cells under "
                f"{named} names. Name every column, or save the file with semicolons or tabs."
            )
        notify(f"{path} has more cells than names. Those past column {named} are not used.")
    width = max(width, named)
    labels = (header.labels + [ColumnHeading("")] * width)[:width]
    skipped = records[header.data_row][0] if data else len(lines)
    pieces = DelimitedPieces(path, encoding, separator, width, skipped)
    between = _SEPARATORS.get(separator, repr(separator))
    format = f"text with {between}, {encoding}"
    return Table(str(path), format, labels, pieces, "line", separator == ",")


def _choose_separator(
    path: Path, lines: list[str], options: ReadOptions
) -> tuple[str, Header, list[Record]]:
    declared = re.fullmatch(r'"?sep=([ -/:-@|\t])"?[,;\t]*', lines[0], re.IGNORECASE)
    named = options.separator or (declared and declared[1])
    text = "\n".join(lines)
    trials: list[tuple[tuple[int, int, int], str, Header, list[Record]]] = []
    for separator in named or [sign for sign in _SEPARATORS if sign in text] or ",":
        # Spaces part the words of every title, so they are the last resort.
        if separator == " " and any(
            score > 1 or 2 * regular > len(rows) - head.data_row
            for (score, regular, _), _, head, rows in trials
        ):
            break
        limits.require_columns(str(path), max(len(split_record(line, separator)) for line in lines))
        records = list(_records(lines, separator, final=True))
        header = find_header([cells for _, cells in records], options)
        regular = sum(len(cells) == len(header.labels) > 1 for _, cells in records)
        split = sum(len(cells) > 1 for _, cells in records)
        trials.append(((header.score, regular, split), separator, header, records))
    return max(trials, key=lambda trial: trial[0])[1:]


def _lines(text: str) -> list[str]:
    return text.removesuffix("\n").split("\n")


def split_record(record: str, separator: str, strict: bool = False) -> list[str]:
    if separator == " ":
        record = " ".join(record.split())
    if '"' not in record:
        return record.split(separator)
    try:
        return next(csv.reader([record], delimiter=separator, skipinitialspace=True, strict=strict))
    except csv.Error:
        return [] if strict else record.split(separator)


def _records(lines: list[str], separator: str, final: bool) -> Iterator[Record]:
    """Each record's first line and cells. Unless `final`, an unfinished last one has no cells."""
    index = 0
    while index < len(lines):
        start, line = index, lines[index]
        index += 1
        if line.count('"') % 2:
            ahead = range(index, min(start + _RECORD_LINES, len(lines)))
            end = next((later for later in ahead if lines[later].count('"') % 2), None)
            if end is None and not final and start + _RECORD_LINES > len(lines):
                yield start, []
                return
            if end and (
                cells := split_record("\n".join(lines[start : end + 1]), separator, strict=True)
            ):
                index = end + 1
                yield start, cells
                continue
            line = line.replace('"', "")
        yield start, split_record(line, separator) or [""]


@dataclass(frozen=True)
class DelimitedPieces:
    path: Path
    encoding: str
    separator: str
    width: int
    skipped: int
    """Lines before the data."""

    def __call__(self, columns: Sequence[int], numeric: Collection[int], /) -> Iterator[Piece]:
        held, held_line = "", 0
        for line, text, done in text_pieces(self.path, self.encoding):
            if held:
                line, text, held = held_line, held + text, ""
            if line <= self.skipped:
                *titles, text = text.split("\n", self.skipped - line + 1)
                line += len(titles)
                if line <= self.skipped or not text:
                    continue
            piece = self._regular(text, line, columns, numeric, done)
            if piece is None:
                piece, held = self._ragged(text, line, columns, done, not text.endswith("\n"))
                held_line = line + text.count("\n") - held.count("\n")
            yield piece
        if held:
            yield self._ragged(held, held_line, columns, 1.0, True)[0]

    def whole(self, text: str, line: int, columns: Sequence[int], done: float) -> Piece:
        """The rows of a text in which no record is left unfinished."""
        piece = self._regular(text, line, columns, (), done)
        return piece or self._ragged(text, line, columns, done, True)[0]

    def _regular(
        self, text: str, line: int, columns: Sequence[int], numeric: Collection[int], done: float
    ) -> Piece | None:
        """The piece, if each line is one row of the usual width."""
        if self.separator == " ":
            return None
        data = text.encode(errors="replace")
        signs = np.frombuffer(data, np.uint8)
        ends = np.flatnonzero(signs == ord("\n"))
        if '"' in text:
            quotes = np.flatnonzero(signs == ord('"'))
            spaced = self.separator + ' "' in text or re.search(r'^ +"|  "', text, re.MULTILINE)
            if spaced or len(quotes) % 2 or (np.searchsorted(quotes, ends) % 2).any():
                return None
        names = [str(column) for column in range(self.width)]
        for floats in (numeric, ()) if numeric else ((),):
            types = {names[c]: pa.float64() if c in floats else pa.string() for c in columns}
            try:
                table = pyarrow.csv.read_csv(
                    pa.BufferReader(data),
                    pyarrow.csv.ReadOptions(
                        column_names=names, use_threads=False, block_size=len(data) + 1
                    ),
                    pyarrow.csv.ParseOptions(delimiter=self.separator, ignore_empty_lines=False),
                    pyarrow.csv.ConvertOptions(
                        column_types=types, include_columns=list(types), null_values=FILLERS
                    ),
                )
            except pa.ArrowInvalid:
                continue
            if len(table) != len(ends) + (not text.endswith("\n")):
                return None
            (batch,) = table.combine_chunks().to_batches()
            cells = dict(zip(dict.fromkeys(columns), batch.columns, strict=True))
            rows = np.arange(line, line + len(table))
            if self.width > 1 and len(blank := np.flatnonzero(np.diff(ends, prepend=-1) == 1)):
                rows = np.delete(rows, blank)
                cells = {column: own.take(rows - line) for column, own in cells.items()}
            return Piece(rows, cells, done)
        return None

    def _ragged(
        self, text: str, line: int, columns: Sequence[int], done: float, final: bool
    ) -> tuple[Piece, str]:
        """The piece, and the lines of a record that goes on in the next."""
        lines = _lines(text)
        last = len(lines) - 1
        numbers, rows, flaws, held = [], [], [], ""
        for index, cells in _records(lines, self.separator, final):
            if not cells:
                held = "\n".join(lines[index:]) + "\n"
                break
            missing = self.width - len(cells)
            if missing and not any(cell.strip("\0\x1a \t") for cell in cells):
                continue
            if missing < 0 and any(map(str.strip, cells[self.width :])):
                flaws.append((TOO_LONG, line + index))
                continue
            if missing > 0:
                if index == last and not text.endswith("\n"):
                    flaws.append((CUT_SHORT, line + index))
                    continue
                if len(cells) > 1:
                    flaws.append((TOO_SHORT, line + index))
                cells += [""] * missing
            numbers.append(line + index)
            rows.append(cells)
        texts = {column: pa.array([row[column] for row in rows], pa.string()) for column in columns}
        return Piece(np.array(numbers, np.int64), texts, done, flaws), held
