"""Samples on their way in: as published, and as numbered and cleaned by the intake."""

from typing import Annotated, Self

from pydantic import AfterValidator, model_validator

from pvsentry.schemas.arrays import Floats, Integers, Singles
from pvsentry.schemas.channels import UNITS
from pvsentry.schemas.commands import Command
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.event import Event
from pvsentry.schemas.settings import Settings
from pvsentry.schemas.site import SiteContext

LONGEST_FAST_STEP = 0.0505
"""Streams of 20 samples a second or more are fast. The rest are slow telemetry."""
LONGEST_POLLED_STEP = 2.1
"""Slow telemetry that comes about once a second or more, as over Modbus, also shows steps."""

LATEST_TIME = 2**62
"""The year 2116, in nanoseconds. Differences of times within it cannot overflow."""
LONG_AGO = -LATEST_TIME


def check_name(name: str) -> str:
    if not 0 < len(name) <= 200 or not name.isprintable():
        raise InputError(
            f"{name[:40]!r} cannot name a site or a unit. Use 1 to 200 printable characters."
        )
    return name


Name = Annotated[str, AfterValidator(check_name)]


class Frame(Event, wire="Frame"):
    """A block of one stream's samples. Its times place it, so a repeat is known as one."""

    site: Name
    unit: Name
    channels: tuple[str, ...]
    times: Integers
    """Nanoseconds since 1970-01-01 UTC."""
    values: Singles
    """A row for each channel, and a column for each time."""
    counts_seconds: bool = False
    """Whether the source counts seconds from its own start, so people are shown seconds."""
    context: SiteContext | None = None
    """The unit's reference, from its site's join."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.channels or len(UNITS.keys() & self.channels) != len(self.channels):
            raise ValueError(f"channels must be distinct and among {', '.join(UNITS)}")
        if self.times.ndim != 1 or self.values.shape != (len(self.channels), len(self.times)):
            raise ValueError("values must have a row for each channel and a column for each time")
        if not len(self.times):
            raise ValueError("a frame needs at least one sample")
        if self.times.min() <= -LATEST_TIME or self.times.max() >= LATEST_TIME:
            raise ValueError("times must lie between the years 1824 and 2116")
        return self


class Layout(Event):
    """What a stream carries and how fast, which decides the agents that apply to it."""

    channels: tuple[str, ...]
    step: float
    """Seconds between samples."""

    @property
    def fast(self) -> bool:
        return self.step <= LONGEST_FAST_STEP

    @property
    def polled(self) -> bool:
        return LONGEST_FAST_STEP < self.step <= LONGEST_POLLED_STEP

    def has_any(self, *channels: str) -> bool:
        return any(channel in self.channels for channel in channels)


class Tick(Event, wire="Tick", version=2):
    """One frame's place in its stream. Every agent steps once for each tick."""

    site: str
    unit: str
    number: int
    """Counts the stream's accepted frames from 0, with no holes."""
    start: int
    end: int
    """The times of the frame's first and last samples."""
    counts_seconds: bool
    layout: Layout | None
    """None until enough samples have come to tell the rate."""
    settings: Settings
    commands: tuple[Command, ...]
    """Those that take effect at this frame."""
    skipped: dict[str, int]
    """How many samples were dropped or repaired, by reason."""


class Samples(Event, wire="Samples"):
    """A frame's usable samples, with a row for each of the layout's channels. NaN is missing."""

    times: Integers
    values: Floats
    context: SiteContext | None = None
