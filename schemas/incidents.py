"""Incidents, as people and other programs get them."""

from datetime import UTC, datetime, timedelta
from typing import Annotated, Literal

from pydantic import AfterValidator, AwareDatetime, BaseModel, ConfigDict, PlainSerializer

from pvsentry.schemas.advice import Severity
from pvsentry.schemas.event import Event
from pvsentry.schemas.kinds import Cause, Component, Kind

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def moment(nanoseconds: int) -> datetime:
    """Rounds up, so that a decision's time never falls before the sample that it needed."""
    return EPOCH + timedelta(microseconds=-(-nanoseconds // 1000))


def _rfc3339(time: datetime) -> str:
    return time.astimezone(UTC).isoformat(timespec="microseconds").replace("+00:00", "Z")


def format_time(time: datetime, counts_seconds: bool) -> str:
    if counts_seconds:
        return f"{(time - EPOCH).total_seconds():.3f} s"
    precision = "milliseconds" if time.microsecond else "seconds"
    return time.astimezone(UTC).isoformat(" ", precision).replace("+00:00", "Z")


Time = Annotated[AwareDatetime, PlainSerializer(_rfc3339, when_used="json")]
Reading = Annotated[float, AfterValidator(lambda value: float(f"{value:.5g}"))]
"""Five digits are all that a reading means, and they hide a processor's rounding."""


class Record(BaseModel):
    """Plain JSON. Readers ignore fields that they do not know, so that fields can be added."""

    model_config = ConfigDict(frozen=True, extra="ignore", allow_inf_nan=False)


class Observation(Record):
    """A signal or statistic that passed its limit."""

    detector: str
    signal: str
    at: Time
    value: Reading
    limit: Reading
    unit: str


class SignalChange(Record):
    """A signal that the fault moved."""

    signal: str
    before: Reading
    after: Reading
    unit: str


class Currents(Record):
    """Advised currents, in peak amperes a phase."""

    active_current: Reading
    reactive_current: Reading


class Incident(Record):
    """One fault. Each change gives a new revision under the same `id`."""

    version: Literal[1] = 1
    id: str
    revision: int
    site: str
    unit: str
    kind: Kind
    component: Component | None
    detectors: tuple[str, ...]
    started_at: Time
    detected_at: Time
    """The time of the last sample that the decision needed."""
    ended_at: Time | None
    evidence: tuple[Observation, ...]
    frame: int
    """The number of the frame in which it was detected."""
    model_version: int | None
    counts_seconds: bool
    """Whether the recording counts seconds, so that its times are best shown as seconds."""
    confidence: Reading | None = None
    detail: str = ""
    changes: tuple[SignalChange, ...] = ()
    classifier_version: int | None = None
    labelled_by: str | None = None
    """The operator who confirmed or corrected the kind."""
    labelled_at: Time | None = None
    severity: Severity | None = None
    power_lost: Reading | None = None
    """In W."""
    energy_lost: Reading | None = None
    """In Wh."""
    advice: str = ""
    """What to check first."""
    set_points: Currents | None = None
    cause: Cause | None = None


class Revisions(Event, wire="Revisions"):
    """The incidents that a frame opened, changed or ended."""

    incidents: tuple[Incident, ...]
