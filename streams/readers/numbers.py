"""Cells to doubles. Every path rounds correctly, so the same digits give the same double."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pvsentry.schemas.errors import InputError
from pvsentry.streams.readers.cells import as_text, distinct, is_mixed, is_numeric, to_numpy
from pvsentry.streams.readers.measures import Measure, parse_measure
from pvsentry.streams.readers.table import Table, quote

Parsed = tuple[NDArray[np.float64], NDArray[np.int64]]
"""Values, and the indices of the cells that are unreadable."""

FILLERS = ("", "-", "--", "---", "NaN", "nan", "NAN", "NA", "N/A", "n/a", "#N/A", "null", "NULL")
_EMPTY = {*(filler.lower() for filler in FILLERS), "none", "nanstt", "–", "—", "\\n", "<na>", "nat"}
_EMPTY |= {"unavailable", "unknown"}
_WORDS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0, "on": 1.0, "off": 0.0}

_NUMBER = re.compile(
    r"(?P<sign>[-+(]?) ?(?P<digits>[.,]?\d(?:[\d.,]|[ '’](?=\d{3}))*)(?P<power>[eE][-+]?\d+)?"
    r"(?P<after>[-)]?) ?(?P<measure>\D.*)?"
)
_MARKED = {
    ".": re.compile(r"(\d*|[1-9]\d{0,2}([, '’]\d{2,3})*[, '’]\d{3})(\.\d*)?"),
    ",": re.compile(r"(\d*|[1-9]\d{0,2}([. '’]\d{3})+)(,\d*)?"),
}
_OTHER = {".": ",", ",": "."}


class OtherMark(Exception):
    """A number that only the other decimal mark explains. The argument is its index."""


def _match(text: str) -> re.Match[str] | None:
    if len(text) > 400:
        return None
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
    match = _NUMBER.fullmatch(text.strip("'\"= "))
    if match is None or (match["measure"] and parse_measure(match["measure"]) is None):
        return None
    return match


def is_number(text: str) -> bool:
    match = _match(text)
    return match is not None and bool(_marks(match))


def _marks(match: re.Match[str]) -> list[str]:
    return [mark for mark, pattern in _MARKED.items() if pattern.fullmatch(match["digits"])]


def decide_decimals(table: Table, columns: Sequence[int]) -> dict[int, str]:
    """Each column's decimal mark, from the first rows that show one."""
    doubtful, every = None, columns
    # With commas between the cells all have one mark, which a few columns of many show.
    if table.commas_separate and len(columns) > 64:
        columns = columns[:: len(columns) // 32]
    for batch in table.batches(columns):
        texts = {
            column: as_text(cells.field("text") if is_mixed(cells) else cells)
            for column, cells in batch.cells.items()
            if not (is_numeric(cells) or pa.types.is_temporal(cells.type))
        }
        votes: dict[int, list[str]] = {column: [] for column in columns}
        points = False
        for column, cells in texts.items():
            marked = cells.filter(pc.match_substring_regex(cells, "[.,]")).unique()
            for text in marked[: 1 + 500 // len(columns)].to_pylist():
                marks = _marks(match) if (match := _match(text)) else []
                if len(marks) == 1:
                    votes[column] += marks
                elif marks and table.commas_separate and "." in text:
                    points = True
                elif marks:
                    doubtful = doubtful or (batch.rows[cells.to_pylist().index(text)], text)
        if points or any(votes.values()) or not texts:
            usual = max(".,", key=lambda mark: sum(own.count(mark) for own in votes.values()))
            # A sheet converts the columns that it took for numbers, and leaves the others.
            apart = {
                column
                for column, own in votes.items()
                if own and not pc.any(pc.match_substring(texts[column], usual)).as_py()
            }
            return {column: _OTHER[usual] if column in apart else usual for column in every}
    if doubtful:
        raise InputError(
            f"{table.place(doubtful[0])}: the mark in {quote(doubtful[1])} may set off decimals "
            "or thousands. Name the decimal mark: --decimal . or --decimal ,"
        )
    return dict.fromkeys(every, ".")


def parse_numbers(cells: pa.Array, decimal: str, measure: Measure) -> Parsed:
    """The cells in the base unit of `measure`."""
    nothing = np.empty(0, np.int64)
    if is_numeric(cells):
        if pa.types.is_decimal(cells.type):
            cells = as_text(cells)
        return _to_base(to_numpy(cells, np.float64, np.nan), measure), nothing
    if is_mixed(cells):
        values, unreadable = parse_numbers(cells.field("text"), decimal, measure)
        numbers, _ = parse_numbers(cells.field("number"), decimal, measure)
        return np.where(np.isnan(numbers), values, numbers), unreadable

    texts = as_text(cells)
    is_plain = pc.match_substring_regex(texts, rf"^-?\d+([{decimal}]\d+)?([eE][-+]?\d{{1,3}})?$")
    plain = to_numpy(is_plain, np.int8, -1)
    values = np.full(len(texts), np.nan)
    digits = pc.replace_substring(texts.filter(is_plain), ",", ".")
    values[plain == 1] = _to_base(to_numpy(digits, np.float64, np.nan), measure)

    odd = np.flatnonzero(plain == 0)
    words, which = distinct(texts.filter(pc.invert(is_plain)))
    parsed = [_parse(word, decimal, measure) for word in words]
    if (contrary := np.array([value == "other mark" for value in parsed])[which]).any():
        raise OtherMark(odd[contrary][0])
    values[odd] = np.array([np.nan if value is None else value for value in parsed])[which]
    return values, odd[np.array([value is None for value in parsed])[which]]


def _to_base(values: NDArray[np.float64], measure: Measure) -> NDArray[np.float64]:
    if (measure.scale, measure.offset) == (1, 0):
        return values
    with np.errstate(over="ignore"):
        return values * measure.scale + measure.offset


def _parse(text: str, decimal: str, measure: Measure) -> float | str | None:
    word = text.lower()
    if word in _EMPTY:
        return math.nan
    if word.lstrip("+-") in ("inf", "infinity", "nan") and word[1] not in "+-":
        return float(word)
    if not measure.base and word in _WORDS:
        return _WORDS[word]
    match = _match(text)
    if match is None or (match["sign"] == "(") != (match["after"] == ")"):
        return None
    marks = _marks(match)
    # Before an exponent, a lone mark can only be the decimal one.
    if match["power"] and marks == [_OTHER[decimal]]:
        decimal = marks[0]
    if decimal not in marks:
        return "other mark" if marks else None
    if match["measure"]:
        own = parse_measure(match["measure"])
        if own is None or own.base != (measure.base or own.base):
            return None
        measure = own
    digits = re.sub(f"[{_OTHER[decimal]} '’]", "", match["digits"]).replace(",", ".")
    sign = "-" if match["sign"] in ("-", "(") or match["after"] == "-" else ""
    return float(sign + digits + (match["power"] or "")) * measure.scale + measure.offset
