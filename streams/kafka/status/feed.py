"""The feed: how each stream is doing, as plain JSON."""

from collections.abc import Iterable
from datetime import date
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError, computed_field

from pvsentry.schemas.incidents import Record, Time

StreamState = Literal["failed", "faulted", "learning", "idle", "healthy"]


class Statistic(Record):
    peak: float
    limit: float


KEPT_DAYS = 30
DAY_FIELDS = ("energy", "expected", "healthy", "stopped", "limited", "unseen", "uncompared")


class Days(Record):
    """A unit's energies in Wh, for each day up to the `last`, in the site's zone."""

    last: Annotated[date, Field(ge=date(1800, 1, 1), le=date(2200, 1, 1))]
    watts: bool = True
    """If not, the unit logs a current alone, and these are in Ah."""
    energy: tuple[float, ...]
    expected: tuple[float, ...]
    healthy: tuple[float, ...]
    """The reference while there was data, and the same without soiling or a lasting weakness."""
    stopped: tuple[float, ...]
    limited: tuple[float, ...]
    """The shortfall while the unit gave nothing, and while it reported a limit."""
    unseen: tuple[float, ...]
    """The reference while there was no data."""
    uncompared: tuple[float, ...]
    """The energy while there was no reference."""


class Reference(Record):
    """A unit's output and its reference in the latest intervals, in W or else in A."""

    watts: bool = True
    times: tuple[int, ...]
    """Seconds since 1970."""
    actual: tuple[float | None, ...]
    expected: tuple[float | None, ...]


class Pulse(Record):
    """A stream as one stage sees it. A field is null or empty if another stage has its agent."""

    version: Literal[1] = 1
    site: str
    unit: str
    stage: str
    frame: int
    time: Time
    """Of the latest sample."""
    counts_seconds: bool
    step: float | None
    """Seconds between samples."""
    seen_at: Time
    """When the latest frame was published, by the publisher's clock."""
    model_version: int | None = None
    learning: bool | None = None
    """Whether the registry is learning a baseline; null on a stream that it does not serve."""
    judged: bool = False
    """Whether any detector has given a statistic since the stream last started afresh."""
    producing: bool | None = None
    open_incidents: tuple[str, ...] = ()
    failure: str | None = None
    """The exception that has isolated the stream."""
    note: str | None = None
    levels: dict[str, float] = {}  # noqa: RUF012 (pydantic copies it)
    statistics: dict[str, dict[str, Statistic]] = {}  # noqa: RUF012
    """By detector, since the last pulse."""
    skipped: dict[str, int] = {}  # noqa: RUF012
    """Samples dropped or repaired since the stream began, by reason."""
    held_for: float | None = None
    """Seconds for which the stream's next row may wait for the rest of its site."""
    stand_ins: int | None = None
    """How many of the latest frames are empty ones, in which the site tells of its silence."""
    timezone: str | None = None
    price: float | None = None
    currency: str = ""
    """These three are the plant's settings."""
    reference: Reference | None = None
    days: Days | None = None

    @computed_field  # type: ignore[prop-decorator]
    @property
    def state(self) -> StreamState:
        if self.failure:
            return "failed"
        if self.open_incidents:
            return "faulted"
        if not self.judged if self.learning is None else self.learning:
            return "learning"
        working = bool(self.statistics) if self.producing is None else self.producing
        return "healthy" if working else "idle"


class Fleet:
    """The latest of each stream, gathered from pulses that may repeat or come from many stages."""

    def __init__(self) -> None:
        self._pulses: dict[tuple[str, str], dict[str, Pulse]] = {}

    def take(self, value: bytes | None) -> Pulse | None:
        """The stream's whole pulse with this record, or None if the record is old or no pulse."""
        try:
            pulse = Pulse.model_validate_json(value or b"")
        except ValidationError:
            return None
        stages = self._pulses.setdefault((pulse.site, pulse.unit), {})
        if stages and _epoch(pulse) != (known := _epoch(next(iter(stages.values())))):
            if _epoch(pulse) < known:
                return None
            stages.clear()
        if pulse.stage in stages and pulse.frame < stages[pulse.stage].frame:
            return None
        stages[pulse.stage] = pulse
        return _merged(stages.values())

    def streams(self) -> list[Pulse]:
        return [_merged(self._pulses[name].values()) for name in sorted(self._pulses)]


def _epoch(pulse: Pulse) -> tuple[int, str]:
    """A stage is named EPOCH.AGENT. This orders the epochs as numbers."""
    digits = pulse.stage.partition(".")[0]
    return len(digits), digits


def _merged(pulses: Iterable[Pulse]) -> Pulse:
    *others, newest = sorted(pulses, key=lambda pulse: pulse.frame)
    if not others:
        return newest
    fields: dict[str, Any] = {}
    for pulse in (*others, newest):
        for name in Pulse.model_fields:
            value = getattr(pulse, name)
            if isinstance(value, dict):
                fields[name] = fields.get(name, {}) | value
            elif value not in (None, ()):
                fields[name] = value
    fields["judged"] = any(pulse.judged for pulse in (*others, newest))
    return newest.model_copy(update=fields)
