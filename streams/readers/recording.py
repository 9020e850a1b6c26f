"""An opened input of any format: what was understood of it, and its blocks."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

from pvsentry.streams.readers.blocks import Block
from pvsentry.streams.readers.table import Notify

Progress = Callable[[float], None]


@dataclass(frozen=True)
class Origin:
    """Where a channel's values come from."""

    column: str
    measure: str | None
    """The column's unit of measure, if the file or the user gives one."""


class Recording(Protocol):
    format: str
    slow: bool
    """Whether it is telemetry, and not a recording of 20 rows a second or more."""
    unused: list[str]
    """The columns that are not read."""

    def blocks(self, progress: Progress | None = None) -> Iterator[Block]: ...

    def origins(self, unit: str | None) -> dict[str, Origin]:
        """The source of each channel of a unit that `blocks` has given."""


def once(notify: Notify) -> Notify:
    """`notify`, deaf to a notice that it has already had."""
    given: set[str] = set()

    def notify_once(notice: str) -> None:
        if notice not in given:
            given.add(notice)
            notify(notice)

    return notify_once


def assumed_utc(source: str) -> str:
    return f"{source}: the times name no zone, so they are taken as UTC. --timezone names another."
