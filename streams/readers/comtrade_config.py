"""The configuration part of a COMTRADE record (IEEE C37.111 of 1991, 1999 and 2013)."""

import math
import re
from dataclasses import dataclass

import pyarrow as pa

from pvsentry.schemas.errors import InputError
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers import limits
from pvsentry.streams.readers.dates import NO_TIME, Stamps, parse_written
from pvsentry.streams.readers.table import quote

SAMPLE_TYPES = {"ASCII": "", "BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}


@dataclass(frozen=True)
class Analog:
    index: int
    name: str
    phase: str
    circuit: str
    measure: str
    gain: float
    offset: float
    """With `gain`, turns a sample into a value on the transformer's primary side."""
    most: float
    """The highest sample that the channel can have."""


@dataclass(frozen=True)
class ComtradeConfig:
    revision: str
    analogs: list[Analog]
    digitals: int
    frequency: float
    rates: list[tuple[float, int]]
    """Each section's samples a second and its last sample. Empty if time stamps rule instead."""
    samples: int
    start: Stamps
    sample_type: str
    tick: float
    """Nanoseconds in one unit of a time stamp."""


def parse_config(source: str, text: str, options: ReadOptions) -> ComtradeConfig:
    lines = re.split(r"\r\n|\r|\n", text.rstrip("\x1a \r\n"))
    position, expected = 0, ""

    def take(what: str) -> list[str]:
        nonlocal position, expected
        position, expected = position + 1, what
        return [field.strip() for field in lines[position - 1].split(",")]

    try:
        revision = [*take("the station"), "", ""][2] or "1991"
        _, analog_count, digital_count = take("the numbers of channels")[:3]
        counts = [_count(text.upper().rstrip("AD")) for text in (analog_count, digital_count)]
        limits.require_columns(source, sum(counts))
        analogs = [_analog(index, take("an analog channel")) for index in range(counts[0])]
        for _ in range(counts[1]):
            take("a status channel")
        frequency = _number(take("the line frequency")[0] or "0")
        rates: list[tuple[float, int]] = []
        for _ in range(max(_count(take("the number of sample rates")[0]), 1)):
            rate, last = take("a sample rate and its last sample")[:2]
            rates.append((_number(rate), _count(last)))
            if len(rates) > 1 and rates[-1][1] < rates[-2][1]:
                raise ValueError
        day, clock = take("the date and time of the first sample")[:2]
        start = _start(f"{day} {clock}", revision, options)
        take("the date and time of the trigger")
        sample_type = take(f"one of {', '.join(SAMPLE_TYPES)}")[0].upper()
        if sample_type not in SAMPLE_TYPES:
            raise ValueError
        factor = _number(take("the time factor")[0] or "1") if position < len(lines) else 1.0
        if position < len(lines):
            start = _zoned(start, take("the time code")[0])
    except InputError:
        raise
    except (ValueError, IndexError):
        found = f"has {quote(lines[position - 1])}" if position <= len(lines) else "is missing"
        raise InputError(
            f"{source}, line {position} {found}, where COMTRADE has {expected}. "
            "Fetch the record again."
        ) from None
    tick = (factor or 1) * (1 if len(clock.partition(".")[2]) > 6 else 1000)
    samples = rates[-1][1]
    if any(rate < 1e-3 for rate, _ in rates):
        rates = []
    return ComtradeConfig(
        revision, analogs, counts[1], frequency, rates, samples, start, sample_type, tick
    )


def _count(text: str) -> int:
    if not 0 <= int(text) < 10**10:
        raise ValueError
    return int(text)


def _number(text: str) -> float:
    if not math.isfinite(float(text)):
        raise ValueError
    return float(text)


def _analog(index: int, fields: list[str]) -> Analog:
    ratio = 1.0
    if len(fields) > 12 and fields[12].upper() == "S":
        primary, secondary = _number(fields[10] or "0"), _number(fields[11] or "0")
        ratio = primary / secondary if primary > 0 and secondary > 0 else 1.0
    gain, offset = _number(fields[5]) * ratio, _number(fields[6] or "0") * ratio
    most = float(fields[9]) if len(fields) > 9 and re.fullmatch(r"\+?\d+", fields[9]) else math.inf
    return Analog(index, fields[1], fields[2], fields[3], fields[4], gain, offset, most)


def _start(text: str, revision: str, options: ReadOptions) -> Stamps:
    standard = revision != "1991"
    # Some recorders keep the other revision's order, which shows once the day is past 12.
    for day_first in (
        (standard, not standard) if options.day_first is None else (options.day_first,)
    ):
        start = parse_written(pa.array([text]), day_first)
        if start.times[0] != NO_TIME:
            return start
    raise ValueError


def _zoned(start: Stamps, time_code: str) -> Stamps:
    match = re.fullmatch(r"([-+]?)(\d\d?)(?:h(\d\d)?)?", time_code.lower())
    if match is None:
        return start
    minutes = (60 * int(match[2]) + int(match[3] or 0)) * (-1 if match[1] == "-" else 1)
    return Stamps.all(start.times - minutes * 60 * 10**9, local=False)
