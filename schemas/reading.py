"""What a user may say about a file, where the file does not say it itself."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta, tzinfo
from datetime import timezone as fixed_offset
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, Field, field_validator

from pvsentry.schemas.channels import UNITS

TIME_KEYWORDS = ("s", "ms", "us", "ns", "epoch-s", "epoch-ms", "epoch-us", "epoch-ns", "excel")
"""Time formats for a column of numbers: counted from the start, from 1970, or in sheet days."""


def parse_zone(name: str) -> tzinfo:
    """The zone called `Europe/Madrid`, `UTC` or `+01:00`. Raises ValueError for any other."""
    if name.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if match := re.fullmatch(r"(?:UTC|GMT)?([+-])([01]?\d)(?::?([0-5]\d))?", name, re.IGNORECASE):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return fixed_offset(-offset if match[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(
            f"{name!r} is not a time zone. Write one like Europe/Madrid, UTC or +01:00."
        ) from None


NAMED_PARTS = ("device", "input", "string", "combiner", "time")
NAMED_COLUMNS = ("site", "unit", "serial", "input", "tag", "value", "measure", "quality")
"""What `names` may give words for, besides the channels. The columns end in `_column`."""


class TableOptions(BaseModel):
    """How to make sense of a table's columns."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    columns: dict[str, str] = {}
    """A channel, `time` or `date`, to its column: a name, `#3` for the third, or "" for none."""
    measures: dict[str, str] = {}
    """A channel to the unit of measure of its column, such as `kW`."""
    timezone: str | None = None
    """The zone of times that name none."""
    day_first: bool | None = None
    """Whether 01/02/2024 is the first of February."""
    time_format: str | None = None
    """A `strptime` pattern, or one of `TIME_KEYWORDS`."""
    decimal: Literal[".", ","] | None = None
    unit_column: str | None = None
    """The column that says which unit a row belongs to, or "" for none."""
    sample_rate: float | None = Field(default=None, ge=1e-5, le=1e9)
    """Rows a second, for a file with no time column."""
    start: datetime | None = None
    """The date and time of second 0, for a recording that counts seconds."""

    @field_validator("columns")
    @classmethod
    def _maps_channels(cls, columns: dict[str, str]) -> dict[str, str]:
        _require_keys(columns, ("time", "date", *UNITS))
        return columns

    @field_validator("measures")
    @classmethod
    def _measures_channels(cls, measures: dict[str, str]) -> dict[str, str]:
        _require_keys(measures, tuple(UNITS))
        return measures

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, name: str | None) -> str | None:
        if name is not None:
            parse_zone(name)
        return name

    @field_validator("time_format")
    @classmethod
    def _is_a_time_format(cls, text: str | None) -> str | None:
        if text is not None and "%" not in text and text not in TIME_KEYWORDS:
            raise ValueError(
                f"{text!r} is not a time format. Write a pattern like '%d/%m/%Y %H:%M', "
                f"or one of {', '.join(TIME_KEYWORDS)}."
            )
        return text

    @field_validator("start")
    @classmethod
    def _is_in_range(cls, start: datetime | None) -> datetime | None:
        if start is not None and not 1900 <= start.year < 2200:
            raise ValueError(f"the year {start.year} is out of range. Give one from 1900 to 2199.")
        return start


class FileLayout(TableOptions):
    """Options for the files that have certain columns."""

    name: str
    has: tuple[str, ...] = Field(min_length=1)


class ReadOptions(TableOptions):
    """How to read a file. Whatever is left out is worked out from the file."""

    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    names: dict[str, tuple[str, ...]] = {}
    """More names for a channel, for a part of a plant, or for another kind of column."""
    layouts: tuple[FileLayout, ...] = ()

    def overridden_by(self, other: "ReadOptions") -> "ReadOptions":
        """These options, with what `other` sets in their place. Mappings merge key by key."""
        changes = other.model_dump(exclude_none=True)
        for key in ("columns", "measures", "names"):
            changes[key] = getattr(self, key) | getattr(other, key)
        changes["layouts"] = other.layouts + self.layouts
        return self.model_copy(update=changes)

    @field_validator("names")
    @classmethod
    def _names_known_things(cls, names: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
        _require_keys(names, (*UNITS, *NAMED_PARTS, *(f"{c}_column" for c in NAMED_COLUMNS)))
        for name in (name for own in names.values() for name in own):
            if not any(sign.isalpha() for sign in name):
                raise ValueError(f"{name!r} has no letter. Give the name as the file has it.")
        return names

    @field_validator("encoding")
    @classmethod
    def _is_an_encoding(cls, name: str | None) -> str | None:
        try:
            "time".encode(name or "ascii")
        except (LookupError, ValueError):
            raise ValueError(
                f"{name!r} is not a text encoding. Write one like utf-8, cp1252 or gbk."
            ) from None
        return name

    @field_validator("separator")
    @classmethod
    def _is_a_separator(cls, text: str | None) -> str | None:
        if text is None:
            return None
        text = {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)
        if len(text) != 1 or not text.isascii() or text.isalnum() or text in '"\r\n\0':
            raise ValueError(f"{text!r} is not a separator. Write one sign, 'tab' or 'space'.")
        return text


def _require_keys(mapping: Iterable[str], known: tuple[str, ...]) -> None:
    for key in mapping:
        if key not in known:
            raise ValueError(f"{key!r} is not a channel. Choose from {', '.join(known)}.")
