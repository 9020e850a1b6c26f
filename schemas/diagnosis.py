"""What the classifier says of a fault."""

from pydantic import AwareDatetime

from pvsentry.schemas.event import Event
from pvsentry.schemas.kinds import Component, Kind


class Change(Event):
    """A signal that the fault moved, in its own unit."""

    signal: str
    before: float
    after: float
    unit: str


class Diagnosis(Event):
    kind: Kind
    component: Component | None
    """It may be known while the kind is not."""
    confidence: float
    """From 0 to 1: of the kind, or of the component where only that is known. 0 if neither is."""
    detail: str = ""
    """Such as "upper switch of leg a is open"."""
    changes: tuple[Change, ...] = ()
    """The most telling first."""
    classifier_version: int | None
    """None for a label from which the classifier had nothing to learn."""
    labelled_by: str | None = None
    labelled_at: AwareDatetime | None = None


class Diagnoses(Event, wire="Diagnoses"):
    """The diagnoses that a frame changed, by their episode's subject. The others still hold."""

    by_subject: dict[str, Diagnosis]
    labelled: dict[str, Diagnosis] = {}  # noqa: RUF012 (pydantic copies it)
    """By incident id, the diagnosis as an operator's label left it. None comes after it."""
