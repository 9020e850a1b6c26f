"""What a user may say about a file, where the file does not say it itself."""

import re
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


class ReadOptions(BaseModel):
    """How to read a file. Whatever is left out is worked out from the file."""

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
    encoding: str | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    unit_column: str | None = None
    """The column that says which unit a row belongs to, or "" for none."""
    sample_rate: float | None = Field(default=None, ge=1e-5, le=1e9)
    """Rows a second, for a file with no time column."""
    start: datetime | None = None
    """The date and time of second 0, for a recording that counts seconds."""

    def overridden_by(self, other: "ReadOptions") -> "ReadOptions":
        """These options, with what `other` sets in their place. Mappings merge key by key."""
        changes = other.model_dump(exclude_none=True)
        changes["columns"] = self.columns | other.columns
        changes["measures"] = self.measures | other.measures
        return self.model_copy(update=changes)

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

    @field_validator("start")
    @classmethod
    def _is_in_range(cls, start: datetime | None) -> datetime | None:
        if start is not None and not 1900 <= start.year < 2200:
            raise ValueError(f"the year {start.year} is out of range. Give one from 1900 to 2199.")
        return start


def _require_keys(mapping: dict[str, str], known: tuple[str, ...]) -> None:
    for key in mapping:
        if key not in known:
            raise ValueError(f"{key!r} is not a channel. Choose from {', '.join(known)}.")
