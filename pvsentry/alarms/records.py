"""What operations put on record, as JSON in topics that are kept for ever."""

from datetime import UTC, datetime
from typing import TYPE_CHECKING, Literal, TypeVar

from pydantic import ValidationError

from pvsentry.schemas.advice import Severity
from pvsentry.schemas.incidents import Record, Time
from pvsentry.schemas.kinds import Kind

if TYPE_CHECKING:
    from pvsentry.streams.kafka.transport.records import Outgoing

ACTIONS = "actions"
LAPSES = "lapses"
RECEIPTS = "receipts"

Verb = Literal["acknowledge", "shelve", "unshelve", "label", "rebaseline"]
LapseKind = Literal["silent", "failed", "unmonitored"]
Place = tuple[str, str]
"""A site and a unit."""

R = TypeVar("R", bound=Record)


class Action(Record):
    """What an operator did to an incident, to a lapse, or with no `id` to a whole unit."""

    version: Literal[1] = 1
    action: Verb
    site: str
    unit: str
    id: str | None = None
    by: str
    verified: bool = False
    """Whether `by` is a named user who gave their own token, and not just what was typed."""
    at: Time
    note: str = ""
    until: Time | None = None
    kind: Kind | None = None
    severity: Severity | None = None
    """Of the alarm, when it was acknowledged."""


class Lapse(Record):
    """A spell in which a stream was not judged. With an empty site and unit, no stream was."""

    version: Literal[1] = 1
    id: str
    kind: LapseKind
    site: str
    unit: str
    started_at: Time
    raised_at: Time
    ended_at: Time | None = None
    detail: str = ""


class Receipt(Record):
    """What a receiver has taken of an alarm. With no `alarm`, when the receiver was first used."""

    version: Literal[1] = 1
    receiver: str
    alarm: str | None = None
    sequence: int = 0
    at: Time
    opened_at: Time | None = None
    """When the receiver was told that the alarm is open, if that is still what it believes."""
    state: dict[str, str] = {}  # noqa: RUF012 (pydantic copies it)


def outgoing(record: Action | Lapse | Receipt) -> "Outgoing":
    """All go to one partition, so that every reader finds them in the same order."""
    from pvsentry.streams.kafka.transport.records import Outgoing  # `detect` needs no Kafka.

    topic = {Action: ACTIONS, Lapse: LAPSES, Receipt: RECEIPTS}[type(record)]
    return Outgoing(topic, 0, None, record.model_dump_json().encode())


def parse(kind: type[R], value: bytes | None) -> R | None:
    try:
        return kind.model_validate_json(value or b"")
    except ValidationError:
        return None


def wall_clock() -> datetime:
    return datetime.now(UTC)


def published_at(milliseconds: int) -> datetime:
    """A record's timestamp. One from a clock that runs ahead is taken as now."""
    return datetime.fromtimestamp(min(max(milliseconds, 0) / 1000, wall_clock().timestamp()), UTC)
