"""Finds the columns that tell a table's time, by their names and by what they hold."""

import re

import numpy as np
import pyarrow as pa

from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers import dates
from pvsentry.streams.readers.cells import as_text, to_numpy
from pvsentry.streams.readers.names import meaning_of, time_rank
from pvsentry.streams.readers.numbers import is_number
from pvsentry.streams.readers.table import Piece, Table
from pvsentry.streams.readers.vocabulary import CALENDAR, squash, vocabulary_of


def time_columns(table: Table, head: Piece, options: ReadOptions) -> dict[int, str]:
    """The time's columns, the date's first, with what each holds. Empty if there are none."""
    given = [table.find(name) for key in ("date", "time") if (name := options.columns.get(key))]
    if options.columns.get("time") == "":
        return {}
    vocabulary = vocabulary_of(options)
    ranks = {column: time_rank(label.name, vocabulary) for column, label in enumerate(table.labels)}
    named = sorted((c for c in ranks if ranks[c] is not None), key=lambda c: ranks[c] or 0)
    unknown = [c for c, label in enumerate(table.labels) if not meaning_of(label.name)]
    order = list(dict.fromkeys([*given, *named, *unknown]))
    kinds = {column: _kind(head.cells[column]) for column in order[:50]}
    # Digits are a time or a date only under a name that says so.
    for column, kind in kinds.items():
        if kind in ("number", "digits", "duration") and column not in given + named:
            kinds[column] = "other"
    if len(given) == 2 or (given and kinds[given[0]] not in ("date", "digits", "clock", "number")):
        return {column: kinds[column] for column in given}

    keys = [squash(label.name) for label in table.labels]
    if (
        not given
        and all(word in keys for word in CALENDAR[:4])
        and "datetime" not in kinds.values()
    ):
        return {keys.index(word): "calendar" for word in CALENDAR if word in keys}

    def first(*wanted: str) -> int | None:
        return next((column for column, kind in kinds.items() if kind in wanted), None)

    day, clock, whole = first("date", "digits"), first("clock"), first("datetime")
    number = first("number")
    if clock is None and day is not None and number is not None and _is_hhmm(head.cells[number]):
        clock = number
    choices = [[whole], [day, clock], [first("duration")], [number], [day], [clock]]
    usable = [[c for c in choice if c is not None] for choice in choices if None not in choice]
    # An unnamed date, such as that of an inverter's last start, yields to a named time.
    # Numbers under a name like `T` may be anything, and yield to a date.
    vague = {c for c in named if ranks[c] == 1 or keys[c] in CALENDAR}
    sure = {c for c in named if kinds.get(c) != "number" or c not in vague}
    usable.sort(key=lambda choice: (not set(given) <= set(choice), not set(choice) & sure))
    if usable:
        return {column: kinds[column] for column in usable[0]}
    return dict.fromkeys(named[:1], "other")


def _kind(cells: pa.Array) -> str:
    if pa.types.is_duration(cells.type):
        return "duration"
    if pa.types.is_timestamp(cells.type):
        ticks = cells[:500].cast(pa.timestamp("s", cells.type.tz), safe=False)
        whole_days = not (to_numpy(ticks, np.int64, 0) % 86_400).any()
        return "date" if whole_days and len(ticks.unique()) < len(ticks) else "datetime"
    texts = [text for text in as_text(cells[:500]).to_pylist() if text]
    kinds = [_kind_of_text(text) for text in texts[:: len(texts) // 20 + 1]]
    if "datetime" in kinds:
        # A sheet holds a date as its midnight, and shows a midnight as a bare date.
        midnights = all(text.endswith(" 00:00:00") for text in texts)
        if midnights and len(set(texts)) < len(texts):
            return "date"
        kinds = ["datetime" if kind == "date" else kind for kind in kinds]
    return max(kinds, key=kinds.count, default="other")


def _kind_of_text(text: str) -> str:
    if not dates.looks_like_time(text):
        return "number" if is_number(text) else "other"
    if re.match(r"(\d+ ?d(ays?)?,? ?|1900-01-\d\d )?\d+:\d", text) and not re.search(
        r":.*\d[./-]\d+[./-]\d", text
    ):
        return "clock"
    if dates.date_fields(text):
        return "digits" if text.isdigit() else "date"
    return "datetime"


def _is_hhmm(cells: pa.Array) -> bool:
    texts = [text for text in as_text(cells).to_pylist() if text]
    clocks = [text for text in texts if re.fullmatch(r"\d{0,2}([0-5]\d){0,2}", text)]
    # Seconds or minutes of the day would pass 59 in their last two digits.
    return sum(int(text) % 100 < 60 for text in clocks) > 0.9 * len(texts)
