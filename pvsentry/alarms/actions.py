"""Checks what an operator asks for, and puts it on record. The page and the commands share it."""

from collections.abc import Collection, Iterator, Sequence
from datetime import datetime, timedelta
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, ValidationError

from pvsentry.alarms.board import Board
from pvsentry.alarms.cases import Case, shelf
from pvsentry.alarms.records import ACTIONS, Action, Place, Verb, outgoing
from pvsentry.schemas.commands import Label, NewBaseline
from pvsentry.schemas.durations import parse_duration
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.incidents import Incident
from pvsentry.schemas.kinds import Kind
from pvsentry.streams.kafka.admin.client import order_records
from pvsentry.streams.kafka.admin.provision import provide
from pvsentry.streams.kafka.transport import log
from pvsentry.streams.kafka.transport.cluster import Cluster
from pvsentry.streams.kafka.transport.records import Order, Outgoing
from pvsentry.streams.kafka.transport.topics import READINGS

LONGEST_SHELF = timedelta(days=366)


class Request(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    action: Verb
    by: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200)]
    ids: tuple[str, ...] = ()
    site: str | None = None
    unit: str | None = None
    duration: str | None = None
    kind: Kind | None = None
    note: Annotated[str, Field(max_length=1000)] = ""

    @classmethod
    def of(cls, fields: Any) -> Self:
        try:
            return cls.model_validate(fields)
        except ValidationError as error:
            first = error.errors()[0]
            name = ".".join(map(str, first["loc"])) or "the request"
            raise InputError(f"Check {name}: {first['msg']}.") from None


def plan(
    request: Request, board: Board, units: Collection[Place], now: datetime, verified: bool = False
) -> list[Action]:
    """The actions that do what was asked: one for each incident, lapse or unit."""
    verb = request.action
    if (verb == "label") != (request.kind is not None):
        raise InputError("A label needs a kind, and nothing else takes one.")
    if (verb == "shelve") != (request.duration is not None):
        raise InputError("Shelving needs a duration, such as 2h, and nothing else takes one.")
    until = None
    if request.duration is not None:
        length = timedelta(seconds=parse_duration(request.duration))
        if not timedelta() < length <= LONGEST_SHELF:
            raise InputError("Shelve for longer than 0 s, and for at most a year.")
        until = now + length
    targets: list[tuple[Place, str | None]]
    if request.site is None and request.unit is None and verb != "rebaseline":
        targets = [(case.place, case.id) for case in _cases(request, board, now)]
    else:
        targets = [(_place(request, units), None)]
    said = request.model_dump(include={"action", "by", "note", "kind"}) | {"verified": verified}
    actions = []
    for (site, unit), name in targets:
        seen = board.alarm(name, now) if name and verb == "acknowledge" else None
        said["severity"] = seen.severity if seen else None
        actions.append(Action(site=site, unit=unit, id=name, at=now, until=until, **said))
    return actions


def record(cluster: Cluster, actions: Sequence[Action]) -> None:
    """Returns once Kafka has the actions, and the commands that they give to streams."""
    provide(cluster, [ACTIONS, READINGS])
    with log.Writer(cluster) as writer:
        for command in _commands(cluster, actions):
            writer.write(command)
        writer.flush()  # An action on record must never lack its command.
        for action in actions:
            writer.write(outgoing(action))


def _cases(request: Request, board: Board, now: datetime) -> list[Case]:
    """A label is for just the incidents named. All else is for their whole alarms."""
    if not request.ids:
        raise InputError("Give the id of an alarm. `pvsentry alarms` lists them.")
    names: list[str] = []
    for name in request.ids:
        if not (alarm := board.alarm(name, now)):
            raise InputError(f"No alarm has the id {name[:40]!r}. `pvsentry alarms` lists them.")
        case = board.cases[name]
        if request.action == "label" and not isinstance(case.subject, Incident):
            raise InputError(f"{name} is about missing data, so it has no diagnosis to label.")
        if request.action in ("shelve", "unshelve") and alarm.closed_at:
            raise InputError(f"{name} has ended. Acknowledge it, or shelve its unit.")
        if request.action == "unshelve" and shelf(board.unit_actions.get(case.place, ()), now):
            raise InputError(f"The whole of {'/'.join(case.place)} is shelved. Unshelve the unit.")
        names += [name] if request.action == "label" else alarm.members
    return [board.cases[name] for name in dict.fromkeys(names)]


def _place(request: Request, units: Collection[Place]) -> Place:
    if request.action in ("acknowledge", "label"):
        raise InputError(f"To {request.action}, give ids, and no site or unit.")
    if request.site is None or request.unit is None or request.ids:
        raise InputError("To act on a unit, give both its site and its name, and no id.")
    if (request.site, request.unit) not in units:
        raise InputError(
            f"There is no unit {request.unit[:200]!r} at the site {request.site[:200]!r}. "
            "`pvsentry status` lists them."
        )
    return request.site, request.unit


def _commands(cluster: Cluster, actions: Sequence[Action]) -> Iterator[Outgoing]:
    for action in actions:
        command: Label | NewBaseline
        if action.id and action.kind:
            command = Label(incident_id=action.id, kind=action.kind, by=action.by, at=action.at)
        elif action.action == "rebaseline":
            command = NewBaseline()
        else:
            continue
        yield from order_records(
            cluster, Order(site=action.site, unit=action.unit, command=command)
        )
