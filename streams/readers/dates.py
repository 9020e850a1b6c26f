"""Dates and times of day as people and loggers spell them."""

import re
import unicodedata
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import lru_cache, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pvsentry.schemas.durations import NS
from pvsentry.schemas.reading import parse_zone
from pvsentry.streams.readers.cells import convert, to_numpy
from pvsentry.streams.readers.vocabulary import squash

NO_TIME = np.iinfo(np.int64).min
DAY = 86_400 * NS
EARLIEST, LATEST = -25_567 * DAY, 84_006 * DAY
"""1900 and 2200. Times outside them are unreadable."""

_SPLIT = (
    r"^(?P<date>|.*?[^\d:])(?P<clock>\d{1,5}:\d{1,2}(?::\d{1,2})?)(?:[.,:](?P<fraction>\d+))?"
    r"(?P<tail>.*)$"
)
_REWRITES = (
    # 20240315T140500, 15.03.2024 14.05.00, and a year or a date after the clock.
    (r"^((?:19|20)\d{6})[T _-]?(\d\d)(\d\d)(\d\d)([.,]\d+)?(Z|[-+][\d:]+)?$", r"\1 \2:\3:\4\5\6"),
    (r"^((?:19|20)\d{6})[T _-]?(\d\d)(\d\d)(Z|[-+][\d:]+)?$", r"\1 \2:\3\4"),
    (r"^([^\s:]+[ T_])(\d{1,2})[.-](\d\d)[.-](\d\d)$", r"\1\2:\3:\4"),
    (r"^([^\s:]+[ T_])(\d{1,2})[.h](\d\d)$", r"\1\2:\3"),
    (r"^(|.* )(\d+:[\d:]+(?: [AP]M)?),? (\d{4}|\d+[./-]\d+[./-]\d+)$", r"\1\3 \2"),
)
_ANY_REWRITE = "|".join(pattern for pattern, _ in _REWRITES)
_MONTHS = {
    name: month
    for month, names in enumerate(
        (
            "jan ene gen", "feb fev", "mar mrz maer", "apr abr avr", "may mai mag mei",
            "jun juin giu", "jul juil lug", "aug ago aou", "sep set", "oct okt out ott", "nov",
            "dec dez dic",
        ),
        start=1,
    )
    for name in names.split()
}  # fmt: skip
# CST, IST and BST each name several zones, so the user's zone decides them.
_OFFSETS = {
    "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3, "jst": 9,
    "aest": 10, "aedt": 11, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8,
    "pdt": -7,
}  # fmt: skip
_EPOCH = datetime(1970, 1, 1)


@dataclass(frozen=True)
class Stamps:
    """Times as they are written."""

    times: NDArray[np.int64]
    """Nanoseconds since 1970, or NO_TIME."""
    local: NDArray[np.bool_]
    """Which are read off a wall clock, with no zone. The others are UTC."""
    summer: NDArray[np.bool_]
    """Which are marked as daylight saving time."""

    @staticmethod
    def all(times: NDArray[np.int64], local: bool) -> "Stamps":
        times = np.where((times >= EARLIEST) & (times < LATEST), times, NO_TIME)
        return Stamps(times, np.full(len(times), local), np.zeros(len(times), bool))

    def __getitem__(self, rows: NDArray[np.int64] | slice) -> "Stamps":
        return Stamps(self.times[rows], self.local[rows], self.summer[rows])


@lru_cache(maxsize=65_536)
def date_fields(text: str) -> tuple[int, int, int, bool] | None:
    """The year, month and day. If the last item is true, the two may be the other way round."""
    text = unicodedata.normalize("NFKC", text[:60]).strip(" ,T_'")
    if match := re.fullmatch(r"((?:19|20)\d\d)(\d\d)(\d\d)", text):
        return int(match[1]), int(match[2]), int(match[3]), False
    numbers = re.findall(r"\d+", text)
    words = [squash(word) for word in re.findall(r"[^\W\d_]{3,}", text)]
    months = [month for word in words if (month := _MONTHS.get(word[:4], _MONTHS.get(word[:3])))]
    if len(numbers) == 2 and months:
        day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
        return (_year(year), months[-1], int(day), False) if len(year) in (2, 4) else None
    if len(numbers) != 3 or len(words) > 1 or len(numbers[1]) > 2:
        return None
    # A clock, or a number like 5.27e+07.
    if re.search(r":|\d[eE][-+]?\d", text):
        return None
    first, second, third = numbers
    if len(first) == 4:
        return int(first), int(second), int(third), False
    if len(first) <= 2 and len(third) in (2, 4):
        return _year(third), int(first), int(second), True
    return None


def _year(digits: str) -> int:
    return int(digits) + (0 if len(digits) == 4 else 2000 if int(digits) < 70 else 1900)


def midnight(text: str, day_first: bool) -> int:
    """The start of a written date, or NO_TIME."""
    fields = date_fields(text)
    if fields is None:
        return NO_TIME
    year, month, day, swappable = fields
    if swappable and day_first:
        month, day = day, month
    try:
        days = (date(year, month, day) - _EPOCH.date()).days
    except (ValueError, OverflowError):
        return NO_TIME
    return days * DAY if 1900 <= year < 2200 else NO_TIME


def looks_like_time(text: str) -> bool:
    """Whether a cell is a date, a time of day or both."""
    if len(text) > 60:
        return False
    for pattern, usual in _REWRITES:
        text = re.sub(pattern, usual, text)
    if match := re.match(_SPLIT, text):
        if whole_days(match["date"]) != NO_TIME:
            return _tail(match["tail"])[0] >= 0
        text = match["date"]
    return max(midnight(text, True), midnight(text, False)) != NO_TIME


