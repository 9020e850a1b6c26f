"""Whether 01/02/2024 is in January or in February."""

import re
from collections.abc import Iterable

from pvsentry.schemas.errors import InputError
from pvsentry.streams.readers.dates import DAY, NO_TIME, date_fields, midnight
from pvsentry.streams.readers.table import Notify, quote


class AmbiguousDates(InputError):
    """The dates of the run's other files may yet settle it."""


def decide_day_first(dates: Iterable[str], hint: str, source: str, notify: Notify) -> bool:
    """Reads `dates`, in the file's order, only as far as it takes. `hint` is their heading."""
    doubtful: dict[str, None] = {}
    for text in dates:
        fields = date_fields(text)
        if fields is None:
            continue
        if not fields[3] and not doubtful:
            return True
        by_day, by_month = midnight(text, True), midnight(text, False)
        if (by_day == NO_TIME) != (by_month == NO_TIME):
            return by_month == NO_TIME
        if fields[3] and by_day != NO_TIME:
            doubtful[text] = None
    unclear = [text for text in doubtful if midnight(text, True) != midnight(text, False)]
    if not unclear:
        return True
    if match := re.search(r"\b(dd?\Wmm?|mm?\Wdd?)\Wyy", hint.lower()):
        return match[1].startswith("d")
    example = unclear[0].strip()
    # Nobody who puts the month first writes dots.
    if re.search(r"\d\. ?\d+\. ?\d", example):
        return True

    spans = {}
    for day_first in (True, False):
        days = {midnight(text, day_first) // DAY for text in doubtful}
        spans[day_first] = max(days) - min(days)
    day_first = spans[True] < spans[False]
    if not 0 < spans[day_first] <= 11:
        raise AmbiguousDates(
            f"{source}: the date {quote(example)} is ambiguous, as its day or its month may come "
            "first. Give --day-first or --month-first."
        )
    notify(
        f"{source}: dates like {quote(example)} are ambiguous. They are read with the "
        f"{'day' if day_first else 'month'} first, which makes them days of one month. "
        "--day-first or --month-first settles it."
    )
    return day_first


def check_short_years(dates: Iterable[str], source: str, notify: Notify) -> None:
    """In 24-06-01 the year may come first. It is taken to come last, unless that skips years."""
    matches = (re.fullmatch(r"(\d\d\W\d\d?\W)\d\d", text.strip(" T,")) for text in dates)
    short = {match[0]: match[1] for match in matches if match}
    if not short:
        return
    example = quote(next(iter(short)))
    cure = "If it comes first, give a pattern like --time-format '%y-%m-%d %H:%M'."
    if 2 * len(set(short.values())) <= len(short):
        raise InputError(f"{source}: the place of the year in {example} is ambiguous. {cure}")
    notify(f"{source}: dates like {example} are read with the year last. {cure}")