def split(texts: pa.Array) -> dict[str, pa.Array]:
    """Each cell's date, clock, fraction of a second, and tail. A part that it lacks is empty."""
    if pc.any(pc.match_substring_regex(texts, _ANY_REWRITE)).as_py():
        for pattern, usual in _REWRITES:
            texts = pc.replace_substring_regex(texts, pattern, usual)
    parts = pc.extract_regex(texts, _SPLIT)
    found = dict(zip(("date", "clock", "fraction", "tail"), parts.flatten(), strict=True))
    found["date"] = pc.coalesce(found["date"], texts)
    return found


def _seconds(clock: str, elapsed: bool) -> int:
    hours, minutes, seconds = map(int, [*(clock or "0:0").split(":"), "0"][:3])
    total = 3600 * hours + 60 * minutes + seconds
    return total if minutes < 60 and seconds <= 60 and (elapsed or total <= 86_400) else -1


def _tail(text: str) -> tuple[int, int, int, int]:
    """What follows a clock: the half of the day (0 none, 1 AM, 2 PM, -1 unreadable), whether it
    names a zone, that zone's offset in seconds, and whether it marks summer time."""
    match = re.fullmatch(
        r"(?:([ap])\.? ?m\b\.?|uhr|h\b)? ?((?:utc|gmt)? ?[-+][\d:]+|[a-z]{1,5})? ?"
        r"(\[.*\]|\(.*\)|(?<=\d )[a-z]{3,5})?",
        " ".join(text.lower().replace("−", "-").split()),
    )
    if match is None:
        return -1, 0, 0, 0
    half, zone = " ap".index(match[1] or " "), (match[2] or "").replace(" ", "")
    if zone in _OFFSETS:
        return half, 1, 3600 * _OFFSETS[zone], 0
    if zone.isalpha() and zone not in ("z", "utc", "gmt"):
        return half, 0, 0, int(zone in ("dst", "bst"))
    try:
        offset = parse_zone(zone).utcoffset(None) if zone else None
    except ValueError:
        return -1, 0, 0, 0
    return half, int(offset is not None), int(offset.total_seconds()) if offset else 0, 0


def parse_written(texts: pa.Array, day_first: bool | None) -> Stamps:
    """Dates with times in any usual spelling. With `day_first` None, times of day alone."""
    if day_first is not None and (stamps := _parse_iso(texts)):
        return stamps
    # The units of a file share their times, so each is parsed once.
    encoded = texts.dictionary_encode(null_encoding="encode")
    return _parse_any(encoded.dictionary, day_first)[to_numpy(encoded.indices, np.int64, 0)]


def _parse_any(texts: pa.Array, day_first: bool | None) -> Stamps:
    parts = split(texts)
    seconds = convert(parts["clock"], partial(_seconds, elapsed=day_first is None), np.int64)
    half, zoned, offset, summer = convert(parts["tail"], _tail, np.int64).T
    clockless = to_numpy(pc.is_null(parts["clock"]), np.int8, 1) == 1
    if day_first is None:
        days = convert(parts["date"], whole_days, np.int64)
        days[clockless & (days == 0)] = NO_TIME
    else:
        days = convert(parts["date"], partial(midnight, day_first=day_first), np.int64)
        # Spreadsheets write midnight as a bare date, but a date with a mangled clock is no time.
        days[clockless & ~convert(parts["date"], _is_bare, bool)] = NO_TIME
    readable = (days != NO_TIME) & (seconds >= 0) & (half >= 0)
    twelve_hour = (half > 0) & (seconds < 13 * 3600)
    seconds = np.where(twelve_hour, seconds % 43_200 + 43_200 * (half == 2), seconds)
    digits = pc.utf8_slice_codeunits(pc.utf8_rpad(parts["fraction"], 9, "0"), 0, 9)
    times = days * readable + (seconds - offset) * NS + to_numpy(digits, np.int64, 0)
    return Stamps(np.where(readable, times, NO_TIME), zoned == 0, summer == 1)


def whole_days(text: str) -> int:
    """What stands before the clock in a duration: `2 days`, or a sheet's day in January 1900."""
    match = re.fullmatch(r"(?:(\d{1,4}) ?(?:d|days?),?|1900-01-(\d\d)|)", text.strip())
    return int(match[1] or match[2] or 0) * DAY if match else NO_TIME


def _is_bare(text: str) -> bool:
    return ":" not in text


def _parse_iso(texts: pa.Array) -> Stamps | None:
    for zone in (None, "UTC"):
        try:
            # Arrow takes long to refuse many cells, so one goes first.
            texts[:1].cast(pa.timestamp("ns", zone))
            times = texts.cast(pa.timestamp("ns", zone))
        except pa.ArrowInvalid:
            continue
        return Stamps.all(to_numpy(times, np.int64, NO_TIME), local=zone is None)
    return None


def parse_formatted(texts: pa.Array, pattern: str) -> Stamps:
    """Dates with times in a `strptime` pattern."""

    def parse(text: str) -> int:
        try:
            moment = datetime.strptime(text, pattern)
        except (ValueError, re.error):
            return NO_TIME
        since = moment.replace(tzinfo=None) - _EPOCH - (moment.utcoffset() or timedelta())
        return 1000 * (since // timedelta(microseconds=1)) if moment.year in years else NO_TIME

    years = range(1900, 2200)
    return Stamps.all(convert(texts, parse, np.int64), local="%z" not in pattern)
